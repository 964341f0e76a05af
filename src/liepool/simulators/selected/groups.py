"""The entries of a molecule's H, sorted into groups by residue, and products with them. See `residues.py`."""

from typing import Any, NamedTuple

import numpy as np

from liepool.simulators.kernels.intrinsics import (
    LANES,
    broadcast,
    fma,
    highest_bit,
    load,
    on_grid,
    prefetch,
    sign_of,
    splat,
    store,
)
from liepool.simulators.kernels.jit import inline, kernel
from liepool.simulators.selected.table import list_ones

_BUCKET = 2**13  # Entries that are grouped at a time, in the cache.
_MOST_BUCKETS = 2**10
_AHEAD = 24  # Entries between a prefetch and its use.
_PAGE = 128  # Entries. A bucket grows by a page at a time, so that nothing has to be counted first.


class Pairs(NamedTuple):
    """Indexed by two qubits p < q."""

    classes: np.ndarray
    places: np.ndarray
    """Within the class."""


class Groups(NamedTuple):
    """A share of H's entries off the diagonal. Groups of one entry add nothing there, and are left out."""

    kind_starts: np.ndarray
    """Of each kind's groups."""
    starts: np.ndarray
    """Of each group's entries."""
    determinants: np.ndarray
    """Twice its place in the table, and 1 more for a minus sign."""
    pairs: np.ndarray
    """The pair's place in its class."""
    widths: np.ndarray
    offsets: np.ndarray
    """Of each kind's square matrix in `weights`."""
    weights: np.ndarray

    def add_product(self, ket: np.ndarray, out: np.ndarray) -> None:
        _multiply(self, both := np.column_stack([ket, out]).ravel())
        out[:] = both[1::2]

    def sparse(self, size: int) -> Any:
        from scipy.sparse import csr_array

        count = int((np.diff(self.starts).astype(np.int64) ** 2).sum())
        places, values = np.empty((2, count), np.int32), np.empty(count)
        _list_entries(self, places, values)
        return csr_array((values, tuple(places)), shape=(size, size))

    def transitions(self, bra: np.ndarray, ket: np.ndarray) -> np.ndarray:
        """`⟨bra|a†_r a†_s a_q a_p|ket⟩` in the layout of `weights`, but for rs = pq."""
        found = np.zeros(len(self.weights))
        _add_transitions(self, np.column_stack([ket, bra]).ravel(), found)
        return found


