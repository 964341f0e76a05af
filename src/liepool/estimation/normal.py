"""What an experiment's shots would give, without drawing them: the true mean, plus normal noise of the true variance.

The variance is that of each circuit's own state and group, over its shots. Values that share a circuit, as a pool's
columns do, get independent noise here.

Under gate errors a share q of the shots that pass the check are faulty. Then

    mean = (1 − q) · (that without faults) + q · (that of some simulated faulty shots).

Those are drawn anew each time, so the mean has no bias. Their scatter counts towards the reported error.
"""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from liepool.circuits.costs import Layout
from liepool.estimation.commutators import PoolExperiment
from liepool.estimation.observable import Observable, one_angle_each, signs_of
from liepool.estimation.shifts import ShiftExperiment
from liepool.estimation.states import Operator, SectorStates, moments
from liepool.estimation.trajectories import Faulty, NoisyAnsatz
from liepool.shots.plan import Strings
from liepool.simulators.base import Circuit, Estimates, SimulatorCore
from liepool.simulators.dense.sector import Sector
from liepool.system.errors import InputError
from liepool.system.machine import available_memory

MAX_WORK = 2**26
"""Operations for the variances of one experiment. Beyond, they are estimated from some of its circuits."""
_MIN_GROUPS = 4
_MIN_LEADING = 32
_MIN_FAULTY, _MAX_FAULTY = 8, 2**11
"""Simulated faulty shots."""
_MAX_SCATTER = 0.1
"""More are simulated while they add more than this share to the variance, and the work allows."""


class Shots(NamedTuple):
    """The circuit as some shots see it."""

    gates: np.ndarray
    angles: np.ndarray
    """By shot, shifted circuit and gate."""
    frames: tuple[np.ndarray, np.ndarray] | None = None


