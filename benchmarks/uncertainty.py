"""The uncertainty of selected CI against its true error, where FCI can tell"""

import statistics

from pyscf import gto
from threadpoolctl import threadpool_limits

import liepool
from benchmarks.harness import table
from benchmarks.zoo import bent, line, ring
from liepool.problems.exact import WantedEnergies
from liepool.problems.molecular import Molecular
from liepool.runs.energies import compute_energies
from liepool.selected_ci.reference import MAX_WORK, selected_ci
from liepool.system.machine import available_memory

# The formula of the uncertainty was chosen on other geometries.
# name: atoms, basis, charge, spin (2S), and the options of `load_molecule`
CASES = {
    **{f"water at {r} Å": (bent("O", r, 107), "6-31g", 0, 0, {}) for r in (0.96, 1.3, 1.8, 2.4)},
    **{f"N2 at {r} Å": (line("N N", r), "6-31g", 0, 0, {"active": (10, 14)}) for r in (1.15, 1.5, 2.0, 2.6)},
    **{f"CO at {r} Å": (line("C O", r), "6-31g", 0, 0, {"active": (10, 12)}) for r in (1.13, 1.7, 2.3)},
    **{f"H12 at {r} Å": (line("H " * 12, r), "sto-3g", 0, 0, {}) for r in (0.9, 1.3, 1.7)},
    **{f"H10 at {r} Å": (line("H " * 10, r), "sto-3g", 0, 0, {}) for r in (2.2, 3.0)},
    **{f"NH3 at {r} Å": (ring(3, r, "N", 0.38), "6-31g", 0, 0, {"frozen_core": 1}) for r in (0.94, 1.7)},
    **{f"BH at {r} Å": (line("B H", r), "cc-pvdz", 0, 0, {}) for r in (1.23, 2.5)},
    **{f"NH triplet at {r} Å": (line("N H", r), "cc-pvdz", 0, 2, {"frozen_core": 1}) for r in (1.04, 2.0)},
    **{f"CH radical at {r} Å": (line("C H", r), "cc-pvdz", 0, 1, {"frozen_core": 1}) for r in (1.12, 2.2)},
    **{f"NO radical at {r} Å": (line("N O", r), "6-31g", 0, 1, {"active": (11, 12)}) for r in (1.15, 1.7)},
    **{f"H11 radical at {r} Å": (line("H " * 11, r), "sto-3g", 0, 1, {}) for r in (1.1, 2.0)},
    **{f"NH2 radical at {r} Å": (bent("N", r, 103), "6-31g", 0, 1, {}) for r in (1.02, 1.9)},
    "H12 ring, triplet": (ring(12, 1.4), "sto-3g", 0, 2, {}),
    "B2 triplet": (line("B B", 1.59), "6-31g", 0, 2, {"frozen_core": 2}),
    "water cation": (bent("O", 1.0, 110), "6-31g", 1, 1, {}),
    "N atom, quartet": ("N 0 0 0", "aug-cc-pvdz", 0, 3, {"frozen_core": 1}),
    "CH2 singlet": (bent("C", 1.11, 102), "6-31g", 0, 0, {}),
    "water, B1": (bent("O", 0.96, 104), "6-31g", 0, 0, {"irrep": "B1"}),
    "water, root 1": (bent("O", 0.96, 104), "6-31g", 0, 0, {"root": 1}),
    "water at 1.6 Å, root 2": (bent("O", 1.6, 104), "6-31g", 0, 0, {"root": 2, "frozen_core": 1}),
    "water triplet, A2": (bent("O", 0.96, 104), "6-31g", 0, 2, {"irrep": "A2"}),
    "C2 at 1.4 Å, root 1": (line("C C", 1.4), "6-31g", 0, 0, {"root": 1, "active": (8, 13)}),
}
# A tight bound does to these molecules what the usual one does to larger ones.
BOUNDS = {"the usual": MAX_WORK, "a 100th": MAX_WORK / 100, "a 1,000th": MAX_WORK / 1_000}


def main():
    found = {name: [] for name in BOUNDS}
    for case, (atoms, basis, charge, spin, options) in CASES.items():
        mole = gto.M(atom=atoms, basis=basis, charge=charge, spin=spin, verbose=0)
        integrals = liepool.load_molecule(mole, **options).integrals
        exact = compute_energies(Molecular(integrals), WantedEnergies(method="fci")).fci_energy
        for name, work in BOUNDS.items():
            with threadpool_limits(1, "blas"):
                ours = selected_ci(integrals, available_memory(), max_work=work)
            error = abs(ours.energy - exact)
            found[name].append((error, ours.uncertainty, case))
            print(f"{case}, {name}: {error:.1e} against {ours.uncertainty:.1e}, {ours.determinants:,}", flush=True)

    def row(name, results):
        ratio, case = max((error / uncertainty, case) for error, uncertainty, case in results)
        return (
            name,
            f"{sum(error <= uncertainty for error, uncertainty, _ in results)} of {len(results)}",
            f"{statistics.median(error for error, _, _ in results):.0e}",
            f"{statistics.median(uncertainty for _, uncertainty, _ in results):.0e}",
            f"{ratio:.2f}, {case}",
        )

    print()
    header = ["bound on the work", "covered", "median error", "median uncertainty", "largest error over uncertainty"]
    table(header, *map(row, found, found.values()))
