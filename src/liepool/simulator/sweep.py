"""What a backend makes of a list of generators."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from liepool.algebra.block import MAX_MASKS

Vector = Any
"""The amplitudes of a sector, in the backend's memory."""
FORWARD, BACKWARD, OVERLAP = range(3)
CLASSES = 1 << MAX_MASKS
IDLE = -1

ACTION = np.dtype(
    [
        # A block on the indices of a sector: (iPψ)[i] = (−1)^(sign + z·i) ψ[i ⊕ flip].
        ("flip", np.int64),
        ("z", np.int64),
        ("sign", np.int64),
        ("masks", np.int64, MAX_MASKS),  # Bit k of an index's class is its parity under masks[k].
        ("angles", np.int64, CLASSES),  # For each class, the place of its angle in the circuit, or IDLE.
    ]
)


def action_table(rows: Sequence[bytes]) -> tuple[np.ndarray, int]:
    """From `Sector.action` of each generator: the rows of a circuit, and its number of angles."""
    actions = np.frombuffer(b"".join(rows), ACTION).copy()
    counts = (actions["angles"] != IDLE).sum(axis=1)
    actions["angles"] += (actions["angles"] != IDLE) * (np.cumsum(counts) - counts)[:, None]
    return actions, int(counts.sum())


class Sweep(ABC):
    def forward(self, angles: np.ndarray, ket: Vector) -> None:
        """Apply the blocks, first to last."""
        self.run(FORWARD, angles, ket, ket)

    def backward(self, angles: np.ndarray, bra: Vector, ket: Vector) -> np.ndarray:
        """Undo the rotations on both vectors, last to first, and read `⟨bra|iPΠ|ket⟩` at each angle."""
        return self.run(BACKWARD, -angles, bra, ket)

    def overlaps(self, bra: Vector, ket: Vector) -> np.ndarray:
        """`⟨bra|iPΠ|ket⟩` for each angle."""
        return self.run(OVERLAP, np.zeros(len(self)), bra, ket)

    @abstractmethod
    def __len__(self) -> int:
        """The number of angles."""

    @abstractmethod
    def run(self, mode: int, angles: np.ndarray, bra: Vector, ket: Vector) -> np.ndarray: ...
