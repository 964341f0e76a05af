"""NI-DUCC-VQE: layers of the whole pool, optimised all at once."""

from collections.abc import Sequence

import numpy as np

from liepool.algebra.block import Block
from liepool.methods.base import Solver
from liepool.methods.meter import Meter
from liepool.methods.optimisers import Preconditioner, minimise
from liepool.methods.state import State, StopReason, has_stalled
from liepool.simulators.base import Evaluation

_ITERATIONS_A_STEP = 250  # The optimiser restarts after so many, which bounds the size of a checkpoint.
_PATIENCE, _TRUNCATED_PATIENCE = 25, 5


class NiDucc(Solver):
    def with_layers(self, state: State, first: int) -> State:
        """With all that its layers lack, at angles of zero. The layers take the pools in turn.

        A warm start has `first` layers. They lack the flips that a higher symmetry or another pool kept out of them.
        """
        present = {generator.string.x for generator in state.generators}
        pieces = np.array_split(np.arange(len(state.generators)), max(1, first))
        rows: list[tuple[Block, float]] = []
        for layer in range(self._settings.layers or 0):
            inherited = pieces[layer] if layer < len(pieces) else ()
            rows += [(state.generators[k], state.angles[k - len(state.generators)]) for k in inherited]
            pool = self._pools[layer % len(self._pools)]
            rows += [(generator, 0.0) for generator in pool if layer >= first or generator.string.x not in present]
        of_orbitals = state.angles[: len(state.angles) - len(state.generators)]
        return State(generators=tuple(g for g, _ in rows), angles=np.append(of_orbitals, [angle for _, angle in rows]))

    def step(self, state: State, meter: Meter) -> State:
        start = state if state.generators else self.with_layers(state, 0)
        circuit, objectives = meter.compile(start.generators, start.angles), list(state.objectives)
        iterations, patience, tolerance = _ITERATIONS_A_STEP, _PATIENCE, self._settings.tolerance
        if circuit.outlook:  # A truncation suits only nearby angles, and the first steps move them most.
            iterations, objectives = min(round(2 * 1.5 ** min(state.step, 20)), iterations), []
            patience, tolerance = _TRUNCATED_PATIENCE, tolerance and max(tolerance, meter.finest_precision / 100)

        def on_iterate(angles: np.ndarray, found: Evaluation) -> StopReason | None:
            meter.record(circuit, angles)
            objectives.append(found.objective)
            return "energy_tolerance" if has_stalled(objectives, patience, tolerance) else None

        preconditioner = self._preconditioner(circuit.generators, meter)
        minimum = minimise(meter, circuit, start.angles, preconditioner, iterations, on_iterate)
        if len(meter.trace) == len(state.trace):  # No iteration was taken.
            meter.check_room(circuit, start.angles)
            return meter.next_state(stop_reason=minimum.stop_reason)
        is_coarse = circuit.outlook and circuit.outlook.precision > meter.finest_precision
        if is_coarse and minimum.stop_reason in ("energy_tolerance", "vanishing_gradient"):
            minimum = minimum._replace(stop_reason=None)
        return meter.next_state(
            generators=circuit.generators,
            angles=minimum.angles,
            objectives=tuple(objectives[-_PATIENCE:]),
            stop_reason=minimum.stop_reason,
        )

    def _preconditioner(self, generators: Sequence[Block], meter: Meter) -> Preconditioner:
        return self._scales.layered(generators, meter.orbital_pairs)
