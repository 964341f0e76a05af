"""A sparse state-vector simulator, which keeps only the determinants that matter.

A first pass through the circuit notes which pairs of determinants each gate rotates by more than a *threshold*. That
list is the *tape* (`tape.py`), and a whole optimisation reuses it. A *replay* applies the final circuit afresh, at a
much lower threshold, and gives the energy that is reported.

`selection.py` finds a threshold that fits, `recording.py` applies the gates, `hamiltonian.py` applies H, `precision.py`
sets the threshold along a run, `replay_energy.py` gives a replay's energy, and `truncation.py` the error that is left.
"""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from liepool.algebra.block import Block
from liepool.problems.base import Problem
from liepool.simulators.base import (
    Circuit,
    Energies,
    Evaluation,
    Forecast,
    LowerStates,
    Objective,
    Observation,
    PastEnergy,
    Precision,
    largest,
)
from liepool.simulators.execution import Execution
from liepool.simulators.ranks import Ranks
from liepool.simulators.selected import precision
from liepool.simulators.selected.hamiltonian import Residual, SelectedHamiltonian, StoredHamiltonian
from liepool.simulators.selected.pool_gradients import FOR_RANKING, FOR_VALUES, PreparedPool
from liepool.simulators.selected.recording import Recorded, Team
from liepool.simulators.selected.replay_energy import Weighted, measure
from liepool.simulators.selected.residues import electron_counts, spin_squared_diagonal, times_spin_squared
from liepool.simulators.selected.selection import FINEST_THRESHOLD, Selection, select
from liepool.simulators.selected.table import Table, keys_of
from liepool.simulators.selected.tape import Gates, Tape
from liepool.simulators.selected.truncation import Replay, truncation_error
from liepool.system.progress import stage

_ERROR_PER_THRESHOLD = 50.0
"""The error in the energy, in Hartree or in a sum's gap, that a threshold is taken to cost. Water's is 3 to 14."""
_HIDDEN_PER_LOST = 2.0
"""A molecule's tape lies about three times its lost energy too high. A replay's own error takes a third of that."""
_COARSEST_THRESHOLD = 1e-4
_USUAL_THRESHOLD = 1e-6
"""Of a circuit without a forecast."""
_MIN_ANGLE = 1e-3
"""The gradient at an angle of zero needs the states that its gate would make, and their later gates."""

# Thresholds for other tasks, as multiples of the optimiser's.
_POOL_COARSER = 3.0
_PARTNERS_COARSER = 27.0  # For the determinants that a pool's generators would lead to.
_REPLAY_FINER = 12.0

# So few states cost next to nothing, so the threshold falls until there are more.
_MIN_STATES_ON_A_TAPE = 2_000
_MIN_STATES_IN_A_REPLAY = 30_000
_ROUNDING = 1e-12
"""Of an energy. No truncation error is smaller."""


class _Taped(NamedTuple):
    key: Any
    tape: Tape
    threshold: float
    is_at_limit: bool
    generators: tuple[Block, ...]
    lost: np.ndarray
    hamiltonian: StoredHamiltonian


class _Prepared(NamedTuple):
    """A state on the present tape."""

    tape_angles: np.ndarray
    ket: np.ndarray
    residual: Residual
    observation: Observation | None = None


