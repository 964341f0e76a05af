"""Ising chains up to the limit of qubits: a certified pool and two evaluations of NI-DUCC, as a whole command"""

import sys
import tempfile
from pathlib import Path

from benchmarks.harness import duration, launch, table

OPTIONS = "--method ni-ducc --max-evaluations 2"


def main():
    rows = []
    for sites in (400, 1_000, 2_000, 5_000):
        with tempfile.TemporaryDirectory() as folder:
            terms, out = Path(folder, "chain.txt"), Path(folder, "run")
            bonds, fields = (f"-1 Z{k} Z{k + 1}\n" for k in range(sites - 1)), (f"-0.5 X{k}\n" for k in range(sites))
            terms.write_text("".join([*bonds, *fields]))
            _, taken, memory = launch([sys.executable, "-m", "liepool", "run", terms, *OPTIONS.split(), "--out", out])
        rows.append((f"{sites:,}", duration(taken), f"{memory:.1f} GB"))
    table(["spins", "time", "peak memory"], *rows)
