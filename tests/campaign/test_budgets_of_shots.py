from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support.commands import run_campaign, snakemake

import liepool
from liepool.campaign.config import Config
from liepool.campaign.jobs import Campaign
from liepool.campaign.shot_tables import shots_needed

CONFIG = """\
molecules:
  H2: {chain: H2, bond_lengths: 1.0}
defaults:
  target_error: 1.0e-3
  shots: [100, 2.5e5]
runs:
  - {method: qeb-adapt, seed: [0, 1]}
  - {method: uccsd, shots: null}
"""


def campaign_of(**keys):
    return Campaign(Config.checked({"molecules": {"H2": {"chain": "H2", "bond_lengths": 1}}} | keys), "config")


def test_a_campaign_fans_out_over_budgets_and_seeds(tmp_path, monkeypatch):
    run_campaign(tmp_path, CONFIG)
    monkeypatch.chdir(tmp_path)

    results = Path("results/default")
    runs = [liepool.load_run(results / f"H2/r1.0/runs/qeb-adapt-shots2.5e5{seed}") for seed in ("", "-seed1")]
    errors = sorted(run.error for run in runs)
    table = pd.read_csv(results / "finite_shots.csv").set_index("shot_budget")
    assert table.loc[250_000, ["seeds", "least_error", "most_error"]].tolist() == pytest.approx([2, *errors])
    assert errors[0] < table.loc[250_000, "error"] < errors[1] < 1e-3 < table.loc[100, "error"]
    assert 100 < table.loc[100, "shots_needed"] < 250_000

    costs = pd.read_csv(results / "costs.csv").set_index("run")
    assert costs.loc["qeb-adapt-shots2.5e5", "final_spent_shots"] == runs[0].summary["shots"]
    assert costs["total_shots"].notna().tolist() == [False] * 4 + [True]
    assert pd.read_csv(results / "convergence.csv")["shots"].max() == max(run.summary["shots"] for run in runs)
    assert (results / "figures" / "H2_r1.0_against_shots.png").exists()
    assert "shots needed" in (results / "report.html").read_text()
    assert "Nothing to be done" in snakemake(tmp_path, "--cores", "2").stderr


def test_the_shots_needed_are_where_the_error_stays_accurate():
    budgets = np.array([1e4, 1e5, 1e6, 1e8])
    assert shots_needed(budgets, np.array([1e-2, 1e-3, 3.2e-3, 8e-4])) == (pytest.approx(1e7), "")
    assert shots_needed(budgets, np.array([1e-2, 1e-3, 1e-3, 2e-3]))[1] == "more than 1e+08"
    assert shots_needed(budgets, np.full(4, 1e-3))[1] == "at most 1e+04"


def test_each_budget_has_a_name_of_its_own():
    campaign = campaign_of(runs=[{"method": "uccsd", "shots": [10**7, 10**7 + 1, 120]}])
    assert [job.name for job in campaign.runs.values()] == ["uccsd-shots1e7", "uccsd-shots10000001", "uccsd-shots120"]


def test_what_cannot_run_on_shots_is_refused_when_the_campaign_is_planned():
    with pytest.raises(liepool.InputError, match="entry 2 of runs: tups cannot run on finite shots"):
        campaign_of(defaults={"shots": 1000}, runs=[{"method": "uccsd"}, {"method": "tups"}])
    with pytest.raises(liepool.InputError, match="matches no run with shots"):
        campaign_of(runs=[{"method": "uccsd"}], figures={"mine": {"runs": "*", "against": "shot_budget"}}).figures()
