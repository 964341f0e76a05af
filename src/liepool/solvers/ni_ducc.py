"""NI-DUCC-VQE: layers of the whole pool, optimised all at once."""

import numpy as np

from liepool.algebra.block import angle_count
from liepool.simulator.simulator import Evaluation
from liepool.solvers.meter import Meter
from liepool.solvers.optimiser import minimise
from liepool.solvers.solver import Solver
from liepool.solvers.state import State
from liepool.solvers.stopping import StopReason, has_stalled

_ITERATIONS_A_STEP = 250  # The optimiser restarts after so many, which bounds the size of a checkpoint.
_PATIENCE = 25


class NiDucc(Solver):
    def with_layers(self, state: State, first: int) -> State:
        """With the layers from number `first` on appended, at angles of zero. They take the pools in turn."""
        numbers = range(first, self._settings.layers or 0)
        added = tuple(generator for layer in numbers for generator in self._pools[layer % len(self._pools)])
        return State(generators=state.generators + added, angles=np.pad(state.angles, (0, angle_count(added))))

    def step(self, state: State, meter: Meter) -> State:
        start = state if state.generators else self.with_layers(state, 0)
        circuit, objectives = meter.compile(start.generators), list(state.objectives)

        def on_iterate(angles: np.ndarray, found: Evaluation) -> StopReason | None:
            meter.record(circuit, angles)
            objectives.append(found.objective)
            return "energy_tolerance" if has_stalled(objectives, _PATIENCE, self._settings.tolerance) else None

        preconditioner = self._scales.layered(circuit.generators, meter.orbital_pairs)
        minimum = minimise(meter, circuit, start.angles, preconditioner, _ITERATIONS_A_STEP, on_iterate)
        if len(meter.trace) == len(state.trace):  # No iteration was taken.
            return meter.next_state(stop_reason=minimum.stop_reason)
        return meter.next_state(
            generators=circuit.generators,
            angles=minimum.angles,
            objectives=tuple(objectives[-_PATIENCE:]),
            stop_reason=minimum.stop_reason,
        )
