"""The paper's construction: starters, an independent core, its completion, then the starters again."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from liepool.algebra.pauli import PauliString
from liepool.chemistry.integrals import Integrals
from liepool.pools.core import least_core
from liepool.pools.excitations import Excitation, allowed_excitations, y_placements
from liepool.pools.options import PoolOptions
from liepool.pools.starters import Amplitudes, screened_starters
from liepool.pools.target import Target


@dataclass(frozen=True)
class Construction:
    strings: tuple[PauliString, ...]
    core: tuple[PauliString, ...]
    starters: int
    target: Target


def target_of(integrals: Integrals, options: PoolOptions) -> Target:
    if options.symmetries == "spin":
        return Target.spin(integrals.qubits)
    return Target(integrals.qubits, tuple(integrals.symmetries))


def construct(integrals: Integrals, options: PoolOptions, amplitudes: Amplitudes) -> Construction:
    generator = np.random.default_rng(options.seed)

    def strings_of(excitations: Sequence[Excitation]) -> list[PauliString]:
        strings = [excitation.string(integrals.qubits, options.z_chains) for excitation in excitations]
        if options.y_placement == "fixed":
            return strings
        return [placements[generator.integers(len(placements))] for placements in map(y_placements, strings)]

    target, symmetric = target_of(integrals, options), target_of(integrals, PoolOptions())
    starters = strings_of(screened_starters(integrals, options, amplitudes))
    singles = strings_of(allowed_excitations(integrals, symmetric.tapering, 1))
    # A target of spin parities alone also needs excitations that break the point group.
    others = strings_of(
        [e for electrons in (1, 2) for e in allowed_excitations(integrals, target.tapering, electrons)]
    )
    preferred = [*starters, *singles, *other_placements(singles + starters), *others]
    core = least_core(target, preferred, seed=options.seed)
    strings = dict.fromkeys([*starters, *(singles if options.singles else []), *core])
    return Construction(tuple(strings), tuple(core), len(starters), target)


def other_placements(strings: Sequence[PauliString]) -> Iterator[PauliString]:
    return (placement for string in strings for placement in y_placements(string)[1:])
