"""Adding as few strings as can be found until a set generates its target, and so cores: pools of the least size."""

import itertools
import random
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Literal

from liepool.algebra import f2
from liepool.algebra.anticommutation import components, gamma_rows
from liepool.algebra.classification import classify, generating_subset
from liepool.algebra.pauli import PauliString
from liepool.pools.target import Target
from liepool.system.progress import stage

_RANDOM_CANDIDATES = 600
_TRIALS = 60  # Classifications to spend on the choice of one string.
Notion = Literal["complete", "reaches_all_states"]


@stage("repairing the pool")
def repaired(strings: Sequence[PauliString], target: Target) -> list[PauliString]:
    """No addition mends a string outside the target, so those go."""
    kept = [string for string in strings if target.admits(string)]
    return kept + completing_strings(kept, target)


def completing_strings(
    strings: Sequence[PauliString], target: Target, preferred: Iterable[PauliString] = (), seed: int = 0
) -> list[PauliString]:
    """What to add to admitted `strings` to make them complete: from `preferred` if they serve, else light ones."""
    strings = generating_subset(strings)
    if target.is_generated_by(strings):
        return []
    candidates = [*preferred, *fallback_strings(target, seed)]
    return select(strings, candidates, target, 2 * target.sector_qubits, target.dimension)


def fallback_strings(target: Target, seed: int) -> list[PauliString]:
    """Light strings, then random products of them, which is where a search ends if nothing lighter serves."""
    products = itertools.islice(target.random_strings(seed), _RANDOM_CANDIDATES)
    return [*target.light_strings(), *sorted(products, key=lambda string: string.weight)]


def select(
    strings: Sequence[PauliString], candidates: Sequence[PauliString], target: Target, rank: int, dimension: int
) -> list[PauliString]:
    """Candidates, the earliest that serve, that take `strings` to an algebra of this F2 rank and dimension."""
    taper = target.tapering.taper
    original = {taper(candidate): candidate for candidate in reversed(candidates)}
    options = list(dict.fromkeys(map(taper, candidates)))
    given = [taper(string) for string in strings]
    # The last direction is left to a string that is also chosen for joining the graph and breaking free fermions.
    chosen = _widen(given, options, rank - 1)
    while classify(given + chosen).dimension < dimension:
        chosen.append(_best_addition(given + chosen, options, rank, dimension))
    needed = rank - f2.rank(string.vector for string in given)
    for string in chosen[::-1]:
        if len(chosen) <= needed:
            break
        others = [other for other in chosen if other != string]
        if classify(given + others).dimension == dimension:
            chosen = others
    return [original[string] for string in chosen]


def _widen(given: list[PauliString], options: Sequence[PauliString], rank: int) -> list[PauliString]:
    """Linearly independent options, each anticommuting with something before it, up to this rank."""
    if not options:
        return []
    columns = f2.transpose([option.vector for option in options], 2 * options[0].qubits)

    def anticommuting_with(string: PauliString) -> int:
        """A set of options, with a bit for each."""
        return f2.combine(columns, string.dual)

    span = f2.Span(string.vector for string in given)
    chosen: list[PauliString] = []
    unseen, linked = (1 << len(options)) - 1, 0
    for string in given:
        linked |= anticommuting_with(string)
    while span.rank < rank:
        eligible = unseen & linked if given or chosen else unseen  # The very first has nothing before it.
        if not eligible:
            break
        first = next(f2.set_bits(eligible))
        unseen ^= 1 << first
        if options[first].vector not in span:
            span.add(options[first].vector)
            chosen.append(options[first])
            linked |= anticommuting_with(options[first])
    return chosen


def _best_addition(
    present: list[PauliString], options: Sequence[PauliString], rank: int, dimension: int
) -> PauliString:
    """The first option that completes the algebra, or else the one that enlarges it most."""
    algebra, span = classify(present), f2.Span(string.vector for string in present)
    parts = components(gamma_rows(present))
    width = 2 * options[0].qubits
    neighbours = f2.inner_products([option.vector for option in options], [string.dual for string in present], width)
    joined = {option: sum(bool(row & part) for part in parts) for option, row in zip(options, neighbours, strict=True)}
    ranked = sorted(options, key=lambda option: -joined[option])
    widening = _lazily(lambda option: span.rank < rank and option.vector not in span, ranked)
    outside = _lazily(lambda option: option not in algebra, ranked)
    best, largest = None, algebra.dimension
    for option in itertools.chain(widening, outside):
        reached = classify([*present, option]).dimension
        if reached == dimension:
            return option
        if reached > largest:
            best, largest = option, reached
    assert best is not None, "the fallback strings generate the target"
    return best


def _lazily(serves: Callable[[PauliString], bool], options: Sequence[PauliString]) -> Iterator[PauliString]:
    """The first few options that serve, and then some of the last: those are dense, so rarely special."""
    yield from itertools.islice(filter(serves, options), _TRIALS)
    yield from itertools.islice(filter(serves, reversed(options)), _TRIALS // 6)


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
