"""Finding basis states by their *keys*, in a hash table with open addressing."""

from typing import NamedTuple

import numpy as np

from liepool.algebra import f2
from liepool.simulators.kernels.intrinsics import highest_bit, lowest_bit
from liepool.simulators.kernels.jit import inline, kernel
from liepool.simulators.kernels.threads import in_parallel, portion

_GOLDEN = -0x61C8864680B583EB  # 2⁶⁴ over the golden ratio.


def qubit_keys(qubits: int) -> list[int]:
    """A basis state's key is the XOR of these. Beyond 64 qubits, two of n states share one with a chance of n²/2⁶⁵."""
    rng = np.random.default_rng(0)
    return [1 << q if q < 64 else int(rng.integers(2**64, dtype=np.uint64)) for q in range(qubits)]


def keys_of(states: np.ndarray, qubits: int) -> np.ndarray:
    if qubits <= 64:
        return states[:, 0].copy()
    return f2.mapped(states, qubit_keys(qubits), 64)[:, 0].copy()


class Table(NamedTuple):
    """Basis states as rows of `f2.words`, and a hash table of their places."""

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


def _longer(array: np.ndarray, length: int) -> np.ndarray:
    longer = np.empty((length, *array.shape[1:]), array.dtype)
    longer[: len(array)] = array
    return longer


@inline
def home_of(slots: np.ndarray, key: int) -> np.uint64:
    """The first slot to try. The high bits of the product depend on all of the key's."""
    mixed = np.uint64((key ^ np.int64(np.uint64(key) >> np.uint64(32))) * _GOLDEN)
    return mixed >> np.uint64(64 - highest_bit(len(slots)))


@inline
def slot_of(keys: np.ndarray, slots: np.ndarray, key: int) -> np.uint64:
    """Where the key is, or else where it belongs."""
    slot = home_of(slots, key)
    while slots[slot] >= 0 and keys[np.uint32(slots[slot])] != key:
        slot = (slot + np.uint64(1)) & np.uint64(len(slots) - 1)
    return slot


@inline
def lot_of(key: int) -> float:
    """A state's *lot* is a random number in [0, 1) that every rank and every restart draws alike.

    It is the mixing function of Steele, Lea and Flood's SplitMix64.
    """
    mixed = np.uint64(key + _GOLDEN)
    mixed = (mixed ^ mixed >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ mixed >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return np.int64((mixed ^ mixed >> np.uint64(31)) >> np.uint64(11)) / 2.0**53


@inline
def list_ones(states: np.ndarray, place: int, ones: np.ndarray) -> int:
    """Write the qubits that are set in a row of words. Returns their number."""
    count = 0
    for word in range(states.shape[1]):
        bits = states[place, word]
        while bits:
            ones[count] = 64 * word + lowest_bit(bits)
            bits &= bits - 1
            count += 1
    return count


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
