"""One small campaign, changed step by step as a user would."""

import os
import re
import shutil
import subprocess
import sys
import zipfile

import pandas as pd
import pytest
from support.commands import call, snakemake
from support.molecules import ROOT, molecule, write_xyz

import liepool

CONFIG = """\
campaign: test
molecules:
  H2: {atoms: "H 0 0 0; H 0 0 {r}", bond_lengths: [0.7, 1.4]}
  H4: {file: "$(touch oops) {H4} 'x'.xyz"}
defaults: {target_error: 1.0e-3}
runs:
  - {method: mb-adapt, batch: [5]}
  - {method: qeb-adapt, molecules: H4}
published:
  - {molecule: H4, statement: "=core {size}", quantity: core_size, relation: exactly, value: 10,
     like_for_like: default, ours: default}
  - {molecule: H4, statement: CNOTs, quantity: cnots, relation: below, value: 10,
     like_for_like: qeb-adapt, ours: mb-adapt-k5}
"""


def planned(folder, old="", new=""):
    """The jobs of a dry run after a change to the configuration."""
    (folder / "config" / "config.yaml").write_text(CONFIG.replace(old, new))
    done = snakemake(folder, "-n")
    assert done.returncode == 0, done.stderr
    jobs = re.findall(r"^(geometry|integrals|pool|verify|run_cpu|run_gpu) +(\d+)$", done.stdout, re.MULTILINE)
    return {rule: int(count) for rule, count in jobs}, done.stdout


def test_a_campaign_from_start_to_report(tmp_path):
    folder = tmp_path / "my campaign"
    assert call("init", folder).returncode == 0
    write_xyz(folder, "H4").rename(folder / "$(touch oops) {H4} 'x'.xyz")
    (folder / "config" / "config.yaml").write_text(CONFIG)
    results = folder / "results" / "test"
    # A folder where a file belongs makes one run fail.
    obstacle = results / "H2" / "r1.4" / "runs" / "mb-adapt-k5" / ".lock"
    obstacle.mkdir(parents=True)
    done = snakemake(folder, "--cores", "2")
    assert done.returncode != 0
    assert pd.read_csv(results / "costs.csv")["status"].tolist() == ["reached", "missing", "reached", "reached"]

    assert "cannot be an output folder" in done.stderr

    obstacle.rmdir()
    done = snakemake(folder, "--cores", "2")
    assert done.returncode == 0, done.stderr
    assert "Costs at chemical accuracy" in done.stdout
    assert not (folder / "oops").exists()
    costs, convergence = (pd.read_csv(results / f"{name}.csv") for name in ("costs", "convergence"))
    assert set(costs["status"]) == {"reached"}
    alone = liepool.run(molecule("H4"), "mb-adapt", tmp_path / "alone", batch=5, target_error=1e-3).trace
    in_campaign = convergence.query("molecule == 'H4' and method == 'mb-adapt'")
    assert in_campaign["energy"].tolist() == pytest.approx(alone["energy"].tolist(), abs=1e-10)
    assert costs["cnots"][2] == alone.query("error <= 1.6e-3")["cnots"].iloc[0]
    assert pd.read_csv(results / "pools.csv")["core_size"].tolist() == [1, 1, 10]
    assert pd.read_csv(results / "published.csv")[["figure", "agrees"]].to_numpy().tolist() == [
        ["'=core {size}", "yes"],
        ["CNOTs", "no"],
    ]
    assert all((results / "figures" / f"H2_{name}").stat().st_size > 5000 for name in ("scan.png", "r0.7.pdf"))

    page = (results / "report.html").read_text()
    assert page.index("mb-adapt-k5") < page.index('alt="H2_scan"') < page.index('alt="H2_r0.7"') < page.index("Pools")
    assert not re.search("https?:|'x'", page), "nothing is fetched, and users' text is escaped"
    assert snakemake(folder, "--report", "report.html").returncode == 0
    assert all(
        name in (folder / "report.html").read_text() for name in ("H2_scan.png", "verification.json", "4 of 4 runs")
    )

    assert "Nothing to be done" in planned(folder)[1]
    assert planned(folder, "[5]", "[5, 2]")[0] == {"run_cpu": 3}
    assert planned(folder, "1.4]", "1.4, 2.0]")[0] == dict.fromkeys(
        ["geometry", "integrals", "pool", "verify", "run_cpu"], 1
    )
    assert planned(folder, "molecules: H4}", "molecules: H4, max_evaluations: 99}")[0] == {"run_cpu": 1}
    assert planned(folder, "1.0e-3}", "1.0e-3, threads: 2, hamiltonian: matrix-free}")[0] == {}
    assert planned(folder, "[0.7, 1.4]", "[0.7, 1.4], basis: 6-31g")[0] == dict.fromkeys(
        ["integrals", "pool", "verify", "run_cpu"], 2
    )
    assert not (results / "superseded").exists(), "a dry run moves nothing"

    run = next(results.glob("H4/*/runs/qeb-adapt"))
    call("export", run)
    before = {path.name: path.read_bytes() for path in run.iterdir()}
    planned(folder, "molecules: H4}", "molecules: H4, tetris: true, layers: null}")
    done = snakemake(folder, run.relative_to(folder) / "summary.json", "--cores", "2", "--no-hooks")
    place = re.search(r"is outdated \(tetris was False\), and was moved to (.*)", done.stderr)[1]
    assert before.items() < {path.name: path.read_bytes() for path in (folder / place).iterdir()}.items()
    assert "stopped by target_error" in (folder / place / "run.log").read_text()
    assert not (run / "circuit.qasm").exists()


