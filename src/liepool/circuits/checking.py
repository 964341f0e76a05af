"""Of a block's circuits, the one whose faults the symmetry check catches best.

A fault behind a CNOT, taken back to the block's start, flips some of the problem's qubits. A qubit's *syndrome* has a
bit for each Z symmetry that it takes part in, and the fault passes the check if the syndromes of those qubits cancel.
One that flips qubits and passes excites electrons, and costs about a gap. One that flips none only changes signs, and
costs about the correlation energy, which is far less. So the circuit whose passing faults flip least is taken.

Three things can be chosen at no cost in CNOTs:

- which qubits are linked first. Two of opposite spin catch all their flips, and two of one spin and symmetry do not;
- on a qubit where all strings have one letter, which of the other two a link uses;
- to which flipped qubit each qubit of a Z chain is linked. The chain is not gathered first, so the block gets deeper.

A *flag* costs two more. Where all strings have one letter L, a link from L to the X of another qubit commutes with the
block, so one before it and one after it cancel. But a fault between them that anticommutes with L now flips that other
qubit too, whose syndrome gives it away. Error correction uses flags in the same way, but on ancillas.

With enough symmetries, only 2 of a rotation's faults flip qubits and pass, where its usual circuit has 4 or more. Those
two are the rotation's own string, which no check can see. The choice is made in whole numbers, so an export finds it
again on any processor.
"""

import functools
import itertools
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from liepool.algebra import f2
from liepool.circuits.clifford import PauliImages, elementary, letter_after
from liepool.circuits.skeletons import Link, Skeleton, letters_of, skeleton, walks_on_four

_MAX_FLIPPED = 4
"""A wider rotation has too many circuits to try, and keeps its usual one."""
_OTHER_LETTERS = {"X": "ZY", "Y": "XZ"}

Fault = tuple[int, int]
"""Its x and its z at the block's start."""


@functools.lru_cache(2**16)
def checked_skeleton(
    flip: int, chain: int, masks: tuple[int, ...], syndromes: tuple[int, ...], with_flags: bool = True
) -> Skeleton:
    """In place of `skeletons.skeleton`, where any two qubits meet."""
    qubits = list(f2.set_bits(flip))
    if not 2 <= len(qubits) <= _MAX_FLIPPED:
        return skeleton(flip, chain, masks)
    among_flipped = tuple(f2.mask(k for k, qubit in enumerate(qubits) if mask >> qubit & 1) for mask in masks)
    own = [syndromes[qubit] for qubit in qubits]
    passing = frozenset(k for k in range(1 << len(qubits)) if not f2.combine(own, k))
    # No flips of the block's own qubits, or of the other flags, can hide that of a flag.
    flags = [k - len(own) for k in f2.independent([*own, *syndromes]) if k >= len(own) and with_flags]
    bare, flagged = _best_on_places(len(qubits), among_flipped, passing, min(len(flags), len(qubits)))

    # Each of these links is made before the block and again after it. They are by the place of their flipped qubit.
    around: list[tuple[int, str, int, str]] = []
    for qubit in f2.set_bits(chain):  # A CZ gives each string a Z on this qubit.
        load = Counter(place for place, *_ in around)
        place = min(range(len(qubits)), key=lambda place: (own[place] == syndromes[qubit], load[place]))
        around.append((place, "Z", qubit, "Z"))
    around += [(place, _letter(bare, place), flag, "X") for place, flag in zip(flagged, flags, strict=False)]

    opening = [Link(qubits[place], letter, other, of_other) for place, letter, other, of_other in around]
    inside = [link._replace(first=qubits[link.first], second=qubits[link.second]) for link in bare.links]
    closing = [
        Link(qubits[place], _letter_after(bare.links, place, letter), other, of_other)
        for place, letter, other, of_other in around
    ]
    return Skeleton(qubits[bare.y_qubit], (*opening, *inside, *reversed(closing)))


@functools.lru_cache(2**16)
def checked_letters(walk: Skeleton, flip: int, masks: tuple[int, ...], syndromes: tuple[int, ...]) -> Skeleton:
    """For a routed block, whose links must stay on their edges. `syndromes` are by site."""
    if any(start != end for start, end in walk.moves) or flip.bit_count() > _MAX_FLIPPED:
        return walk
    variants = _with_other_letters(walk, _with_one_letter(flip, masks))
    return min(variants, key=lambda variant: _harm(passing_faults(variant, syndromes).items()))


