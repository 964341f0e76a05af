"""Estimates have the right mean and the right variance: against real sampling by Aer, and its density matrices."""

from types import SimpleNamespace

import numpy as np
import pytest
from qiskit import qasm2
from scipy import stats
from support.estimation import Aer, case, experiment_of
from support.molecules import molecule
from support.noisy_device import density_matrix, operator

import liepool
from liepool.algebra.block import Block, one_angle_each, rotations_of
from liepool.algebra.pauli import PauliString
from liepool.chemistry.jordan_wigner import spin_squared_terms
from liepool.circuits.costs import Layout
from liepool.circuits.gates import as_counted
from liepool.estimation import commutators, variances
from liepool.estimation.settings import settings_of
from liepool.estimation.shifts import energy_experiment
from liepool.problems.sources import problem_of
from liepool.simulators.base import Objective

KINDS = ["energy", "gradient", "pool"]


def true_values(kind, simulator, own):
    circuit = simulator.compile(own.generators)
    if kind == "pool":
        return simulator.pool_gradients(circuit, own.angles, own.pool)
    found = simulator.evaluate(circuit, own.angles)
    return np.array([found.objective]) if kind == "energy" else found.gradient


def by_columns_only(monkeypatch):
    """Small pools are cheaper by rows. With covariances that say otherwise, they go by columns."""
    cheaper_way = commutators.PoolPlan._cheaper_way

    def by_columns(plan, group, *arguments):
        return cheaper_way(plan, group._replace(covariances=1e6 * group.covariances), *arguments)

    monkeypatch.setattr(commutators.PoolPlan, "_cheaper_way", by_columns)


@pytest.mark.parametrize("kind", [*KINDS, "pool by columns"])
@pytest.mark.parametrize("name", ["ion", "spins"])
def test_the_normal_approximation_agrees_with_real_sampling(name, kind, tmp_path, monkeypatch):
    if kind == "pool by columns":
        by_columns_only(monkeypatch)
    own, kind = case(name), kind.split()[0]
    real, simulated = own.simulator(tmp_path, Aer()), own.simulator()
    circuit, truth = real.compile(own.generators), true_values(kind, real, own)
    experiment = experiment_of(kind, real, own, 30_000 * len(truth))

    sampled, approximated = (device.estimate(experiment, circuit, own.angles, 0) for device in (real, simulated))
    assert (abs(sampled.values - truth) <= 4 * sampled.errors).all()
    assert approximated.errors == pytest.approx(sampled.errors, rel=0.04)
    assert abs(truth).max() > 20 * sampled.errors.max()
    if kind == "pool":
        assert (sampled.values[-1], sampled.errors[-1], approximated.values[-1]) == (0, 0, 0)


def test_even_the_fewest_shots_give_a_normal_estimate(tmp_path):
    own = case("spins")
    real, simulated = own.simulator(tmp_path, Aer()), own.simulator()
    circuit, experiment = real.compile(own.generators), energy_experiment(real._observable, 0, real._rounded)
    assert experiment.shots <= 64
    sampled, approximated = (
        [device.estimate(experiment, circuit, own.angles, spent).values[0] for spent in range(count)]
        for device, count in ((real, 200), (simulated, 1000))
    )
    assert stats.ks_2samp(sampled, approximated).pvalue > 0.01


