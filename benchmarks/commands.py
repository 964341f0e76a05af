"""Whole commands, from the input file to the result, as the median of three"""

import os
import statistics
import sys
import tempfile
from pathlib import Path
from unittest import mock

import liepool
from benchmarks.harness import WATER, duration, launch, table


def timed(molecule, options, launcher=(), is_first=False, repeats=3):
    """The summary, the seconds and the peak gigabytes."""
    found = []
    for _ in range(repeats):
        with tempfile.TemporaryDirectory() as folder:
            command = [*launcher, sys.executable, "-m", "liepool", "run", molecule, *options.split()]
            with mock.patch.dict(os.environ, {"NUMBA_CACHE_DIR": folder} if is_first else {}):
                found.append(launch([*command, "--out", Path(folder, "run")])[1:])
            summary = liepool.load_run(Path(folder, "run")).summary
    return summary, *map(statistics.median, zip(*found, strict=True))


def row(name, molecule, options, **how):
    summary, taken, memory = timed(molecule, options, **how)
    error, cnots = "" if summary["error"] is None else f"{summary['error']:.1e}", f"{summary['cnots']:,}"
    return name, f"`{options.split('--method ')[1]}`", error, cnots, duration(taken), f"{memory:.1f} GB"


def main():
    with tempfile.TemporaryDirectory() as folder:
        lih, h12 = Path(folder, "lih.xyz"), Path(folder, "h12.xyz")
        lih.write_text("Li 0 0 0\nH 0 0 2.0\n")
        h12.write_text("".join(f"H 0 0 {0.8 * k:.1f}\n" for k in range(12)))
        table(
            ["problem", "method", "error, Ha", "CNOTs", "time", "peak memory"],
            row("LiH, no kernel compiled", lih, "--method block-adapt --target-error 1.6e-3", is_first=True),
            row("LiH", lih, "--method block-adapt --target-error 1.6e-3"),
            row("H12", h12, "--method qeb-adapt --max-parameters 6"),
            row("water", WATER, "--basis 6-31g --method ni-ducc --layers 2 --target-error 1.6e-3"),
        )
