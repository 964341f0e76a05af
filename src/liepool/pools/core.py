"""Cores: pools of the least size that their target allows."""

import itertools
import random
from collections.abc import Sequence
from typing import Literal

from liepool.algebra import f2
from liepool.algebra.pauli import PauliString
from liepool.pools.completion import fallback_strings, select
from liepool.pools.target import Target

Notion = Literal["complete", "reaches_all_states"]


def least_core(
    target: Target, preferred: Sequence[PauliString], notion: Notion = "complete", seed: int = 0
) -> list[PauliString]:
    """A core that takes its strings from the front of `preferred` wherever they serve."""
    m = target.sector_qubits
    quaternionic = notion == "reaches_all_states" and m >= 2
    size = 2 * m - 2 if quaternionic else target.least_size
    half = 2 ** max(0, m - 2)
    rank, dimension = (size, half * (2 * half + 1)) if quaternionic else (2 * m, target.dimension)
    for attempt in itertools.count():
        candidates = [*preferred, *fallback_strings(target, seed + attempt)]
        if quaternionic:
            candidates = _commuting_with_quaternions(target, preferred, candidates, seed + attempt)
        if attempt:
            # The greedy choice was a dead end, such as free fermions that no one string breaks.
            generator = random.Random(seed + attempt)
            candidates.sort(key=lambda _: generator.random() < min(0.5, attempt / 10))
        core = select([], candidates, target, rank, dimension) if m else []
        if len(core) == size:
            break
    return core


def _commuting_with_quaternions(
    target: Target, preferred: Sequence[PauliString], candidates: Sequence[PauliString], seed: int
) -> list[PauliString]:
    """The strings that commute with two anticommuting admitted strings generate sp(2^(m−2)).

    Preferred strings that do so stay first; the others are multiplied by the two until they do.
    """
    first, second = _quaternions(target, preferred, seed)
    moved = []
    for string in candidates:
        for unit, partner in ((first, second), (second, first)):
            string = string * partner if string.anticommutes(unit) else string
        moved.append(string)
    odd = [string for string in moved if string.has_odd_y]
    # The product of an even string and an odd one that commute is odd.
    even = (string for string in moved if not string.has_odd_y)
    odd += [string * next((o for o in odd if not o.anticommutes(string)), string) for string in even]
    favoured = set(preferred)
    return sorted((s for s in odd if s.has_odd_y), key=lambda s: 0 if s in favoured else s.weight)


def _quaternions(target: Target, preferred: Sequence[PauliString], seed: int) -> tuple[PauliString, PauliString]:
    """Two admitted strings that anticommute, and commute with as long a front of `preferred` as allows."""
    n, generator = target.qubits, random.Random(seed)
    independent = f2.Span(target.tapering.taper(string).vector for string in preferred).independent
    for count in range(min(len(independent), 2 * target.sector_qubits - 2), -1, -1):
        constraints = [*target.symmetries, *(preferred[k].dual for k in independent[:count])]
        basis = f2.null_space(constraints, 2 * n)
        mixed = (f2.combine(basis, generator.getrandbits(len(basis))) for _ in range(64))
        light = itertools.islice(target.light_strings(), 0 if count else 4 * n)
        units = [*light, *(PauliString.from_vector(n, vector) for vector in mixed)]
        for first, second in itertools.combinations([unit for unit in units if unit.has_odd_y], 2):
            if first.anticommutes(second):
                return first, second
    return _quaternions(target, preferred, seed + 1)
