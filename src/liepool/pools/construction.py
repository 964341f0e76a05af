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
    others = strings_of([e for electrons in (1, 2) for e in allowed_excitations(integrals, target.tapering, electrons)])
    preferred = [*starters, *singles, *other_placements(singles + starters), *others]
    core = least_core(target, preferred, seed=options.seed)
    strings = list(dict.fromkeys([*starters, *(singles if options.singles else []), *core]))
    if options.contents == "small":
        spare = max(0, (options.pool_size or 2 * len(core)) - len(core))
        chosen = {*core, *[string for string in strings if string not in core][:spare]}
        strings = [string for string in strings if string in chosen]
    elif options.contents == "random":
        strings = _random_uccsd_strings(integrals, target, options.pool_size or len(core), generator)
    elif options.contents != "full":
        strings = core if options.contents == "core" else starters
    return Construction(tuple(strings), tuple(core), len(starters), target)


def _random_uccsd_strings(
    integrals: Integrals, target: Target, size: int, generator: np.random.Generator
) -> list[PauliString]:
    """Drawn uniformly from the terms of the target's UCCSD excitations, without their Z chains."""
    excitations = [e for electrons in (1, 2) for e in allowed_excitations(integrals, target.tapering, electrons)]
    terms = [term for e in excitations for term in y_placements(e.string(integrals.qubits, z_chains=False))]
    return [terms[k] for k in generator.permutation(len(terms))[:size]]


def other_placements(strings: Sequence[PauliString]) -> Iterator[PauliString]:
    return (placement for string in strings for placement in y_placements(string)[1:])
