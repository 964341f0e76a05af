"""Tables, figures and the report give no verdict, and draw no empty panel, where there is no exact energy."""

from pathlib import Path

import pytest
from support.commands import call, call_jobs

from liepool.campaign.workflow import Workflow

CONFIG = """\
molecules:
  blind: {chain: H2, bond_lengths: [0.7, 1.4], skip_fci: true}
  known: {chain: H2, bond_lengths: [0.7, 1.4]}
runs:
  - {method: qeb-adapt, molecules: %s}
  - {method: uccsd, molecules: blind}
skip: "*/uccsd"
figures:
  trade: {runs: "*", trade_off: true, against: [cnots, shift_evaluations]}
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("campaign"))
        Path("config.yaml").write_text(CONFIG % "[blind, known]")
        campaign = Workflow(["config.yaml"], {})
        call_jobs(campaign)
        return Path.cwd()


def summarised(folder, molecules, monkeypatch):
    """The printed table, the report, and the labels of each figure's panels, none of which may be empty."""
    labels = {}

    def save(figure, path):
        assert all(panel.lines for panel in figure.axes), path
        labels[path.stem] = [panel.get_ylabel() for panel in figure.axes]
        path.parent.mkdir(exist_ok=True)
        path.touch()

    monkeypatch.chdir(folder)
    monkeypatch.setattr("liepool.plots.canvas.save", save)
    Path("config.yaml").write_text(CONFIG % molecules)
    done = call("tables", "config.yaml")
    assert done.returncode == 0, done.stderr
    return done.stdout, Path("results/default/report.html").read_text(), labels


def test_a_campaign_without_fci_has_no_verdict(folder, monkeypatch):
    table, report, labels = summarised(folder, "blind", monkeypatch)
    assert "accuracy" not in table + report
    assert "4 runs have no exact energy" in report
    assert "| -1.1361894" in table
    assert labels["blind_scan"] == ["energy (Ha)", "final CNOTs", "final evaluations"]


def test_a_mixed_campaign_judges_only_the_runs_that_have_an_exact_energy(folder, monkeypatch):
    _, report, labels = summarised(folder, "[blind, known]", monkeypatch)
    assert "2 of 2 runs with an exact energy reached" in report
    assert "4 runs have no exact energy" in report
    assert labels["known_scan"][1:3] == ["final error (Ha)", "CNOTs at chemical accuracy"]
    assert [label.startswith("final") for label in labels["trade"]] == [True, True, False, False]
