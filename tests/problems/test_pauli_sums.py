"""Any real sum of Pauli strings, against dense matrices, Qiskit and OpenFermion."""

import json

import numpy as np
import openfermion
import pandas as pd
import pytest
from qiskit import qasm2
from qiskit.quantum_info import SparsePauliOp, Statevector
from support.commands import HOST_GPU, call, snakemake, spawn, summary
from support.molecules import ROOT, molecule

import liepool
from liepool.algebra.pauli import PauliString

HEISENBERG = ROOT / "config" / "heisenberg.txt"
H4_EXACT = -1.9961503255


def spins(sites, bonds, letters="XYZ"):
    terms = [(letter * 2, [a, b], coupling / 4) for a, b, coupling in bonds for letter in letters]
    return SparsePauliOp.from_sparse_list(terms, sites)


def chain(sites, letters="XYZ"):
    return spins(sites, [(k, k + 1, 1) for k in range(sites - 1)], letters)


def ising(sites):
    return SparsePauliOp.from_sparse_list([("X", [k], -1) for k in range(sites)], sites) - 4 * chain(sites, "Z")


def random_sum(seed, qubits, terms):
    rng = np.random.default_rng(seed)
    labels = ["".join(rng.choice(list("IIXYZ"), qubits)) for _ in range(terms)]
    labels = ["Z" * qubits, *(label for label in labels if label.count("Y") % 2 == 0)]
    return SparsePauliOp(labels, rng.normal(size=len(labels)))


def energy_by_qiskit(folder, tmp_path):
    assert call("export", folder, "--hamiltonian", tmp_path / "measure.txt").returncode == 0
    rows = [line.split() for line in (tmp_path / "measure.txt").read_text().splitlines() if line[0] != "#"]
    operator = SparsePauliOp.from_list([(string[::-1], float(value)) for value, string in rows])
    return Statevector(qasm2.load(folder / "circuit.qasm")).expectation_value(operator).real


@pytest.mark.parametrize(
    ("operator", "exact", "most"),
    [
        (chain(8), -3.3749325987, 170),
        (chain(12), -5.1420906328, 458),
        (ising(10), -12.3814899997, 122),
        (spins(10, [(k, (k + d) % 10, j) for k in range(10) for d, j in ((1, 1), (2, 0.4))]), -3.8429185032, 944),
    ],
)
def test_lattice_models_reach_their_exact_energies_in_short_circuits(operator, exact, most):
    run = liepool.run(operator, "mb-adapt", target_error=1e-4 * -exact)
    assert run.summary["fci_energy"] == pytest.approx(exact, abs=1e-9)
    assert (run.summary["stop_reason"], run.summary["cnots"] <= most) == ("target_error", True)


@pytest.mark.parametrize(("qubits", "terms"), [(1, 6), (2, 6), (3, 5), (5, 8), (7, 12), (7, 80), (9, 14)])
@pytest.mark.parametrize("hamiltonian", ["csr", "matrix-free"])
def test_the_simulator_and_the_exact_energy_are_those_of_the_dense_matrix(qubits, terms, hamiltonian):
    operator = random_sum(qubits + terms, qubits, terms)
    matrix, loaded = operator.to_matrix().real, liepool.load_hamiltonian(operator)
    pool = liepool.build_pool(loaded)
    assert pool.certificate.complete
    strings = [*pool.strings[:12], PauliString(qubits, 1, 1)]  # The last may leave the sector.
    angles, state = np.sin(np.arange(1, len(strings) + 1)), np.eye(2**qubits)[loaded.reference]
    for string, angle in zip(strings, angles, strict=True):
        state = np.cos(angle) * state + np.sin(angle) * (1j * SparsePauliOp(str(string)[::-1]).to_matrix()).real @ state
    simulator = liepool.Simulator(loaded, strings, hamiltonian=hamiltonian)
    assert simulator.state(angles) == pytest.approx(state, abs=1e-12)
    assert simulator.energy(angles) == pytest.approx(state @ matrix @ state, abs=1e-12)
    run = liepool.run(loaded, "ni-ducc", hamiltonian=hamiltonian, max_evaluations=3)
    assert run.summary["fci_energy"] == pytest.approx(np.linalg.eigvalsh(matrix)[0], abs=1e-9)


