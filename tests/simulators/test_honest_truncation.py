"""What the selected simulator says of its own limits: slopes, truncation errors, the bound and the memory."""

import json
import resource

import numpy as np
import pytest
from qiskit import qasm2
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_aer import AerSimulator
from support import whole_space
from support.commands import call, spawn, summary
from support.molecules import ROOT, molecule

import liepool
from liepool.methods.journal import Journal

MODELS = ROOT / "tests" / "cases" / "models"


def chain(sites, bond, field=0.0):
    terms = [(2 * letter, [k, k + 1], value) for k in range(sites - 1) for letter, value in bond.items()]
    return SparsePauliOp.from_sparse_list(terms + [("X", [k], field) for k in range(sites) if field], sites)


def lone_ys(sites):
    return ["I" * k + "Y" + "I" * (sites - k - 1) for k in range(sites)]


def by_mps(run, operator):
    circuit = qasm2.loads(liepool.to_qasm(run))
    circuit.save_expectation_value(operator, circuit.qubits)
    return AerSimulator(method="matrix_product_state").run(circuit).result().data()["expectation_value"]


def test_slopes_in_a_state_of_equal_amplitudes():
    ising = liepool.load_hamiltonian(chain(14, {"Z": -1}, -1), reference="0" * 14)
    simulator = liepool.Simulator(ising, lone_ys(14), simulator="selected")
    assert simulator.pool_gradients(np.full(14, -np.pi / 4), ["ZY" + "I" * 12]) == pytest.approx([-2], abs=1e-9)


@pytest.mark.parametrize("spread", [0.1, 0.3, 1.0])
def test_sampled_slopes_are_within_their_stated_error(spread):
    rng, operator = np.random.default_rng(0), chain(17, {"Z": -1, "Y": 0.3}, -0.8)
    problem = liepool.load_hamiltonian(operator)
    pool, angles = liepool.build_pool(problem).strings, rng.normal(scale=spread, size=12)
    ours, exact = (liepool.Simulator(problem, lone_ys(17)[:12], simulator=kind) for kind in ("selected", "exact"))
    state = exact.state(angles)
    residual = np.linalg.norm(operator.to_matrix(sparse=True) @ state - exact.energy(angles) * state)
    standard_error = 2 * residual / 2**8
    assert ours.pool_gradients(angles, pool) == pytest.approx(exact.pool_gradients(angles, pool), abs=standard_error)


@pytest.mark.parametrize(("bound", "budget"), [(6000, 1500), (3000, 700), (12_000, 1000)])
def test_the_truncation_error_covers_a_rydberg_chain(bound, budget):
    problem, options = liepool.load_hamiltonian(MODELS / "rydberg-16.txt"), {"target_error": 1e-2}
    run = liepool.run(
        problem, "mb-adapt", simulator="selected", max_determinants=bound, max_evaluations=budget, **options
    )
    truth = Statevector(qasm2.loads(liepool.to_qasm(run))).expectation_value(liepool.hamiltonian_to("qiskit", problem))
    assert abs(run.energy - truth.real) <= run.summary["truncation_error"]


@pytest.mark.parametrize(("sites", "bond", "field"), [(90, {"Z": -1}, -0.3), (60, {"X": 1, "Y": 1, "Z": 6}, 0)])
def test_the_truncation_error_of_a_long_chain_covers_and_is_not_idle(sites, bond, field):
    operator, options = chain(sites, bond, field), {"layers": 1, "contents": "starters", "max_evaluations": 15}
    run = liepool.run(operator, "ni-ducc", max_determinants=20_000, **options)
    distance = abs(run.energy - by_mps(run, operator))
    assert distance <= run.summary["truncation_error"] <= 10 * distance


def test_where_too_much_is_lost_there_is_no_estimate_and_no_target_is_met(tmp_path, caplog):
    operator = chain(100, dict.fromkeys("XYZ", 0.25))
    options = {"layers": 1, "max_determinants": 20_000, "max_evaluations": 40}
    assert liepool.run(operator, "ni-ducc", tmp_path, exact_energy=-44.12774, **options).error < 15
    run = liepool.run(operator, "ni-ducc", tmp_path, exact_energy=-44.12774, target_error=15, extend=True, **options)
    assert (run.summary["truncation_error"], run.summary["stop_reason"] == "target_error") == (None, False)
    assert "there is no estimate" in caplog.text
    assert liepool.load_run(tmp_path).plot().axes


@pytest.mark.parametrize(
    ("options", "reason", "line"),
    [({}, "max_determinants", "stalled the run"), ({"max_parameters": 100}, "max_parameters", "held back")],
)
def test_a_run_that_its_bound_has_stalled_says_so(options, reason, line, caplog):
    options |= {"simulator": "selected", "max_determinants": 180, "skip_fci": True}
    assert liepool.run(molecule("H6 short"), "fermionic-adapt", **options).summary["stop_reason"] == reason
    assert f"the bound of 180 determinants {line}" in caplog.text