class NormalDevice:
    def __init__(
        self, observable: Observable, sector: Sector, exact: SimulatorCore, layout: Layout, gate_error: float, seed: int
    ) -> None:
        self._observable = observable
        self._exact = exact
        self._seed = seed
        self._noisy = functools.lru_cache(2)(lambda generators: NoisyAnsatz(observable, generators, layout, gate_error))
        self._has_faults = gate_error > 0

        self._flip_count = sum(len(np.unique(group.terms.x)) for group in observable.groups)
        needed = 8 * sector.size * (self._flip_count + 2**8)
        if needed > available_memory():
            raise InputError(
                f"--shots: the variances in its sector of {sector.sector_qubits} qubits need {needed / 2**30:.1f} GB, "
                f"and this job has {available_memory() / 2**30:.1f}; take fewer orbitals"
            )
        self._states = SectorStates(sector)
        self._diagonal = observable.diagonal(self._states.determinants)
        self._operators = [self._states.operator(group.terms) for group in observable.groups]
        self._terms = [self._states.on_indices(group.terms) for group in observable.groups]
        self._gates = functools.lru_cache(2)(lambda generators: self._states.gates(one_angle_each(generators)))

    def rounded(self, shots: np.ndarray) -> np.ndarray:
        return shots

    def estimate(
        self, experiment: ShiftExperiment | PoolExperiment, circuit: Circuit, angles: np.ndarray, spent: int
    ) -> Estimates:
        rng = np.random.default_rng([self._seed, spent])
        means = self._exact_means(experiment, circuit, angles)
        if not experiment.shots:
            return Estimates(np.zeros(len(means)), np.zeros(len(means)))

        faulty = self._draw_faulty(circuit, rng)
        if isinstance(experiment, ShiftExperiment):
            is_large = len(experiment.shifts) * self._states.size * self._flip_count > MAX_WORK
            some = experiment.thinned(rng) if is_large else experiment
            mixture = self._mixture(circuit, some.shifted(angles), faulty, _MIN_FAULTY)
            variances = self._shift_variances(some, mixture, rng)
        else:
            variances = self._pool_variances(experiment, self._mixture(circuit, angles[None], faulty, _MIN_FAULTY), rng)

        scatter = np.zeros(len(means))
        if faulty:
            variances /= faulty.acceptance
            of_faulty, scatter = self._faulty_means(experiment, circuit, angles, faulty, _MAX_SCATTER * variances.sum())
            means = (1 - faulty.share) * means + faulty.share * of_faulty
        return Estimates(rng.normal(means, np.sqrt(variances)), np.sqrt(variances + scatter))

    def sample(self, circuit: Circuit, angles: np.ndarray, shots: int, spent: int) -> tuple[np.ndarray, np.ndarray]:
        """These shots are really drawn."""
        rng = np.random.default_rng([self._seed, spent])
        faulty = self._draw_faulty(circuit, rng)
        mixture = self._mixture(circuit, angles[None], faulty, _MAX_FAULTY)
        chances = sum(weight * state.astype(float) ** 2 for weight, state in self._each_state(mixture))
        passed = max(1, rng.binomial(shots, min(1.0, faulty.acceptance))) if faulty else shots
        counts = rng.multinomial(passed, chances / np.sum(chances))
        return self._states.determinants[counts > 0], counts[counts > 0]

    def _exact_means(
        self, experiment: ShiftExperiment | PoolExperiment, circuit: Circuit, angles: np.ndarray
    ) -> np.ndarray:
        """The shift rules are exact, so the shifted circuits need not be simulated for this."""
        if isinstance(experiment, PoolExperiment):
            return self._exact.pool_gradients(circuit, angles, experiment.plan.generators)
        if experiment.is_energy:
            return np.array([self._exact.energies(circuit, angles).objective])
        return self._exact.evaluate(circuit, angles).gradient

    # The states.

    def _draw_faulty(self, circuit: Circuit, rng: np.random.Generator) -> Faulty | None:
        return self._noisy(circuit.generators).draw(_MAX_FAULTY, rng) if self._has_faults else None

    def _mixture(
        self, circuit: Circuit, rows: np.ndarray, faulty: Faulty | None, count: int
    ) -> list[tuple[float, Shots]]:
        """The shot without faults and up to so many faulty ones, with the weight of a single one of each kind."""
        ideal = Shots(self._gates(circuit.generators), rows[None])
        if faulty is None:
            return [(1.0, ideal)]
        some = self._faulty_shots(circuit, rows, faulty, slice(count))
        return [(1 - faulty.share, ideal), (faulty.share / len(some.angles), some)]

    def _faulty_shots(self, circuit: Circuit, rows: np.ndarray, faulty: Faulty, which: slice) -> Shots:
        noisy = self._noisy(circuit.generators)
        angles = faulty.signs[which, None] * (noisy.to_rotations @ rows.T).T
        return Shots(self._gates(tuple(noisy.rotations)), angles, (faulty.x[which], faulty.z[which]))

    def _batches(self, shots: Shots) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """With the shot and the shifted circuit that each column is of."""
        count, circuits, gates = shots.angles.shape
        for rows, batch in self._states.batches(shots.gates, shots.angles.reshape(count * circuits, gates)):
            of_shot, of_circuit = np.divmod(np.arange(rows.start, rows.stop), circuits)
            if shots.frames:
                self._states.apply_frames(shots.frames[0][of_shot], shots.frames[1][of_shot], batch)
            yield of_shot, of_circuit, batch

    def _each_state(self, mixture: list[tuple[float, Shots]]) -> Iterator[tuple[float, np.ndarray]]:
        for weight, shots in mixture:
            for of_shot, _, batch in self._batches(shots):
                yield from ((weight, batch[:, column].copy()) for column in range(len(of_shot)))

    # The variances.

    def _shift_variances(
        self, experiment: ShiftExperiment, mixture: list[tuple[float, Shots]], rng: np.random.Generator
    ) -> np.ndarray:
        """`Σ (⟨H_g²⟩ − ⟨H_g⟩²) / shots` over the groups g, for each shifted circuit."""
        states = sum(shots.angles.shape[0] for _, shots in mixture) * len(experiment.shifts)
        groups, chances = self._some_groups(states * self._states.size * self._flip_count, rng)
        powers = np.array([self._diagonal, self._diagonal**2], np.float32)
        sums = np.zeros((len(experiment.shifts), 1 + len(groups), 2))
        for weight, shots in mixture:
            for _, of_circuit, batch in self._batches(shots):
                found = np.array([powers @ batch**2, *(moments(self._operators[group], batch) for group in groups)])
                np.add.at(sums, of_circuit, weight * found.transpose(2, 0, 1)[: len(of_circuit)])

        of_one_shot = np.maximum(sums[..., 1] - sums[..., 0] ** 2, 0.0)
        allotted = experiment.allotted[:, np.append(0, 1 + groups)]
        return experiment.variances((of_one_shot / allotted / np.append(1.0, chances)).sum(axis=1))

    def _some_groups(self, work: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """All if the work allows, and otherwise a systematic sample by their spreads, with each one's chance in it.

        A group's variance over its chance has no bias (Horvitz and Thompson), so the noise keeps its variance.
        """
        count = len(self._operators)
        if work <= MAX_WORK or count <= _MIN_GROUPS:
            return np.arange(count), np.ones(count)
        spreads = np.array([group.spread for group in self._observable.groups])
        chances = np.minimum(1.0, max(_MIN_GROUPS, count * MAX_WORK / work) * spreads / spreads.sum())
        marks = np.floor(np.append(0.0, np.cumsum(chances)) + rng.random())
        chosen = np.flatnonzero(np.diff(marks))
        return chosen, chances[chosen]

    def _pool_variances(
        self, experiment: PoolExperiment, mixture: list[tuple[float, Shots]], rng: np.random.Generator
    ) -> np.ndarray:
        """A row's variance is `4·(Σ ⟨h·h′⟩ − (Σ ⟨h·iP⟩)²)` over its terms. A column has one term for each string."""
        plan, states = experiment.plan, list(self._each_state(mixture))
        strings = self._states.on_indices(plan.strings)
        pairs = sum(len(terms.x) ** 2 for terms in self._terms)
        groups, chances = self._some_groups(len(states) * self._states.size * pairs, rng)
        cells = sum(experiment.patches[group].anticommutes.size for group in groups)
        # The means only take a little off the variances, so the largest amplitudes may stand for all.
        count = max(_MIN_LEADING, MAX_WORK // max(1, cells * len(states)))
        leading = [np.argsort(-abs(state), kind="stable")[: min(count, np.count_nonzero(state))] for _, state in states]

        of_strings = np.zeros(len(plan.sets))
        for group, chance in zip(groups, chances, strict=True):
            anticommutes, rows, columns = experiment.patches[group]
            products = means = np.zeros((1, 1), np.float32)
            for (weight, state), own_leading in zip(states, leading, strict=True):
                own_products, own_means = self._states.pair_expectations(
                    self._terms[group], strings, state, own_leading
                )
                products = products + weight * own_products
                means = means + weight * own_means

            by_row = np.flatnonzero(rows)
            present = anticommutes[by_row].astype(np.float32)
            of_row = ((present @ products) * present).sum(axis=1) - (means[by_row] * present).sum(axis=1) ** 2
            of_strings[by_row] += 4 * np.maximum(of_row, 0.0) / rows[by_row] / chance

            by_column = np.flatnonzero(columns.any(axis=1)[plan.sets])
            of_cell = np.maximum(products.diagonal() - means[by_column] ** 2, 0.0) * anticommutes[by_column]
            inverse_shots = (1 / np.maximum(columns, 1)).astype(np.float32)
            of_strings[by_column] += 4 * (of_cell * inverse_shots[plan.sets[by_column]]).sum(axis=1) / chance

        variances = plan.weights**2 @ of_strings
        variances[plan.measured] += self._diagonal_commutator_variances(experiment, states) / experiment.diagonal
        return variances

    def _diagonal_commutator_variances(
        self, experiment: PoolExperiment, states: list[tuple[float, np.ndarray]]
    ) -> np.ndarray:
        """For a diagonal f, `[f, A]|x⟩ = s·(f(x′) − f(x))·|x′⟩`, where `A|x⟩ = s·|x′⟩`."""
        generators = [experiment.plan.generators[place] for place in experiment.plan.measured]
        flips = self._states.flips(np.array([generator.string.x for generator in generators]))
        first, second = np.zeros((2, len(generators)))
        for weight, state in states:
            held = np.flatnonzero(state)
            determinants, amplitudes, diagonal = self._states.determinants[held], state[held], self._diagonal[held]
            for number, (generator, flip) in enumerate(zip(generators, flips, strict=True)):
                image = signs_of(generator, determinants) * (self._diagonal[held ^ flip] - diagonal) * amplitudes
                first[number] += weight * image @ state[held ^ flip]
                second[number] += weight * image @ image
        return np.maximum(second - first**2, 0.0)

    # The means of faulty shots.

    def _faulty_means(
        self,
        experiment: ShiftExperiment | PoolExperiment,
        circuit: Circuit,
        angles: np.ndarray,
        faulty: Faulty,
        max_scatter: float,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Their mean, and the variance that it adds to each value. Their number doubles until that is small."""
        rows = experiment.shifted(angles) if isinstance(experiment, ShiftExperiment) else angles[None]
        pool_size = len(experiment.plan.generators) if isinstance(experiment, PoolExperiment) else 0
        work = len(rows) * self._states.size * (faulty.signs.shape[1] + len(self._off_diagonal.flips) + 16 * pool_size)
        found: list[np.ndarray] = []
        while True:
            shots = self._faulty_shots(circuit, rows, faulty, slice(len(found), max(2 * len(found), _MIN_FAULTY)))
            found.extend(self._values_of_each(experiment, shots))
            scatter = faulty.share**2 * np.var(found, axis=0) / max(1, len(found) - 1)
            if scatter.sum() <= max_scatter or len(found) == len(faulty.x) or 2 * len(found) * work > MAX_WORK:
                return np.mean(found, axis=0), scatter

    def _values_of_each(self, experiment: ShiftExperiment | PoolExperiment, shots: Shots) -> np.ndarray:
        if isinstance(experiment, PoolExperiment):
            return np.vstack(
                [self._pool_gradients(experiment, batch)[: len(of_shot)] for of_shot, _, batch in self._batches(shots)]
            )
        energies = np.full(shots.angles.shape[:2], self._observable.constant)
        for of_shot, of_circuit, batch in self._batches(shots):
            found = self._diagonal @ batch**2 + moments(self._off_diagonal, batch)[0]
            energies[of_shot, of_circuit] += found[: len(of_shot)]
        return np.array([experiment.values(own) for own in energies])

    def _pool_gradients(self, experiment: PoolExperiment, batch: np.ndarray) -> np.ndarray:
        """`2·⟨Hψ|Aψ⟩`, by column and generator."""
        plan, indices = experiment.plan, np.arange(self._states.size)
        images = self._diagonal.astype(np.float32)[:, None] * batch
        for flip, entries in zip(self._off_diagonal.flips, self._off_diagonal.entries.T, strict=True):
            images += entries[:, None] * batch[indices ^ flip]

        gradients = np.zeros((batch.shape[1], len(plan.generators)))
        flips = self._states.flips(np.array([generator.string.x for generator in plan.generators]))
        for place in plan.measured:
            signs = signs_of(plan.generators[place], self._states.determinants)
            gradients[:, place] = 2 * signs @ (images[indices ^ flips[place]] * batch)
        return gradients

    @functools.cached_property
    def _off_diagonal(self) -> Operator:
        parts = [group.terms for group in self._observable.groups] or [Strings.of([])]
        return self._states.operator(Strings(*map(np.concatenate, zip(*parts, strict=True))))
