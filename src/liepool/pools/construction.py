"""The paper's construction: starters, an independent core, its completion, then the starters again."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from liepool.algebra.locality import local_order
from liepool.algebra.pauli import PauliString
from liepool.chemistry.integrals import Integrals
from liepool.pools.core import least_core
from liepool.pools.excitations import Excitation, allowed_excitations, y_placements
from liepool.pools.options import PoolOptions
from liepool.pools.starters import Amplitudes, screened_starters
from liepool.pools.target import Target

_ORDERED_SECTORS = range(16, 33)  # A smaller state stays in cache anyway, and a larger one cannot be simulated.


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
        return [placements[int(generator.integers(len(placements)))] for placements in map(y_placements, strings)]

    target, symmetric = target_of(integrals, options), target_of(integrals, PoolOptions())
    starters = strings_of(screened_starters(integrals, options, amplitudes))
    singles = strings_of(allowed_excitations(integrals, symmetric.tapering, 1))
    # A target of spin parities alone also needs excitations that break the point group.
    allowed = [e for electrons in (1, 2) for e in allowed_excitations(integrals, target.tapering, electrons)]
    preferred = [*starters, *singles, *_other_placements(singles + starters), *strings_of(allowed)]
    pool = [*starters, *(singles if options.singles else [])]
    if options.contents == "random":
        pool = preferred = _shuffled_uccsd_terms(allowed, integrals.qubits, generator)
    core = least_core(target, preferred, seed=options.seed)
    strings = list(dict.fromkeys([*pool, *core]))
    if options.contents in ("small", "random"):
        size = options.pool_size or len(core) * (2 if options.contents == "small" else 1)
        chosen = {*core, *[string for string in strings if string not in core][: max(0, size - len(core))]}
        strings = [string for string in strings if string in chosen]
    elif options.contents != "full":
        strings = core if options.contents == "core" else starters
    if target.sector_qubits in _ORDERED_SECTORS:
        strings = [strings[k] for k in local_order([string.x for string in strings])]
    return Construction(tuple(strings), tuple(core), len(starters), target)


def _shuffled_uccsd_terms(
    excitations: Sequence[Excitation], qubits: int, generator: np.random.Generator
) -> list[PauliString]:
    terms = [term for excitation in excitations for term in y_placements(excitation.string(qubits, z_chains=False))]
    return [terms[k] for k in generator.permutation(len(terms))]


def _other_placements(strings: Sequence[PauliString]) -> Iterator[PauliString]:
    return (placement for string in strings for placement in y_placements(string)[1:])