@pytest.mark.parametrize("method", ["mb-adapt", "ni-ducc", "qeb-adapt", "ceo-adapt"])
def test_a_run_from_a_file_is_exported_with_its_energy(method, tmp_path):
    out = tmp_path / "run"
    # By default the baselines have no kicks, and stall in a product of singlets.
    done = call("run", HEISENBERG, "--method", method, "--kicks=4", "--target-error=1e-2", "--out", out)
    assert (done.returncode, " Ha" in done.stdout, summary(out)["stop_reason"]) == (0, False, "target_error")
    assert energy_by_qiskit(out, tmp_path) == pytest.approx(summary(out)["energy"], abs=1e-10)
    ground = np.linalg.eigh(chain(8).to_matrix().real)[1][:, 0]
    assert summary(out)["fidelity"] == pytest.approx((ground @ liepool.load_run(out).state()) ** 2, abs=1e-8)
    assert call("plot", out, "--out", tmp_path / "plot.png").returncode == 0
    further = liepool.run(HEISENBERG, method, out, kicks=4, target_error=5e-3, extend=True)
    assert liepool.run(HEISENBERG, method, target_error=5e-3, start_from=further).summary["evaluations"] == 1


@pytest.mark.parametrize("mapping", ["Bravyi-Kitaev", "parity", "tapered", "alpha first"])
def test_molecules_in_other_mappings(mapping):
    fermions = openfermion.normal_ordered(
        openfermion.reverse_jordan_wigner(liepool.hamiltonian_to("openfermion", molecule("H4")))
    )
    fermions.compress()
    operator = {
        "Bravyi-Kitaev": lambda: ROOT / "config" / "h4-bravyi-kitaev.txt",
        "parity": lambda: openfermion.binary_code_transform(fermions, openfermion.parity_code(8)),
        "tapered": lambda: openfermion.symmetry_conserving_bravyi_kitaev(fermions, 8, 4),
        "alpha first": lambda: openfermion.jordan_wigner(openfermion.reorder(fermions, openfermion.up_then_down)),
    }[mapping]()
    run = liepool.run(operator, "mb-adapt", target_error=1e-6)
    assert (run.energy, run.summary["sector_qubits"]) == (pytest.approx(H4_EXACT, abs=1e-6), 5)
    assert run.summary["hf_energy"] == pytest.approx(molecule("H4").hf_energy, abs=1e-8)


def test_a_chosen_reference_moves_to_the_lowest_sector_and_a_given_one_is_warned_of(caplog):
    operator = SparsePauliOp.from_list([("ZI", -0.3), ("IZ", -0.2), ("XX", 1.0), ("YY", 1.0)])
    chosen = liepool.run(operator, "mb-adapt")
    assert (chosen.summary["reference"], chosen.energy) == ("10", pytest.approx(-np.hypot(0.1, 2)))
    assert "which the run keeps to" not in caplog.text
    assert liepool.run(operator, "mb-adapt", reference="00").summary["fci_energy"] == pytest.approx(-0.5)
    assert "which the run keeps to" in caplog.text


def test_without_a_diagonal_the_reference_is_no_eigenstate():
    assert liepool.run(chain(6, "XY"), "mb-adapt", target_error=1e-5).error <= 1e-5


@pytest.mark.parametrize("unit", [1e-2, 1e3])
def test_the_unit_does_not_matter(unit):
    assert liepool.run(unit * chain(6), "mb-adapt", target_error=unit * 1e-4).summary["stop_reason"] == "target_error"


