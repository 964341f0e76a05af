"""The run around a method during one step: it writes the trace, and judges the target. See `meter.RunContext`.

Nothing here is charged, since a device would not measure it.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from liepool.algebra.block import Block
from liepool.circuits.costs import Layout, costs
from liepool.methods import journal as labels
from liepool.methods.journal import Journal
from liepool.methods.meter import Counts
from liepool.methods.state import State
from liepool.problems.exact import CHEMICAL_ACCURACY
from liepool.runs.progress import Progress, Row
from liepool.runs.snapshots import Snapshot
from liepool.runs.stopping import Target
from liepool.simulators.base import (
    Approximating,
    Circuit,
    Energies,
    Estimating,
    Evaluation,
    Modelling,
    Observation,
    PastEnergy,
    Precision,
    SimulatorCore,
    capability,
)
from liepool.simulators.choice import Provider


class RunConstants(NamedTuple):
    """What stays the same from step to step."""

    provider: Provider
    target: Target = Target()
    layout: Layout = Layout()
    accuracy: float = CHEMICAL_ACCURACY
    """Chemical accuracy, in the run's units."""
    on_row: Callable[[Row], None] = lambda row: None


class StepContext:
    def __init__(self, constants: RunConstants, progress: Progress, journal: Journal) -> None:
        self._run = constants
        self._journal = journal
        self._snapshots = progress.snapshots
        self.layout = constants.layout._replace(places=progress.state.places)
        self.trace = list(progress.trace)
        self.is_at_limit = progress.is_cramped
        self.is_approximate = constants.provider.is_approximate
        self.lower_states = len(constants.provider.lower.energies) if constants.provider.lower else 0
        self._recorded: tuple[Circuit, np.ndarray] | None = None
        """The state of this step's last row."""
        self.precision = Precision()
        if self.is_approximate:
            self.precision = self._approximating.precision(self.history, constants.target.max_error)

    @property
    def simulator(self) -> SimulatorCore:
        return self._run.provider.simulator

    @property
    def history(self) -> list[PastEnergy]:
        return [PastEnergy(row.energy, row.parameters, row.truncation_error) for row in self.trace]

    def make_room_for(self, generators: Sequence[Block], pool: Sequence[Block]) -> bool:
        return self._run.provider.make_room_for(generators, pool)

    def local_model(self, circuit: Circuit, anchor: np.ndarray, expected: np.ndarray) -> Circuit:
        modelling = capability(self.simulator, Modelling)
        return modelling.local_model(circuit, anchor, expected, self.history, self._run.target.max_error)

    def record(self, circuit: Circuit, angles: np.ndarray, counts: Counts, tied: int) -> None:
        found = self._observe(circuit, angles)
        self.is_at_limit = bool(found.is_at_limit)
        self._recorded = circuit, angles.copy()
        price = costs(circuit.generators, self.layout)
        row = Row(
            iteration=len(self.trace),
            energy=found.energy,
            error=self._error(found.energy),
            cnots=price.cnots,
            cnot_depth=price.depth,
            parameters=len(angles) - len(self.simulator.orbital_pairs) - tied,
            evaluations=counts.evaluations,
            shift_evaluations=counts.shift_evaluations,
            electrons=found.electrons,
            spin_squared=found.spin_squared,
            shots=counts.shots if isinstance(self.simulator, Estimating) else None,
            overlap=found.overlap,
        )
        self._append(row, circuit, angles, is_trusted=not self.is_approximate)

    def inspect(self, circuit: Circuit, angles: np.ndarray) -> None:
        if self.is_approximate:
            self.is_at_limit = bool(self._observe(circuit, angles).is_at_limit)

    def is_on_target(self, circuit: Circuit, angles: np.ndarray, found: Energies | Evaluation) -> bool:
        target, margin = self._run.target, self._margin()
        if not target.is_accurate(found.energy, margin):
            return False
        spin_squared = self._observe(circuit, angles).spin_squared if target.holds_spin else None
        return target.is_met(found.energy, found.objective, spin_squared, margin)

    # What the run asks between a method's steps.

    def has_arrived(self, state: State) -> bool:
        """Whether the last row, which is of this state, meets the target."""
        last, objective = self.trace[-1], state.objectives[-1]
        if last.is_replay:
            objective += last.energy - self.trace[-2].energy
        uncertainty = self._margin() if last.truncation_error is None else last.truncation_error
        return self._run.target.is_met(last.energy, objective, last.spin_squared, uncertainty)

    def may_have_arrived(self, state: State) -> bool:
        """Whether a refinement of the row that this step ended with may meet the target, though the row does not.

        A coarse simulator hides progress. By how much, the last refinement tells, or before any its own guess.
        """
        last, target = self.trace[-1], self._run.target
        if not (self.is_approximate and target.max_error and self._recorded) or last.is_replay:
            return False
        added = [
            row.energy - before.energy + row.truncation_error
            for before, row in itertools.pairwise(self.trace)
            if row.truncation_error is not None
        ]
        margin = added[-1] if added else -self._approximating.hidden_gain(*self._recorded)
        return target.is_met(last.energy, state.objectives[-1], last.spin_squared, margin)

    def objective_of_reference(self) -> float:
        """From the first row. That of a chosen state may have the wrong spin, and overlap the states below."""
        first = self.trace[0]
        return first.energy + self._run.target.penalties(first.spin_squared, first.overlap)

    def record_refinement(self, circuit: Circuit, angles: np.ndarray) -> None:
        """Repeat the last row, as precisely as the simulator can give it."""
        found = self._recall(labels.REFINEMENT, self._approximating.refine, circuit, angles)
        row = self.trace[-1]._replace(
            iteration=len(self.trace),
            energy=found.energy,
            error=self._error(found.energy),
            electrons=found.electrons,
            spin_squared=found.spin_squared,
            truncation_error=found.uncertainty,
            determinants=int(found.basis_states or 0),
            overlap=found.overlap,
        )
        self._append(row, circuit, angles, is_trusted=True)

    def progress(self, state: State, counts: Counts) -> Progress:
        return Progress(state, counts, tuple(self.trace), self._snapshots, self.is_at_limit)

    @property
    def _approximating(self) -> Approximating:
        return capability(self.simulator, Approximating)

    def _append(self, row: Row, circuit: Circuit, angles: np.ndarray, is_trusted: bool) -> None:
        uncertainty = (row.truncation_error or 0.0) + self._run.target.exact_uncertainty
        error = math.inf if row.error is None else abs(row.error) + uncertainty
        snapshot = Snapshot(row.iteration, circuit.generators, angles.copy())
        self._snapshots = self._snapshots.with_row(snapshot, is_accurate=is_trusted and error <= self._run.accuracy)
        self.trace.append(row)
        self._run.on_row(row)

    def _error(self, energy: float) -> float | None:
        exact = self._run.target.exact_energy
        return None if exact is None else energy - exact

    def _margin(self) -> float:
        max_error = self._run.target.max_error
        return self._approximating.margin(self.history, max_error) if self.is_approximate and max_error else 0.0

    def _observe(self, circuit: Circuit, angles: np.ndarray) -> Observation:
        return self._recall(labels.OBSERVATION, self.simulator.observe, circuit, angles)

    def _recall(
        self, label: int, observe: Callable[[Circuit, np.ndarray], Observation], circuit: Circuit, angles: np.ndarray
    ) -> Observation:
        """The journal holds None as NaN."""
        measured = self._journal.recall(label, angles, lambda: np.array(observe(circuit, angles), float)).tolist()
        return Observation(*(None if math.isnan(value) else value for value in measured))  # type: ignore[arg-type]
