"""Long runs: block-ADAPT on water in 6-31G, and H16 on 32 qubits"""

import sys
import tempfile
from pathlib import Path

import liepool
from benchmarks.harness import WATER, duration, launch, table


def row(name, molecule, options):
    with tempfile.TemporaryDirectory() as out:
        _, taken, memory = launch([sys.executable, "-m", "liepool", "run", molecule, *options.split(), "--out", out])
        found = liepool.load_run(out).summary
    beside = f"FCI {found['fci_energy']:.6f}" if found["fci_energy"] else f"CCSD(T) {found['ccsd_t_energy']:.6f}"
    return (
        f"{name}, `{options}`",
        f"{found['energy']:.6f}",
        beside,
        f"{found['cnots']:,}",
        duration(taken),
        f"{memory:.1f} GB",
    )


def main():
    with tempfile.TemporaryDirectory() as folder:
        h16 = Path(folder, "h16.xyz")
        h16.write_text("".join(f"H 0 0 {0.8 * k:.1f}\n" for k in range(16)))
        table(
            ["run", "energy, Ha", "beside", "CNOTs", "time", "peak memory"],
            row("water", WATER, "--basis 6-31g --method block-adapt --target-error 1.6e-3"),
            row("H16 at 0.8 Å", h16, "--method ni-ducc --layers 1 --max-evaluations 3 --skip-fci"),
        )
