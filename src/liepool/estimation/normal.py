"""What an experiment's shots would give, without drawing them: the true mean, plus normal noise of the true variance.

Values that share a circuit, as a pool's columns do, get independent noise here. Under gate errors a share q of the
shots that pass the check are faulty. Then

    mean = (1 − q) · (that without faults) + q · (that of some simulated faulty shots).

Those are drawn anew each time, so the mean has no bias. Their scatter counts towards the reported error.
"""

import functools

import numpy as np

from liepool.circuits.costs import Layout
from liepool.estimation import variances
from liepool.estimation.commutators import PoolExperiment
from liepool.estimation.mixture import Mixture, Mixtures
from liepool.estimation.observable import Observable, signs_of
from liepool.estimation.shifts import ShiftExperiment
from liepool.estimation.states import Operator, SectorStates, moments
from liepool.estimation.trajectories import Faulty, NoisyAnsatz
from liepool.shots.plan import Strings
from liepool.simulators.base import Circuit, Estimates, SimulatorCore
from liepool.simulators.dense.sector import Sector
from liepool.system.errors import InputError
from liepool.system.machine import available_memory

_MIN_FAULTY, _MAX_FAULTY = 8, 2**11
"""Simulated faulty shots."""
_MAX_SCATTER = 0.1
"""More are simulated while they add more than this share to the variance, and the work allows."""
_WORK_A_GENERATOR = 16
"""NumPy's time for one generator of a pool, in that of a kernel for one gate."""
_SPARE_VECTORS = 2**8
"""Of the sector, for batches and for the images of a group's terms."""

AnyExperiment = ShiftExperiment | PoolExperiment


