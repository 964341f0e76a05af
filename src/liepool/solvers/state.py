"""Where a solver stands between two steps."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from liepool.algebra.block import Block, rotations_of
from liepool.solvers.stopping import StopReason


class Row(NamedTuple):
    """One line of `trace.csv`."""

    iteration: int
    energy: float
    error: float | None
    cnots: int
    cnot_depth: int
    parameters: int
    evaluations: int
    shift_evaluations: int
    electrons: float
    spin_squared: float


@dataclass(frozen=True, eq=False)
class State:
    step: int = 0
    generators: tuple[Block, ...] = ()
    angles: np.ndarray = field(default_factory=lambda: np.zeros(0))
    """Those of the orbitals, if they are optimised, and then those of the generators."""
    places: tuple[int, ...] = ()
    """The qubit of each spin orbital in the circuit, where that is not its own number."""
    objectives: tuple[float, ...] = ()
    """The latest values of the minimised energy, oldest first, which tell whether it still falls."""
    inverse_hessian: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))
    evaluations: int = 0
    shift_evaluations: int = 0
    trace: tuple[Row, ...] = ()
    stop_reason: StopReason | None = None

    def turned(self) -> list[Block]:
        """The generators that have an angle other than zero."""
        rotations = rotations_of(self.generators, self.angles.tolist())
        return [block for block, own in zip(self.generators, rotations, strict=True) if any(angle for _, angle in own)]