def passing_faults(walk: Skeleton, syndromes: Sequence[int]) -> Counter[int]:
    """How many of the 15 faults of each CNOT pass the check, by the qubits that they flip."""
    return Counter(x for x, _ in _faults(walk.links) if not f2.combine(syndromes, x))


_letter_after = functools.cache(letter_after)


def _harm(flips_and_counts: Iterable[tuple[int, int]]) -> tuple[int, int]:
    """The flipped qubits of all faults, and the faults."""
    pairs = list(flips_and_counts)
    return sum(flip.bit_count() * count for flip, count in pairs), sum(count for _, count in pairs)


@functools.lru_cache(2**12)
def _faults(links: tuple[Link, ...]) -> list[Fault]:
    qubits = {qubit for link in links for qubit in (link.first, link.second)}
    width = max(qubits, default=0) + 1
    images = PauliImages({qubit: 1 << qubit for qubit in qubits}, {qubit: 1 << width + qubit for qubit in qubits})
    vectors: list[int] = []
    for link in links:
        for gate in elementary(link):
            images.pass_through(gate)
        products = [0]
        for generator in images.generators((link.first, link.second)):
            products += [product ^ generator for product in products]
        vectors += products[1:]
    return [(vector & (1 << width) - 1, vector >> width) for vector in vectors]


@functools.cache
def _best_on_places(
    size: int, masks: tuple[int, ...], passing: frozenset[int], max_flags: int
) -> tuple[Skeleton, tuple[int, ...]]:
    """For the flipped qubits 0 to `size` − 1, with those that get a flag. `passing` are the flips that pass."""
    flip = (1 << size) - 1
    fixed = _with_one_letter(flip, masks)
    if not masks:
        walks = [Skeleton(0, (*into, *reversed(into))) for into in _gatherings(letters_of(list(range(size)), 0))]
    elif size == 2:
        walks = [skeleton(flip, 0, masks)]
    else:
        walks = [variant for walk in walks_on_four(masks) for variant in _with_other_letters(walk, fixed)]
    flag_sets = [own for count in range(max_flags + 1) for own in itertools.combinations(fixed, count)]

    def ranks(walk: Skeleton) -> Iterator[tuple[int, int, int]]:
        """For each set of flags. A flag must catch some flips to be worth its CNOTs."""
        faults = Counter((x, z ^ x & 1 << walk.y_qubit) for x, z in _faults(walk.links) if x in passing)
        for flagged in map(f2.mask, flag_sets):
            # The second part of each key now has the qubits on which the fault anticommutes with the first string.
            flips, count = _harm((x, count) for (x, clashes), count in faults.items() if not clashes & flagged)
            yield flips, flagged.bit_count(), count

    options = ((rank, walk, own) for walk in walks for rank, own in zip(ranks(walk), flag_sets, strict=True))
    return min(options, key=lambda option: option[0])[1:]


def _gatherings(letters: dict[int, str]) -> Iterator[tuple[Link, ...]]:
    """Every way to gather a string on one of its qubits, with a link for each of the others."""
    if len(letters) == 1:
        yield ()
    for source, target in itertools.permutations(letters, 2):
        rest = {qubit: letter for qubit, letter in letters.items() if qubit != source}
        for letter, later in itertools.product(_OTHER_LETTERS[letters[target]], list(_gatherings(rest))):
            yield Link(source, letters[source], target, letter), *later


def _with_one_letter(flip: int, masks: Sequence[int]) -> list[int]:
    """The flipped qubits on which all strings agree."""
    return [qubit for qubit in f2.set_bits(flip) if not any(mask >> qubit & 1 for mask in masks)]


def _letter(walk: Skeleton, qubit: int) -> str:
    """Of the first string, on a flipped qubit."""
    return "Y" if qubit == walk.y_qubit else "X"


def _with_other_letters(walk: Skeleton, fixed: Sequence[int]) -> Iterator[Skeleton]:
    """Where all strings have one letter, a Clifford that exchanges the other two leaves the block as it is."""

    def exchanged(qubit: int, letter: str, chosen: Sequence[int]) -> str:
        others = _OTHER_LETTERS[_letter(walk, qubit)]
        return others.replace(letter, "") if qubit in chosen and letter in others else letter

    for selection in range(1 << len(fixed)):
        chosen = [fixed[k] for k in f2.set_bits(selection)]
        links = (Link(a, exchanged(a, of_a, chosen), b, exchanged(b, of_b, chosen)) for a, of_a, b, of_b in walk.links)
        yield walk._replace(links=tuple(links))
