"""Selecting the basis states that a circuit gives weight to, and recording its rotations among them.

The circuit is applied once to a hash table of basis states. A gate turns a pair of them only if one's amplitude passes
that gate's *floor*, and the *tape* lists the pairs that were turned. At other angles, it is still a product of
plane rotations: the state stays normalised, its energy is smooth and variational, and its gradient is exact.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from liepool.algebra import f2
from liepool.algebra.block import MAX_MASKS, Block
from liepool.simulators.kernels.intrinsics import highest_bit, popcount, prefetch
from liepool.simulators.kernels.jit import inline, kernel
from liepool.simulators.kernels.threads import in_parallel, portion

FLIP, Z, MASKS = 0, 1, 2
"""The rows of a gate's `words`."""
PAIRS_A_STATE = 40
"""What a tape may hold, for each basis state that it may."""
_SAMPLES = 128  # Of each tier, to estimate what a gate left out.
_AHEAD = 6  # Look-ups between a prefetch and its use.
_MIXER = -0x61C8864680B583EB  # 2⁶⁴ over the golden ratio.


def qubit_keys(qubits: int) -> list[int]:
    """A basis state's key is the XOR of these. Beyond 64 qubits, two of n states share one with a chance of n²/2⁶⁵."""
    rng = np.random.default_rng(0)
    return [1 << q if q < 64 else int(rng.integers(2**64, dtype=np.uint64)) for q in range(qubits)]


def keys_of(states: np.ndarray, qubits: int) -> np.ndarray:
    return f2.mapped(states, qubit_keys(qubits), 64)[:, 0].copy()


