"""Energies and gradients on a tape of selected basis states, and an honest energy from finer replays."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from liepool.algebra import f2
from liepool.algebra.block import Block
from liepool.chemistry.determinants import spin_squared_of
from liepool.problems.base import Problem
from liepool.problems.molecular import Molecular
from liepool.simulators.base import Circuit, Evaluation, Flips, Objective, Observation, Outlook, largest
from liepool.simulators.execution import Execution
from liepool.simulators.kernels.threads import in_parallel, workers_for
from liepool.simulators.ranks import Ranks
from liepool.simulators.selected.groups import Groups
from liepool.simulators.selected.memory import couplings_a_state
from liepool.simulators.selected.paulis import PauliCouplings
from liepool.simulators.selected.residues import Excitations, Residues, spin_counts, times_spin_squared
from liepool.simulators.selected.slopes import Effort, Sample
from liepool.simulators.selected.tape import Gates, Recorder, Table, keys_of
from liepool.simulators.selected.truncation import Replay, truncation_error
from liepool.system.errors import InputError
from liepool.system.progress import stage

# A gate turns a pair if an amplitude times its angle passes the *threshold*.
_ENERGY_A_THRESHOLD = 50.0  # In units of the problem's gap. On water a threshold costs from 3 to 14 times itself.
_COARSEST, _FINEST, _USUAL = 1e-4, 1e-13, 1e-6
_IDLE_FLOOR = 30.0
_LEAST_ANGLE = 1e-3  # The slope at an angle of zero needs the states that it would make, and their later gates.
_POOL_COARSER = 3.0  # Ranking a pool needs less precision than optimising.
_REPLAY_FINER = 12.0
_COUPLED_COARSER = 9.0  # The determinants that a pool leads to serve only to rank it.
_ROUNDING = 1e-12  # Of an energy. No truncation error is smaller.
_FEW = 2_000  # States. So few cost next to nothing, so the threshold falls until there are more.
_FEW_IN_A_REPLAY = 30_000
_FEW_IN_A_POOL = 50_000  # Pairs of a state and a generator.
# For the slopes of a pool. A partner inside the table needs a look-up, and one outside needs H.
_INSIDE_FOR_RANKING, _OUTSIDE_FOR_RANKING = Effort(draws=2**14, pairs=2**22), Effort(draws=2**10, pairs=2**16)
_INSIDE_FOR_VALUES, _OUTSIDE_FOR_VALUES = Effort(draws=2**20, pairs=2**28), Effort(draws=2**16, pairs=2**22)
_COUPLINGS_A_SHARE, _MOST_SHARES = 24_000_000, 8  # Each share looks at every state, so few are faster.


class Share(Protocol):
    """Some of the entries of H among the states of a table."""

    def add_product(self, ket: np.ndarray, out: np.ndarray) -> None: ...

    def sparse(self, size: int) -> Any: ...


class _Selection(NamedTuple):
    recorder: Recorder
    threshold: float
    lost: np.ndarray
    """In a replay, the squared norm of the error that each gate made."""
    is_cramped: bool
    """The threshold that was asked for gave too many states."""


class _Space(NamedTuple):
    """A table, with this rank's shares of the Hamiltonian on it."""

    table: Table
    shares: list[Any]
    diagonal: np.ndarray
    """What the shares leave out."""
    penalty: np.ndarray | None
    """On each state's electron counts or particle numbers."""


