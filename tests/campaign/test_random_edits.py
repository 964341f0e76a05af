"""Whatever is done to a campaign, its tables are those of a fresh one, and no finished run is lost."""

import hashlib
import itertools
import os
import random
import shutil
import subprocess
import time
from pathlib import Path

import pandas as pd
import psutil
import pytest
import yaml
from support.commands import BIN, call, snakemake, wait_until

from liepool.campaign.workflow import Workflow

RESULTS = Path("results/default")
# `LIEPOOL_EDIT_SEEDS=20 pytest` tries more.
MODULE = """\
from liepool.campaign.templates import RULES

module pools:
    snakefile: str(RULES)

use rule * from pools
"""
WAYS_TO_START = [
    [],
    ["--snakefile=module.smk"],
    ["--no-hooks"],
    ["--no-hooks", "-R", "run_cpu"],
    ["--snakefile=module.smk", "--forceall"],
]
SEEDS = range(int(os.environ.get("LIEPOOL_EDIT_SEEDS", 1)))


class Edits:
    """Each public method changes the campaign as a user, or an accident, might."""

    def __init__(self, folder, chance):
        self.folder, self._chance, self._spacing, self.environment = folder, chance, 1.0, dict(os.environ)
        self.config = {
            "molecules": {"H2": {"chain": "H2", "bond_lengths": [0.7]}, "H3": {"file": "config/{h3}.xyz", "spin": 1}},
            "defaults": {"target_error": 1e-2},
            "runs": [
                {"method": "mb-adapt", "batch": 1, "warm_start": True},
                {"method": "qeb-adapt", "molecules": "H3"},
            ],
        }
        self.harmed = set()
        self._write_xyz("")

    def save(self):
        (self.folder / "module.smk").write_text(MODULE)
        (self.folder / "config" / "config.yaml").write_text(yaml.dump(self.config))

    def _write_xyz(self, comment):
        path = self.folder / "config" / "{h3}.xyz"
        path.write_text(f"3\n{comment}\n" + "".join(f"H 0 0 {k * self._spacing}\n" for k in range(3)))
        return path

    def _a_run(self):
        return self._chance.choice(sorted((self.folder / RESULTS).glob("H3/*/runs/*")))

    def change_the_basis(self):
        molecule = self.config["molecules"]["H2"]
        molecule["basis"] = "sto-3g" if molecule.get("basis") == "6-31g" else "6-31g"

    def tighten_the_target(self):
        self.config["defaults"]["target_error"] /= 100

    def loosen_the_target(self):
        self.config["defaults"]["target_error"] = 3 * max(self.config["defaults"]["target_error"], 1e-3)

    def change_a_setting(self):
        self.config["runs"][1]["tetris"] = not self.config["runs"][1].get("tetris")

    def add_a_geometry(self):
        self.config["molecules"]["H2"]["bond_lengths"].append(round(self._chance.uniform(0.5, 1.0), 3))

    def put_an_older_file_in_place(self):
        self._spacing += 0.1
        os.utime(self._write_xyz(""), (1e9, 1e9))

    def edit_a_comment_on_another_processor(self):
        self._write_xyz(f"note {self._chance.random()}")
        self.environment["OPENBLAS_CORETYPE"] = "Nehalem"

    def remove_snakemakes_notes(self):
        shutil.rmtree(self.folder / ".snakemake", ignore_errors=True)

    def copy_it_home(self):
        home = self.folder.with_name(self.folder.name + "'")
        call("init", home)
        for name in ("config", "results"):
            shutil.copytree(self.folder / name, home / name, dirs_exist_ok=True)
        for path in sorted(home.rglob("*")):
            os.utime(path, (self._chance.uniform(1e9, 1.5e9),) * 2)
        self.folder = home

    def copy_one_run_over_another(self):
        target, source = self._chance.sample(sorted((self.folder / RESULTS).glob("H3/*/runs/*")), 2)
        self.harmed |= set(finished_files(target))
        shutil.copytree(source, target, dirs_exist_ok=True)

    def cut_a_file_short(self):
        path = self._a_run() / self._chance.choice(["summary.json", "trace.csv", "ansatz.csv", "integrals.fcidump"])
        self.harmed.add(digest(path))
        path.write_text("".join(path.read_text().splitlines(keepends=True)[:-1]))

    def remove_the_integrals(self):
        next((self.folder / RESULTS).glob("H3/*/integrals.fcidump")).unlink()

    def remove_the_checkpoints_of_a_scan_and_lengthen_it(self):
        for path in (self.folder / RESULTS).glob("H2/*/runs/*/checkpoint*"):
            path.unlink()
        lengths = self.config["molecules"]["H2"]["bond_lengths"]
        lengths.append(round(max(lengths) + 0.05, 3))

    def kill_it(self):
        self._chance.choice([self.tighten_the_target, self.put_an_older_file_in_place])()
        self.save()
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        with subprocess.Popen([BIN / "snakemake", "--cores=2"], cwd=self.folder, **quiet) as process:
            driver = psutil.Process(process.pid)
            wait_until(driver.children)
            time.sleep(self._chance.uniform(0, 4))
            driver.suspend()
            family = [driver, *driver.children(recursive=True)]
            for member in family:
                subprocess.run(["kill", "-KILL", str(member.pid)], **quiet)
        assert snakemake(self.folder, "--unlock").returncode == 0


