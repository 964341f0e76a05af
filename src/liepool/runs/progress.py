"""How far a run has come: its method's state, what that has cost, and the trace."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from liepool.methods.meter import Counts
from liepool.methods.state import State
from liepool.problems.units import Units
from liepool.runs.snapshots import Snapshots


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
    electrons: float | None
    spin_squared: float | None
    """A sum of Pauli strings has no spin, and `electrons` only if it conserves a particle number."""
    truncation_error: float | None = None
    determinants: int | None = None
    """Only a row that confirms the one before it, by a finer replay of the same circuit, has these two."""
    shots: int | None = None
    """Spent so far, in a run with `--shots`."""
    overlap: float | None = None
    """Of a root above the lowest: the sum of its squared overlaps with the runs below it."""

    @property
    def is_replay(self) -> bool:
        return self.determinants is not None

    def for_user(self, units: Units) -> "Row":
        """From the units that the run works in. Where a replay gave no estimate, the error was infinite."""

        def converted(difference: float | None) -> float | None:
            return None if difference is None or math.isinf(difference) else units.unit * difference

        return self._replace(
            energy=units.energy(self.energy),
            error=converted(self.error),
            truncation_error=converted(self.truncation_error),
        )


@dataclass(frozen=True, eq=False)
class Progress:
    """Its energies are in the units that the run works in."""

    state: State = field(default_factory=State)
    counts: Counts = field(default_factory=Counts)
    trace: tuple[Row, ...] = ()
    snapshots: Snapshots = field(default_factory=Snapshots)
    is_cramped: bool = False
    """Whether the simulator's bound on determinants limited the last row that was recorded."""
