"""What a backend makes of a list of generators."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

Vector = Any
"""The amplitudes of a sector, in the backend's memory."""
FORWARD, BACKWARD, OVERLAP = range(3)


class Sweep(ABC):
    def forward(self, angles: np.ndarray, ket: Vector) -> None:
        """Apply `exp(i·angle·G)` for each generator, first to last."""
        self.run(FORWARD, angles, ket, ket)

    def backward(self, angles: np.ndarray, bra: Vector, ket: Vector) -> np.ndarray:
        """Undo the rotations on both vectors, last to first, and read `⟨bra|iG|ket⟩` at each."""
        return self.run(BACKWARD, -angles, bra, ket)

    def overlaps(self, bra: Vector, ket: Vector) -> np.ndarray:
        """`⟨bra|iG|ket⟩` for each generator."""
        return self.run(OVERLAP, np.zeros(len(self)), bra, ket)

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def run(self, mode: int, angles: np.ndarray, bra: Vector, ket: Vector) -> np.ndarray: ...
