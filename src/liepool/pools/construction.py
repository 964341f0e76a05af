"""The paper's construction: starters, an independent core, its completion, then the starters again."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from liepool.algebra import f2
from liepool.algebra.locality import local_order
from liepool.algebra.pauli import PauliString
from liepool.chemistry.integrals import Integrals
from liepool.pools.core import least_core
from liepool.pools.excitations import Excitation, allowed_excitations, placement_count, y_placement, y_placements
from liepool.pools.options import PoolOptions
from liepool.pools.starters import Amplitudes, screened_starters
from liepool.pools.target import Target
from liepool.system.progress import stage

_ORDERED_SECTORS = range(16, 39)  # A smaller state stays in cache anyway, and a larger one cannot be simulated.
_SHORTLIST = 3_000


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


@stage("building the pool")
def construct(integrals: Integrals, options: PoolOptions, amplitudes: Amplitudes) -> Construction:
    generator = np.random.default_rng(options.seed)

    def strings_of(excitations: Sequence[Excitation]) -> list[PauliString]:
        strings = [excitation.string(integrals.qubits, options.z_chains) for excitation in excitations]
        if options.y_placement == "fixed":
            return strings
        return [y_placement(string, int(generator.integers(placement_count(string)))) for string in strings]

    target, symmetric = target_of(integrals, options), target_of(integrals, PoolOptions())
    starters = strings_of(screened_starters(integrals, options, amplitudes))
    singles = strings_of(allowed_excitations(integrals, symmetric.tapering, 1))
    # A target of spin parities alone also needs excitations that break the point group.
    allowed = [e for electrons in (1, 2) for e in allowed_excitations(integrals, target.tapering, electrons)]
    leading = _shortlist(starters)
    preferred = [*leading, *singles, *_other_placements(singles + leading), *_shortlist(strings_of(allowed))]
    pool = [*starters, *(singles if options.singles else [])]
    if options.contents == "random":
        pool = preferred = _shuffled_uccsd_terms(allowed, integrals.qubits, generator)
    core = least_core(target, _shortlist(preferred, 20 * _SHORTLIST), seed=options.seed)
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


def _shortlist(strings: Sequence[PauliString], length: int = _SHORTLIST) -> list[PauliString]:
    """The first few thousand, and any later one that brings a new direction. A core needs no more to choose from."""
    later = [strings[k] for k in f2.independent(string.vector for string in strings) if k >= length]
    return [*strings[:length], *later]


def _shuffled_uccsd_terms(
    excitations: Sequence[Excitation], qubits: int, generator: np.random.Generator
) -> list[PauliString]:
    terms = [term for excitation in excitations for term in y_placements(excitation.string(qubits, z_chains=False))]
    return [terms[k] for k in generator.permutation(len(terms))]


def _other_placements(strings: Sequence[PauliString]) -> Iterator[PauliString]:
    return (placement for string in strings for placement in y_placements(string)[1:])