class SelectedSimulator:
    """Holds at most `most` basis states. Every rank selects the same ones, and holds a part of H among them.

    A circuit with an outlook is simulated on the tape of that outlook, and any other on a tape of its own angles.
    """

    is_exact = False

    def __init__(
        self,
        problem: Problem,
        flips: Sequence[int],
        most: int,
        execution: Execution,
        ranks: Ranks,
        objective: Objective,
    ) -> None:
        self.orbital_pairs: list[tuple[int, int]] = []
        self._problem, self._execution, self._ranks = problem, execution, ranks
        self._spin_weight, self._particle_weight = objective.spin_weight, objective.particle_weight
        reached = [*f2.null_space(problem.symmetries, problem.qubits), *flips]
        basis = [reached[k] for k in f2.independent(reached)]
        self._most, self._most_on_tape = most, most if most >> len(basis) else max(1, most // 3)  # A replay needs more.
        self._width = couplings_a_state(problem)
        self._gap = functools.cache(problem.gap)
        self._residues, self._by_counts = None, np.zeros((problem.qubits // 2 + 1,) * 2)
        if isinstance(problem, Molecular):
            self._residues = Residues(problem.integrals, f2.null_space(basis, problem.qubits))
            self._by_counts -= self._spin_weight * spin_squared_of(problem.electrons[0] - problem.electrons[1])
            if objective.holds_counts:
                self._by_counts += problem.count_penalty(basis)
        self._couplings = self._residues or PauliCouplings(problem.terms(), problem.qubits)
        self._unit = 1.0 if self._residues else problem.gap(0)
        self._gates = functools.lru_cache(16)(lambda blocks: Gates.of(blocks, problem.qubits))
        self._pool: tuple[tuple[Block, ...], Gates, Excitations | None] | None = None
        self._taped: tuple[Any, _Selection, _Space] | None = None
        self._prepared: tuple[bytes, float, float, np.ndarray, np.ndarray] | None = None
        self._replayed: tuple[Any, Recorder] | None = None

    def compile(self, generators: Sequence[Block], outlook: Outlook | None = None) -> Circuit:
        starts = np.cumsum([0, *(len(generator.classes) for generator in generators)])
        return Circuit(tuple(generators), starts, None, outlook)

    def evaluate(self, circuit: Circuit, angles: np.ndarray) -> Evaluation:
        (recorder, *_), _, places = self._tape_for(circuit, angles)
        energy, objective, bra, ket = self._prepare(circuit, angles)
        overlaps = recorder.tape.backward(_spread(angles, places, recorder), bra, ket)
        return Evaluation(energy, objective, 2 * overlaps[places])

    def energies(self, circuit: Circuit, angles: np.ndarray) -> tuple[float, float]:
        return self._prepare(circuit, angles)[:2]

    def observe(self, circuit: Circuit, angles: np.ndarray) -> Observation:
        energy, _, _, ket = self._prepare(circuit, angles)
        selection, space, _ = self._tape_for(circuit, angles)
        return self._observation(energy, space.table, ket)._replace(is_cramped=selection.is_cramped)

    def pool_gradients(self, circuit: Circuit, angles: np.ndarray, pool: Sequence[Block]) -> np.ndarray:
        """Of the selected state, as a sum over the partners inside its table and one over those outside."""
        if self._pool is None or self._pool[0] != tuple(pool):
            gates = self._gates(tuple(pool))
            self._pool = tuple(pool), gates, self._residues.excitations(gates) if self._residues else None
        _, gates, excitations = self._pool
        selection = self._selected(circuit, angles, _POOL_COARSER)
        inside, outside, has_partners = _INSIDE_FOR_VALUES, _OUTSIDE_FOR_VALUES, False
        if circuit.outlook:  # It is a run's, which only ranks the pool.
            inside, outside = _INSIDE_FOR_RANKING, _OUTSIDE_FOR_RANKING
            if excitations:
                has_partners = self._add_coupled(selection, gates, excitations, circuit.outlook)
        table, ket = selection.recorder.table, selection.recorder.amplitudes
        del selection  # The memory of its tape is needed.

        overlaps = self._overlaps_inside(table, ket, gates, excitations, inside)
        if not has_partners:
            overlaps += self._overlaps_outside(table, ket, gates, outside)
        return 2 * overlaps

    def _add_coupled(self, selection: _Selection, gates: Gates, excitations: Excitations, outlook: Outlook) -> bool:
        """As in heat-bath CI, add each determinant for which an amplitude times an integral passes a threshold.

        The largest amplitudes get all their partners. False if there is no room.
        """
        recorder = selection.recorder
        sizes = np.sort(abs(recorder.amplitudes))[::-1]
        leading = max(_FEW_IN_A_POOL, recorder.size // 4) // max(1, len(gates.keys))
        floor = min(max(sizes[min(len(sizes) - 1, leading)], selection.threshold), 0.9 * sizes[0])
        least = _COUPLED_COARSER * self._threshold(outlook)
        return recorder.reach(gates, np.minimum(floor, least / np.maximum(excitations.strengths, 1e-30)))

    def _overlaps_inside(
        self, table: Table, ket: np.ndarray, gates: Gates, excitations: Excitations | None, effort: Effort
    ) -> np.ndarray:
        """The transition densities give those of all fermionic excitations at once, without sampling."""
        space = self._space(table, as_matrix=not excitations)
        _, _, bra = self._residual(space, ket)
        if self._residues and excitations:
            transitions = self._transitions(space, bra, ket)
            return excitations.overlaps(*self._residues.densities(table, bra, ket, transitions))
        return Sample.of(table, ket, gates, effort).overlaps(gates, table, bra)

    def _overlaps_outside(self, table: Table, ket: np.ndarray, gates: Gates, effort: Effort) -> np.ndarray:
        sample = Sample.of(table, ket, gates, effort._replace(pairs=max(effort.pairs, len(ket))))
        overlaps, room = np.zeros(len(gates.keys)), max(_FEW_IN_A_POOL, self._most_on_tape // 2)
        for chosen, wider in sample.with_partners(gates, table, room):
            padded = np.append(ket, np.zeros(len(wider.keys) - len(ket)))
            bra = self._image(wider, padded)
            if self._spin_weight:
                bra += self._spin_weight * times_spin_squared(wider, self._problem.qubits, padded)
            bra[: len(ket)] = 0.0
            overlaps[chosen] = sample.overlaps(gates.part(chosen), wider, bra)
        return overlaps

    def class_sums(self, circuit: Circuit, angles: np.ndarray, positions: Sequence[int], flips: Flips) -> np.ndarray:
        raise InputError("block-adapt needs the exact simulator")

    def likeliest(self, circuit: Circuit, angles: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        if count > _FEW_IN_A_REPLAY:
            recorder = self._finest(circuit, angles)
        else:
            gates = self._gates(circuit.generators)
            recorder = self._select(gates, angles, _COARSEST / 3, self._most_on_tape, _FEW).recorder
        places = largest(abs(recorder.amplitudes), count)
        return recorder.table.states[places], recorder.amplitudes[places] ** 2

    def amplitudes(self, circuit: Circuit, angles: np.ndarray, states: np.ndarray) -> np.ndarray:
        recorder = self._finest(circuit, angles)
        return np.append(recorder.amplitudes, 0.0)[recorder.table.find(keys_of(states, self._problem.qubits))]

    @stage("density matrices")
    def density_matrices(self, circuit: Circuit, angles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        assert self._residues, "only a molecule has them"
        residues, recorder = self._residues, self._finest(circuit, angles)
        table, ket = recorder.table, recorder.amplitudes
        transitions = self._summed(table, lambda *part: residues.share(table, *part).transitions(ket, ket))
        return residues.density_matrices(table, ket, transitions)

    @stage("replaying the circuit")
    def confirm(self, circuit: Circuit, angles: np.ndarray) -> Observation:
        """The optimiser exploits its tape, so the circuit is replayed at a much lower threshold, and at higher ones."""
        self._taped = self._prepared = self._replayed = None
        gates, asked = self._gates(circuit.generators), self._threshold(circuit.outlook) / _REPLAY_FINER
        gaps = np.array([self._gap(block.string.x) for block in circuit.generators for _ in block.classes])
        selection = self._select(gates, angles, asked, self._most, _FEW_IN_A_REPLAY, is_replay=True)
        finest, recorder = self._measured(selection, gaps), selection.recorder

        def replay_at(threshold: float) -> Replay:
            return self._measured(self._select(gates, angles, threshold, self._most, 0, is_replay=True), gaps)

        error = truncation_error(finest, replay_at) + _ROUNDING * max(self._unit, abs(finest.energy))
        self._replayed = (circuit.generators, angles.tobytes()), recorder
        found = self._observation(finest.energy, recorder.table, recorder.amplitudes)
        return found._replace(truncation_error=float(error), determinants=recorder.size)

    def _measured(self, selection: _Selection, gaps: np.ndarray) -> Replay:
        ket, lost = selection.recorder.amplitudes, selection.lost
        image = self._image(selection.recorder.table, ket)
        energy = float(image @ ket)
        residual = float(np.linalg.norm(image - energy * ket))
        return Replay(selection.threshold, energy, residual, float(lost.sum()), float(lost @ gaps))

    def _threshold(self, outlook: Outlook | None) -> float:
        if outlook is None:
            return _USUAL
        return min(max(outlook.precision / _ENERGY_A_THRESHOLD / self._unit, _FINEST), _COARSEST)

    def _select(
        self, gates: Gates, angles: np.ndarray, threshold: float, most: int, few: int, is_replay: bool = False
    ) -> _Selection:
        """At this threshold; at a lower one while that gives `few` states; or at a higher one if they pass `most`."""

        def attempt(threshold: float, is_cramped: bool = False) -> _Selection | None:
            recorder = Recorder(
                self._problem.qubits, self._problem.reference, most, threshold, keeps_pairs=not is_replay
            )
            floors, left_out = threshold / np.clip(abs(angles), 1e-300, 1.0), np.zeros(len(angles) * is_replay)
            if not is_replay:  # An angle near zero may grow, and it needs its slope for that.
                # Where room is short, the earlier of such gates get it, or all would pass or fail together.
                preference = np.geomspace(1 / 1024 if is_cramped else 1, 1, len(floors))
                floors = np.minimum(floors, _IDLE_FLOOR * math.sqrt(threshold) * preference)
            fits = recorder.apply(gates, angles, floors, left_out)
            lost = 4 * np.sin(angles / 2) ** 2 * left_out if is_replay else left_out
            return _Selection(recorder, threshold, lost, is_cramped) if fits else None

        found, too_fine = attempt(threshold), 0.0
        is_cramped = found is None
        while found is None:
            too_fine, threshold = threshold, 4 * threshold
            found = attempt(threshold, is_cramped)
        while not too_fine and found.recorder.size < few and found.threshold > _FINEST:
            finer = found.threshold / max(4, min(few / found.recorder.size, 1000))
            found, too_fine = (better, 0.0) if (better := attempt(finer)) else (found, finer)
        while too_fine and found.threshold > 1.5 * too_fine:
            between = math.sqrt(found.threshold * too_fine)
            found, too_fine = (better, too_fine) if (better := attempt(between, is_cramped)) else (found, between)
        return found

    def _selected(self, circuit: Circuit, angles: np.ndarray, coarser: float = 1.0) -> _Selection:
        self._taped = self._prepared = self._replayed = None  # Their memory is needed.
        threshold = coarser * self._threshold(circuit.outlook)
        return self._select(self._gates(circuit.generators), angles, threshold, self._most_on_tape, _FEW)

    def _tape_for(self, circuit: Circuit, angles: np.ndarray) -> tuple[_Selection, _Space, np.ndarray]:
        """Also gives the place of each of the circuit's angles among the tape's."""
        outlook = circuit.outlook
        if outlook:
            generators, expected = outlook.generators, outlook.angles
        else:
            generators, expected = circuit.generators, np.copysign(np.maximum(abs(angles), _LEAST_ANGLE), angles)
        wanted = generators, expected.tobytes(), outlook and outlook.precision
        if self._taped is None or self._taped[0] != wanted:
            selection = self._selected(self.compile(generators, outlook), expected)
            self._taped = wanted, selection, self._space(selection.recorder.table, as_matrix=True)
        places = np.arange(len(angles)) if outlook is None or outlook.kept is None else np.flatnonzero(outlook.kept)
        return self._taped[1], self._taped[2], places

    def _finest(self, circuit: Circuit, angles: np.ndarray) -> Recorder:
        if self._replayed is None or self._replayed[0] != (circuit.generators, angles.tobytes()):
            self._taped = self._prepared = self._replayed = None
            found = self._select(self._gates(circuit.generators), angles, _USUAL, self._most, _FEW_IN_A_REPLAY, True)
            self._replayed = (circuit.generators, angles.tobytes()), found.recorder
        return self._replayed[1]

    def _prepare(self, circuit: Circuit, angles: np.ndarray) -> tuple[float, float, np.ndarray, np.ndarray]:
        """The energy, the objective, its residual and the state."""
        (recorder, *_), space, places = self._tape_for(circuit, angles)
        spread = _spread(angles, places, recorder)
        if self._prepared is None or self._prepared[0] != spread.tobytes():
            ket = recorder.tape.forward(spread, recorder.size)
            self._prepared = spread.tobytes(), *self._residual(space, ket), ket
        return self._prepared[1:]

    def _residual(self, space: _Space, ket: np.ndarray) -> tuple[float, float, np.ndarray]:
        """The energy, the objective, and the objective's operator on the state, less the objective times the state."""
        table, own = space.table, dict(zip(self._own_shares(space.table)[0], space.shares, strict=True))
        bra = self._summed(table, lambda number, _: _product(own[number], ket)) + space.diagonal * ket
        if self._residues:
            self._residues.add_lone_product(table, ket, bra)
        energy = objective = float(bra @ ket)
        if space.penalty is not None:
            bra += space.penalty * ket
            if self._spin_weight:
                bra += self._spin_weight * times_spin_squared(table, self._problem.qubits, ket)
            objective = float(bra @ ket)
        return energy, objective, bra - objective * ket

    def _image(self, table: Table, ket: np.ndarray) -> np.ndarray:
        """H·ψ. Each share is dropped once it is used, so a replay holds more states than a tape in the same memory."""
        image = self._summed(table, lambda *part: _product(self._couplings.share(table, *part), ket))
        if self._residues:
            image += self._residues.diagonal(table) * ket
            self._residues.add_lone_product(table, ket, image)
        return image

    def _observation(self, energy: float, table: Table, ket: np.ndarray) -> Observation:
        particles = self._problem.particles
        if particles.species:
            surplus, _ = particles.surplus(table.states)
            return Observation(energy, sum(particles.numbers) + float(ket**2 @ surplus))
        if self._residues is None:
            return Observation(energy)
        spin_squared = ket @ times_spin_squared(table, self._problem.qubits, ket)
        return Observation(energy, float(ket**2 @ np.add(*spin_counts(table))), float(spin_squared))

    def _space(self, table: Table, as_matrix: bool) -> _Space:
        """With `as_matrix`, its shares are turned into CSR if the device or the user asks for that."""
        (numbers, shares), execution = self._own_shares(table), self._execution
        built: dict[int, Share] = {}

        def build(worker: int, workers: int) -> None:
            built.update({number: self._couplings.share(table, number, shares) for number in numbers[worker::workers]})

        in_parallel(build, 256 * len(table.keys))
        own: list[Any] = [built[number] for number in numbers]
        if as_matrix and (execution.device == "cuda" or execution.hamiltonian == "csr"):
            own = [
                _Csr(share.sparse(len(table.keys)), self._ranks if execution.device == "cuda" else None)
                for share in own
            ]
        diagonal = self._residues.diagonal(table) if self._residues else np.zeros(len(table.keys))
        return _Space(table, own, diagonal, self._penalty(table))

    def _penalty(self, table: Table) -> np.ndarray | None:
        if self._particle_weight:
            return self._particle_weight * self._problem.particles.surplus(table.states)[1]
        if self._spin_weight or self._by_counts.any():
            return self._by_counts[spin_counts(table)]
        return None

    def _transitions(self, space: _Space, bra: np.ndarray, ket: np.ndarray) -> np.ndarray:
        own: dict[int, Groups] = dict(zip(self._own_shares(space.table)[0], space.shares, strict=True))
        return self._summed(space.table, lambda number, _: own[number].transitions(bra, ket))

    def _own_shares(self, table: Table) -> tuple[range, int]:
        """The numbers of this rank's shares, and how many all ranks have."""
        size, ranks = len(table.keys), self._ranks
        workers = self._threads if 256 * size >= 2**20 else 1
        for_speed = size * self._width / (_COUPLINGS_A_SHARE * workers * ranks.size)
        each = workers * min(_MOST_SHARES, math.ceil(max(for_speed, _MOST_SHARES * size / self._most)))
        return range(each * ranks.rank, each * (ranks.rank + 1)), each * ranks.size

    @functools.cached_property
    def _threads(self) -> int:
        """The same on all ranks, since they must agree on the shares."""
        return max(1, round(self._ranks.total(np.array([float(workers_for(2**60))]))[0] / self._ranks.size))

    def _summed(self, table: Table, of_share: Callable[[int, int], np.ndarray]) -> np.ndarray:
        """Over the shares of all threads and ranks. Their terms lie on a grid, so no order changes the sum."""
        (numbers, shares), sums = self._own_shares(table), []

        def add(worker: int, workers: int) -> None:
            if own := numbers[worker::workers]:
                sums.append(functools.reduce(np.add, (of_share(number, shares) for number in own)))

        in_parallel(add, 256 * len(table.keys))
        return self._ranks.total(functools.reduce(np.add, sums))


class _Csr:
    """A share as a sparse matrix: on the host, or on this rank's GPU."""

    def __init__(self, matrix: Any, ranks: Ranks | None) -> None:
        self._ranks, self._matrix = ranks, matrix
        if ranks:
            from liepool.simulators.dense.cuda.operators import CudaCsr
            from liepool.simulators.dense.sweep import CsrBlock

            self._matrix = CudaCsr(
                [CsrBlock(0, matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data)]
            )

    def add_product(self, ket: np.ndarray, out: np.ndarray) -> None:
        if self._ranks is None:
            out += self._matrix @ ket
            return
        import cupy

        self._ranks.gpu()  # Each thread has a current device of its own.
        self._matrix.apply(cupy.asarray(ket), image := cupy.zeros(len(ket)))
        out += cupy.asnumpy(image)


def _product(share: Share, ket: np.ndarray) -> np.ndarray:
    share.add_product(ket, out := np.zeros(len(ket)))
    return out


def _spread(angles: np.ndarray, places: np.ndarray, recorder: Recorder) -> np.ndarray:
    """The tape's angles. Those of the gates that the circuit has dropped are zero."""
    spread = np.zeros(len(recorder.tape.starts) - 1)
    spread[places] = angles
    return spread
