"""NI-DUCC-VQE: layers of the whole pool, optimised all at once."""

from collections.abc import Sequence

import numpy as np

from liepool.algebra.generator import Generator
from liepool.simulator.simulator import Evaluation
from liepool.solvers.meter import Meter
from liepool.solvers.optimiser import minimise
from liepool.solvers.preconditioner import Scales
from liepool.solvers.settings import RunSettings
from liepool.solvers.state import State
from liepool.solvers.stopping import StopReason, has_stalled

_ITERATIONS_A_STEP = 250  # The optimiser restarts after so many, which bounds the size of a checkpoint.
_PATIENCE = 25


def layers(pools: Sequence[Sequence[Generator]], numbers: range) -> tuple[Generator, ...]:
    """The generators of the layers with these numbers, which take the pools in turn."""
    return tuple(generator for layer in numbers for generator in pools[layer % len(pools)])


class NiDucc:
    def __init__(self, pools: Sequence[Sequence[Generator]], scales: Scales, settings: RunSettings) -> None:
        self._pools, self._scales, self._settings = pools, scales, settings

    def step(self, state: State, meter: Meter) -> State:
        circuit = meter.compile(state.generators or layers(self._pools, range(self._settings.layers)))
        objectives = list(state.objectives)

        def on_iterate(angles: np.ndarray, found: Evaluation) -> StopReason | None:
            meter.record(circuit, angles)
            objectives.append(found.objective)
            return "energy_tolerance" if has_stalled(objectives, _PATIENCE, self._settings.tolerance) else None

        start = state.angles if state.generators else np.zeros(len(circuit.generators))
        preconditioner = self._scales.layered(circuit.generators)
        minimum = minimise(meter, circuit, start, preconditioner, _ITERATIONS_A_STEP, on_iterate)
        if meter.trace[-1].parameters != len(start):  # No iteration was taken, so the reference stands.
            return meter.next_state(stop_reason=minimum.stop_reason)
        return meter.next_state(
            generators=circuit.generators,
            angles=minimum.angles,
            objectives=tuple(objectives[-_PATIENCE:]),
            stop_reason=minimum.stop_reason,
        )
