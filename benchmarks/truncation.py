"""The selected simulator's truncation error beside the true distance, from the exact simulator"""

import itertools
import logging
import statistics

from pyscf import gto
from qiskit.quantum_info import SparsePauliOp

import liepool
from benchmarks.harness import table
from liepool.algebra.block import block_of
from liepool.runs.results import read_blocks, read_problem

# The estimate's factors were fitted on other problems.
MOLECULES = {
    "HF 6-31G": ("F 0 0 0; H 0 0 0.92", {"basis": "6-31g"}, 0),
    "HF 6-31G, 2.0 Å": ("F 0 0 0; H 0 0 2.0", {"basis": "6-31g"}, 0),
    "BeH2 6-31G, 2.2 Å": ("Be 0 0 0; H 0 0 2.2; H 0 0 -2.2", {"basis": "6-31g"}, 1),
    "NH 6-31G, triplet": ("N 0 0 0; H 0 0 1.04", {"basis": "6-31g", "spin": 2}, 0),
    "C2": ("C 0 0 0; C 0 0 1.25", {}, 0),
    "HCN": ("H 0 0 -1.07; C 0 0 0; N 0 0 1.16", {}, 2),
    "NH3, 1.6 Å": ("N 0 0 0; H 1.5 0 .6; H -.75 1.3 .6; H -.75 -1.3 .6", {}, 0),
    "H6 6-31G, 1.0 Å": ("; ".join(f"H 0 0 {k}" for k in range(6)), {"basis": "6-31g"}, 0),
    "H12, 1.4 Å": ("; ".join(f"H 0 0 {1.4 * k}" for k in range(12)), {}, 0),
}
METHODS = {
    "uccsd": {"max_evaluations": 15},
    "fermionic-adapt": {"max_parameters": 400},
    "ni-ducc": {"layers": 2, "max_evaluations": 15},
    "mb-adapt": {"batch": 30, "max_parameters": 200},
    "qeb-adapt": {"batch": 20, "max_parameters": 150},
}
BOUNDS = (300, 1_000, 3_000, 20_000)
NEGLIGIBLE = 1e-9


def cases():
    """Each method on each problem, with the bounds in turn."""
    bounds = itertools.cycle(BOUNDS)
    for name, (atoms, options, core) in MOLECULES.items():
        molecule = liepool.load_molecule(gto.M(atom=atoms, **options), frozen_core=core)
        yield from ((name, molecule, method, next(bounds)) for method in METHODS)
    bonds = [("ZZ", [k, k + 1], -1) for k in range(17)]
    models = {
        "critical Ising 18": [*bonds, *(("X", [k], -1.0) for k in range(18))],
        "XXZ 18": [(2 * letter, pair, 0.5 if letter == "Z" else 0.25) for _, pair, _ in bonds for letter in "XYZ"],
    }
    for name, terms in models.items():
        operator = liepool.load_hamiltonian(SparsePauliOp.from_sparse_list(terms, 18))
        yield from ((name, operator, method, next(bounds)) for method in ("ni-ducc", "mb-adapt"))


def true_energy(run):
    turned = [found for rows in read_blocks(run) if (found := block_of(rows))]
    simulator = liepool.Simulator(read_problem(run), [block for block, _ in turned], simulator="exact")
    return simulator.energy([angle for _, own in turned for angle in own])


def main():
    logging.disable(logging.WARNING)
    rows, ratios = [], []
    for name, problem, method, bound in cases():
        run = liepool.run(
            problem, method, simulator="selected", max_determinants=bound, skip_fci=True, **METHODS[method]
        )
        claimed, distance = run.summary["truncation_error"], abs(run.energy - true_energy(run))
        ratios += [claimed / distance] if distance > NEGLIGIBLE else []
        rows.append((name, method, f"{run.summary['determinants']:,}", f"{claimed:.1e}", f"{distance:.1e}"))
    table(["problem", "method", "determinants", "truncation error", "true distance"], *rows)
    print(f"Of {len(ratios)} runs that truncate, it covers {sum(ratio >= 1 for ratio in ratios)}.")
    print(
        f"The ratio is from {min(ratios):.1f} to {max(ratios):.0f}, and {statistics.median(ratios):.1f} in the median."
    )
