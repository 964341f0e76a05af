"""A Heisenberg chain of 24 spins, as a whole command with its exact energy"""

import sys
import tempfile
from pathlib import Path

import liepool
from benchmarks.harness import duration, launch, table

OPTIONS = "--method mb-adapt --batch 30 --inner-iterations 10 --target-error 0.1"


def main():
    with tempfile.TemporaryDirectory() as folder:
        terms, out = Path(folder, "chain.txt"), Path(folder, "run")
        terms.write_text("".join(f"0.25 {letter}{k} {letter}{k + 1}\n" for k in range(23) for letter in "XYZ"))
        _, taken, memory = launch([sys.executable, "-m", "liepool", "run", terms, *OPTIONS.split(), "--out", out])
        found = liepool.load_run(out).summary
    table(
        ["options", "energy", "exact", "CNOTs", "time", "peak memory"],
        [
            f"`{OPTIONS}`",
            f"{found['energy']:.6f}",
            f"{found['fci_energy']:.6f}",
            found["cnots"],
            duration(taken),
            f"{memory:.1f} GB",
        ],
    )
