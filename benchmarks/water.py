"""Whole runs on water in 6-31G, from the XYZ file, with SCF and FCI"""

import sys
import tempfile

import liepool
from benchmarks.harness import WATER, duration, launch, table

ACCURATE = "--target-error 1.6e-3"
RUNS = [
    f"--method ni-ducc --layers 2 {ACCURATE}",
    "--method ni-ducc --layers 25 --max-evaluations 2",
    f"--method mb-adapt --batch 30 {ACCURATE}",
]


def row(options):
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "liepool", "run", WATER, "--basis", "6-31g", *options.split(), "--out", out]
        _, taken, memory = launch(command)
        found = liepool.load_run(out).summary
    counts = (f"{found[key]:,}" for key in ("cnots", "parameters", "evaluations"))
    return f"`{options}`", f"{found['error']:.2e}", *counts, duration(taken), f"{memory:.2f} GB"


def main():
    table(["options", "error, Ha", "CNOTs", "parameters", "evaluations", "time", "peak memory"], *map(row, RUNS))
