"""What earlier releases stored opens whole, and goes on as it would have then."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from pyscf import gto
from support import whole_space
from support.commands import call, snakemake
from support.estimation import Aer
from support.molecules import ROOT

import liepool
from liepool.algebra.block import blocks_from_rows
from liepool.methods.settings import RunSettings
from liepool.runs.energies import read_energies
from liepool.runs.results import read_problem

STORED = ROOT / "tests" / "stored"
OPTIONS = {
    "mb-adapt": {"batch": 3},
    "ni-ducc": {"layers": 2},
}
RUNS = [(path.parts[-3], path.name) for path in sorted(STORED.glob("*/methods/*")) if path.is_dir()]


def files(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file() and path.name != ".lock"}


@pytest.fixture
def again(tmp_path):
    """The command of a stored run, on a copy of it."""

    def run(version, method, name, **options):
        if not (tmp_path / name).exists():
            shutil.copytree(STORED / version / "methods" / method / name, tmp_path / name)
        options = {"target_error": 1e-3} | OPTIONS.get(method, {}) | options
        return liepool.run(STORED / version / "methods" / "h4.xyz", method, tmp_path / name, **options)

    return run


@pytest.fixture
def new_defaults(monkeypatch):
    implied = RunSettings.implied_by
    changed = {"inner_iterations": 3, "kicks": 1, "tolerance": 1e-2, "seed": 7, "z_chains": False}
    monkeypatch.setattr(RunSettings, "implied_by", lambda given: implied(given) | changed)


@pytest.mark.parametrize(("version", "method"), RUNS)
def test_runs_open_and_resume_whatever_the_defaults_are_now(version, method, again, tmp_path, new_defaults):
    stored = liepool.load_run(STORED / version / "methods" / method / "finished")
    assert whole_space.replay(stored.folder)[0] == pytest.approx(stored.energy, abs=1e-10)
    assert liepool.to_qasm(stored).count("\ncx") == stored.summary["cnots"]
    assert again(version, method, "finished").summary == stored.summary
    assert sorted(files(tmp_path / "finished").values()) == sorted(files(stored.folder).values())

    begun = pd.read_csv(stored.folder.with_name("interrupted") / "trace.csv")
    resumed = again(version, method, "interrupted")
    # Format 1 gave an upper bound for the depth. Optimising orbitals amplifies another processor's rounding.
    rows = len(begun) - 1 if stored.summary["settings"].get("optimise_orbitals") else None
    pd.testing.assert_frame_equal(
        *(run.trace.drop(columns="cnot_depth")[:rows] for run in (resumed, stored)), rtol=0, atol=1e-7
    )
    assert resumed.summary["stop_reason"] == "target_error"
    assert again(version, method, "interrupted") == resumed
    assert not (resumed.folder / "earlier").exists()
    assert stored.summary["settings"].items() <= resumed.summary["settings"].items()


def test_a_run_without_fci_keeps_its_comparisons_and_its_dipole():
    run = liepool.load_run(STORED / "format-2" / "without-fci")
    assert run.summary["ccsd_t_energy"] == pytest.approx(run.energy, abs=1e-6)  # Both are exact for two electrons.
    exact = gto.M(atom="He 0 0 0; H 0 0 0.8", charge=1, verbose=0).RHF().run().CASCI(2, 2).run()
    assert run.dipole_moment() == pytest.approx(exact._scf.dip_moment(dm=exact.make_rdm1(), verbose=0), abs=1e-4)
    assert read_energies(run.folder / "fci.json", read_problem(run)).approximations.items() <= run.summary.items()


@pytest.mark.parametrize(("version", "method"), RUNS)
def test_finished_runs_can_be_extended(version, method, again):
    before = again(version, method, "finished")
    trace = before.trace
    after = again(version, method, "finished", target_error=2e-4, extend=True)
    assert after.error <= 2e-4 < before.error
    assert after.trace[: len(trace)].equals(trace)
    assert after.summary["seconds"] >= before.summary["seconds"]


@pytest.mark.parametrize(("version", "method"), RUNS)
@pytest.mark.parametrize("name", ["ansatz.csv", "trace.csv", "integrals.fcidump"])
def test_a_shortened_file_is_rebuilt(version, method, name, again):
    before = again(version, method, "finished")
    whole = (before.folder / name).read_text()
    (before.folder / name).write_text("".join(whole.splitlines(keepends=True)[:-1]))
    after = again(version, method, "finished")
    assert (after.energy, after.summary["seconds"]) == (before.energy, before.summary["seconds"])
    assert whole_space.replay(after.folder)[0] == pytest.approx(after.energy, abs=1e-10)
    assert liepool.load_run(after.folder).trace.equals(after.trace)
    assert liepool.to_qasm(after).count("\ncx") == before.summary["cnots"]


def test_a_choice_that_is_dropped_is_a_difference(tmp_path):
    shutil.copytree(STORED / "format-1" / "methods" / "mb-adapt" / "interrupted", tmp_path / "run")
    with pytest.raises(liepool.InputError, match="batch was 3"):
        liepool.run(STORED / "format-1" / "methods" / "h4.xyz", "mb-adapt", tmp_path / "run", target_error=1e-3)


def test_a_run_from_an_fcidump_resumes(tmp_path):
    stored = shutil.copytree(STORED / "format-1", tmp_path / "stored")
    finished = liepool.load_run(stored / "finished")
    resumed = liepool.run(
        stored / "finished" / "integrals.fcidump", "mb-adapt", stored / "interrupted", batch=3, target_error=1e-3
    )
    assert resumed.trace[:3].equals(finished.trace[:3])
    assert resumed.error <= 1e-3
    assert liepool.verify(liepool.read_pool(stored / "finished" / "run_pool.txt"), "pool").complete


def test_a_half_finished_campaign_goes_on_and_redoes_nothing(tmp_path, monkeypatch):
    folder = shutil.copytree(STORED / "format-1" / "campaign", tmp_path / "campaign")
    results = folder / "results" / "default"
    finished = {name: content for run in results.rglob("summary.json") for name, content in files(run.parent).items()}
    monkeypatch.chdir(folder)
    assert call("tables", "--no-figures").returncode == 0
    assert pd.read_csv(results / "costs.csv")["status"].tolist() == ["reached", "missing"] * 2 + ["reached"]

    done = snakemake(folder, "results/default/costs.csv", "--cores=2")
    assert done.returncode == 0, done.stderr
    assert finished.items() <= files(results).items()
    assert not (results / "superseded").exists()
    assert "resuming from step" in (results / "logs" / "H4" / "h4" / "runs" / "ni-ducc-k2.log").read_text()
    costs = pd.read_csv(results / "costs.csv")
    assert (set(costs["status"]), set(costs["basis"])) == ({"reached"}, {"sto-3g"})
    new = json.loads((results / "H2" / "r1.4" / "runs" / "mb-adapt-k3" / "summary.json").read_text())
    assert new["molecule"]["atoms"] == ["H 0.0 0.0 0.0", "H 0.0 0.0 1.4"]


SELECTED = {"method": "fermionic-adapt", "simulator": "selected", "batch": 2}


@pytest.mark.parametrize(
    ("version", "name", "source", "options"),
    [
        ("format-3", "selected", "h4.xyz", SELECTED),
        ("format-3", "pauli-sum", "ising.txt", {"method": "mb-adapt", "batch": 1}),
        ("format-4", "selected", "h4.xyz", SELECTED),
        ("format-4", "pauli-sum", "xxz.txt", {"method": "mb-adapt", "batch": 1}),
    ],
)
def test_selected_runs_and_sums_open_and_go_on(version, name, source, options, tmp_path):
    shutil.copytree(STORED / version / name, tmp_path / name)
    stored = liepool.load_run(tmp_path / name)
    trace = stored.trace
    assert (trace["energy"].iloc[-1], stored.state() @ stored.state()) == pytest.approx((stored.energy, 1))
    further = liepool.run(STORED / version / source, out=stored.folder, target_error=1e-5, extend=True, **options)
    assert further.error <= 1e-5 < stored.error
    assert further.trace[: len(trace)].equals(trace)


@pytest.mark.parametrize("version", ["format-3", "format-4"])
@pytest.mark.parametrize(
    ("name", "source", "options"),
    [("interrupted-selected", "h4.xyz", SELECTED), ("interrupted-sum", "xxz.txt", {"method": "mb-adapt", "batch": 2})],
)
def test_interrupted_selected_runs_and_sums_resume(version, name, source, options, tmp_path):
    folder = shutil.copytree(STORED / version / name, tmp_path / name)
    begun = pd.read_csv(folder / "trace.csv")["energy"]
    resumed = liepool.run(STORED / version / source, out=folder, target_error=1e-5, **options)
    assert resumed.trace["energy"][: len(begun)].tolist() == pytest.approx(begun.tolist(), abs=1e-12)
    assert (resumed.summary["stop_reason"], (folder / "earlier").exists()) == ("target_error", False)


def test_a_campaign_outdates_a_run_whose_exact_energy_ignored_its_particles(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(STORED / "format-3" / "hubbard-campaign", tmp_path / "campaign"))
    geometry = "results/default/hub/hubbard"
    assert liepool.load_run(f"{geometry}/runs/mb-adapt").summary["fci_energy"] == pytest.approx(-2.236068, abs=1e-6)
    assert call("tables", "--no-figures").returncode == 0
    assert pd.read_csv("results/default/costs.csv")["status"].tolist() != ["missing"]
    assert call("integrals", "config/hubbard.txt", "--reference=10011001", "--out", geometry).returncode == 0
    assert call("tables", "--no-figures").returncode == 0
    assert pd.read_csv("results/default/costs.csv")["status"].tolist() == ["missing"]


def test_a_users_method_opens_without_its_file_and_resumes_with_it(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(STORED / "format-5", tmp_path / "stored"))
    resumed = liepool.run(
        "h4.xyz", "mine.py:steepest", "interrupted-own-method", options={"batch": 3}, target_error=1e-3
    )
    (tmp_path / "stored" / "mine.py").unlink()
    stored = liepool.load_run("own-method")
    pd.testing.assert_frame_equal(resumed.trace, stored.trace, rtol=0, atol=1e-7)
    assert liepool.to_qasm(stored, step=2).count("\ncx") == stored.trace["cnots"][2] < stored.summary["cnots"]


def test_a_run_on_a_pool_of_blocks_goes_on(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(STORED / "format-5", tmp_path / "stored"))
    pool = blocks_from_rows(json.loads(Path("pool-of-blocks/run_pool.json").read_text())["blocks"])
    trace = liepool.load_run("pool-of-blocks").trace
    further = liepool.run("h4.xyz", "mb-adapt", "pool-of-blocks", pool=pool, batch=3, target_error=2e-3, extend=True)
    assert (further.trace[: len(trace)].equals(trace), len(further.trace) > len(trace)) == (True, True)
    assert liepool.to_qasm(further, step=1).count("\ncx") == trace["cnots"][1]


def test_a_stored_run_for_a_gate_error_keeps_its_circuits_and_its_stop(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(STORED / "format-6", tmp_path / "stored"))
    stored = liepool.load_run("for-noise")
    noisy = json.loads(Path("for-noise-noise.json").read_text())["rows"][0]
    assert liepool.to_qasm(stored).count("\ncx") == stored.summary["cnots"]
    assert stored.noise(0)["checked_susceptibility"] == pytest.approx(noisy["checked_susceptibility"])
    Path("for-noise/summary.json").unlink()
    rebuilt = liepool.run("h3.xyz", "block-adapt", "for-noise", spin=1, gate_error=0.003)
    assert (rebuilt.summary["stop_reason"], rebuilt.trace.equals(stored.trace)) == ("gate_error", True)


def test_stored_runs_on_shots_resume_and_pay_for_nothing_twice(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(STORED / "format-7", tmp_path / "stored"))
    resumed = liepool.run("h3.xyz", "mb-adapt", "interrupted", spin=1, shots=1e6)
    finished = liepool.load_run("finished")
    # The variances are in single precision, which another processor rounds differently.
    pd.testing.assert_frame_equal(resumed.trace, finished.trace, rtol=1e-4, atol=1e-6)
    assert liepool.run("h3.xyz", "mb-adapt", "finished", spin=1, shots=1e7, extend=True).summary["shots"] > 9e6

    paid_for = liepool.load_run("on-sampler").trace
    for name in ("summary.json", "checkpoint.npz"):
        Path("on-sampler", name).unlink()
    sampler = Aer()
    again = liepool.run("h2.xyz", "mb-adapt", "on-sampler", shots=3000, simulator=sampler)
    pd.testing.assert_frame_equal(again.trace, paid_for, rtol=0, atol=1e-9)
    assert not sampler.jobs


def test_stored_excited_states_resume_and_are_extended(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(STORED / "format-8", tmp_path / "stored"))
    options = {"irrep": "B1u", "root": 1, "target_error": 1e-4, "exact_method": "selected-ci", "batch": 2}
    stored, resumed = liepool.load_run("root"), liepool.run("h4.xyz", "mb-adapt", "interrupted-root", **options)
    pd.testing.assert_frame_equal(resumed.trace[:4], stored.trace[:4], rtol=0, atol=1e-7)
    assert (resumed.summary["stop_reason"], Path("interrupted-root/root0").exists()) == ("target_error", False)
    assert (resumed.summary["irrep"], resumed.summary["exact_method"]) == ("B1u", "selected-ci")
    assert stored.orbital_coefficients().shape == (4, 4)

    further = liepool.run("chain.txt", "mb-adapt", "root-of-a-sum", root=1, target_error=1e-6, batch=1, extend=True)
    assert (further.summary["stop_reason"], further.summary["fidelity"] > 0.999) == ("target_error", True)
