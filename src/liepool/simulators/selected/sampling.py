"""The gradients of a pool, `2 Σ_s ψ(s) · ±r(s ⊕ flip)` with the residual `r = (H − E)ψ`, from a sample of the states s.

With K *draws*, a state is taken with the chance `p = min(1, K·ψ(s)²)`, and counts `1/p` times. So the large amplitudes
are all there, and a few of the small ones stand for the rest, however many and however equal they are. The sum is
right on average, and its standard error is at most `2‖r‖/√K` for any state. No gradient can be larger than `2‖r‖`.

Whether a state is taken follows from its lot, so every rank and every restart takes the same.
"""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from liepool.simulators.kernels.jit import kernel
from liepool.simulators.kernels.threads import in_parallel, portion
from liepool.simulators.selected.table import Table, lot_of, slot_of
from liepool.simulators.selected.tape import FLIP, MASKS, Gates, class_of, flip_sign


class Effort(NamedTuple):
    draws: int
    """The fewest."""
    pairs: int
    """Of a state and a gate that acts on it. So many cost little, so there are more draws while they stay below."""


class Sample(NamedTuple):
    states: np.ndarray
    keys: np.ndarray
    amplitudes: np.ndarray
    """Each divided by its chance."""

    @classmethod
    def of(cls, table: Table, ket: np.ndarray, gates: Gates, effort: Effort) -> Self:
        masks = gates.words[:, MASKS:].any(axis=2).sum(axis=1)
        affordable = effort.pairs / max(1.0, np.sum(0.5**masks))  # Each mask halves the states that a gate acts on.
        weights, draws = ket**2, float(effort.draws)
        if np.count_nonzero(weights) <= affordable:
            chances = np.sign(weights)
        else:
            while np.minimum(4 * draws * weights, 1.0).sum() <= affordable:
                draws *= 4
            chances = np.minimum(draws * weights, 1.0)
        taken = np.flatnonzero(_lots(table.keys) < chances)
        return cls(table.states[taken], table.keys[taken], ket[taken] / chances[taken])

    def overlaps(self, gates: Gates, table: Table, bra: np.ndarray) -> np.ndarray:
        """`⟨bra|iP|ket⟩` of each gate. The bra is zero outside the table."""
        found = np.zeros(len(gates.keys))
        in_parallel(_overlaps, 8 * len(found) * len(self.keys), gates, table, *self, bra, found)
        return found

    def with_partners(self, gates: Gates, table: Table, room: int) -> Iterator[tuple[slice, Table]]:
        """Some gates at a time, and the table followed by the states to which they take the sample.

        About `room` states are added at a time. Gates that add none are passed over.
        """
        size, first = len(table.keys), 0
        room = min(room, len(self.keys) * len(gates.keys))
        while first < len(gates.keys):
            wider = table.with_room(size + room + len(self.keys))
            stop, end = _add_partners(gates, first, self.states, self.keys, wider, size, size + room)
            if end > size:
                yield slice(first, stop), Table(wider.states[:end], wider.keys[:end], wider.slots)
            first = stop


@kernel
def _lots(keys: np.ndarray) -> np.ndarray:
    return np.array([lot_of(key) for key in keys])


@kernel
def _overlaps(
    worker: int,
    workers: int,
    gates: Gates,
    table: Table,
    states: np.ndarray,
    own_keys: np.ndarray,
    ket: np.ndarray,
    bra: np.ndarray,
    overlaps: np.ndarray,
) -> None:
    words, keys, slots = gates.words, table.keys, table.slots
    for g in portion(worker, workers, len(overlaps)):
        for i in range(len(ket)):
            if class_of(words, g, states, i) == gates.classes[g]:
                j = slots[slot_of(keys, slots, own_keys[i] ^ gates.keys[g])]
                if j >= 0:
                    overlaps[g] += flip_sign(words, gates.signs, g, states, i) * bra[j] * ket[i]


@kernel
def _add_partners(
    gates: Gates, first: int, sampled: np.ndarray, own_keys: np.ndarray, table: Table, size: int, most: int
) -> tuple[int, int]:
    """Gate by gate from `first`, until the table has more than `most` states. Returns the next gate and the size."""
    words, (states, keys, slots) = gates.words, table
    for g in range(first, len(gates.keys)):
        for i in range(len(own_keys)):
            if class_of(words, g, sampled, i) != gates.classes[g]:
                continue
            key = own_keys[i] ^ gates.keys[g]
            slot = slot_of(keys, slots, key)
            if slots[slot] < 0:
                slots[slot], keys[size] = size, key
                for word in range(states.shape[1]):
                    states[size, word] = sampled[i, word] ^ words[g, FLIP, word]
                size += 1
        if size > most:
            return g + 1, size
    return len(gates.keys), size
