"""Under `--sdm conda` a job has only what its environment lists, and a missing library shows only when it is used."""

import ast
import re
import sys
import tomllib

import pytest
import yaml
from support.molecules import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
ONLY_IN_THE_DRIVER = {"snakemake", "snakemake-executor-plugin-slurm"}
ONLY_FOR_THE_USERS_OBJECTS = {"openfermion", "pennylane"}
PACKAGE_OF = {"yaml": "pyyaml", "llvmlite": "numba", "matplotlib-base": "matplotlib"}


def names(requirements):
    found = (re.match(r"[\w-]+", requirement)[0] for requirement in requirements)
    return {PACKAGE_OF.get(name, name) for name in found}


def imported_packages():
    """Also inside functions."""
    modules = set()
    for file in (ROOT / "src").rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.Import):
                modules |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                modules.add(node.module)
    return names(modules) - sys.stdlib_module_names - {"liepool"}


@pytest.mark.parametrize(("environment", "unused"), [("cpu", {"cupy"}), ("gpu", set())])
def test_an_environment_has_all_that_liepool_imports_or_requires(environment, unused):
    listed = []
    for entry in yaml.safe_load((ROOT / "envs" / f"{environment}.yaml").read_text())["dependencies"]:
        listed += entry["pip"] if isinstance(entry, dict) else [entry]
    needed = imported_packages() | names(PROJECT["dependencies"])
    assert needed - names(listed) - ONLY_IN_THE_DRIVER - ONLY_FOR_THE_USERS_OBJECTS == unused


def test_the_extra_and_the_cluster_ask_for_the_same_cupy():
    assert PROJECT["optional-dependencies"]["cuda"][0] in (ROOT / "envs" / "gpu.txt").read_text().splitlines()
