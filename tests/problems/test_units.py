"""Neither the unit of a sum of Pauli strings nor a constant changes its run."""

import json

import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp
from support.commands import call, summary
from support.molecules import ROOT

import liepool

MODELS = ROOT / "tests" / "cases" / "models"
COSTS = ["cnots", "parameters", "evaluations"]


def random_chain(rng, keeps_number):
    sites = int(rng.integers(4, 7))
    terms = [("Z", [k], rng.normal()) for k in range(sites)]
    for k in range(sites - 1):
        hop = rng.normal()
        terms += [("ZZ", [k, k + 1], rng.normal()), ("XX", [k, k + 1], hop)]
        terms += [("YY", [k, k + 1], hop)] if keeps_number else [("X", [k], rng.normal())]
    return SparsePauliOp.from_sparse_list(terms, sites)


@pytest.mark.parametrize("has_target", [False, True])
@pytest.mark.parametrize(
    ("seed", "method", "simulator"),
    [
        (0, "mb-adapt", "exact"),
        (1, "mb-adapt", "exact"),
        (2, "mb-adapt", "selected"),
        (3, "ni-ducc", "exact"),
        (4, "ni-ducc", "selected"),
        (5, "qeb-adapt", "exact"),
        (7, "ceo-adapt", "exact"),
    ],
)
def test_a_scaled_and_shifted_sum_has_the_same_run(seed, method, simulator, has_target):
    rng = np.random.default_rng(seed)
    operator = random_chain(rng, keeps_number=seed % 2)

    def run(unit, constant):
        scaled = SparsePauliOp(operator.paulis, unit * operator.coeffs)
        scaled += SparsePauliOp("I" * operator.num_qubits, unit * constant)
        target = {"target_error": 1e-4 * unit} if has_target else {}
        return liepool.run(scaled, method, simulator=simulator, max_evaluations=600, **target)

    plain = run(1.0, 0.0)
    for unit, constant in (10 ** rng.uniform(-20, -3), 0.0), (10 ** rng.uniform(3, 12), rng.normal()), (1.0, 1e9):
        other = run(unit, constant)
        assert other.trace[COSTS].equals(plain.trace[COSTS])
        assert (other.ansatz, other.summary["stop_reason"]) == (plain.ansatz, plain.summary["stop_reason"])
        assert other.energy / unit - constant == pytest.approx(plain.energy, abs=1e-9 + 1e-15 * constant)
        assert other.error / unit == pytest.approx(plain.error, abs=1e-9)


def test_a_tiny_energy_is_reached_and_printed(tmp_path):
    done = call("run", MODELS / "tiny.txt", "--method=mb-adapt", "--out", tmp_path)
    assert summary(tmp_path)["energy"] == pytest.approx(-2.786587e-9, rel=1e-6, abs=0)
    assert "-2.78658" in done.stdout


@pytest.mark.parametrize(("text", "energy"), [("-1 Z0 Z1\n1e-8 X0\n", -1), ("1e9 I\n-0.6 Z0 Z1\n0.8 X0\n", 1e9 - 1)])
def test_terms_of_very_different_sizes(text, energy, tmp_path):
    (tmp_path / "sum").write_text(text)
    assert liepool.run(tmp_path / "sum", "mb-adapt").energy == pytest.approx(energy, abs=1e-6)


def test_what_rounding_left_of_a_term_is_harmless():
    run = liepool.run(MODELS / "sum-round-off.txt", "mb-adapt", target_error=1e-7)
    assert run.energy == pytest.approx(-2.391271, abs=1e-6)


@pytest.mark.parametrize("simulator", ["exact", "selected"])
@pytest.mark.parametrize(("unit", "constant"), [(1.6e-22, 0), (1e-15, 1e3), (1e15, 0)])
def test_the_simulator_in_any_unit_is_the_dense_matrix(unit, constant, simulator):
    operator = random_chain(np.random.default_rng(1), keeps_number=True)
    scaled = SparsePauliOp([*operator.paulis, "I" * operator.num_qubits], unit * np.append(operator.coeffs, constant))
    pool = liepool.build_pool(operator).strings
    angles, plain = np.sin(np.arange(6)), liepool.Simulator(operator, pool[:6])
    ours, state = liepool.Simulator(scaled, pool[:6], simulator=simulator), plain.state(angles)
    energy, gradient = ours.energy_and_gradient(angles)
    assert energy / unit - constant == pytest.approx(state @ operator.to_matrix().real @ state, abs=1e-10)
    assert gradient / unit == pytest.approx(plain.energy_and_gradient(angles)[1], abs=1e-10)
    assert ours.pool_gradients(angles, pool) / unit == pytest.approx(plain.pool_gradients(angles, pool), abs=1e-10)
    assert (ours.energy(angles), ours.truncation_error(angles) / unit < 1e-9) == (energy, True)


def test_shots_take_a_precision_in_a_small_unit(tmp_path):
    found = []
    for name, unit in ("plain", 1), ("joules", 2.0**-70):
        liepool.run(SparsePauliOp(["ZZ", "XI"], [unit, unit]), "mb-adapt", tmp_path / name, max_evaluations=20)
        found.append(json.loads(call("shots", tmp_path / name, "--json", f"--precision={unit / 100}").stdout)["shots"])
    assert found[0] == found[1] > 1000
