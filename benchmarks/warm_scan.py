"""A scan of H6 in steps of 0.05 Å, with each point begun afresh and begun from the one before."""

import tempfile
from pathlib import Path

from pyscf import gto

import liepool
from benchmarks.harness import table

LENGTHS = [round(1.0 + 0.05 * step, 2) for step in range(21)]
ACCURACY = 1.6e-3


def scan(method: str, warm: bool) -> list[liepool.Run]:
    runs: list[liepool.Run] = []
    with tempfile.TemporaryDirectory() as folder:
        for length in LENGTHS:
            chain = gto.M(atom=[("H", (0, 0, k * length)) for k in range(6)], verbose=0)
            start = runs[-1] if warm and runs else None
            runs.append(liepool.run(chain, method, Path(folder, str(length)), target_error=ACCURACY, start_from=start))
    return runs


def main() -> None:
    rows = []
    for method in ("mb-adapt", "ni-ducc", "ceo-adapt"):
        cold, warm = scan(method, warm=False), scan(method, warm=True)
        spent = [sum(run.summary["evaluations"] for run in runs) for runs in (cold, warm)]
        cnots = [sum(run.summary["cnots"] for run in runs) // len(runs) for runs in (cold, warm)]
        reached = [sum(run.summary["stop_reason"] == "target_error" for run in runs) for runs in (cold, warm)]
        pairs = ("{:,} / {:,}".format(*pair) for pair in (cnots, reached))
        rows.append([method, f"{spent[0]:,}", f"{spent[1]:,}", f"{spent[1] / spent[0]:.2f}", *pairs])
    header = ["method", "evaluations, cold", "warm", "ratio", "mean CNOTs, cold / warm", "points reached, cold / warm"]
    table(header, *rows)
