import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from support.commands import run_campaign, snakemake
from support.molecules import ROOT

import liepool
from liepool.campaign.noise import read_noise

CONFIG = """\
molecules:
  H2: {chain: H2, bond_lengths: 1.0}
gate_errors: [1.0e-2, 1.0e-4]
runs:
  - {method: qeb-adapt, target_error: 1.0e-5}
  - {method: qeb-adapt, name: blind, skip_fci: true}
  - {method: uccsd}
skip: "*/uccsd"
figures:
  tolerable: {runs: "*", against: [rotations, tolerable_error], trade_off: true}
"""


def test_a_campaign_simulates_its_runs_at_each_gate_error(tmp_path, monkeypatch):
    run_campaign(tmp_path, CONFIG)
    monkeypatch.chdir(tmp_path)

    results = Path("results/default")
    costs, noise = (pd.read_csv(results / f"{name}.csv").set_index("run") for name in ("costs", "noise"))
    run = liepool.load_run(results / "H2/r1.0/runs/qeb-adapt")
    for row in noise.loc["qeb-adapt"].itertuples():
        alone = run.noise(row.gate_error)
        for key in ("energy", "checked_energy", "mitigated_energy", "best_step", "acceptance"):
            assert getattr(row, key) == pytest.approx(alone[key])
        assert row.error == pytest.approx(alone["energy"] - alone["exact_energy"])
    assert costs.loc["qeb-adapt", "checked_tolerable_error"] == pytest.approx(alone["checked_tolerable_error"])
    assert costs.loc["qeb-adapt", ["rotations", "final_rotations"]].tolist() == [8, 8]

    assert noise.loc["blind", "energy"].notna().all()
    assert costs.loc["blind", "why_empty"] == "tolerable_error: there is no exact energy"
    assert set(noise.loc["uccsd", "note"]) == {"the run has no results"}
    assert (results / "figures" / "tolerable.png").stat().st_size > 10_000
    report = (results / "report.html").read_text()
    assert all(text in report for text in ("On a noisy device", "tolerable error", "H2_r1.0_against_gate_error"))

    assert "Nothing to be done" in snakemake(tmp_path, "-n").stdout
    planned = snakemake(tmp_path, "-n", "--config", "gate_errors=[0.1]").stdout
    assert (planned.count("rule noise:"), planned.count("rule run_cpu:")) == (2, 0)
    Path("config/config.yaml").write_text(CONFIG.replace("1.0e-2", "2"))
    assert "line 3: gate_errors: should be less than" in snakemake(tmp_path, "-n").stderr


def test_stored_noise_counts_only_for_its_run_and_its_gate_errors(tmp_path):
    stored = shutil.copytree(ROOT / "tests" / "stored" / "format-6", tmp_path / "stored")
    run, path = liepool.load_run(stored / "for-noise"), stored / "for-noise-noise.json"
    assert read_noise(path, run, [1e-3]).rows == json.loads(path.read_text())["rows"]
    assert read_noise(path, run, [1e-4]) is None
    assert read_noise(path, liepool.Run(run.folder, run.summary | {"energy": 0.0}), [1e-3]) is None
