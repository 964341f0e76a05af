import json
from pathlib import Path

import pandas as pd
import pytest
from support.commands import call, snakemake

CONFIG = """\
molecules:
  H4: {chain: H4, bond_lengths: 1.0}
defaults: {target_error: 1.6e-3}
runs:
  - {method: block-adapt, coupling: ring.txt}
  - {method: uccsd}
figures:
  both: {runs: "*", against: [cnots, total_shots], trade_off: true}
"""


def test_a_campaign_counts_on_its_graph_and_prices_its_runs_in_shots(tmp_path, monkeypatch):
    call("init", tmp_path)
    monkeypatch.chdir(tmp_path)
    Path("config/config.yaml").write_text(CONFIG)
    Path("ring.txt").write_text("".join(f"{k} {(k + 1) % 8}\n" for k in range(8)))
    done = snakemake(tmp_path, "--cores", "2")
    assert done.returncode == 0, done.stderr

    results = Path("results/default")
    costs, rows = pd.read_csv(results / "costs.csv"), pd.read_csv(results / "convergence.csv")
    assert costs["coupling"].fillna("").tolist() == ["8 edges", ""]
    for row in costs.itertuples():
        alone = json.loads(call("shots", results / "H4/r1.0/runs" / row.run, "--json").stdout)
        assert (row.shots, row.final_total_shots) == (alone["shots"], alone["total_shots"])
        assert row.total_shots == pytest.approx(row.shots * row.shift_evaluations)
        assert rows[rows["run"] == row.run]["total_shots"].max() == row.total_shots
    assert "total shots" in (results / "report.html").read_text()
    assert (results / "figures" / "both.png").stat().st_size > 10_000

    Path("ring.txt").write_text("0 1\n2 3\n")
    assert "line 5: runs.coupling: ring.txt: is disconnected" in snakemake(tmp_path, "-n").stderr
