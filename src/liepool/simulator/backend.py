"""What the simulator asks of a device. A vector is this rank's share of the amplitudes."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from liepool.algebra.block import Block
from liepool.simulator.sharing.layouts import Parcels
from liepool.simulator.sweep import Sweep, Vector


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
    def to_host(self, vector: Vector) -> np.ndarray: ...

    def dot(self, bra: Vector, ket: Vector) -> float:
        """Over all ranks."""

    def sweep(self, generators: Sequence[Block]) -> Sweep: ...
