"""The rules inside a user's own Snakefile, and the repository as the Snakemake workflow catalogue sees it."""

import os
import re
import shutil
import subprocess
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest
import yaml
from snakemake.common.configfile import load_configfile
from snakemake.settings.types import ConfigSettings
from snakemake.utils import update_config
from support.commands import BIN, snakemake
from support.molecules import ROOT

from liepool.campaign.config import Config
from liepool.campaign.config_source import source_of
from liepool.campaign.workflow import Workflow
from liepool.system.errors import InputError

RUNS = "runs: [{method: qeb-adapt}]\n"
FILES = {
    "config/config.yaml": "molecules: {default: {chain: H2, bond_lengths: 0.74}}\n" + RUNS,
    "mine.yaml": "campaign: mine\nmolecules: {NO: {chain: N O, bond_lengths: 1.15, spin: 1}}\n" + RUNS,
    "other.yaml": "molecules: {other: {chain: H2, bond_lengths: 0.74}}\n" + RUNS,
    "rename.yaml": "campaign: renamed\n",
    "foreign.yaml": "samples: [a, b]\n",
    "template.yaml": "__use_yte__: true\ncampaign: ?'made'\n",
    "wrong.yaml": "molecules: {H2: {chain: H2, bond_lengths: 0.74}}\nruns: [{method: qeb-adapt, bacth: 2}]\n",
}
OWN = {"campaign": "own", "molecules": {"H2": {"chain": "H2", "bond_lengths": 0.74}}, "runs": [{"method": "qeb-adapt"}]}
TWO_MODULES = """\
from liepool.campaign.templates import RULES

configfile: "both.yaml"

module a:
    snakefile: str(RULES)
    config: config["first"]

module b:
    snakefile: str(RULES)
    config: config["second"]
    prefix: "elsewhere"

use rule * from a as a_*
use rule * from b as b_*
use rule run_cpu from b as b_run_cpu with:
    priority: 3

rule all:
    default_target: True
    input: a.RESULTS, b.RESULTS
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "config").mkdir()
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    return tmp_path


def campaign(in_snakefile=(), on_command_line=(), overrides=None, of_module=None):
    settings = ConfigSettings(config=overrides or {}, configfiles=[*map(Path, on_command_line)])
    config = {}
    for values in [*map(load_configfile, in_snakefile), settings.overwrite_config]:
        update_config(config, values)
    started = SimpleNamespace(
        config=config if of_module is None else of_module,
        config_settings=settings,
        configfiles=[*settings.configfiles, *in_snakefile],
    )
    return Workflow(*source_of(started)).config


@pytest.mark.parametrize(
    ("given", "name", "molecule"),
    [
        ({"in_snakefile": ["mine.yaml"]}, "mine", "NO"),
        ({"in_snakefile": ["foreign.yaml", "mine.yaml"]}, "mine", "NO"),
        ({"in_snakefile": ["mine.yaml"], "overrides": {"campaign": "x"}}, "x", "NO"),
        ({"in_snakefile": ["mine.yaml"], "on_command_line": ["other.yaml"]}, "default", "other"),
        ({"in_snakefile": ["mine.yaml"], "on_command_line": ["rename.yaml"]}, "renamed", "NO"),
        ({"in_snakefile": ["mine.yaml"], "of_module": {}}, "default", "default"),
        ({"in_snakefile": ["rename.yaml"]}, "renamed", "default"),
        ({"in_snakefile": ["template.yaml"]}, "made", "default"),
        ({"in_snakefile": ["foreign.yaml"]}, "default", "default"),
        ({"in_snakefile": ["foreign.yaml"], "on_command_line": ["other.yaml"]}, "default", "other"),
        ({"of_module": OWN, "on_command_line": ["foreign.yaml"]}, "own", "H2"),
        ({"of_module": {"campaign": "x"}}, "x", "default"),
    ],
)
def test_which_configuration_counts(folder, given, name, molecule):
    found = campaign(**given)
    assert (found.campaign, list(found.molecules)) == (name, [molecule])


def test_a_mistake_in_a_modules_configuration_is_placed(folder, capsys):
    with pytest.raises(InputError, match=r"wrong\.yaml, line 2: runs\.bacth: is unknown"):
        campaign(["wrong.yaml"])
    with pytest.raises(InputError, match=r"the Snakefile's config runs\.bacth: is unknown"):
        campaign(of_module=load_configfile("wrong.yaml"))
    campaign(of_module={"liepool": OWN})
    assert "has no key of a campaign, so config/config.yaml is read" in capsys.readouterr().err


def test_the_manuals_module_plans_its_own_campaign(folder):
    manual = (ROOT / "docs" / "configuration.md").read_text()
    (folder / "Snakefile").write_text(re.search("```snakemake\n(.*?)```", manual, re.DOTALL)[1])
    done = snakemake(folder, "-n")
    assert "results/mine/NO/r1.15/runs/qeb-adapt/summary.json" in done.stdout, done.stderr
    assert "results/default" not in done.stdout


def test_two_modules_keep_their_campaigns_apart_and_one_has_a_prefix(folder):
    (folder / "Snakefile").write_text(TWO_MODULES)
    second = OWN | {"molecules": {"long": {"chain": "H2", "bond_lengths": 1.5}}}
    (folder / "both.yaml").write_text(yaml.dump({"first": OWN, "second": second}))
    done = snakemake(folder, "--cores=2", "elsewhere/results/own/costs.csv")
    assert done.returncode == 0, done.stderr
    costs = pd.read_csv(folder / "elsewhere" / "results" / "own" / "costs.csv")
    assert costs[["molecule", "status"]].to_numpy().tolist() == [["long", "reached"]]
    assert not (folder / "results").exists()
    planned = snakemake(folder, "-n", "--config", "second={defaults: {tetris: true}}").stdout
    jobs = set(re.findall(r"^(\w+) +1$", planned, re.MULTILINE))
    assert {"a_integrals", "a_run_cpu", "b_make_way", "b_run_cpu", "b_figures"} <= jobs
    assert "b_integrals" not in jobs


def test_the_catalogues_checks_pass_without_liepool(tmp_path):
    for name in ("workflow", "config", "profiles"):
        shutil.copytree(ROOT / name, tmp_path / name)
    shutil.copy(ROOT / "Snakefile", tmp_path)
    (tmp_path / "hiding").mkdir()
    (tmp_path / "hiding" / "sitecustomize.py").write_text("import sys\nsys.modules['liepool'] = None\n")
    without = os.environ | {"PYTHONPATH": str(tmp_path / "hiding")}
    assert snakemake(tmp_path, "--lint", env=without).returncode == 0
    done = snakemake(tmp_path, "-n", "--snakefile=workflow/Snakefile", env=without)
    assert done.returncode != 0
    assert "install liepool into the environment of Snakemake" in done.stdout + done.stderr
    assert "Traceback" not in done.stderr
    # Only with liepool does the linter see the rules.
    assert snakemake(tmp_path, "--lint").returncode == 0
    snakefiles = [ROOT / "workflow" / "Snakefile", *(ROOT / "workflow" / "rules").glob("*.smk")]
    assert subprocess.run([BIN / "snakefmt", "--check", *snakefiles], cwd=ROOT).returncode == 0


def test_the_catalogue_finds_how_to_use_the_workflow():
    usage = yaml.safe_load((ROOT / ".snakemake-workflow-catalog.yml").read_text())["usage"]
    assert usage["software-stack-deployment"]["conda"]
    guide = (ROOT / "config" / "README.md").read_text()
    assert [key for key in Config.model_fields if f"`{key}`" not in guide] == []
    Config.checked(yaml.safe_load(re.search("```yaml\n(.*?)```", guide, re.DOTALL)[1]))
