"""The selected simulator, against the exact one."""

import json
import logging

import numpy as np
import pandas as pd
import pytest
from pyscf import gto
from qiskit.quantum_info import SparsePauliOp
from support.commands import HOST_GPU, call, snakemake, spawn, summary
from support.molecules import molecule

import liepool
from liepool.algebra.block import block_of
from liepool.algebra.fermions import signed_excitation
from liepool.methods.journal import Journal
from liepool.pools.blocks import generalised_excitations
from liepool.pools.target import Target
from liepool.runs.results import read_blocks, read_problem

BOTH = ("selected", "exact")


def ising(sites, field):
    terms = [*(("ZZ", [k, k + 1], -1) for k in range(sites - 1)), *(("X", [k], -field) for k in range(sites))]
    return SparsePauliOp.from_sparse_list(terms, sites)


def excitations(found):
    moves = generalised_excitations(Target(found.qubits, tuple(found.integrals.symmetries)))
    return [signed_excitation(found.qubits, move, True) for move in moves]


def true_energy(run):
    turned = [found for rows in read_blocks(run) if (found := block_of(rows))]
    simulator = liepool.Simulator(read_problem(run), [block for block, _ in turned], simulator="exact")
    return simulator.energy([angle for _, own in turned for angle in own])


@pytest.mark.parametrize("hamiltonian", ["matrix-free", "csr"])
@pytest.mark.parametrize(("name", "options"), [("H4 skew", {}), ("OH", {"spin": 1}), ("H3", {"spin": 1}), ("LiH", {})])
@pytest.mark.parametrize("kind", ["strings", "excitations"])
def test_with_room_for_all_it_is_the_exact_simulator(name, options, kind, hamiltonian):
    found, rng = molecule(name, **options), np.random.default_rng(1)
    pool = excitations(found) if kind == "excitations" else list(liepool.build_pool(found).strings)
    circuit, angles = [pool[k] for k in rng.integers(len(pool), size=60)], rng.normal(scale=0.4, size=60)
    ours, exact = (
        liepool.Simulator(found, circuit, penalised=True, simulator=s, hamiltonian=hamiltonian) for s in BOTH
    )
    for question in ("energy_and_gradient", "electrons_and_spin", "density_matrices"):
        for mine, theirs in zip(getattr(ours, question)(angles), getattr(exact, question)(angles), strict=True):
            assert mine == pytest.approx(theirs, abs=1e-9), question
    assert ours.pool_gradients(angles, pool) == pytest.approx(exact.pool_gradients(angles, pool), abs=1e-9)
    assert ours.state(angles) == pytest.approx(exact.state(angles), abs=1e-10)
    assert (exact.truncation_error(angles), ours.truncation_error(angles)) == (0, pytest.approx(0, abs=1e-8))


@pytest.mark.parametrize("bound", [150, 600])
@pytest.mark.parametrize(
    ("name", "method", "options"),
    [
        ("H8", "uccsd", {"max_evaluations": 10}),
        ("H8", "fermionic-adapt", {"max_parameters": 150}),
        ("H8", "ni-ducc", {"layers": 2, "max_evaluations": 10}),
        ("H8", "qeb-adapt", {"batch": 20, "max_parameters": 100}),
        ("H10", "mb-adapt", {"batch": 30, "max_parameters": 100}),
        ("Ising", "ni-ducc", {"layers": 2, "max_evaluations": 10}),
    ],
)
def test_the_truncation_error_covers_the_true_distance(name, method, options, bound):
    problem = ising(14, 0.7) if name == "Ising" else molecule(name)
    run = liepool.run(problem, method, simulator="selected", max_determinants=bound, **options)
    assert abs(run.energy - true_energy(run)) <= run.summary["truncation_error"] < 0.2
    assert (run.summary["simulator"], run.summary["determinants"] <= bound) == ("selected", True)
    assert run.summary["hf_energy"] > run.energy >= run.summary["fci_energy"]


def test_a_target_is_met_only_with_the_truncation_error_added(caplog):
    options = {"simulator": "selected", "target_error": 2e-3, "max_evaluations": 40}
    met = liepool.run(molecule("H8"), "uccsd", max_determinants=1000, **options).summary
    assert (met["stop_reason"], met["error"] + met["truncation_error"] <= 2e-3) == ("target_error", True)
    short = liepool.run(molecule("H8"), "uccsd", max_determinants=100, **options | {"target_error": 3e-2})
    assert short.summary["stop_reason"] != "target_error" or short.error + short.summary["truncation_error"] <= 3e-2
    liepool.run(molecule("H8"), "uccsd", max_determinants=60, **options)
    assert "determinants do not hold this state" in caplog.text


def test_beyond_64_qubits_auto_takes_it_and_says_so(caplog):
    caplog.set_level(logging.INFO, "liepool")
    field = gto.M(atom="Li 0 0 0", basis="aug-cc-pvtz", spin=1, verbose=0).ROHF().run()
    expected = field.CCSD().run().e_tot  # Within 3e-5 Ha of FCI, for these three electrons.
    run = liepool.run(field, "uccsd", exact_energy=expected, target_error=1e-4)
    assert "the selected one is used" in caplog.text
    assert (run.summary["qubits"], run.summary["stop_reason"]) == (92, "target_error")
    one, two = run.density_matrices()
    integrals = read_problem(run).integrals
    energy = integrals.constant + np.sum(one * integrals.one_body) + np.sum(two * integrals.two_body) / 2
    assert energy == pytest.approx(run.energy, abs=1e-6)


