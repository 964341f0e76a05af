"""What the simulator asks of a device: sweeps of generators, and products. A vector is this rank's share."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from liepool.algebra.block import MAX_MASKS, Block

Vector = Any
"""The amplitudes of a sector, in the backend's memory."""
FORWARD, BACKWARD, OVERLAP, PACKED = range(4)
"""`PACKED` is `BACKWARD` on one vector, each of whose doubles holds the ket and the bra in single precision."""
CLASSES = 1 << MAX_MASKS
IDLE = -1
LEAST_GAP = 0.15
"""In the curvature of a class, in Hartree."""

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
    is_followed = False
    """Whether another sweep goes on with its packed vector."""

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


class Parcels(NamedTuple):
    """Parcel `k` is the lines `firsts[k] ⊕ (each sum of the directions)`, in the order of those sums."""

    firsts: np.ndarray
    directions: list[int]
    counts: np.ndarray
    """How many are traded with each rank. They are sorted by that rank."""


class FlipTable(NamedTuple):
    flips: np.ndarray
    codes: np.ndarray
    """What each XORs into an index."""
    masks: np.ndarray


class Leading(NamedTuple):
    """The largest amplitudes of a molecule's state."""

    indices: np.ndarray
    determinants: np.ndarray
    amplitudes: np.ndarray
    fields: np.ndarray
    """By qubit: what flipping it alone would add to the diagonal of H."""
    heights: np.ndarray
    """`H_ii − H_00`."""


class CsrBlock(NamedTuple):
    first_row: int
    starts: np.ndarray
    columns: np.ndarray
    values: np.ndarray


class Rows(Protocol):
    def count(self, start: int, stop: int) -> np.ndarray:
        """The entries of each of these rows."""

    def blocks(self, first_row: int, counts: np.ndarray) -> Iterator[CsrBlock]: ...


class Hamiltonian(Protocol):
    def apply(self, ket: Vector, out: Vector) -> None:
        """Write H·ket into `out`."""


class Spin(Protocol):
    def add(self, weight: float, by_counts: np.ndarray, ket: Vector, out: Vector) -> None:
        """Add `(weight · S² + by_counts[alpha electrons, beta electrons]) · ket` to `out`."""

    def electrons_and_spin(self, ket: Vector) -> tuple[float, float]:
        """⟨N⟩ and ⟨S²⟩."""


class LineCopier(Protocol):
    def empty(self, size: int) -> Vector: ...

    def copy_lines(
        self, vector: Vector, first_line: int, parcels: Parcels, start: int, buffer: Vector, inward: bool
    ) -> None:
        """Fill the buffer with the lines of each parcel from number `start` on, or copy them back inward.

        The vector begins with the line at address `first_line`.
        """


class Backend(LineCopier, Protocol):
    arrays: Any
    """NumPy or CuPy."""

    def take(self, vector: Vector, places: np.ndarray) -> np.ndarray:
        """Some of its amplitudes, on the host."""

    def class_sums(
        self, table: FlipTable, state: Leading, repulsion: np.ndarray, first: int, bra: Vector
    ) -> np.ndarray:
        """See `leading.py`. The bra begins at index `first`."""

    def dot(self, bra: Vector, ket: Vector) -> float:
        """Over all ranks."""

    def sweep(self, generators: Sequence[Block]) -> Sweep: ...