def test_a_mistake_in_the_configuration_is_one_line(tmp_path):
    call("init", tmp_path)
    (tmp_path / "config" / "config.yaml").write_text(CONFIG.replace("batch", "bacth"))
    done = snakemake(tmp_path, "-n")
    assert done.returncode != 0
    assert "config.yaml, line 7: runs.bacth: is unknown; did you mean 'batch'?" in done.stderr
    assert "Traceback" not in done.stderr


def test_planning_a_thousand_runs_does_no_chemistry(tmp_path):
    call("init", tmp_path)
    config = (
        "molecules: {H6: {chain: H6, scan: {from: 1, to: 1.99, step: 0.01}}}\nruns: [{method: mb-adapt, batch: %s}]"
    )
    (tmp_path / "config" / "config.yaml").write_text(config % list(range(1, 11)))
    done = snakemake(tmp_path, "-n", "--quiet", "rules", env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    assert re.search(r"run_cpu +1000", done.stdout)
    assert "liepool.campaign.jobs" in done.stderr
    assert not re.search(r"\| +(pyscf|numba|galois)$", done.stderr, re.MULTILINE)


def test_the_wheel_carries_the_workflow(tmp_path):
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True)
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(tmp_path / "site")
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    subprocess.run([sys.executable, "-m", "liepool", "init", tmp_path / "new"], env=environment, check=True)
    assert (tmp_path / "site" / "liepool" / "simulators" / "dense" / "cuda" / "kernels.cu").exists()
    assert snakemake(tmp_path / "new", "-n", env=environment).returncode == 0
    shutil.rmtree(tmp_path / "site" / "liepool" / "bundled" / "workflow")
    assert snakemake(tmp_path / "new", "-n", env=environment).returncode != 0


def test_tables_leave_out_results_of_another_molecule_or_other_settings(tmp_path, monkeypatch, xyz):
    monkeypatch.chdir(tmp_path)
    geometry, config = (
        "results/default/H2/r0.74",
        "molecules: {H2: {chain: H2, bond_lengths: 0.74}}\nruns: [{method: qeb-adapt%s}]",
    )

    def status(settings):
        (tmp_path / "config.yaml").write_text(config % settings)
        assert call("tables", "config.yaml", "--no-figures").returncode == 0
        return pd.read_csv("results/default/costs.csv")["status"].item()

    call("integrals", xyz("H2"), "--out", geometry)
    call("run", xyz("H2"), "--method=qeb-adapt", "--tetris", "--out", f"{geometry}/runs/qeb-adapt")
    assert (status(", tetris: true"), status("")) == ("reached", "missing")
    config = config.replace("0.74}", "0.74, basis: 6-31g}")
    assert status(", tetris: true") == "missing"