class Gates(NamedTuple):
    """One for each angle: `exp(θ·iP)` on the basis states of one class."""

    words: np.ndarray
    classes: np.ndarray
    signs: np.ndarray
    """`iP|s⟩ = (−1)^(sign + z·s) |s ⊕ flip⟩`."""
    keys: np.ndarray
    """Of the flips."""

    @classmethod
    def of(cls, blocks: Sequence[Block], qubits: int) -> Self:
        rows = [bits for b in blocks for bits in (b.string.x, b.string.z, *b.masks, *[0] * (MAX_MASKS - len(b.masks)))]
        words = f2.words(rows, qubits)
        words = words.reshape(len(blocks), MASKS + MAX_MASKS, words.shape[1])
        words = np.repeat(words, [len(block.classes) for block in blocks], axis=0)
        y_counts = np.bitwise_count((words[:, FLIP] & words[:, Z]).view(np.uint64)).sum(axis=1, dtype=np.int64)
        classes = np.array([c for block in blocks for c in block.classes], np.int64)
        return cls(words, classes, (y_counts + 1) // 2 & 1, keys_of(words[:, FLIP], qubits))

    def part(self, chosen: slice | np.ndarray) -> "Gates":
        return Gates(*(array[chosen] for array in self))


class Table(NamedTuple):
    """Basis states as rows of `f2.words`, the reference first, and an open hash table of their places."""

    states: np.ndarray
    keys: np.ndarray
    slots: np.ndarray

    @classmethod
    def of(cls, states: np.ndarray, qubits: int) -> "Table":
        return cls(states, keys_of(states, qubits), np.zeros(0, np.int32)).with_room(len(states))

    def find(self, keys: np.ndarray) -> np.ndarray:
        """The place of each; −1 for those that are absent."""
        found = np.empty(len(keys), np.int64)
        in_parallel(_find_all, 32 * len(keys), self, keys, found)
        return found

    def with_room(self, room: int) -> "Table":
        """A copy whose arrays have so many places. Those after its own states are not filled."""
        slots = np.full(1 << (room + room // 2).bit_length(), -1, np.int32)
        wider = Table(_longer(self.states, room), _longer(self.keys, room), slots)
        _fill_slots(wider, len(self.keys))
        return wider


class Tape(NamedTuple):
    pairs: np.ndarray
    """Places in the table. A positive angle takes the first towards the second."""
    starts: np.ndarray
    """Of each gate's pairs, and then their end."""

    def forward(self, angles: np.ndarray, size: int) -> np.ndarray:
        ket = np.zeros(size)
        ket[0] = 1.0
        _forward(self, angles, ket)
        return ket

    def backward(self, angles: np.ndarray, bra: np.ndarray, ket: np.ndarray) -> np.ndarray:
        """`⟨bra|iP|ket⟩` at each gate, as both are taken back through the circuit."""
        overlaps = np.zeros(len(angles))
        _backward(self, angles, np.column_stack([bra, ket]), overlaps)
        return overlaps


class _Progress(NamedTuple):
    """Tier t lists the states whose amplitude has reached 4^−(t + 1), so a gate looks only at those that can pass."""

    counts: np.ndarray
    """Of the states, of the pairs and of the gates so far."""
    amplitudes: np.ndarray
    stamps: np.ndarray
    """The last gate that turned each state, counted from 1."""
    levels: np.ndarray
    """The first tier of each state."""
    tiers: np.ndarray
    tier_sizes: np.ndarray
    pairs: np.ndarray


class Recorder:
    """Applies gates to the reference, with at most `most` basis states. No floor may be far below `least`."""

    def __init__(self, qubits: int, reference: int, most: int, least: float, keeps_pairs: bool) -> None:
        self.most, self._keeps_pairs = most, keeps_pairs
        depth = 2 + math.ceil(-math.log(min(least, 0.25), 4))
        states = f2.words([reference], qubits)
        self._table = Table(states, keys_of(states, qubits), np.zeros(0, np.int32))
        ones, tiers = np.ones(depth, np.int64), np.zeros((depth, 1), np.int32)
        marks = np.zeros(1, np.int32), np.zeros(1, np.int8)
        self._progress = _Progress(np.array([1, 0, 0]), np.ones(1), *marks, tiers, ones, np.zeros((0, 2), np.int32))
        self._grow_table(2048)
        self.tape = Tape(self._progress.pairs, np.zeros(1, np.int64))
        """Of the last call to `apply`."""

    @property
    def size(self) -> int:
        return int(self._progress.counts[0])

    @property
    def table(self) -> Table:
        return Table(self._table.states[: self.size], self._table.keys[: self.size], self._table.slots)

    @property
    def amplitudes(self) -> np.ndarray:
        return self._progress.amplitudes[: self.size]

    def apply(self, gates: Gates, angles: np.ndarray, floors: np.ndarray, left_out: np.ndarray | None = None) -> bool:
        """False if they did not all fit. `left_out` gets the weight that each gate should have turned, and did not."""
        starts, done = np.full(len(angles) + 1, self._progress.counts[1]), 0
        samples = np.zeros(0) if left_out is None else left_out
        while True:
            work = self._table, self._progress, self.most, self._keeps_pairs, starts, samples
            done, room = _record(done, gates, angles, floors, *work)
            pairs, used = self._progress.pairs, int(self._progress.counts[1])
            if room < 0 or used > PAIRS_A_STATE * self.most + len(angles):
                return False
            if done == len(angles):
                self.tape = Tape(pairs[:used], starts)
                return True
            if self.size + room > len(self._table.keys):
                self._grow_table(2 * (self.size + room))
            if self._keeps_pairs and used + room > len(pairs):
                self._progress = self._progress._replace(pairs=_longer(pairs[:used], 2 * (used + room)))

    def reach(self, gates: Gates, floors: np.ndarray) -> bool:
        """Add the states that these gates lead to, with amplitudes of zero. False, and none, if they do not all fit."""
        size = self.size
        if self.apply(gates, np.zeros(len(floors)), floors):
            return True
        self._progress.counts[:] = size, 0, self._progress.counts[2] + 1
        self._grow_table(len(self._table.keys))
        return False

    def _grow_table(self, room: int) -> None:
        size, old = self.size, self._progress
        self._table = self.table.with_room(room)
        tiers = np.empty((len(old.tiers), room), np.int32)
        for new, tier, used in zip(tiers, old.tiers, old.tier_sizes, strict=True):
            new[:used] = tier[:used]
        columns = {name: _longer(getattr(old, name)[:size], room) for name in ("amplitudes", "stamps", "levels")}
        self._progress = old._replace(tiers=tiers, **columns)


def _longer(array: np.ndarray, length: int) -> np.ndarray:
    longer = np.empty((length, *array.shape[1:]), array.dtype)
    longer[: len(array)] = array
    return longer


@inline
def home_of(slots: np.ndarray, key: int) -> np.uint64:
    """The first slot to try. The high bits of the product depend on all of the key's."""
    mixed = np.uint64((key ^ np.int64(np.uint64(key) >> np.uint64(32))) * _MIXER)
    return mixed >> np.uint64(64 - highest_bit(len(slots)))


@inline
def slot_of(keys: np.ndarray, slots: np.ndarray, key: int) -> np.uint64:
    """Where the key is, or else where it belongs."""
    slot = home_of(slots, key)
    while slots[slot] >= 0 and keys[np.uint32(slots[slot])] != key:
        slot = (slot + np.uint64(1)) & np.uint64(len(slots) - 1)
    return slot


@inline
def parity_of(words: np.ndarray, gate: int, row: int, states: np.ndarray, place: int) -> int:
    shared = 0
    for word in range(states.shape[1]):
        shared ^= words[gate, row, word] & states[place, word]
    return popcount(shared) & 1


@inline
def class_of(words: np.ndarray, gate: int, states: np.ndarray, place: int) -> int:
    return (
        parity_of(words, gate, MASKS, states, place)
        | parity_of(words, gate, MASKS + 1, states, place) << 1
        | parity_of(words, gate, MASKS + 2, states, place) << 2
    )


@inline
def _promote(
    place: int, amplitude: float, bounds: np.ndarray, levels: np.ndarray, tiers: np.ndarray, sizes: np.ndarray
) -> None:
    level = levels[place]
    while level > 0 and abs(amplitude) >= bounds[level - 1]:
        level -= 1
        tiers[level, sizes[level]] = place
        sizes[level] += 1
        levels[place] = level


@kernel
def _record(
    first: int,
    gates: Gates,
    angles: np.ndarray,
    floors: np.ndarray,
    table: Table,
    progress: _Progress,
    most: int,
    keeps_pairs: bool,
    starts: np.ndarray,
    left_out: np.ndarray,
) -> tuple[int, int]:
    """Returns the gates that are done, and the room that the next one needs; −1 once the states would pass `most`."""
    words, (states, keys, slots) = gates.words, table
    counts, amplitudes, stamps, levels, tiers, sizes, pairs = progress
    bounds, turning = 0.25 ** np.arange(1, len(tiers) + 1), np.empty(len(keys) + 1, np.uint32)
    for g in range(first, len(angles)):
        floor, own_class, tier = floors[g], gates.classes[g], 0
        while tier < len(tiers) - 1 and bounds[tier] > floor:
            tier += 1
        size, used, candidates = counts[0], counts[1], sizes[tier]
        if size + candidates > len(keys) or (keeps_pairs and used + candidates > len(pairs)):
            return g, candidates
        cosine, sine, stamp = math.cos(angles[g]), math.sin(angles[g]), counts[2] + 1
        passing = 0
        for k in range(candidates):
            i = turning[np.uint64(passing)] = np.uint32(tiers[tier, k])
            passing += (abs(amplitudes[i]) > floor) & (class_of(words, g, states, i) == own_class)
        for k in range(passing):
            # A look-up misses the cache twice, first for its slot and then for the state.
            soon = turning[np.uint64(min(k + _AHEAD, passing - 1))]
            later = turning[np.uint64(min(k + 2 * _AHEAD, passing - 1))]
            prefetch(slots, home_of(slots, keys[later] ^ gates.keys[g]))
            partner = slots[home_of(slots, keys[soon] ^ gates.keys[g])]
            prefetch(keys, partner)
            prefetch(amplitudes, partner)
            prefetch(stamps, partner)
            i = turning[k]
            if stamps[i] == stamp:
                continue
            slot = slot_of(keys, slots, keys[i] ^ gates.keys[g])
            if slots[slot] < 0:
                if size == most:
                    counts[0] = size
                    return g, -1
                slots[slot], keys[size], amplitudes[size], levels[size] = size, keys[i] ^ gates.keys[g], 0.0, len(tiers)
                for word in range(states.shape[1]):
                    states[size, word] = states[i, word] ^ words[g, FLIP, word]
                size += 1
            j = np.uint32(slots[slot])
            if parity_of(words, g, Z, states, i) != gates.signs[g]:
                i, j = j, i
            a, b = amplitudes[i], amplitudes[j]
            amplitudes[i], amplitudes[j] = cosine * a - sine * b, cosine * b + sine * a
            stamps[i] = stamps[j] = stamp
            _promote(i, amplitudes[i], bounds, levels, tiers, sizes)
            _promote(j, amplitudes[j], bounds, levels, tiers, sizes)
            if keeps_pairs:
                pairs[used, 0], pairs[used, 1] = i, j
                used += 1
        counts[0], counts[1], counts[2], starts[g + 1] = size, used, stamp, used
        for lower in range(tier, len(tiers) if len(left_out) else 0):
            stride = 1 + sizes[lower] // _SAMPLES
            for k in range(g % stride, sizes[lower], stride):
                i = np.uint32(tiers[lower, k])
                is_own = lower == tier or levels[i] == lower
                if is_own and stamps[i] != stamp and class_of(words, g, states, i) == own_class:
                    left_out[g] += stride * amplitudes[i] ** 2
    return len(angles), 0


@kernel
def _fill_slots(table: Table, size: int) -> None:
    keys, slots = table.keys, table.slots
    for place in range(size):
        slots[slot_of(keys, slots, keys[place])] = place


@kernel
def _find_all(worker: int, workers: int, table: Table, wanted: np.ndarray, found: np.ndarray) -> None:
    keys, slots = table.keys, table.slots
    for k in portion(worker, workers, len(wanted)):
        found[k] = slots[slot_of(keys, slots, wanted[k])]


@kernel
def _forward(tape: Tape, angles: np.ndarray, ket: np.ndarray) -> None:
    pairs = tape.pairs.view(np.uint32)
    for g in range(len(angles)):
        cosine, sine = math.cos(angles[g]), math.sin(angles[g])
        for k in range(np.uint64(tape.starts[g]), np.uint64(tape.starts[g + 1])):
            a, b = ket[pairs[k, 0]], ket[pairs[k, 1]]
            ket[pairs[k, 0]], ket[pairs[k, 1]] = cosine * a - sine * b, cosine * b + sine * a


@kernel
def _backward(tape: Tape, angles: np.ndarray, both: np.ndarray, overlaps: np.ndarray) -> None:
    """A state's bra and ket lie side by side, so that they share a cache line."""
    pairs = tape.pairs.view(np.uint32)
    for g in range(len(angles) - 1, -1, -1):
        cosine, sine, overlap = math.cos(angles[g]), math.sin(angles[g]), 0.0
        for k in range(np.uint64(tape.starts[g]), np.uint64(tape.starts[g + 1])):
            i, j = pairs[k, 0], pairs[k, 1]
            c, a, d, b = both[i, 0], both[i, 1], both[j, 0], both[j, 1]
            overlap += d * a - c * b
            both[i, 0], both[j, 0] = cosine * c + sine * d, cosine * d - sine * c
            both[i, 1], both[j, 1] = cosine * a + sine * b, cosine * b - sine * a
        overlaps[g] = overlap