def test_a_larger_bound_gives_a_new_replay(tmp_path, caplog):
    def run(bound, **options):
        options |= {"simulator": "selected", "max_parameters": 100, "max_determinants": bound}
        return liepool.run(molecule("H8"), "fermionic-adapt", tmp_path, **options)

    tight, truth = run(500), whole_space.replay(tmp_path)[0]
    assert tight.energy != pytest.approx(truth, abs=1e-5)
    caplog.clear()
    assert (run(5000, extend=True).energy, "the bound of" in caplog.text) == (pytest.approx(truth, abs=1e-7), False)


def test_the_bound_is_kept_whatever_memory_a_later_job_has(tmp_path, monkeypatch):
    def run(megabytes, out=None):
        monkeypatch.setattr("liepool.simulators.demand.available_memory", lambda: megabytes * 10**6)
        return liepool.run(chain(40, dict.fromkeys("XYZ", 0.25)), "ni-ducc", out, layers=1, max_evaluations=20)

    whole, recall, calls = run(610), Journal.recall, []

    def interrupting(*arguments):
        calls.append(None)
        if len(calls) == 8:
            raise KeyboardInterrupt
        return recall(*arguments)

    monkeypatch.setattr(Journal, "recall", interrupting)
    with pytest.raises(KeyboardInterrupt):
        run(610, tmp_path)
    with pytest.raises(liepool.InputError, match="began with a bound of"):
        run(605, tmp_path)
    resumed = run(900, tmp_path)
    assert resumed.trace.equals(whole.trace)
    assert resumed.summary["max_determinants"] == whole.summary["max_determinants"] < 20_000


def test_a_pool_that_would_not_fit_is_refused_at_once(xyz, tmp_path, monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "1500")
    done = call("run", xyz("H2"), "--basis=cc-pvqz", "--method=fermionic-adapt", "--out", tmp_path / "out")
    assert (done.returncode, "for the method's pool" in done.stderr) == (2, True)


def test_a_run_finishes_under_a_limit_on_addresses(xyz, tmp_path):
    def limit():
        resource.setrlimit(resource.RLIMIT_AS, (1_400_000_000,) * 2)

    options = ["--basis=cc-pvtz", "--method=uccsd", "--max-evaluations=3", "--out", tmp_path / "out"]
    done = spawn("run", xyz("H2"), *options, preexec_fn=limit, env={"OMP_NUM_THREADS": 1})
    assert done.returncode == 0, done.stderr
    assert summary(tmp_path / "out")["simulator"] == "selected"


def test_a_chain_of_more_qubits_than_a_float_has_bits(tmp_path):
    terms = [*(f"-1 Z{k} Z{k + 1}" for k in range(1099)), *(f"-0.1 X{k}" for k in range(1100))]
    (tmp_path / "chain").write_text("\n".join(terms))
    assert "about 10^332 bytes" in call("estimate", tmp_path / "chain").stdout
    assert call("run", tmp_path / "chain", "--method=tups", "--out", tmp_path / "out").returncode == 2
    done = call("run", tmp_path / "chain", "--method=ni-ducc", "--simulator=exact", "--out", tmp_path / "out")
    assert (done.returncode, "of memory" in done.stderr) == (2, True)
    # The default bound is one whose replay takes seconds.
    assert json.loads(call("estimate", tmp_path / "chain", "--json").stdout)["max_determinants"] < 100_000


def test_uccsd_speaks_of_no_start_that_it_was_not_given(caplog):
    run = liepool.run(molecule("H4 stretched"), "uccsd", max_evaluations=3)
    assert (run.trace["parameters"].iloc[1] > 0, "start" in caplog.text) == (True, False)


def test_a_bound_that_allows_no_step_is_named():
    options = {"layers": 2, "simulator": "selected", "max_determinants": 3}
    assert (
        liepool.run(chain(12, dict.fromkeys("XYZ", 1)), "ni-ducc", **options).summary["stop_reason"]
        == "max_determinants"
    )


@pytest.mark.parametrize("angle", [-0.025, -0.05, 0.025])
def test_the_truncation_error_covers_a_uniform_product_state(angle):
    ising = liepool.load_hamiltonian(chain(200, {"Z": -1}, -0.1), reference="0" * 200)
    simulator = liepool.Simulator(ising, lone_ys(200), simulator="selected", max_determinants=60_000)
    angles, truth = np.full(200, angle), -199 * np.cos(2 * angle) ** 2 + 20 * np.sin(2 * angle)
    assert abs(simulator.energy(angles) - truth) <= simulator.truncation_error(angles)
