"""Run by `make test-conda`, which puts conda on the PATH."""

import json
import shutil
import subprocess

import pandas as pd
import pytest
from support.commands import call, snakemake, summary
from support.molecules import ROOT

import liepool

CONFIG = """\
campaign: under-conda
molecules:
  H4: {chain: H4, bond_lengths: 1.5}
defaults: {target_error: %s}
runs:
  - {method: mb-adapt}
  - {method: qeb-adapt, ranks: 2}
"""


@pytest.mark.parametrize("place", ["checkout", "init"])
def test_a_campaign_runs_in_the_environment_of_its_rules(place, tmp_path):
    folder = ROOT if place == "checkout" else tmp_path / "campaign"
    if place == "init":
        call("init", folder)
    results, config = folder / "results" / "under-conda", tmp_path / "config.yaml"
    try:
        for target in (1e-3, 1e-4):  # The second start extends the runs, so it makes way for them too.
            config.write_text(CONFIG % target)
            options = ["--sdm=conda", f"--conda-prefix={ROOT / '.venv' / 'envs'}", f"--configfile={config}"]
            done = snakemake(folder, "--cores=2", *options)
            assert done.returncode == 0, done.stderr + "".join(log.read_text() for log in results.rglob("*.log"))
        assert (pd.read_csv(results / "costs.csv")["final_error"] <= 1e-4).tolist() == [True, True]
        found = summary(results / "H4" / "r1.5" / "runs" / "qeb-adapt")
        assert found["versions"]["python"].startswith("3.12.")
        assert (found["versions"]["liepool"], found["execution"]["ranks"]) == (liepool.__version__, 2)
    finally:
        shutil.rmtree(results, ignore_errors=True)


def test_the_gpu_environment_solves():
    command = ["conda", "env", "create", "--dry-run", "--json", "--name=gpu", "--file", ROOT / "envs" / "gpu.yaml"]
    assert "cupy" in str(json.loads(subprocess.check_output(command))["actions"]["LINK"])
