"""Running the installed programs as a user does."""

import contextlib
import io
import json
import os
import shlex
import subprocess
import sys
import time
from pathlib import Path
from unittest import mock

from liepool.cli import main

BIN = Path(sys.executable).parent
MPIEXEC = shlex.split(os.environ.get("LIEPOOL_MPIEXEC", "")) or [BIN / "mpiexec"]
HOST_GPU = Path(__file__).parent / "host_gpu"
"""On PYTHONPATH, this makes `import cupy` give the stand-in that runs kernels on the CPU."""


def command(*arguments, ranks=1):
    launcher = [*MPIEXEC, "-n", ranks] if ranks > 1 else []
    return [str(word) for word in (*launcher, BIN / "liepool", *arguments)]


def spawn(*arguments, ranks=1, env=None, **options):
    """In a process of its own."""
    environment = os.environ | {key: str(value) for key, value in (env or {}).items()}
    return subprocess.run(
        command(*arguments, ranks=ranks), env=environment, capture_output=True, text=True, timeout=600, **options
    )


def call(*arguments):
    """In this process, which is much quicker."""
    out, err = io.StringIO(), io.StringIO()
    with (
        mock.patch("sys.argv", ["liepool", *map(str, arguments)]),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
    ):
        try:
            main()
        except SystemExit as stop:
            return subprocess.CompletedProcess(arguments, stop.code or 0, out.getvalue(), err.getvalue())


def snakemake(folder, *arguments, **options):
    return subprocess.run(
        [BIN / "snakemake", *arguments], cwd=folder, capture_output=True, text=True, timeout=1500, **options
    )


def run_campaign(folder, config):
    """In a new campaign folder."""
    call("init", folder)
    (folder / "config" / "config.yaml").write_text(config)
    done = snakemake(folder, "--cores", "2")
    assert done.returncode == 0, done.stderr


def call_jobs(campaign):
    """Its integrals and its runs, without Snakemake. It may need no pool."""
    for geometry in campaign.geometries.values():
        (campaign.root / geometry.id).mkdir(parents=True)
        Path(campaign.first_output("geometry", geometry.id)).write_text(geometry.text)
        assert call("integrals", *campaign.integrals_arguments(geometry.id)).returncode == 0
    for job in campaign.wanted:
        assert call("run", *campaign.run_arguments(job.id)).returncode == 0


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


def wait_until(condition, seconds=400):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return found
