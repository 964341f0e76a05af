"""Plans of shots, executed by Qiskit on the exported circuits."""

import json
import math
import shutil

import numpy as np
import pytest
import qiskit.qasm2
from pyscf import gto
from qiskit.quantum_info import SparsePauliOp, Statevector
from support.commands import call
from support.molecules import ROOT, molecule

import liepool
from liepool.runs.results import replay

GROUPINGS = ("qubit-wise", "commuting", "split")
STORED = ROOT / "tests" / "stored" / "format-3"


def planned(run, *options):
    done = call("shots", run.folder, "--json", "--out", run.folder / "plan.json", *options)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout), json.loads((run.folder / "plan.json").read_text())


def executed(run, plan):
    """For each group: its share, its circuit, and the value and the probability of each bit string after that."""
    state = Statevector(qiskit.qasm2.loads(liepool.to_qasm(run)))
    for group in plan["groups"]:
        assert set("".join(text for _, text in group["terms"])) <= set("IZ")
        change = qiskit.qasm2.loads(group["qasm"], strict=True)
        diagonal = SparsePauliOp.from_list([(text[::-1], value) for value, text in group["terms"]])
        yield (
            group["share"],
            change,
            diagonal.to_matrix(sparse=True).diagonal().real,
            state.evolve(change).probabilities(),
        )


RUNS = {
    "blocks": lambda: liepool.run(molecule("H4"), "block-adapt", target_error=1e-3),
    "reordered": lambda: liepool.run(molecule("H4"), "tups", layers=1, restarts=0),
    "routed": lambda: liepool.run(
        molecule("H3", spin=1), "block-adapt", target_error=1e-3, coupling="1-2,2-3,2-4,4-5,4-6"
    ),
    "selected": lambda: liepool.run(molecule("H4 skew"), "uccsd", simulator="selected"),
    "spins": lambda: liepool.run(ROOT / "config" / "heisenberg.txt", "mb-adapt", max_parameters=20, coupling="line"),
}


@pytest.mark.parametrize("kind", RUNS)
def test_qiskit_finds_the_energy_the_variance_and_the_cnots(kind):
    run, variances = RUNS[kind](), {}
    for grouping in GROUPINGS:
        figures, plan = planned(run, "--grouping", grouping, "--precision", "1e-3")
        groups = list(executed(run, plan))
        assert plan["constant"] + sum(p @ v for *_, v, p in groups) == pytest.approx(run.energy, abs=1e-8)
        variances[grouping] = sum(p @ (v - p @ v) ** 2 / share for share, _, v, p in groups)
        assert figures["variance"] == pytest.approx(variances[grouping], rel=1e-4)
        assert sum(share for share, *_ in groups) == pytest.approx(1)
        assert figures["shots"] == math.ceil(figures["variance"] / 1e-6)
        assert figures["total_shots"] == figures["shots"] * run.summary["shift_evaluations"]
        cnots = [change.count_ops().get("cx", 0) for _, change, *_ in groups]
        assert (figures["groups"], figures["most_basis_cnots"]) == (len(groups), max(cnots))
        assert grouping != "qubit-wise" or not any(cnots)
        if kind == "routed":
            pairs = {tuple(sorted(c.find_bit(q).index for q in step.qubits)) for _, c, *_ in groups for step in c.data}
            assert {f"{pair[0]}-{pair[1]}" for pair in pairs if len(pair) == 2} <= {"1-2", "2-3", "2-4", "4-5", "4-6"}
    assert kind == "spins" or variances["split"] < variances["commuting"] < variances["qubit-wise"]


def test_a_stored_plan_fits_today_s_circuit_and_has_today_s_fields(tmp_path):
    run = liepool.load_run(shutil.copytree(STORED / "pauli-sum", tmp_path / "run"))
    stored, plan = json.loads((STORED / "pauli-sum-plan.json").read_text()), planned(run)[1]
    assert stored["constant"] + sum(p @ v for *_, v, p in executed(run, stored)) == pytest.approx(run.energy, abs=1e-8)
    assert stored.keys() <= plan.keys()
    assert stored["groups"][0].keys() <= plan["groups"][0].keys()


