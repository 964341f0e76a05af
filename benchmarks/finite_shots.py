"""MB-ADAPT on finite shots: fixed budgets over 11 seeds, and other molecules at the price of their noiseless run"""

import logging
import math
import statistics
import time

from pyscf import gto

import liepool
from benchmarks import zoo
from benchmarks.harness import table

ACCURACY = 1.6e-3
SEEDS = range(11)
X, Z = (0.958 * own(math.radians(104.5 / 2)) for own in (math.sin, math.cos))
BUDGETS = {
    "H4 1.0 Å": ("; ".join(f"H 0 0 {k}" for k in range(4)), 0, 2e7),
    "LiH 1.546 Å": ("Li 0 0 0; H 0 0 1.546", 0, 1e7),
    "BeH2 1.316 Å": ("H 0 0 -1.316; Be 0 0 0; H 0 0 1.316", 0, 5e7),
    "H2O, frozen core": (f"O 0 0 0; H {X} 0 {Z}; H {-X} 0 {Z}", 1, 1e8),
    "H6 1.0 Å": ("; ".join(f"H 0 0 {k}" for k in range(6)), 0, 3e9),
}


def row(name, atoms, frozen_core, budget):
    molecule, errors, seconds = liepool.load_molecule(gto.M(atom=atoms), frozen_core=frozen_core), [], []
    for seed in SEEDS:
        started = time.perf_counter()
        errors.append(abs(liepool.run(molecule, "mb-adapt", shots=budget, seed=seed).error))
        seconds.append(time.perf_counter() - started)
    spread = (f"{own(errors):.1e}" for own in (statistics.median, min, max))
    return name, f"{budget:.0e}", *spread, f"{max(seconds):.0f} s"


def at_its_price(name):
    """The error at a tenth of the price, at the price, and at ten times that. None if it needs no gate."""
    molecule = zoo.load(name)
    noiseless = liepool.run(molecule, "mb-adapt", target_error=ACCURACY)
    if noiseless.summary["stop_reason"] != "target_error" or not noiseless.summary["parameters"]:
        return None
    price = noiseless.shots * noiseless.summary["shift_evaluations"]
    errors = [abs(liepool.run(molecule, "mb-adapt", shots=round(factor * price)).error) for factor in (0.1, 1, 10)]
    return name, price, errors


def main():
    logging.disable(logging.WARNING)
    table(
        ["molecule", "budget", "median error", "least", "most", "slowest run"],
        *(row(name, *case) for name, case in BUDGETS.items()),
    )
    found = [one for one in map(at_its_price, zoo.NAMES) if one]
    table(
        ["molecule", "total_shots", "error at a tenth", "at the price", "at ten times"],
        *((name, f"{price:.1e}", *(f"{error:.1e}" for error in errors)) for name, price, errors in found),
    )
    accurate = [sum(errors[k] <= ACCURACY for _, _, errors in found) for k in range(3)]
    print(f"Of {len(found)}, so many are chemically accurate: {accurate}")
