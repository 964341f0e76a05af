"""The paper's construction: starters, an independent core, its completion, then the starters again."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from liepool.algebra import f2
from liepool.algebra.pauli import PauliString
from liepool.algebra.tapering import local_order
from liepool.pools.core import least_core
from liepool.pools.options import PoolOptions
from liepool.pools.placements import placement_count, y_placement, y_placements
from liepool.pools.target import Target
from liepool.problems.base import Problem, Screen
from liepool.problems.molecular import as_molecule
from liepool.system.progress import stage

_ORDERED_SECTORS = range(16, 39)  # A smaller state stays in cache anyway, and a larger one cannot be simulated.
_SHORTLIST = 3_000


@dataclass(frozen=True)
class Construction:
    strings: tuple[PauliString, ...]
    core: tuple[PauliString, ...]
    starters: int
    target: Target


def target_of(problem: Problem, options: PoolOptions) -> Target:
    if options.symmetries == "spin":
        return Target.spin(
            as_molecule(problem, "a pool that keeps only the spin parities, as the paper's does,").qubits
        )
    return Target(problem.qubits, tuple(problem.symmetries))


@stage("building the pool")
def construct(problem: Problem, options: PoolOptions) -> Construction:
    rng = np.random.default_rng(options.seed)

    def placed(strings: list[PauliString]) -> list[PauliString]:
        if options.y_placement == "fixed":
            return strings
        return [y_placement(string, int(rng.integers(placement_count(string)))) for string in strings]

    target = target_of(problem, options)
    found = problem.starters(
        Screen(target.tapering, options.z_chains, options.integral_threshold, options.amplitude_threshold)
    )
    starters, singles, spare = map(placed, found)
    leading = _shortlist(starters)
    preferred = [*leading, *singles, *_other_placements(singles + leading), *_shortlist(spare)]
    pool = [*starters, *(singles if options.singles else [])]
    if options.contents == "random":
        pool = preferred = _shuffled_terms(found.spare, rng)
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


def _shuffled_terms(strings: Sequence[PauliString], rng: np.random.Generator) -> list[PauliString]:
    """For a molecule, these are the terms of UCCSD without their Z chains."""
    terms = [term for s in strings for term in y_placements(PauliString(s.qubits, s.x, s.z & s.x))]
    return [terms[k] for k in rng.permutation(len(terms))]


def _other_placements(strings: Sequence[PauliString]) -> Iterator[PauliString]:
    return (placement for string in strings for placement in y_placements(string)[1:])