NO_NEW_RUN = {"edit_a_comment_on_another_processor", "remove_snakemakes_notes", "copy_it_home", "remove_the_integrals"}


def digest(path):
    return hashlib.sha256(path.read_bytes()).hexdigest()


def finished_files(folder):
    summaries = folder.rglob("summary.json")
    return {digest(s.with_name(name)): s for s in summaries for name in (s.name, "trace.csv", "ansatz.csv")}


def fresh_tables(folder, scratch, monkeypatch):
    """The campaign's own commands on an empty folder. In this process, they take no time."""
    shutil.copytree(folder / "config", scratch / "config")
    monkeypatch.chdir(scratch)
    campaign = Workflow([], {})
    for geometry in campaign.geometries.values():
        (RESULTS / geometry.id).mkdir(parents=True)
        (RESULTS / geometry.id / "geometry.xyz").write_text(geometry.text)
    commands = [("integrals", *campaign.integrals_arguments(job)) for job in campaign.geometries]
    commands += [("pool", *campaign.pool_arguments(job)) for job in campaign.pools]
    commands += [("run", *campaign.run_arguments(job)) for job in campaign.runs]
    for command in [*commands, ("tables", "--no-figures")]:
        assert call(*command).returncode == 0
    return scratch / RESULTS


def compare(ours, fresh, target):
    def table(root, name):
        return pd.read_csv(root / f"{name}.csv")

    for name in ("energies", "pools"):
        pd.testing.assert_frame_equal(table(ours, name), table(fresh, name), rtol=0, atol=1e-9)
    costs, expected = table(ours, "costs"), table(fresh, "costs")
    assert (costs["final_error"].abs() <= target).all()
    folders = [ours / row.molecule / row.geometry / "runs" / row.run for row in costs.itertuples()]
    was_extended = pd.Series(['"earlier_stops": []' not in (f / "inputs.json").read_text() for f in folders])
    # So was the start of the runs that follow it in a scan.
    plain = ~was_extended.groupby([costs["molecule"], costs["run"]]).cummax()
    pd.testing.assert_frame_equal(costs[plain], expected[plain], rtol=0, atol=1e-7, check_dtype=False)
    labels = ["molecule", "geometry", "run", "basis"]
    assert costs[labels].equals(expected[labels])
    assert (costs["final_energy"] - expected["final_energy"]).abs().max() <= target


@pytest.mark.parametrize("seed", SEEDS)
def test_random_edits(seed, tmp_path, monkeypatch):
    chance = random.Random(seed)
    call("init", tmp_path / "campaign")
    edits = Edits(tmp_path / "campaign", chance)
    names = [name for name in vars(Edits) if not name.startswith("_") and name != "save"]
    chance.shuffle(names)
    # Two at a time, since faults hide in pairs: a new basis was ignored only without Snakemake's notes.
    rounds = [[], *(names[k : k + 2] for k in range(0, len(names), 2)), sorted(NO_NEW_RUN)]
    kept = {}
    ways = [[], *chance.sample(WAYS_TO_START, len(WAYS_TO_START))]
    for number, (round_, way) in enumerate(itertools.zip_longest(rounds, ways, fillvalue=[])):
        for name in sorted(round_, key=lambda name: name == "kill_it"):
            getattr(edits, name)()
        edits.save()
        if {"change_the_basis", "put_an_older_file_in_place"} & set(round_):
            before = sorted((edits.folder / RESULTS).rglob("*"))
            touched = snakemake(edits.folder, "--cores=2", "--touch")
            assert (touched.returncode, "liepool: --touch" in touched.stderr) == (2, True), touched.stderr
            assert sorted((edits.folder / RESULTS).rglob("*")) == before
        done = snakemake(edits.folder, RESULTS / "costs.csv", "--cores=2", *way, env=edits.environment)
        assert done.returncode == 0, (round_, way, done.stderr)
        fresh = fresh_tables(edits.folder, tmp_path / f"fresh {number}", monkeypatch)
        compare(edits.folder / RESULTS, fresh, edits.config["defaults"]["target_error"])
        now = finished_files(edits.folder / RESULTS)
        assert kept.keys() - edits.harmed <= now.keys(), (round_, way)
        if round_ and set(round_) <= NO_NEW_RUN and not {"-R", "--forceall"} & set(way):
            assert (now.keys(), "run_cpu" in done.stderr) == (kept.keys(), False), round_
        kept = now
    assert "Nothing to be done" in snakemake(edits.folder, RESULTS / "costs.csv", "-n").stdout
