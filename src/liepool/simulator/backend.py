"""What the simulator asks of a device and of a Hamiltonian."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Protocol

import numpy as np

from liepool.algebra.block import Block
from liepool.simulator.sweep import Sweep, Vector

if TYPE_CHECKING:
    from liepool.simulator.cpu.csr import CsrBlock


class Hamiltonian(Protocol):
    def apply(self, ket: Vector, out: Vector) -> None:
        """Write H·ket into `out`."""


class Backend(Protocol):
    def empty(self) -> Vector: ...
    def from_host(self, array: np.ndarray) -> Vector: ...
    def to_host(self, vector: Vector) -> np.ndarray: ...
    def dot(self, bra: Vector, ket: Vector) -> float: ...
    def synchronise(self) -> None: ...
    def electrons_and_spin(self, ket: Vector) -> tuple[float, float]: ...
    def add_spin(self, weight: float, offset: float, ket: Vector, out: Vector) -> None:
        """Add `weight · (S² − offset)·ket` to `out`."""

    def sweep(self, generators: Sequence[Block]) -> Sweep: ...
    def csr(self, blocks: Iterable["CsrBlock"]) -> Hamiltonian: ...