def grouped(
    states: np.ndarray, pairs: Pairs, first_kinds: np.ndarray, kinds: int, entries: int, share: int, shares: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The first four fields of `Groups`, for a share of about so many entries. `first_kinds` is by electron count.

    A residue is known by the sum of its qubits' random keys, so two among n have the same with a chance of n²/2⁶⁵.
    """
    keys = np.random.default_rng(0).integers(-(2**63), 2**63, len(pairs.classes))
    buckets = max(1, min(entries // _BUCKET, _MOST_BUCKETS) // (int(pairs.classes.max()) + 1))
    ends, pages, used = np.zeros(kinds * buckets, np.int64), entries // _PAGE, -1
    while used < 0:
        ends[:], pages = 0, pages + pages // 2 + len(ends) + 1
        paged, owners = np.empty((pages * _PAGE, 2), np.int64), np.empty(pages, np.int32)
        used = _sort_entries(states, keys, pairs, first_kinds, share, shares, buckets, ends, paged, owners)
    order, room = np.argsort(owners[:used], kind="stable"), used * _PAGE + 1
    page_starts = np.searchsorted(owners[order], np.arange(len(ends) + 1))
    kind_starts, starts = np.zeros(kinds + 1, np.int64), np.zeros(room // 2 + 1, np.uint32)
    determinants, places = np.empty(room + _AHEAD, np.uint32), np.empty(room, np.uint16)
    _group(paged, order, page_starts, ends, kind_starts, starts, determinants, places)
    return kind_starts, starts[: kind_starts[-1] + 1], determinants, places


@kernel
def _sort_entries(
    states: np.ndarray,
    keys: np.ndarray,
    pairs: Pairs,
    first_kinds: np.ndarray,
    share: int,
    shares: int,
    buckets: int,
    ends: np.ndarray,
    entries: np.ndarray,
    owners: np.ndarray,
) -> int:
    """Put this share's entries on pages, by kind and by residue. Returns the pages used, or −1 if they ran out.

    An entry is the residue's key, which is the sum of its qubits' keys, and its determinant and pair in one number.
    """
    span = np.uint64(2**64 - 1) // np.uint64(shares)
    lowest, width, pages = np.int64(span * np.uint64(share)), np.uint64(len(keys)), 0
    classes, places, filled, own_keys = pairs.classes.ravel(), pairs.places.ravel(), keys.astype(np.uint64), keys.copy()
    electron_pairs = np.empty((len(keys) ** 2 // 2 + 1, 2), np.uint16)  # Those of fewer electrons come first.
    for b in range(len(keys)):
        for a in range(b):
            electron_pairs[b * (b - 1) // 2 + a, 0], electron_pairs[b * (b - 1) // 2 + a, 1] = a, b
    chosen = np.empty(len(electron_pairs), np.uint32)
    for place in range(len(states)):
        electrons, key, count = list_ones(states, place, filled), -lowest, np.uint64(0)
        for k in range(np.uint64(electrons)):
            own_keys[k] = keys[filled[k]]
            key += own_keys[k]
        for k in range(np.uint64(electrons * (electrons - 1) // 2)):
            chosen[count] = k  # Kept only if the count goes up: a branch would be mispredicted.
            residue = key - own_keys[electron_pairs[k, 0]] - own_keys[electron_pairs[k, 1]]
            count += np.uint64(np.uint64(residue) < span)
        first_kind = first_kinds[electrons]
        for k in range(count):
            a, b = electron_pairs[chosen[k], 0], electron_pairs[chosen[k], 1]
            residue, pair = key - own_keys[a] - own_keys[b], filled[a] * width + filled[b]
            bucket = np.uint64((first_kind + classes[pair]) * buckets + ((residue >> 32 & 0xFFFF) * buckets >> 16))
            at = ends[bucket]
            if not at & _PAGE - 1:
                if pages == len(owners):
                    return -1
                at, owners[pages], pages = pages * _PAGE, bucket, pages + 1
            prefetch(entries, 2 * at + 8)
            entries[np.uint64(at), 0] = residue
            entries[np.uint64(at), 1] = (2 * place + (np.int64(a + b) & 1)) << 16 | places[pair]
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


@inline
def _sign(code: int) -> float:
    return sign_of(code & 1)


@inline
def _signed_ket(both: np.ndarray, determinants: np.ndarray, entry: np.uint64) -> float:
    """Each amplitude of the ket shares a cache line with that of the other vector."""
    prefetch(both, determinants[entry + np.uint64(_AHEAD)])
    return both[np.uint32(determinants[entry] & ~1)] * _sign(determinants[entry])


@kernel
def _multiply(groups: Groups, both: np.ndarray) -> None:
    """A group that fills much of its class takes whole rows of W in SIMD, and a sparser one picks its entries."""
    starts, determinants, pairs, widest = groups.starts, groups.determinants, groups.pairs, groups.widths.max()
    signed, image = np.empty(widest), np.empty(widest)
    for kind in range(len(groups.widths)):
        width, weights = groups.widths[kind], groups.weights[groups.offsets[kind] :]
        for g in range(np.uint64(groups.kind_starts[kind]), np.uint64(groups.kind_starts[kind + 1])):
            start, size = np.uint64(starts[g]), np.uint64(starts[g + np.uint64(1)]) - np.uint64(starts[g])
            for m in range(size):
                signed[m] = _signed_ket(both, determinants, start + m)
            if np.int64(size) * LANES * 2 > width:
                for first in range(0, width, 4 * LANES):
                    a = b = c = d = splat(both, 0.0)
                    for m in range(size):
                        factor, row = broadcast(signed, m), np.int64(pairs[start + m]) * width + first
                        a, b = fma(factor, load(weights, row), a), fma(factor, load(weights, row + LANES), b)
                        c = fma(factor, load(weights, row + 2 * LANES), c)
                        d = fma(factor, load(weights, row + 3 * LANES), d)
                    store(image, first, a)
                    store(image, first + LANES, b)
                    store(image, first + 2 * LANES, c)
                    store(image, first + 3 * LANES, d)
                for m in range(start, start + size):
                    both[np.uint32(determinants[m] | 1)] += on_grid(image[pairs[m]]) * _sign(determinants[m])
                continue
            for m in range(size):
                line, own, total = np.uint64(pairs[start + m] * width), signed[m], 0.0
                for n in range(m):
                    weight = weights[line + pairs[start + n]]
                    total += weight * signed[n]
                    image[n] += weight * own
                image[m] = total
            for m in range(size):
                both[np.uint32(determinants[start + m] | 1)] += on_grid(image[m]) * _sign(determinants[start + m])


@kernel
def _add_transitions(groups: Groups, both: np.ndarray, found: np.ndarray) -> None:
    starts, determinants, pairs = groups.starts, groups.determinants, groups.pairs
    of_ket = np.empty(groups.widths.max())
    for kind in range(len(groups.widths)):
        width, own = np.uint64(groups.widths[kind]), found[groups.offsets[kind] :]
        for g in range(groups.kind_starts[kind], groups.kind_starts[kind + 1]):
            start, stop = np.uint64(starts[g]), np.uint64(starts[g + 1])
            for m in range(stop - start):
                of_ket[m] = _signed_ket(both, determinants, start + m)
            for m in range(start, stop):
                line, of_bra = pairs[m] * width, both[np.uint32(determinants[m] | 1)] * _sign(determinants[m])
                for n in range(stop - start):
                    own[line + pairs[start + n]] += on_grid(of_bra * of_ket[n])


@kernel
def _list_entries(groups: Groups, places: np.ndarray, values: np.ndarray) -> None:
    determinants, pairs, count = groups.determinants, groups.pairs, 0
    for kind in range(len(groups.widths)):
        for g in range(groups.kind_starts[kind], groups.kind_starts[kind + 1]):
            for m in range(groups.starts[g], groups.starts[g + 1]):
                line = groups.offsets[kind] + pairs[m] * groups.widths[kind]
                for n in range(groups.starts[g], groups.starts[g + 1]):
                    places[0, count], places[1, count] = determinants[m] >> 1, determinants[n] >> 1
                    values[count] = groups.weights[line + pairs[n]] * _sign(determinants[m] ^ determinants[n])
                    count += 1
