"""Whole runs on the simulated device: the budget, what they may see, resuming, and users' methods."""

import numpy as np
import pandas as pd
import pytest
from qiskit.quantum_info import SparsePauliOp
from scipy.optimize import minimize
from support import whole_space
from support.commands import call, summary
from support.molecules import ROOT, molecule

import liepool
from liepool.estimation.normal import NormalDevice
from liepool.methods.lookup import builtin_names

ON_SHOTS = ["fermionic-adapt", "mb-adapt", "ni-ducc", "qeb-adapt", "uccsd"]
OTHERS = sorted({*builtin_names()} - {*ON_SHOTS})
EXAMPLES = ROOT / "config" / "methods"


@pytest.fixture
def measurements(monkeypatch):
    """The shots of each, and a KeyboardInterrupt at the one that `stop_at` names."""
    found, estimate = {"shots": [], "stop_at": None}, NormalDevice.estimate

    def counted(device, experiment, *arguments):
        if len(found["shots"]) == found["stop_at"]:
            found["stop_at"] = None
            raise KeyboardInterrupt
        found["shots"].append(experiment.shots)
        return estimate(device, experiment, *arguments)

    monkeypatch.setattr(NormalDevice, "estimate", counted)
    return found


@pytest.mark.parametrize("method", ON_SHOTS)
def test_each_method_spends_its_budget_and_reports_the_true_energy(method, measurements):
    run = liepool.run(molecule("H4 short"), method, shots=1e8)
    assert run.summary["stop_reason"] == "shots"
    assert 0.999e8 < run.summary["shots"] == sum(measurements["shots"]) == run.trace["shots"].iloc[-1] <= 1e8
    assert run.energy == pytest.approx(whole_space.replay(run.folder)[0], abs=1e-10)
    assert 0 < run.error < 1.6e-3
    steps = np.diff(run.trace["shots"].drop_duplicates())
    assert steps[-2] > 8 * steps[0]


@pytest.mark.parametrize("budget", [1, 900, 5_000, 77_777])
@pytest.mark.parametrize("method", ["mb-adapt", "uccsd", f"{EXAMPLES}/k_upccgsd.py:k_upccgsd"])
def test_a_small_budget_is_never_passed(method, budget, measurements):
    run = liepool.run(molecule("H4 short"), method, shots=budget)
    assert run.summary["shots"] == sum(measurements["shots"]) <= budget
    assert run.summary["stop_reason"] in ("shots", "finished")


def test_the_exact_energy_has_no_influence(caplog):
    h4 = molecule("H4 short")
    plain = liepool.run(h4, "mb-adapt", shots=1e6)
    for options in ({"skip_fci": True}, {"exact_energy": -2.11, "target_error": 0.01}, {"tolerance": 1.0}):
        assert liepool.run(h4, "mb-adapt", shots=1e6, **options).ansatz == plain.ansatz
    assert "--target-error has no effect on mb-adapt with --shots" in caplog.text
    assert liepool.run(h4, "mb-adapt", shots=1e6, seed=1).ansatz != plain.ansatz


def test_noise_alone_neither_grows_the_ansatz_nor_ends_the_run():
    """The reference is exact here, so every gradient that the run sees is noise."""
    terms = SparsePauliOp.from_list([("ZII", -1.0), ("IZI", -1.0), ("IIZ", -1.0), ("XXI", 0.2), ("YYI", 0.2)])
    problem = liepool.load_hamiltonian(terms, reference="000")
    runs = [liepool.run(problem, "mb-adapt", pool=["IXY", "IYX"], shots=1e7, seed=seed) for seed in range(5)]
    assert {run.summary["stop_reason"] for run in runs} == {"shots"}
    assert np.median([run.summary["parameters"] for run in runs]) == 0