def test_a_long_ising_chain_meets_its_free_fermions():
    sites, field = 80, 0.1
    exact = -np.linalg.svd(field * np.eye(sites) + np.eye(sites, k=1), compute_uv=False).sum()
    run = liepool.run(ising(sites, field), "mb-adapt", batch=80, exact_energy=exact, target_error=1e-2)
    assert (run.summary["stop_reason"], run.error >= 0) == ("target_error", True)


@pytest.mark.parametrize("method", ["fermionic-adapt", "mb-adapt", "ni-ducc"])
def test_it_resumes_extends_starts_and_exports(method, tmp_path, monkeypatch):
    options = {"simulator": "selected", "max_determinants": 2500, "target_error": 2e-2}
    whole, recall, calls = liepool.run(molecule("H8"), method, **options), Journal.recall, []

    def interrupting(*arguments):
        calls.append(None)
        if len(calls) in (3, 7):
            raise KeyboardInterrupt
        return recall(*arguments)

    monkeypatch.setattr(Journal, "recall", interrupting)
    for _ in range(2):
        with pytest.raises(KeyboardInterrupt):
            liepool.run(molecule("H8"), method, tmp_path, **options)
    assert liepool.run(molecule("H8"), method, tmp_path, **options).trace.equals(whole.trace)
    options |= {"target_error": 4e-3, "max_determinants": 5000}
    further = liepool.run(molecule("H8"), method, tmp_path, extend=True, **options)
    assert further.error + further.summary["truncation_error"] <= 4e-3
    assert liepool.to_qasm(further).count("\ncx") == further.summary["cnots"]
    assert liepool.run(molecule("H8"), method, start_from=further, **options).summary["stop_reason"] == "target_error"
    assert further.plot().axes[0].containers


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("block-adapt", {"simulator": "selected"}, "block-adapt needs the exact simulator"),
        ("tups", {"simulator": "selected"}, "tups needs the exact simulator"),
        ("uccsd", {"simulator": "selected", "optimise_orbitals": True}, "orbitals needs the exact simulator"),
        ("uccsd", {"exact_energy": 1.1}, "lies above the reference"),
        ("uccsd", {"max_determinants": 0}, "max_determinants"),
    ],
)
def test_what_it_cannot_do_is_refused_before_any_work(method, options, message, tmp_path):
    with pytest.raises(liepool.InputError, match=message):
        liepool.run(molecule("H2"), method, tmp_path, **options)
    assert not (tmp_path / "inputs.json").exists()


def test_memory_lowers_the_bound(monkeypatch, caplog):
    monkeypatch.setattr("liepool.simulators.demand.available_memory", lambda: 602_000_000)
    run = liepool.run(molecule("H10"), "uccsd", simulator="selected", max_determinants=10**9, max_evaluations=2)
    assert ("holds only" in caplog.text, 1000 < run.summary["determinants"] < 3000) == (True, True)


@pytest.mark.parametrize(
    ("method", "ranks", "device"),
    [("fermionic-adapt", 3, "cpu"), ("mb-adapt", 2, "cpu"), ("uccsd", 2, "cuda")],
)
def test_ranks_and_gpus_agree_with_one_process(method, ranks, device, xyz, tmp_path):
    options = ["run", xyz("H8"), f"--method={method}", "--simulator=selected", "--max-determinants=900"]
    options += ["--max-evaluations=4" if method == "uccsd" else "--max-parameters=60"]
    done = spawn(
        *options, f"--device={device}", "--out", tmp_path / "shared", ranks=ranks, env={"PYTHONPATH": HOST_GPU}
    )
    assert done.returncode == 0, done.stderr
    assert call(*options, "--out", tmp_path / "alone").returncode == 0
    shared, alone = (summary(tmp_path / name)["energy"] for name in ("shared", "alone"))
    assert shared == pytest.approx(alone, abs=0 if device == "cpu" else 1e-10)


def test_a_campaign_takes_a_published_energy_and_shows_the_truncation(tmp_path):
    call("init", tmp_path)
    (tmp_path / "config" / "config.yaml").write_text(
        "molecules:\n  H2: {chain: H2, bond_lengths: 0.74, basis: cc-pvtz, exact_energy: -1.172332}\n"
        "runs: [{method: uccsd, target_error: 1.0e-3}]\n"
    )
    done = snakemake(tmp_path, "--cores=2")
    assert done.returncode == 0, done.stderr
    results = tmp_path / "results" / "default"
    (row,) = pd.read_csv(results / "costs.csv").itertuples()
    assert (row.status, row.simulator, row.final_energy) == ("reached", "selected", pytest.approx(-1.172332, abs=1e-3))
    assert "± truncation" in (results / "costs.md").read_text()
    assert "Nothing to be done" in snakemake(tmp_path, "-n").stdout
    found = json.loads(call("estimate", results / "H2" / "r0.74" / "integrals.fcidump", "--json").stdout)
    assert (found["simulator"], found["max_determinants"] > 1000) == ("selected", True)


def test_a_run_that_is_short_of_determinants_ends_and_goes_on_with_more(tmp_path):
    options = {"simulator": "selected", "target_error": 4e-3, "kicks": 1}
    cramped = liepool.run(molecule("H8"), "mb-adapt", tmp_path, max_determinants=300, **options)
    assert cramped.summary["stop_reason"] == "max_determinants"
    roomy = liepool.run(molecule("H8"), "mb-adapt", tmp_path, max_determinants=10_000, extend=True, **options)
    assert roomy.summary["stop_reason"] == "target_error"