def test_nothing_is_tied_to_64_qubits(tmp_path):
    far = spins(100, [(k, k + 1, 1) for k in range(94, 99)]) + spins(100, [(k, k + 1, 1) for k in range(94)], "Z")
    assert liepool.load_hamiltonian(chain(100)).reference in (4**50 // 3, 4**50 // 3 * 2)
    run = liepool.run(far, "mb-adapt", target_error=1e-6)
    assert (run.summary["sector_qubits"], run.summary["fidelity"]) == (5, pytest.approx(1, abs=1e-5))
    with pytest.raises(liepool.InputError, match="of memory"):
        liepool.run(chain(100), "mb-adapt", simulator="exact")


@pytest.mark.parametrize(("device", "hamiltonian"), [("cpu", "matrix-free"), ("cpu", "csr"), ("cuda", "matrix-free")])
def test_ranks_and_gpus_agree_with_one_process(device, hamiltonian, tmp_path):
    (tmp_path / "chain").write_text(liepool.load_hamiltonian(chain(18 if device == "cpu" else 14)).text())
    options = {"layers": 1, "max_evaluations": 2, "hamiltonian": hamiltonian, "contents": "starters"}
    flags = [f"--{key.replace('_', '-')}={value}" for key, value in options.items()]
    command = ["run", tmp_path / "chain", "--method=ni-ducc", "--skip-fci", *flags, f"--device={device}"]
    done = spawn(*command, "--out", tmp_path / "out", ranks=3, env={"PYTHONPATH": HOST_GPU})
    assert (done.returncode, "too small to share" in done.stderr) == (0, False), done.stderr
    alone = liepool.run(tmp_path / "chain", "ni-ducc", skip_fci=True, **options)
    assert summary(tmp_path / "out")["energy"] == pytest.approx(alone.energy, abs=0 if device == "cpu" else 1e-10)
    assert alone.energy < alone.summary["hf_energy"] - 1


def test_pool_verify_and_estimate_take_a_sum(tmp_path):
    assert call("pool", HEISENBERG, "--out", tmp_path).returncode == 0
    assert call("verify", tmp_path / "core.txt", "--molecule", HEISENBERG).returncode == 0
    assert json.loads(call("estimate", HEISENBERG, "--json").stdout)["core_size"] == 14
    options = ["--method=mb-adapt", "--pool", tmp_path / "pool.txt", "--target-error=1e-2", "--reference=0101 0101"]
    assert call("run", HEISENBERG, *options, "--out", tmp_path / "run").returncode == 0
    assert summary(tmp_path / "run")["reference"] == "01010101"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--method=tups", "tups needs a molecule"),
        ("--method=block-adapt", "block-adapt needs a molecule"),
        ("--method=qeb-adapt", "keeps the number of qubits in state 1"),
        ("--method=mb-adapt --preset=paper", "paper needs a molecule"),
        ("--method=mb-adapt --basis=6-31g", "basis is an option of molecules"),
        ("--method=mb-adapt --reference=012", "a 0 or a 1"),
        ("--method=mb-adapt --reference=0", "the reference has 1"),
    ],
)
def test_what_needs_a_molecule_says_so(options, message, tmp_path):
    (tmp_path / "sum").write_text("1 XI\n1 ZZ\n")
    done = call("run", tmp_path / "sum", *options.split(), "--out", tmp_path / "out")
    assert (done.returncode, message in done.stderr) == (2, True), done.stderr
    assert not (tmp_path / "out" / "inputs.json").exists()


def test_a_campaign_scans_a_coupling(tmp_path):
    call("init", tmp_path)
    (tmp_path / "config" / "config.yaml").write_text(
        "molecules:\n  pair: {terms: '-1 Z0 Z1; {-r} X0; {-r} X1', couplings: [-0.5, 2]}\n"
        "runs: [{method: mb-adapt, warm_start: true}]\n"
    )
    done = snakemake(tmp_path, "--cores=2")
    assert done.returncode == 0, done.stderr
    costs = pd.read_csv(tmp_path / "results" / "default" / "costs.csv")
    assert costs["final_energy"].tolist() == pytest.approx(-np.sqrt(1 + 4 * costs["bond_length"] ** 2))
    assert (tmp_path / "results" / "default" / "figures" / "pair_scan.png").exists()
    assert "Nothing to be done" in snakemake(tmp_path, "-n").stdout