class NormalDevice:
    fewest_shots = 0

    def __init__(
        self, observable: Observable, sector: Sector, exact: SimulatorCore, layout: Layout, gate_error: float, seed: int
    ) -> None:
        needed = 8 * sector.size * (variances.flip_count(observable) + _SPARE_VECTORS)
        if needed > available_memory():
            raise InputError(
                f"--shots: the variances in its sector of {sector.sector_qubits} qubits need {needed / 2**30:.1f} GB, "
                f"and this job has {available_memory() / 2**30:.1f}; give it more, or take fewer orbitals"
            )
        self._observable = observable
        self._exact = exact
        self._seed = seed
        self._has_faults = gate_error > 0
        self._noisy = functools.lru_cache(2)(lambda generators: NoisyAnsatz(observable, generators, layout, gate_error))
        self._sector = SectorStates(sector)
        self._mixtures = Mixtures(self._sector)
        self._variances = variances.Variances(observable, self._sector)

    def rounded(self, shots: np.ndarray) -> np.ndarray:
        return shots

    def estimate(self, experiment: AnyExperiment, circuit: Circuit, angles: np.ndarray, spent: int) -> Estimates:
        rng = np.random.default_rng([self._seed, spent])
        means = self._exact_means(experiment, circuit, angles)
        if not experiment.shots:
            return Estimates(np.zeros(len(means)), np.zeros(len(means)))

        faulty = self._draw_faulty(circuit, rng)
        if isinstance(experiment, ShiftExperiment):
            some = self._variances.affordable(experiment, rng)
            mixture = self._mixtures.of_all_shots(circuit.generators, some.shifted(angles), faulty, _MIN_FAULTY)
            of_shots = self._variances.of_shifts(some, mixture, rng)
        else:
            mixture = self._mixtures.of_all_shots(circuit.generators, angles[None], faulty, _MIN_FAULTY)
            of_shots = self._variances.of_pool(experiment, mixture, rng)

        scatter = np.zeros(len(means))
        if faulty:
            of_shots /= faulty.acceptance
            of_faulty, scatter = self._faulty_means(experiment, angles, faulty, _MAX_SCATTER * of_shots.sum())
            means = (1 - faulty.share) * means + faulty.share * of_faulty
        return Estimates(rng.normal(means, np.sqrt(of_shots)), np.sqrt(of_shots + scatter))

    def sample(self, circuit: Circuit, angles: np.ndarray, shots: int, spent: int) -> tuple[np.ndarray, np.ndarray]:
        """These shots are really drawn."""
        rng = np.random.default_rng([self._seed, spent])
        faulty = self._draw_faulty(circuit, rng)
        mixture = self._mixtures.of_all_shots(circuit.generators, angles[None], faulty, _MAX_FAULTY)
        chances = sum(weight * state.astype(float) ** 2 for weight, state in mixture.states())
        passed = max(1, rng.binomial(shots, min(1.0, faulty.acceptance))) if faulty else shots
        counts = rng.multinomial(passed, chances / np.sum(chances))
        return self._sector.determinants[counts > 0], counts[counts > 0]

    def _exact_means(self, experiment: AnyExperiment, circuit: Circuit, angles: np.ndarray) -> np.ndarray:
        """The shift rules are exact, so the shifted circuits need not be simulated for this."""
        if isinstance(experiment, PoolExperiment):
            return self._exact.pool_gradients(circuit, angles, experiment.plan.generators)
        if experiment.is_energy:
            return np.array([self._exact.energies(circuit, angles).objective])
        return self._exact.evaluate(circuit, angles).gradient

    # Under gate errors.

    def _draw_faulty(self, circuit: Circuit, rng: np.random.Generator) -> Faulty | None:
        return self._noisy(circuit.generators).draw(_MAX_FAULTY, rng) if self._has_faults else None

    def _faulty_means(
        self, experiment: AnyExperiment, angles: np.ndarray, faulty: Faulty, max_scatter: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Their mean, and the variance that it adds to each value. Their number doubles until that is small."""
        passes = len(faulty.ansatz.rotations) + len(self._off_diagonal.flips)
        if isinstance(experiment, ShiftExperiment):
            rows = experiment.shifted(angles)
        else:
            rows, passes = angles[None], passes + _WORK_A_GENERATOR * len(experiment.plan.generators)
        work_of_one = len(rows) * self._sector.size * passes

        found: list[np.ndarray] = []
        while True:
            more = self._mixtures.of_faulty_shots(rows, faulty, slice(len(found), max(2 * len(found), _MIN_FAULTY)))
            if isinstance(experiment, ShiftExperiment):
                found.extend(self._shift_values(experiment, more))
            else:
                found.extend(self._pool_values(experiment, more))
            scatter = faulty.share**2 * np.var(found, axis=0) / max(1, len(found) - 1)
            can_go_on = len(found) < len(faulty.x) and 2 * len(found) * work_of_one <= variances.MAX_WORK
            if scatter.sum() <= max_scatter or not can_go_on:
                return np.mean(found, axis=0), scatter

    def _shift_values(self, experiment: ShiftExperiment, mixture: Mixture) -> list[np.ndarray]:
        """Of each trajectory. A fault inside a block breaks its shift rule, so its shifted circuits are simulated."""
        energies = np.full((mixture.trajectory_count, len(experiment.shifts)), self._observable.constant)
        for _, states, of_trajectory, of_circuit in mixture.batches():
            found = self._variances.diagonal @ states**2 + moments(self._off_diagonal, states)[0]
            energies[of_trajectory, of_circuit] += found[: len(of_circuit)]
        return [experiment.values(own) for own in energies]

    def _pool_values(self, experiment: PoolExperiment, mixture: Mixture) -> np.ndarray:
        """`2·⟨Hψ|Aψ⟩`, by trajectory and generator."""
        plan, indices = experiment.plan, np.arange(self._sector.size)
        flips = self._sector.flips(np.array([generator.string.x for generator in plan.generators]))
        gradients = np.zeros((mixture.trajectory_count, len(plan.generators)))
        for _, states, of_trajectory, _ in mixture.batches():
            kets = states[:, : len(of_trajectory)]
            bras = self._variances.diagonal.astype(np.float32)[:, None] * kets
            for flip, entries in zip(self._off_diagonal.flips, self._off_diagonal.entries.T, strict=True):
                bras += entries[:, None] * kets[indices ^ flip]
            for place in plan.measured:
                signs = signs_of(plan.generators[place], self._sector.determinants)
                gradients[of_trajectory, place] = 2 * signs @ (bras[indices ^ flips[place]] * kets)
        return gradients

    @functools.cached_property
    def _off_diagonal(self) -> Operator:
        parts = [group.terms for group in self._observable.groups] or [Strings.of([])]
        return self._sector.operator(Strings(*map(np.concatenate, zip(*parts, strict=True))))
