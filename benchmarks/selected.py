"""Past the state vector: whole commands on selected determinants, beside PySCF's CCSD and CCSD(T)"""

import sys
import tempfile
import time
from pathlib import Path

from pyscf import gto

import liepool
from benchmarks.harness import ROOT, WATER, duration, launch, table
from benchmarks.truncation import true_energy

LARGE_WATER = ROOT / "config" / "water-48.xyz"
# Wang, Li and Lu, J. Chem. Theory Comput. 15, 3558 (2019).
WATER_EXACT, N2_EXACT = -76.2418601, -109.282173
N2_ATOMS = "2\n\nN 0 0 0\nN 0 0 1.12079733\n"


def command(xyz, options, out):
    _, taken, memory = launch([sys.executable, "-m", "liepool", "run", xyz, *options.split(), "--out", out])
    return liepool.load_run(out), taken, memory


def coupled_cluster(xyz, basis, frozen=0):
    """Hartree-Fock's energy, then the energy and the seconds of CCSD and of CCSD(T)."""
    atoms, start = "\n".join(Path(xyz).read_text().splitlines()[2:]), time.perf_counter()
    field = gto.M(atom=atoms, basis=basis, verbose=0).RHF().run()
    cluster = field.CCSD(frozen=frozen).run()
    doubles = cluster.e_tot, time.perf_counter() - start
    return field.e_tot, {"CCSD": doubles, "CCSD(T)": (cluster.e_tot + cluster.ccsd_t(), time.perf_counter() - start)}


def row(name, method, exact, run, taken, memory):
    found = run.summary
    sizes = f"{found['parameters']:,}", f"{found['determinants']:,}"
    cells = (
        name,
        method,
        f"{run.energy - exact:.2e}",
        f"{found['truncation_error']:.1e}",
        *sizes,
        duration(taken),
        f"{memory:.1f} GB",
    )
    print(*cells, file=sys.stderr, flush=True)
    return cells


def peers(name, exact, found):
    return [
        (name, method, f"{energy - exact:.2e}", "", "", "", duration(taken), "")
        for method, (energy, taken) in found.items()
    ]


def published(folder, name, xyz, exact, runs):
    rows = []
    for method, options in runs:
        flags = f"--basis cc-pvdz --exact-energy={exact} --method {method} {options}"
        rows.append(row(name, f"`{method} {options}`", exact, *command(xyz, flags, folder / name / str(len(rows)))))
    return rows + peers(name, exact, coupled_cluster(xyz, "cc-pvdz")[1])


def water_48(folder):
    runs = [
        ("fermionic-adapt", "--target-error 1.6e-3"),
        ("fermionic-adapt", "--target-error 6e-4"),
        ("ni-ducc", "--layers 2 --target-error 5e-3"),
    ]
    return published(folder, "water, 48 qubits", LARGE_WATER, WATER_EXACT, runs)


def nitrogen(folder):
    (folder / "n2.xyz").write_text(N2_ATOMS)
    runs = [("fermionic-adapt", "--target-error 1.6e-3")]
    return published(folder, "N2, 56 qubits", folder / "n2.xyz", N2_EXACT, runs)


def water_114(folder):
    """It has no exact energy, so CCSD(T)'s stands in, and the target is 5% of its correlation energy."""
    reference, found = coupled_cluster(LARGE_WATER, "cc-pvtz", frozen=1)
    best, name = found["CCSD(T)"][0], "water, 114 qubits"
    target = 0.05 * (reference - best)
    flags = f"--basis cc-pvtz --frozen-core 1 --method uccsd --exact-energy={best} --target-error {target}"
    run, *costs = command(LARGE_WATER, flags, folder / "tz")
    print(f"{name}: {(reference - run.energy) / (reference - best):.1%} of CCSD(T)'s correlation energy\n")
    return [row(name, "`uccsd`", best, run, *costs), *peers(name, best, found)]


def water_26(folder):
    options = "--batch 30 --target-error 1.6e-3"
    run, *costs = command(WATER, f"--basis 6-31g --simulator selected --method mb-adapt {options}", folder / "small")
    exact, name = run.summary["fci_energy"], "water, 26 qubits"
    print(f"{name}: the exact simulator gives its circuit an error of {true_energy(run) - exact:.2e} Ha\n")
    return [
        row(name, f"`mb-adapt {options}`", exact, run, *costs),
        *peers(name, exact, coupled_cluster(WATER, "6-31g")[1]),
    ]


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for method in ("fermionic-adapt", "mb-adapt"):  # So that the kernels are compiled.
            command(WATER, f"--basis 6-31g --simulator selected --method {method} --max-parameters 20", folder / method)
        rows = [found for part in (water_26, water_48, nitrogen, water_114) for found in part(folder)]
    table(["problem", "method", "error, Ha", "truncation", "parameters", "determinants", "time", "peak memory"], *rows)