@pytest.mark.parametrize("kind", KINDS)
def test_the_noise_is_as_reported_and_is_seeded(kind):
    own = case("ion")
    simulator = own.simulator()
    circuit, experiment = simulator.compile(own.generators), experiment_of(kind, simulator, own, 10**5)
    assert 0.99e5 < experiment.shots <= 1e5
    truth = true_values(kind, simulator, own)
    found = [simulator.estimate(experiment, circuit, own.angles, spent) for spent in range(2_000 // len(truth))]
    is_measured = found[0].errors > 0
    scores = [(one.values - truth)[is_measured] / one.errors[is_measured] for one in found]
    assert stats.kstest(np.ravel(scores), "norm").pvalue > 0.01

    again, other = (own.simulator(seed=seed).estimate(experiment, circuit, own.angles, 0) for seed in (0, 1))
    assert (again.values == found[0].values).all()
    assert (other.values != found[0].values)[is_measured].all()


@pytest.mark.parametrize("kind", ["gradient", "pool"])
def test_a_part_of_the_groups_gives_the_variance_without_bias(kind, monkeypatch):
    lithium_hydride = molecule("LiH")
    pool = [Block(string) for string in liepool.build_pool(lithium_hydride).strings]
    own = case("ion")._replace(problem=problem_of(lithium_hydride), objective=Objective(), pool=pool[:8])
    own = own._replace(generators=pool[:8], angles=np.full(8, 0.05))
    simulator = own.simulator()
    circuit, experiment = simulator.compile(own.generators), experiment_of(kind, simulator, own, 10**7)
    whole = simulator.estimate(experiment, circuit, own.angles, 0).errors ** 2

    monkeypatch.setattr(variances, "MAX_WORK", 1)
    parts = np.array([simulator.estimate(experiment, circuit, own.angles, spent).errors ** 2 for spent in range(300)])
    assert parts.std(axis=0).min() > 0
    assert parts.mean(axis=0) == pytest.approx(whole, rel=0.06)


def test_a_large_pool_shares_its_circuits_and_each_circuit_commutes():
    problem = problem_of(molecule("H6 short"))
    pairs = [(p, q) for p in range(0, 12, 2) for q in range(1, 12, 2)]
    pool = [liepool.excitation(12, a, b, fermionic=False) for a in pairs for b in pairs if a < b and not {*a} & {*b}]
    own = case("ion")._replace(problem=problem, objective=Objective(), generators=[], angles=np.zeros(0), pool=pool)
    simulator = own.simulator()
    experiment = experiment_of("pool", simulator, own, 10**8)
    assert sum(patches.columns.sum() for patches in experiment.patches) > experiment.shots / 4

    some = experiment._replace(patches=experiment.patches[:1])
    settings = settings_of(some, SimpleNamespace(problem=problem, groups=simulator._observable.groups[:1]), own.angles)
    assert max(len(setting.places) for setting in settings) > 20
    for setting in settings[::7]:
        assert not any(a.anticommutes(b) for a in setting.strings for b in setting.strings)


def test_spin_squared_is_openfermions():
    from openfermion import jordan_wigner, s_squared_operator

    theirs = {
        PauliString.from_letters(6, dict(letters)): value.real
        for letters, value in jordan_wigner(s_squared_operator(3)).terms.items()
        if abs(value) > 1e-12
    }
    assert spin_squared_terms(3) == pytest.approx(theirs)


class CheckedDensityMatrix:
    """The slow reference under gate errors: Aer's density matrix, projected on the symmetries."""

    def __init__(self, own, gate_error):
        self._own, self._gate_error = own, gate_error
        problem, states = own.problem, np.arange(2**own.problem.qubits)
        self.objective = operator(problem.terms().items()).to_matrix().real
        self.objective += np.diag(own.objective.particle_weight * problem.particles.surplus(states[:, None])[1])
        parities = [np.bitwise_count((states ^ problem.reference) & mask) % 2 for mask in problem.symmetries]
        self._passes = ~np.any(parities, axis=0)

    def state(self, angles):
        problem = self._own.problem
        circuit = as_counted(problem.qubits, problem.reference, rotations_of(self._own.generators, angles), Layout())
        state = density_matrix(qasm2.loads(circuit.qasm), self._gate_error) * np.outer(self._passes, self._passes)
        return state / np.trace(state), np.trace(state).real

    def mean(self, matrix, angles):
        return np.trace(matrix @ self.state(angles)[0]).real

    def values(self, kind, experiment):
        if kind != "pool":
            return experiment.values([self.mean(self.objective, row) for row in experiment.shifted(self._own.angles)])
        generators = [1j * operator(one.rotations([1.0])).to_matrix() for one in one_angle_each(self._own.pool)]
        return [self.mean(self.objective @ one - one @ self.objective, self._own.angles) for one in generators]


@pytest.mark.parametrize("kind", KINDS)
def test_gate_errors_agree_with_the_density_matrix(kind):
    own = case("spins")
    generators = [liepool.excitation(4, [1, 3], [0, 2], fermionic=False), *own.generators[:3]]
    own = own._replace(generators=generators)
    reference, simulator = CheckedDensityMatrix(own, 0.02), own.simulator(gate_error=0.02)
    circuit, experiment = simulator.compile(generators), experiment_of(kind, simulator, own, 10**6)
    truth = reference.values(kind, experiment)

    found = [simulator.estimate(experiment, circuit, own.angles, spent) for spent in range(12)]
    mean, error = np.mean([one.values for one in found], axis=0), found[0].errors / np.sqrt(len(found))
    assert (abs(mean - truth) <= 4.5 * error + 1e-12).all()
    assert abs(mean - true_values(kind, simulator, own)).max() > 10 * error.max()


def test_gate_errors_cost_the_shots_that_fail_the_check():
    own = case("spins")
    state, acceptance = CheckedDensityMatrix(own, 0.05).state(own.angles)
    simulator = own.simulator(gate_error=0.05)
    circuit, experiment = simulator.compile(own.generators), simulator.energy_experiment(2_000)

    variance = 0.0
    for setting in settings_of(experiment, simulator._observable, own.angles):
        matrices = [operator([(string, 1.0)]).to_matrix() for string in setting.strings]
        _, vectors = np.linalg.eigh(sum(2**k * matrix for k, matrix in enumerate(matrices)))
        outcomes = np.array([np.diag(vectors.conj().T @ matrix @ vectors).real.round() for matrix in matrices]).T
        chances = np.diag(vectors.conj().T @ state @ vectors).real.clip(0)
        variance += np.cov(setting.contributions(outcomes)[:, 0], aweights=chances, bias=True) / setting.shots
    errors = [simulator.estimate(experiment, circuit, own.angles, spent).errors[0] for spent in range(20)]
    assert acceptance < 0.85
    assert np.mean(np.square(errors)) == pytest.approx(variance / acceptance, rel=0.12)

    states, counts = simulator.sample(circuit, own.angles, 10**6, 0)
    assert counts.sum() == pytest.approx(acceptance * 1e6, rel=0.02)
    assert counts / counts.sum() == pytest.approx(np.diag(state).real[states], abs=0.01)
