"""An index of basis states by their size and by their qubits, so that a gate looks only at those that it may turn.

Each *tier* has a bound, and lists the states whose size has ever reached it. The size is |ψ|/√lot, so a few of the
smaller states are listed too, by which `shards.py` counts the rest. A gate reads the one tier just below the smallest
size that it cares for.

Even there it acts only on one *class* of states, those with given parities under its masks: an excitation needs two
qubits full and two empty. So a tier also holds its states transposed, as a row of bits for each qubit, and the XOR of
a few rows tests 64 states at once.
"""

from typing import NamedTuple, Self

import numpy as np

from liepool.simulators.kernels.intrinsics import lowest_bit
from liepool.simulators.kernels.jit import inline
from liepool.simulators.selected.tape import MASKS

_RATIO = 4.0
"""Of one tier's bound to the next one's."""
_PAGE_WORDS = 16
_PAGE = 64 * _PAGE_WORDS
"""States. A tier grows by a page at a time."""
_PADDING = 16
"""Keeps the counters of two shards out of one cache line."""


class Tiers(NamedTuple):
    """All arrays but the first two have a row for each shard."""

    bounds: np.ndarray
    """Rising, and squared."""
    reference: np.ndarray
    levels: np.ndarray
    """By a state's place: the number of tiers that list it."""
    sizes: np.ndarray
    """Of each tier, and after them the number of pages in use."""
    pages: np.ndarray
    """By tier: the numbers of its pages."""
    places: np.ndarray
    """By page."""
    bits: np.ndarray
    """By page and qubit: which states differ from the reference there. Few do, so they are quick to write."""
    scratch: np.ndarray
    """Two rows for `list_class`, and a third that keeps the shards' rows apart in the cache."""

    @classmethod
    def serving(cls, least_sizes: np.ndarray, reference: np.ndarray, qubits: int, shards: int, room: int) -> Self:
        """For gates that look for these sizes and up, in shards of `room` states. Without masks, `qubits` may be 0."""
        # The bounds are the powers of the ratio just below those sizes. Without any gate there is one all the same.
        exponents = np.floor(np.log(np.minimum(least_sizes, 1.0)) / np.log(_RATIO) - 1e-9)
        bounds = _RATIO ** (2 * np.unique(np.append(exponents, -1)))
        depth, pages = len(bounds), room // _PAGE + 1
        return cls(
            bounds,
            reference,
            levels=np.zeros((shards, room), np.int8),
            sizes=np.zeros((shards, depth + _PADDING), np.int64),
            pages=np.empty((shards, depth, pages), np.int32),
            places=np.empty((shards, depth * pages, _PAGE), np.uint32),
            bits=np.empty((shards, depth * pages, qubits, _PAGE_WORDS), np.int64),
            scratch=np.empty((shards, 3, _PAGE_WORDS), np.int64),
        )

    def tier_for(self, least_sizes: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.bounds, np.minimum(least_sizes, 1.0) ** 2, side="right") - 1


@inline
def promote(tiers: Tiers, shard: int, states: np.ndarray, place: int, weight: float) -> None:
    """List a state in every tier whose squared bound its `weight`, the squared size, has reached."""
    bounds, reference, levels, sizes, pages, places, bits, _ = tiers
    if weight < bounds[0]:
        return
    depth, tier = len(bounds), levels[shard, place]
    while tier < depth and weight >= bounds[tier]:
        own_page, at = divmod(sizes[shard, tier], _PAGE)
        if at == 0:
            pages[shard, tier, own_page] = sizes[shard, depth]
            bits[shard, sizes[shard, depth]] = 0
            sizes[shard, depth] += 1
        page = pages[shard, tier, own_page]
        places[shard, page, at] = place
        for word in range(len(reference) if bits.shape[2] else 0):
            differing = states[place, word] ^ reference[word]
            while differing:
                bits[shard, page, 64 * word + lowest_bit(differing), at >> 6] |= 1 << (at & 63)
                differing &= differing - 1
        sizes[shard, tier] += 1
        tier += 1
        levels[shard, place] = tier


@inline
def list_class(tiers: Tiers, shard: int, tier: int, words: np.ndarray, from_reference: int, found: np.ndarray) -> int:
    """Write the places of a tier's states whose class is the reference's XOR `from_reference`. Returns their number.

    `words` are those of one gate.
    """
    size, pages, places, bits = tiers.sizes[shard, tier], tiers.pages, tiers.places, tiers.bits
    matching, parities = tiers.scratch[shard, 0], tiers.scratch[shard, 1]
    count = np.uint64(0)
    for first in range(0, size, _PAGE):
        page = np.uint32(pages[shard, tier, first // _PAGE])
        for w in range(_PAGE_WORDS):
            matching[w] = -1
        for mask in range(len(words) - MASKS):
            for w in range(_PAGE_WORDS):
                parities[w] = 0 if from_reference >> mask & 1 else -1  # So that a one means the right parity.
            for word in range(words.shape[1]):
                qubits = words[MASKS + mask, word]
                while qubits:
                    qubit = np.uint64(64 * word + lowest_bit(qubits))
                    for w in range(_PAGE_WORDS):
                        parities[w] ^= bits[shard, page, qubit, w]
                    qubits &= qubits - 1
            for w in range(_PAGE_WORDS):
                matching[w] &= parities[w]

        for w in range(min(_PAGE_WORDS, (size - first + 63) >> 6)):
            in_use = size - first - 64 * w
            matches = matching[w] if in_use >= 64 else matching[w] & (1 << in_use) - 1
            while matches:
                found[count] = places[shard, page, np.uint64(64 * w + lowest_bit(matches))]
                count += np.uint64(1)
                matches &= matches - 1
    return int(count)