def test_units_change_nothing():
    terms = SparsePauliOp.from_sparse_list(
        [("ZZ", [q, q + 1], 1.0) for q in range(3)] + [("X", [q], 0.75) for q in range(4)], 4
    )
    small, large = (liepool.run(factor * terms, "mb-adapt", shots=1e7) for factor in (1, 1024))
    assert large.error == pytest.approx(1024 * small.error, rel=1e-6)
    assert small.error < 0.01


@pytest.mark.parametrize(
    ("method", "options"),
    [("mb-adapt", {}), ("uccsd", {"gate_error": 1e-3}), (f"{EXAMPLES}/qubit_adapt.py:qubit_adapt", {})],
)
def test_a_run_resumes_exactly_and_measures_nothing_twice(method, options, measurements, tmp_path):
    h3 = molecule("H3", spin=1)
    whole = liepool.run(h3, method, shots=2e5, **options)
    all_shots, measurements["shots"] = measurements["shots"], []
    for stop_at in (len(all_shots) // 3, len(all_shots) - 2):
        measurements["stop_at"] = stop_at
        with pytest.raises(KeyboardInterrupt):
            liepool.run(h3, method, tmp_path, shots=2e5, **options)
    resumed = liepool.run(h3, method, tmp_path, shots=2e5, **options)
    pd.testing.assert_frame_equal(resumed.trace, whole.trace, check_exact=True)
    assert measurements["shots"] == all_shots


def test_gate_errors_mislead_a_run():
    ion = molecule("H3", charge=1)
    clean, noisy = (liepool.run(ion, "mb-adapt", shots=1e7, gate_error=error) for error in (0.0, 0.05))
    assert noisy.error > 5 * clean.error


def test_a_larger_budget_extends_a_run(tmp_path):
    h4 = molecule("H4 short")
    first = liepool.run(h4, "mb-adapt", tmp_path, shots=1e6).trace
    longer = liepool.run(h4, "mb-adapt", tmp_path, shots=3e7, extend=True)
    pd.testing.assert_frame_equal(longer.trace[: len(first)], first)
    assert longer.error < first["error"].iloc[-1] / 2
    assert 2.99e7 < longer.summary["shots"] <= 3e7
    with pytest.raises(liepool.InputError, match="another source of shots"):
        liepool.run(h4, "mb-adapt", tmp_path, extend=True)
    with pytest.raises(liepool.InputError, match="has a budget of 30,000,000 shots, and --extend needs a larger one"):
        liepool.run(h4, "mb-adapt", tmp_path, shots=1e6, extend=True)
    for more in (1e3, 1e4, 1e6):
        assert liepool.run(h4, "mb-adapt", tmp_path, shots=3e7 + more, extend=True).error < 1.2 * longer.error


def test_a_warm_start_keeps_its_head_start():
    h4 = molecule("H4 short")
    exact = liepool.run(h4, "mb-adapt", target_error=1e-4)
    warm = liepool.run(h4, "mb-adapt", shots=1e8, start_from=exact)
    assert warm.trace["error"][1] == pytest.approx(exact.error)
    assert warm.error < 1e-3
    for method in ("mb-adapt", f"{EXAMPLES}/qubit_adapt.py:qubit_adapt"):
        too_rough = liepool.run(h4, method, shots=1e5, start_from=exact).ansatz[: len(exact.ansatz)]
        assert [angle for _, angle in too_rough] == pytest.approx([angle for _, angle in exact.ansatz])


@pytest.mark.parametrize("method", ["uccsd", "ni-ducc"])
def test_too_few_shots_do_not_spoil_a_fixed_ansatz(method, caplog):
    h4 = molecule("H4 short")
    untouched = liepool.run(h4, method, shots=100)
    assert "100 are too few, since the circuits of one step need" in caplog.text
    assert np.median([liepool.run(h4, method, shots=2e4, seed=seed).error for seed in range(3)]) < 1.2 * untouched.error


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        *(([f"--method={name}"], f"{name} cannot run on finite shots") for name in OTHERS),
        (["--method=mb-adapt", "--optimise-orbitals"], "cannot optimise the orbitals"),
        (["--method=mb-adapt", "--preset=paper"], "add --amplitudes mp2"),
        (["--method=mb-adapt", "--simulator=selected"], "--shots needs the exact simulator"),
        (["--method=mb-adapt", "--shots=0.5"], "--shots: should be"),
    ],
)
def test_what_cannot_run_on_shots_is_refused_before_any_work(words, cause, xyz, tmp_path):
    done = call("run", xyz("H2"), "--shots=1e6", *words, "--out", tmp_path / "run")
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert cause in done.stderr
    assert not (tmp_path / "run").exists()