class SelectedSimulator:
    """A circuit with a forecast is simulated on that forecast's tape, and any other on a tape of its own angles."""

    def __init__(
        self,
        problem: Problem,
        basis: Sequence[int],
        max_determinants: int,
        execution: Execution,
        ranks: Ranks,
        objective: Objective,
    ) -> None:
        """`basis` has flips that span the sector."""
        self.orbital_pairs: list[tuple[int, int]] = []
        self._problem = problem
        self._hamiltonian = SelectedHamiltonian(problem, basis, execution, ranks, objective)

        self._team = Team(self._hamiltonian.threads, ranks)
        self._max_determinants = max_determinants
        self._select = functools.partial(select, problem, max_reachable=2 ** len(basis))
        whole_sector_fits = max_determinants >= 2 ** len(basis)
        # A replay's threshold is finer than a tape's, and it holds three to ten times the states.
        self._max_on_tape = max_determinants if whole_sector_fits else max(1, max_determinants // 3)
        self._energy_unit = 1.0 if problem.integrals is not None else problem.gap(0)

        self._gap = functools.cache(problem.gap)
        self._gates = functools.lru_cache(16)(functools.partial(Gates.of, qubits=problem.qubits))
        self._pool: PreparedPool | None = None
        self._taped: _Taped | None = None
        self._prepared: _Prepared | None = None
        self._replayed: tuple[Any, Recorded] | None = None

    def compile(self, generators: Sequence[Block]) -> Circuit:
        starts = np.cumsum([0, *(len(generator.classes) for generator in generators)])
        return Circuit(tuple(generators), starts, None)

    def energies(self, circuit: Circuit, angles: np.ndarray) -> Energies:
        taped, prepared = self._prepare(circuit, angles)
        return Energies(prepared.residual.energy, prepared.residual.objective, self._error_of(taped.threshold))

    def evaluate(self, circuit: Circuit, angles: np.ndarray) -> Evaluation:
        taped, (tape_angles, ket, residual, _) = self._prepare(circuit, angles)
        overlaps = taped.tape.backward(tape_angles, residual.vector, ket)
        gradient = 2 * overlaps[_places_on_tape(circuit)]
        return Evaluation(residual.energy, residual.objective, gradient, self._error_of(taped.threshold))

    def observe(self, circuit: Circuit, angles: np.ndarray) -> Observation:
        taped, prepared = self._prepare(circuit, angles)
        found = prepared.observation
        if found is None:
            found = self._observation(prepared.residual.energy, Weighted.whole(taped.hamiltonian.table, prepared.ket))
            self._prepared = prepared._replace(observation=found)
        return found._replace(is_at_limit=taped.is_at_limit)

    def pool_gradients(self, circuit: Circuit, angles: np.ndarray, pool: Sequence[Block]) -> np.ndarray:
        """With a forecast the circuit is a run's, which only ranks the pool, and less precision will do."""
        if self._pool is None or self._pool.blocks != tuple(pool):
            self._pool = PreparedPool(pool, self._gates(tuple(pool)), self._hamiltonian, self._team)
        threshold = self._threshold(circuit.forecast)
        table, ket = self._record_tape(circuit.generators, angles, _POOL_COARSER * threshold).state.whole()

        efforts, with_partners = FOR_VALUES, None
        if circuit.forecast:
            efforts = FOR_RANKING
            with_partners = self._pool.with_partners(table, ket, _PARTNERS_COARSER * threshold, self._max_on_tape)
        table, ket = with_partners or (table, ket)

        overlaps = self._pool.overlaps_inside(table, ket, efforts.inside)
        if not with_partners:
            overlaps += self._pool.overlaps_outside(table, ket, efforts.outside, room=self._max_on_tape // 2)
        return 2 * overlaps

    # The capability `Approximating`.

    def precision(self, history: Sequence[PastEnergy], target_error: float | None) -> Precision:
        return precision.precision(history, target_error, usual=self._error_of(_USUAL_THRESHOLD))

    def margin(self, history: Sequence[PastEnergy], target_error: float) -> float:
        return precision.margin(history, target_error)

    def hidden_gain(self, circuit: Circuit, angles: np.ndarray) -> float:
        taped, _ = self._prepare(circuit, angles)
        return _HIDDEN_PER_LOST * float(taped.lost @ self._gaps(taped.generators))

    @stage("replaying the circuit")
    def refine(self, circuit: Circuit, angles: np.ndarray) -> Observation:
        """The optimiser exploits its tape, so the circuit is replayed at a much lower threshold, and at higher ones."""
        self._free_memory()
        gaps = self._gaps(circuit.generators)
        threshold = self._threshold(circuit.forecast) / _REPLAY_FINER
        selection = self._replay(circuit, angles, threshold, _MIN_STATES_IN_A_REPLAY)
        finest, sample = measure(self._hamiltonian, selection, gaps)

        def replay_at(threshold: float) -> Replay:
            return measure(self._hamiltonian, self._replay(circuit, angles, threshold, min_states=0), gaps)[0]

        error = truncation_error(finest, replay_at) + _ROUNDING * max(self._energy_unit, abs(finest.energy))
        self._replayed = (circuit.generators, angles.tobytes()), selection.state
        found = self._observation(finest.energy, sample)
        return found._replace(uncertainty=float(error), basis_states=selection.state.size)

    # The capabilities `Deflating`, `Sampling` and `HoldingState`.

    def keep_away_from(self, lower: LowerStates) -> None:
        self._hamiltonian.keep_away_from(lower)

    def likeliest(self, circuit: Circuit, angles: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        if count > _MIN_STATES_IN_A_REPLAY:
            table, ket = self._finest_state(circuit, angles)
        else:
            table, ket = self._record_tape(circuit.generators, angles, _COARSEST_THRESHOLD / 3).state.whole()
        places = largest(abs(ket), count)
        return table.states[places], ket[places] ** 2

    def amplitudes(self, circuit: Circuit, angles: np.ndarray, states: np.ndarray) -> np.ndarray:
        table, ket = self._finest_state(circuit, angles)
        places = table.find(keys_of(states, self._problem.qubits))
        return np.append(ket, 0.0)[places]  # An absent state has the place −1.

    @stage("density matrices")
    def density_matrices(self, circuit: Circuit, angles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._hamiltonian.density_matrices(*self._finest_state(circuit, angles))

    def _gaps(self, generators: Sequence[Block]) -> np.ndarray:
        """Of each gate's flip."""
        return np.array([self._gap(block.string.x) for block in generators for _ in block.classes])

    def _error_of(self, threshold: float) -> float:
        return _ERROR_PER_THRESHOLD * self._energy_unit * threshold

    def _threshold(self, forecast: Forecast | None) -> float:
        if forecast is None:
            return _USUAL_THRESHOLD
        threshold = forecast.precision / _ERROR_PER_THRESHOLD / self._energy_unit
        return min(max(threshold, FINEST_THRESHOLD), _COARSEST_THRESHOLD)

    def _prepare(self, circuit: Circuit, angles: np.ndarray) -> tuple[_Taped, _Prepared]:
        """The circuit's tape, and its state on that. Both are kept for the next call."""
        forecast = circuit.forecast
        if forecast:
            generators, expected = forecast.generators, forecast.angles
        else:
            generators, expected = circuit.generators, np.copysign(np.maximum(abs(angles), _MIN_ANGLE), angles)
        key = generators, expected.tobytes(), forecast and forecast.precision
        if self._taped is None or self._taped.key != key:
            state, threshold, lost, is_at_limit = self._record_tape(generators, expected, self._threshold(forecast))
            tape, table = state.tape, state.whole()[0]
            del state  # Its memory is needed.
            self._taped = _Taped(key, tape, threshold, is_at_limit, generators, lost, self._hamiltonian.store(table))

        tape_angles = np.zeros(len(expected))  # Those of the gates that the circuit has dropped stay zero.
        tape_angles[_places_on_tape(circuit)] = angles
        if self._prepared is None or not np.array_equal(self._prepared.tape_angles, tape_angles):
            ket = self._taped.tape.forward(tape_angles, len(self._taped.hamiltonian.diagonal))
            self._prepared = _Prepared(tape_angles, ket, self._hamiltonian.residual(self._taped.hamiltonian, ket))
        return self._taped, self._prepared

    def _record_tape(self, generators: tuple[Block, ...], angles: np.ndarray, threshold: float) -> Selection:
        self._free_memory()
        gates = self._gates(generators)
        return self._select(gates, angles, threshold, max_states=self._max_on_tape, min_states=_MIN_STATES_ON_A_TAPE)

    def _replay(self, circuit: Circuit, angles: np.ndarray, threshold: float, min_states: int) -> Selection:
        gates = self._gates(circuit.generators)
        limits = {"max_states": self._max_determinants, "min_states": min_states}
        return self._select(gates, angles, threshold, **limits, is_replay=True, team=self._team)

    def _finest_state(self, circuit: Circuit, angles: np.ndarray) -> tuple[Table, np.ndarray]:
        """That of the last replay, if it was of this circuit. Every rank gets all of it."""
        key = circuit.generators, angles.tobytes()
        if self._replayed is None or self._replayed[0] != key:
            self._free_memory()
            self._replayed = key, self._replay(circuit, angles, _USUAL_THRESHOLD, _MIN_STATES_IN_A_REPLAY).state
        return self._replayed[1].gathered

    def _free_memory(self) -> None:
        self._taped = self._prepared = self._replayed = None

    def _observation(self, energy: float, sample: Weighted) -> Observation:
        table, ket, counted_ket = sample.table, sample.ket, sample.counted_ket
        particles, electrons, spin_squared = self._problem.particles, None, None
        if particles.species:
            surplus, _ = particles.surplus(table.states)
            electrons = sum(particles.numbers) + sample.mean(surplus * ket)
        elif self._problem.electrons:
            electrons = sample.mean(electron_counts(table) * ket)
            image = times_spin_squared(table, self._problem.qubits, counted_ket)
            spin_squared = sample.mean(sample.image(image, spin_squared_diagonal(table)))
        roots = self._hamiltonian.lower_roots_on(table)
        overlap = None if roots is None else float(np.sum((roots @ counted_ket) ** 2))
        return Observation(energy, electrons, spin_squared, overlap=overlap)


def _places_on_tape(circuit: Circuit) -> np.ndarray:
    """Of each of the circuit's angles."""
    if circuit.forecast is None or circuit.forecast.kept is None:
        return np.arange(circuit.size)
    return np.flatnonzero(circuit.forecast.kept)
