"""Campaigns over several states, and tables whose exact energies are published or uncertain."""

from pathlib import Path

import pandas as pd
import pytest
from pyscf import gto
from support.commands import call, call_jobs, run_campaign, snakemake

import liepool
from liepool.campaign.survey import Survey
from liepool.campaign.tables import energy_table
from liepool.campaign.workflow import Workflow
from liepool.selected_ci import reference

STATES = """\
molecules:
  H2: {chain: H2, bond_lengths: 0.9, basis: 6-31g, states: [{root: 1}, {spin: 2}]}
runs:
  - {method: qeb-adapt, target_error: 1.0e-6}
"""


def planned(tmp_path, monkeypatch, config):
    monkeypatch.chdir(tmp_path)
    Path("config.yaml").write_text(config)
    return Workflow(["config.yaml"], {})


def test_the_gaps_are_pyscfs_and_a_root_follows_the_run_below(tmp_path):
    run_campaign(tmp_path, STATES)
    solver = gto.M(atom="H 0 0 0; H 0 0 0.9", basis="6-31g", verbose=0).RHF().run().CASCI(4, 2)
    solver.fcisolver.nroots = 5
    lowest, triplet, _, _, second = solver.run().e_tot  # Between them lie a singlet of odd parity and a triplet.
    gaps = pd.read_csv(tmp_path / "results/default/gaps.csv").set_index("molecule")
    expected = {"H2-root1": 27.211386 * (second - lowest), "H2-spin2": 27.211386 * (triplet - lowest)}
    assert gaps["reference_gap"].to_dict() == pytest.approx(expected, abs=1e-5)
    assert gaps["gap"].to_dict() == pytest.approx(expected, abs=1e-4)
    assert f"{expected['H2-spin2']:.3f}"[:-1] in (tmp_path / "results/default/report.html").read_text()

    assert "Nothing to be done" in snakemake(tmp_path, "-n").stdout
    (tmp_path / "results/default/H2/r0.9/runs/qeb-adapt").rename(tmp_path / "moved")
    again = snakemake(tmp_path, "-n").stdout
    assert ("H2-root1/r0.9/runs" in again, "wildcards: run=H2-spin2" in again) == (True, False)


def test_lower_roots_are_added_and_waited_for(tmp_path, monkeypatch):
    config = """\
molecules:
  W: {chain: Li H, bond_lengths: [1, 2], states: [{irrep: b1, root: 2}, {irrep: B1}, {spin: 2, irrep: 'A"'}]}
runs: [{method: uccsd}]
skip: W-B1-root1/r1.0/*
"""
    campaign = planned(tmp_path, monkeypatch, config)
    names = [geometry.molecule for geometry in campaign.geometries.values()]
    assert names[::2] == ["W", "W-B1", "W-B1-root1", "W-B1-root2", "W-spin2-App"]
    inputs = campaign.run_inputs("W-B1-root2/r2.0/runs/uccsd")
    assert inputs[1:] == [f"results/default/{name}/r2.0/runs/uccsd/summary.json" for name in ("W-B1", "W-B1-root1")]
    assert campaign.skipped == {f"{name}/r1.0/runs/uccsd" for name in ("W-B1-root1", "W-B1-root2")}


def test_exact_energies_follow_the_order_of_the_bond_lengths(tmp_path, monkeypatch):
    config = "molecules: {H2: {chain: H2, bond_lengths: [2, 1, 3], exact_energy: %s}}\nruns: [{method: uccsd}]"
    campaign = planned(tmp_path, monkeypatch, config % "[-0.9, -1.1, null]")
    assert [job.settings.exact_energy for job in campaign.runs.values()] == [-1.1, -0.9, None]
    assert campaign.exact_methods == {"H2/r3.0": "auto"}
    assert energy_table(campaign, Survey(campaign))["fci_energy"][:2].tolist() == [-1.1, -0.9]
    with pytest.raises(liepool.InputError, match="a value for each of its 3 geometries, not 1"):
        planned(tmp_path, monkeypatch, config % "-1.1")


@pytest.mark.parametrize(
    ("uncertainty", "statuses"),
    [
        (1e-4, ["reached", "reached", "not reached"]),
        (1.5e-3, ["reached", "no verdict", "not reached"]),
        (2e-3, ["no verdict"] * 3),
    ],
)
def test_a_verdict_needs_a_certain_enough_energy(uncertainty, statuses, tmp_path, monkeypatch):
    config = """\
molecules: {H4: {chain: H4, bond_lengths: 1.0, exact_method: selected-ci}}
runs:
  - {method: qeb-adapt, name: long}
  - {method: qeb-adapt, name: middle, max_parameters: 10}
  - {method: qeb-adapt, name: short, max_parameters: 1}
"""
    campaign, solve = planned(tmp_path, monkeypatch, config), reference.selected_ci
    monkeypatch.setattr(reference, "selected_ci", lambda *given: solve(*given)._replace(uncertainty=uncertainty))
    call_jobs(campaign)
    printed = call("tables", "config.yaml", "--no-figures").stdout
    assert pd.read_csv(campaign.root / "costs.csv")["status"].tolist() == statuses
    assert ("too much to judge" in printed) == ("no verdict" in statuses)
    assert pd.read_csv(campaign.root / "energies.csv")["exact_uncertainty"].tolist() == [uncertainty]
