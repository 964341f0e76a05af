"""NI-DUCC-VQE: layers of the whole pool, optimised all at once."""

from collections.abc import Sequence

import numpy as np

from liepool.algebra.generator import Generator
from liepool.simulator.simulator import Evaluation, Simulator
from liepool.solvers.meter import Meter
from liepool.solvers.optimiser import minimise
from liepool.solvers.preconditioner import Scales
from liepool.solvers.settings import RunSettings
from liepool.solvers.state import State, StopReason, has_stalled

_ITERATIONS_A_STEP = 250  # The optimiser restarts after so many, which bounds the size of a checkpoint.
_PATIENCE = 25


class NiDucc:
    def __init__(
        self, simulator: Simulator, pools: Sequence[Sequence[Generator]], scales: Scales, settings: RunSettings
    ) -> None:
        generators = [generator for layer in range(settings.layers) for generator in pools[layer % len(pools)]]
        self._circuit = simulator.compile(generators)
        self._preconditioner = scales.layered(generators)
        self._tolerance = settings.tolerance

    def step(self, state: State, meter: Meter) -> State:
        circuit, objectives = self._circuit, list(state.objectives)

        def on_iterate(angles: np.ndarray, found: Evaluation) -> StopReason | None:
            meter.record(circuit, angles)
            objectives.append(found.objective)
            return "energy_tolerance" if has_stalled(objectives, _PATIENCE, self._tolerance) else None

        start = state.angles if state.generators else np.zeros(len(circuit.generators))
        minimum = minimise(meter, circuit, start, self._preconditioner, _ITERATIONS_A_STEP, on_iterate)
        if meter.trace[-1].parameters != len(start):  # No iteration was taken, so the reference stands.
            return meter.next_state(stop_reason=minimum.stop_reason)
        return meter.next_state(
            generators=circuit.generators,
            angles=minimum.angles,
            objectives=tuple(objectives[-_PATIENCE:]),
            stop_reason=minimum.stop_reason,
        )
