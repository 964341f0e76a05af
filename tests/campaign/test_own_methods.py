"""Users' methods and pools in a campaign."""

import os
import re
import signal
import subprocess

import pandas as pd
import psutil
import pytest
from support.commands import BIN, call, snakemake, wait_until
from support.molecules import molecule
from support.own_methods import as_file, steepest

import liepool
from liepool.campaign.config import load_config
from liepool.campaign.jobs import Campaign

CONFIG = """\
molecules:
  H4: {chain: H4, bond_lengths: 1.5}
pools:
  mine: {file: config/mine.txt}
defaults: {target_error: 1.0e-4, checkpoint_seconds: 0}
runs:
  - {method: "config/mine.py:steepest", options: {share: [0.3, 0.5]}}
  - {method: "config/mine.py:waiting"}
  - {method: mb-adapt, pool: mine}
"""
WAITING = """
import os, time
open("imported", "a").write("x")


def waiting(meter):
    for step, ansatz in enumerate(steepest(meter)):
        while step == 1 and not os.path.exists("go"):
            open("waiting", "w").close()
            time.sleep(0.1)
        yield ansatz
"""


def outdated(folder):
    done = snakemake(folder, "-n")
    assert done.returncode == 0, done.stderr
    return sorted(set(re.findall(r"wildcards: run=\S+/(\S+)", done.stdout)))


def test_a_campaign_is_killed_restarted_and_edited(tmp_path, monkeypatch):
    call("init", tmp_path)
    monkeypatch.chdir(tmp_path)
    source, pool, results = tmp_path / "config/mine.py", tmp_path / "config/mine.txt", tmp_path / "results/default"
    (tmp_path / "config/config.yaml").write_text(CONFIG)
    as_file(steepest, source)
    source.write_text(text := source.read_text() + WAITING)
    strings = [str(string) for string in liepool.build_pool(molecule("H4")).strings]
    pool.write_text("\n".join(strings))

    with subprocess.Popen([BIN / "snakemake", "--cores=2"], stderr=subprocess.DEVNULL) as driver:
        wait_until(lambda: (tmp_path / "waiting").exists() or driver.poll() is not None)
        for process in [psutil.Process(driver.pid), *psutil.Process(driver.pid).children(recursive=True)]:
            os.kill(process.pid, signal.SIGKILL)
    (tmp_path / "go").touch()
    assert snakemake(tmp_path, "--unlock").returncode == 0
    done = snakemake(tmp_path, "--cores=2")
    assert done.returncode == 0, done.stderr

    runs = results / "H4/r1.5/runs"
    assert "resuming from" in (results / "logs/H4/r1.5/runs/waiting.log").read_text()
    assert (runs / "waiting/trace.csv").read_text() == (runs / "steepest-share0.5/trace.csv").read_text()
    costs = pd.read_csv(results / "costs.csv").set_index("run")
    assert list(costs.index) == ["steepest-share0.3", "steepest-share0.5", "waiting", "mb-adapt-mine"]
    assert (set(costs["status"]), costs["options"].iloc[0]) == ({"reached"}, '{"share": 0.3}')
    assert costs["total_shots"].notna().all()
    assert "steepest-share0.3" in (results / "report.html").read_text()
    assert {str(string) for string, _ in liepool.load_run(runs / "mb-adapt-mine").ansatz} <= set(strings)
    assert pd.read_csv(results / "pools.csv").set_index("pool")["complete"]["mine"]

    imports = (tmp_path / "imported").read_text()
    assert outdated(tmp_path) == []
    source.write_text(text.replace("sleep(0.1)", "sleep(0.2)"))
    pool.write_text("\n".join(strings[1:]))
    assert outdated(tmp_path) == ["mb-adapt-mine", "waiting"]
    source.write_text(text.replace("share=0.5", "part=0.5"))
    assert "has no option 'share'" in snakemake(tmp_path, "-n").stderr

    source.unlink()
    pool.unlink()
    assert call("tables", "--no-figures").stdout.count("| reached") == 4
    assert (tmp_path / "imported").read_text() == imports


def campaign(tmp_path, runs, rest=""):
    (tmp_path / "c.yaml").write_text(f"molecules: {{H2: {{chain: H2, bond_lengths: 1}}}}\nruns: [{runs}]\n{rest}")
    return Campaign(*load_config([tmp_path / "c.yaml"]))


def test_options_fan_out_to_folders_of_their_own(tmp_path):
    found = campaign(tmp_path, '{method: "m.py:_f", options: {a: [1, -1], b: ["x/y", "x y", [1, 2]]}, seed: [0, 1]}')
    assert len(found.runs) == 12 and all(re.fullmatch(r"f-[\w.+-]+", job.name) for job in found.runs.values())
    assert {repr(job.settings.options["b"]) for job in found.runs.values()} == {"'x/y'", "'x y'", "[1, 2]"}

    found = campaign(tmp_path, "{method: mb-adapt, options: {growth: [0, 0.5]}}", "defaults: {growth: 0.1}")
    assert {job.name: job.settings.growth for job in found.runs.values()} == {
        "mb-adapt-growth0": 0,
        "mb-adapt-growth0.5": 0.5,
    }


@pytest.mark.parametrize(
    ("runs", "rest", "message"),
    [
        ('{method: "m.py:f", batch: 3}', "", r"line 2: .*give your own function's as options"),
        ("{method: qeb-adapt, pool: p}", "pools: {p: {file: p.txt}}", "has a pool of its own"),
        (
            "{method: mb-adapt}",
            "pools: {p: {file: p.txt, singles: false}}",
            "singles is for a pool that liepool builds",
        ),
        ('{method: "a.py:f"}, {method: "b.py:f"}', "", "give it a name"),
    ],
)
def test_what_cannot_be_meant_is_refused(tmp_path, runs, rest, message):
    with pytest.raises(liepool.InputError, match=message):
        campaign(tmp_path, runs, rest)
