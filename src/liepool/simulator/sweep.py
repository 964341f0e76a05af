"""What a backend makes of a list of generators."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from liepool.algebra.block import MAX_MASKS

Vector = Any
"""The amplitudes of a sector, in the backend's memory."""
FORWARD, BACKWARD, OVERLAP, PACKED = range(4)
"""`PACKED` is `BACKWARD` on one vector, each of whose doubles holds the ket and the bra in single precision."""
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


class Share(NamedTuple):
    """The amplitudes that a vector holds: those whose addresses are `first` and the next ones."""

    addresses: np.ndarray
    """The address of an index is the XOR of these, one for each of its bits."""
    first: int


_IN_ORDER = 1 << np.arange(62)


class Sweep(ABC):
    can_pack = False
    """Whether it has the mode `PACKED`."""

    def forward(self, angles: np.ndarray, ket: Vector) -> None:
        """Apply the blocks, first to last."""
        self.run(FORWARD, angles, ket, ket)

    def forward_from_reference(self, angles: np.ndarray, ket: Vector) -> None:
        """The same, for a ket that has only amplitude 0."""
        self.forward(angles, ket)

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


class Idle(Sweep):
    def __init__(self, angles: int) -> None:
        self._angles = angles

    def __len__(self) -> int:
        return self._angles

    def run(self, mode: int, angles: np.ndarray, bra: Vector, ket: Vector) -> np.ndarray:
        return np.zeros(self._angles)


class PartlyIdle(Sweep):
    """`sweep` has only the angles that are `acting`. The others lead out of the sector, so they have no overlap."""

    def __init__(self, sweep: Sweep, acting: np.ndarray) -> None:
        self._sweep, self._acting, self.can_pack = sweep, acting, sweep.can_pack

    def __len__(self) -> int:
        return len(self._acting)

    def forward_from_reference(self, angles: np.ndarray, ket: Vector) -> None:
        self._sweep.forward_from_reference(self._own(angles), ket)

    def run(self, mode: int, angles: np.ndarray, bra: Vector, ket: Vector) -> np.ndarray:
        overlaps = np.zeros(len(self))
        overlaps[self._acting] = self._sweep.run(mode, self._own(angles), bra, ket)
        return overlaps

    def _own(self, angles: np.ndarray) -> np.ndarray:
        if angles[~self._acting].any():
            raise ValueError("a generator that leaves the simulator's sector has an angle")
        return angles[self._acting]


class GroupedSweep(Sweep):
    """A sweep in groups of generators, each of which acts inside the cosets of a small span of indices."""

    def run(self, mode: int, angles: np.ndarray, bra: Vector, ket: Vector) -> np.ndarray:
        return self.run_groups(mode, slice(None), Share(_IN_ORDER, 0), angles, bra, ket)

    @abstractmethod
    def spans(self) -> list[list[int]]:
        """A basis for each group."""

    @abstractmethod
    def run_groups(
        self, mode: int, groups: slice, share: Share, angles: np.ndarray, bra: Vector, ket: Vector
    ) -> np.ndarray:
        """Some of the groups, on a share that holds whole cosets of each."""
