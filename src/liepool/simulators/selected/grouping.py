"""Sorting the entries (determinant, pair of its electrons) into groups by residue. See `residues.py`.

A residue is known by the sum of its qubits' random keys, so two among n have the same with a chance of n²/2⁶⁵.

The residues are dealt into n *slices*, by the sum of their qubits' random *labels* modulo n. Each thread sorts a few
slices, one after the other: first into buckets that fit the cache, and then each bucket with a hash table.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from liepool.algebra import f2
from liepool.simulators.kernels.intrinsics import highest_bit, lowest_bit, popcount, prefetch
from liepool.simulators.kernels.jit import inline, kernel
from liepool.simulators.selected.groups import AHEAD
from liepool.simulators.selected.table import list_ones

_SLICE = 2**22  # Entries that are sorted at a time. That takes several times the memory of their groups.
_MOST_SLICES = 8  # Of a share, since each looks at every determinant.
_BUCKET = 2**13  # Entries that are grouped at a time, in the cache.
_MOST_BUCKETS = 2**10
_PAGE = 128  # Entries. A bucket grows by a page at a time, so that nothing has to be counted first.


class Pairs(NamedTuple):
    """Indexed by two qubits p < q."""

    classes: np.ndarray
    places: np.ndarray
    """Within the class."""


class _Slice(NamedTuple):
    number: int
    labels: np.ndarray
    """By qubit."""
    labelled: np.ndarray
    """By word and by label: the qubits that have it."""
    below: np.ndarray
    """By word and by qubit: the qubits before it."""


def grouped(
    states: np.ndarray, pairs: Pairs, first_kinds: np.ndarray, kinds: int, entries: int, share: int, shares: int
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]]:
    """The first four fields of `Groups`, for each slice of a share of about so many entries.

    `first_kinds` is by electron count.
    """
    own_slices = min(1 + entries // _SLICE, _MOST_SLICES)
    entries, slices = entries // own_slices, own_slices * shares
    rng, qubits = np.random.default_rng(0), len(pairs.classes)
    keys, labels = rng.integers(-(2**63), 2**63, qubits), rng.integers(slices, size=qubits)
    with_label = [0] * slices
    for qubit, label in enumerate(labels):
        with_label[label] |= 1 << qubit
    labelled = f2.words(with_label, qubits).T.copy()
    below = f2.words([(1 << qubit) - 1 for qubit in range(qubits)], qubits).T.copy()

    buckets = max(1, min(entries // _BUCKET, _MOST_BUCKETS) // (int(pairs.classes.max()) + 1))
    ends, paged, owners = np.zeros(kinds * buckets, np.int64), np.empty((0, 2), np.int64), np.empty(0, np.int32)
    for number in range(own_slices * share, own_slices * (share + 1)):
        wanted = _Slice(number, labels, labelled, below)
        while (used := _sort_entries(states, keys, pairs, first_kinds, wanted, buckets, ends, paged, owners)) < 0:
            pages = 3 * max(len(owners), entries // _PAGE) // 2 + len(ends) + 1
            paged, owners = np.empty((pages * _PAGE, 2), np.int64), np.empty(pages, np.int32)

        order, room = np.argsort(owners[:used], kind="stable"), used * _PAGE + 1
        page_starts = np.searchsorted(owners[order], np.arange(len(ends) + 1))
        kind_starts, starts = np.zeros(kinds + 1, np.int64), np.zeros(room // 2 + 1, np.uint32)
        determinants, places = np.empty(room + AHEAD, np.uint32), np.empty(room, np.uint16)
        _group(paged, order, page_starts, ends, kind_starts, starts, determinants, places)
        yield kind_starts, starts[: kind_starts[-1] + 1], determinants, places


@inline
def _list_pairs(
    states: np.ndarray, place: int, filled: np.ndarray, of_pair: int, wanted: _Slice, mates: np.ndarray
) -> int:
    """Find the pairs of `filled` qubits whose labels add up to `of_pair`, without trying each. Returns their number.

    A row of `mates` gets an electron's number, a word's number, and the earlier qubits in that word that pair with it.
    """
    _, labels, labelled, below = wanted
    rows, count = np.uint64(0), 0
    for word in range(states.shape[1]):
        bits = states[place, word]
        for b, q in enumerate(filled):
            # A negative index counts from the end, which takes it modulo the slices.
            found = bits & labelled[word, of_pair - labels[q]] & below[word, q]
            mates[rows, 0], mates[rows, 1], mates[rows, 2] = b, word, found
            rows += np.uint64(found != 0)  # Kept only if the count goes up: a branch would be mispredicted.
            count += popcount(found)
    return count


@kernel
def _sort_entries(
    states: np.ndarray,
    keys: np.ndarray,
    pairs: Pairs,
    first_kinds: np.ndarray,
    wanted: _Slice,
    buckets: int,
    ends: np.ndarray,
    entries: np.ndarray,
    owners: np.ndarray,
) -> int:
    """Put a slice's entries on pages, by kind and by residue. Returns the pages used, or −1 if they ran out.

    An entry is the residue's key, which is the sum of its qubits' keys, and its determinant and pair in one number.
    """
    classes, places, width = pairs.classes.ravel(), pairs.places.ravel(), np.uint64(len(keys))
    filled, numbers = np.empty(len(keys), np.uint64), np.empty(len(keys), np.int64)
    mates = np.empty((len(keys) * states.shape[1] + 1, 3), np.int64)
    labels, slices = wanted.labels, wanted.labelled.shape[1]
    ends[:], pages = 0, 0
    for place in range(len(states)):
        electrons, key, label = list_ones(states, place, filled), 0, 0
        for k in range(np.uint64(electrons)):
            numbers[filled[k]] = k
            key += keys[filled[k]]
            label += labels[filled[k]]
        count = _list_pairs(states, place, filled[:electrons], (label - wanted.number) % slices, wanted, mates)

        first_kind, row = first_kinds[electrons], np.uint64(0)
        for _ in range(count):
            # Take the lowest qubit from the row, and go on to the next row once it has none.
            b, word, left = mates[row, 0], mates[row, 1], mates[row, 2]
            p, q = np.uint64(64 * word + lowest_bit(left)), filled[np.uint64(b)]
            mates[row, 2] = left = left & left - 1
            row += np.uint64(left == 0)

            residue, pair = key - keys[p] - keys[q], p * width + q
            bucket = np.uint64((first_kind + classes[pair]) * buckets + ((residue >> 32 & 0xFFFF) * buckets >> 16))
            at = ends[bucket]
            if not at & _PAGE - 1:
                if pages == len(owners):
                    return -1
                at, owners[pages], pages = pages * _PAGE, bucket, pages + 1
            prefetch(entries, 2 * at + 8)
            entries[np.uint64(at), 0] = residue
            entries[np.uint64(at), 1] = (2 * place + (numbers[p] + b & 1)) << 16 | places[pair]
            ends[bucket] = at + 1
    return pages


@kernel
def _group(
    entries: np.ndarray,
    pages: np.ndarray,
    page_starts: np.ndarray,
    ends: np.ndarray,
    kind_starts: np.ndarray,
    starts: np.ndarray,
    determinants: np.ndarray,
    pairs: np.ndarray,
) -> None:
    """Within a group the determinants stay in their order, so no number of shares changes its sums.

    A bucket's groups go by size, so that the processor foresees the loops over them.
    """
    largest = _PAGE
    for bucket in range(len(ends)):
        largest = max(largest, _PAGE * (page_starts[bucket + 1] - page_starts[bucket]))
    slots = np.empty(8 * largest, np.int32)
    residues, values = np.empty(largest, np.int64), np.empty(largest, np.int64)
    members, cursors, by_size = np.empty(largest, np.uint32), np.empty(largest, np.uint32), np.zeros(2**16, np.int64)
    groups = written = 0
    for bucket in range(len(ends)):
        own = pages[page_starts[bucket] : page_starts[bucket + 1]]
        mask, found, count, widest = (8 << highest_bit(_PAGE * len(own) | 1)) - 1, 0, np.uint64(0), 1
        slots[: mask + 1], cursors[: _PAGE * len(own)] = -1, 0
        for page in own:
            for k in range(np.uint64(page * _PAGE), np.uint64(min(ends[bucket], (page + 1) * _PAGE))):
                residues[np.uint64(found)] = entries[k, 0]  # An empty slot stands for this new member.
                slot = np.uint64(entries[k, 0] >> 4 & mask)
                while residues[min(np.uint32(slots[slot]), np.uint32(found))] != entries[k, 0]:
                    slot = np.uint64(np.int64(slot) + 1 & mask)
                member = min(np.uint32(slots[slot]), np.uint32(found))
                slots[slot], members[count], values[count] = member, member, entries[k, 1]
                cursors[member] += 1
                found, count = found + (member == found), count + np.uint64(1)
        for size in cursors[:found]:
            by_size[size] += 1
            widest = max(widest, size + 0)
        for size in range(2, widest + 1):
            number, by_size[size] = by_size[size], written
            for _ in range(number):
                groups, written = groups + 1, written + size
                starts[np.uint64(groups)] = written
        by_size[1] = len(pairs) - 1  # The last place takes what is left out.
        for k in range(np.uint64(found)):
            size = cursors[k]
            cursors[k] = by_size[size]
            by_size[size] += size * (size > 1)
        by_size[: widest + 1] = 0
        for k in range(count):
            at = cursors[members[k]]
            determinants[at], pairs[at], cursors[members[k]] = values[k] >> 16, values[k] & 0xFFFF, at + 1
        kind_starts[bucket * (len(kind_starts) - 1) // len(ends) + 1] = groups