def test_aer_s_samples_have_the_stated_mean_and_spread():
    from qiskit_aer import AerSimulator

    run, shots, repeats = RUNS["blocks"](), 1_000, 200
    (figures, plan), energies = planned(run), np.zeros(repeats)
    for seed, (share, change, values, _) in enumerate(executed(run, plan)):
        circuit, own = qiskit.qasm2.loads(liepool.to_qasm(run)).compose(change), math.ceil(share * shots)
        circuit.measure_all()
        bits = (
            AerSimulator()
            .run(circuit, shots=own * repeats, memory=True, seed_simulator=1000 * seed)
            .result()
            .get_memory()
        )
        energies += values[[int(text, 2) for text in bits]].reshape(repeats, own).mean(axis=1)
    spread = math.sqrt(figures["variance"] / shots)
    assert plan["constant"] + energies.mean() == pytest.approx(run.energy, abs=4 * spread / math.sqrt(repeats))
    assert energies.std() == pytest.approx(spread, rel=0.2)


def test_the_plan_does_not_know_the_state():
    short, long = (liepool.run(molecule("H4"), "qeb-adapt", max_parameters=size) for size in (1, 12))
    (first, first_plan), (second, second_plan) = planned(short), planned(long)
    assert first_plan == second_plan
    assert first["variance"] != pytest.approx(second["variance"], rel=0.05)


_HALF = math.radians(107.6 / 2)
_WATER = f"O 0 0 0; H {math.sin(_HALF)} 0 {math.cos(_HALF)}; H {-math.sin(_HALF)} 0 {math.cos(_HALF)}"


@pytest.mark.parametrize(
    ("atoms", "most"),
    [("H 0 0 0; H 0 0 1", 0.137), ("Li 0 0 0; H 0 0 1", 0.24), ("H 0 0 -1; Be 0 0 0; H 0 0 1", 0.47), (_WATER, 1.40)],
)
def test_the_variances_of_the_published_molecules(atoms, most):
    run = liepool.run(gto.M(atom=atoms), "fermionic-adapt", target_error=1e-6)
    assert 0.5 * most < planned(run)[0]["variance"] <= most


def test_sampled_energies():
    run = liepool.run(molecule("H4"), "mb-adapt", max_parameters=10)
    (simulator, angles), rng = replay(run), np.random.default_rng(0)
    draws = [simulator.sample_energy(angles, 5_000, rng) for _ in range(300)]
    spread = math.sqrt(planned(run)[0]["variance"] / 5_000)
    assert np.mean(draws) == pytest.approx(run.energy, abs=4 * spread / math.sqrt(300))
    assert np.std(draws) == pytest.approx(spread, rel=0.15)
    assert simulator.sample_energy(angles, 1e4, 3) == simulator.sample_energy(angles, 10_000, seed=3)
    for shots, seed, message in [(2, 0, "one for each group"), (1.5, 0, "whole number"), (100, -1, "seed")]:
        with pytest.raises(liepool.InputError, match=message):
            simulator.sample_energy(angles, shots, seed)


def test_a_single_shot_gives_an_eigenvalue():
    simulator = liepool.Simulator(liepool.load_hamiltonian(SparsePauliOp(["XX", "ZZ"], [1, 0.25]), "00"), ["XY"])
    assert {round(simulator.sample_energy([0.1], 1, seed), 9) for seed in range(20)} == {1.25, -0.75}


def test_refusals(tmp_path):
    wide = liepool.load_hamiltonian(SparsePauliOp.from_sparse_list([("Z", [69], 1), ("X", [69], 1)], 70))
    liepool.run(wide, "mb-adapt", tmp_path, skip_fci=True, simulator="selected", max_parameters=1)
    for options, message in [
        ([], "has 70 qubits, and shots are planned for at most 62"),
        (["--precision", "0"], "--precision"),
        (["--out", tmp_path / "summary.json"], "would overwrite"),
    ]:
        done = call("shots", tmp_path, *options)
        assert done.returncode == 2
        assert message in done.stderr