def test_the_command_line(xyz, tmp_path):
    done = call("run", xyz("H2"), "--method=mb-adapt", "--shots=2e5", "--out", tmp_path / "run")
    assert f"{summary(tmp_path / 'run')['shots']:,} shots" in done.stdout
    assert call("plot", tmp_path / "run", "--against=shots", "--out", tmp_path / "run.png").returncode == 0
    call("run", xyz("H2"), "--method=mb-adapt", "--out", tmp_path / "exact")
    assert summary(tmp_path / "exact")["shots"] is None
    assert "shots" not in liepool.load_run(tmp_path / "exact").trace


# Users' methods.


def test_the_meter_gives_estimates_with_their_errors():
    found = {}

    def probe(meter):
        ansatz = meter.pool[:3], [0.2, -0.1, 0.3]
        left = meter.shots_left
        energy, gradient = meter.energy_and_gradient(*ansatz, shots=1e5)
        values, errors = [energy, *gradient], [meter.uncertainty, *meter.gradient_errors]
        values += [meter.energy(*ansatz, shots=1e5), *meter.pool_gradients(*ansatz, shots=1e5)]
        errors += [meter.uncertainty, *meter.gradient_errors]
        likeliest = meter.probabilities(*ansatz, 2, shots=1e5)
        found[left] = np.array(values), np.array(errors), likeliest
        yield ansatz

    run = liepool.run(molecule("H4 short"), probe, shots=1e6)
    liepool.run(molecule("H4 short"), probe)
    (values, errors, likeliest), (truth, zeros, true_likeliest) = found[10**6], found[None]
    assert 0.3 < np.std((values - truth) / errors) < 2
    assert not zeros.any()
    assert likeliest != true_likeliest
    assert likeliest == pytest.approx(true_likeliest, abs=0.005)
    assert (run.summary["stop_reason"], run.summary["evaluations"]) == ("finished", len(values) - 2)
    assert 3.99e5 < run.summary["shots"] <= 4e5


@pytest.mark.parametrize(("name", "error"), [("qubit_adapt", 3e-3), ("k_upccgsd", 8e-3), ("greedy_adapt", 2e-2)])
def test_the_examples_run_on_shots(name, error):
    run = liepool.run(molecule("H4 short"), f"{EXAMPLES}/{name}.py:{name}", shots=1e9)
    assert run.error < error
    assert run.summary["shots"] <= 1e9


def test_a_method_that_never_ends_is_ended_by_the_budget_and_not_by_its_true_energy():
    def standing_still(meter):
        while True:
            minimize(lambda x: meter.energy_and_gradient(meter.pool, x), [0.0], jac=True, options={"maxiter": 1})
            yield [], []

    def idle(meter):
        while True:
            yield [], []

    run = liepool.run(molecule("H2"), standing_still, pool=["YXXX"], shots=1e7)
    assert (run.summary["stop_reason"], len(run.trace) > 30) == ("shots", True)
    assert liepool.run(molecule("H2"), idle, shots=1e7).summary["stop_reason"] == "energy_tolerance"


def test_a_users_budget_cannot_be_extended(tmp_path):
    method = f"{EXAMPLES}/k_upccgsd.py:k_upccgsd"
    liepool.run(molecule("H2"), method, tmp_path, shots=1e4)
    with pytest.raises(liepool.InputError, match="cannot be extended"):
        liepool.run(molecule("H2"), method, tmp_path, shots=1e5, extend=True)
