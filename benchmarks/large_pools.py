"""Large pools and campaigns, as whole commands"""

import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.harness import duration, launch, table
from liepool import PauliString

QUBITS = 40
CAMPAIGN = """
campaign: wide
molecules:
  H4: {chain: H4, scan: {from: 1.0, to: 3.99, step: 0.01}}
runs:
  - {method: mb-adapt, batch: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10], target_error: 1.6e-3}
"""


def random_doubles(count):
    """Different ones that keep Sz, as lines of text."""
    rng, found = np.random.default_rng(0), set()
    while len(found) < count:
        p, q, r, s = rng.choice(QUBITS, 4, replace=False).tolist()
        if p % 2 + q % 2 == r % 2 + s % 2:
            letters = dict(zip((p, q, r, s), rng.choice(["YXXX", "XYYY"]), strict=True))
            found.add(str(PauliString.from_letters(QUBITS, letters)))
    return "\n".join(sorted(found))


def row(name, *command):
    _, taken, memory = launch([sys.executable, "-m", *command])
    return name, duration(taken), f"{memory:.2f} GB"


def main():
    rows = []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for count in (5_000, 50_000):
            (folder / "pool.txt").write_text(random_doubles(count))
            rows.append(row(f"`verify` on {count:,} doubles", "liepool", "verify", folder / "pool.txt"))

        (folder / "h36.xyz").write_text("".join(f"H 0 0 {k}\n" for k in range(36)))
        found = row("`pool` on H36", "liepool", "pool", folder / "h36.xyz", "--out", folder / "pool")
        strings = [line for line in (folder / "pool/pool.txt").read_text().splitlines() if not line.startswith("#")]
        rows.append((f"{found[0]}, {len(strings):,} strings", *found[1:]))

        (folder / "wide.yaml").write_text(CAMPAIGN)
        dry_run = (
            "snakemake",
            "--dry-run",
            "--quiet",
            "all",
            "--directory",
            folder,
            "--configfile",
            folder / "wide.yaml",
        )
        rows.append(row("`snakemake -n` on 3,000 runs over 300 geometries", *dry_run))
    table(["command", "time", "peak memory"], *rows)
