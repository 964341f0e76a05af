"""The selected simulator's truncation error beside the true distance, from the exact simulator or Aer's MPS"""

import itertools
import logging
import statistics

import numpy as np
from pyscf import gto
from qiskit import qasm2
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator

import liepool
from benchmarks.harness import table
from liepool.algebra.block import block_of
from liepool.runs.results import read_blocks, read_problem

# The estimate's factors were fitted on other molecules, and on chains drawn with other seeds.
SEED = 0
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
MOST_EXACT_QUBITS = 26


def rydberg(sites, rng):
    """H = Ω/2 Σ X − Δ Σ n + Σ V/d⁶ · n n over the distances d = 1 and 2, with n = (1 − Z)/2 and Ω = 2."""
    blockade, detuning = 10 ** rng.uniform(0.7, 3.3), rng.uniform(-2, 6)
    terms = [(letter, [k], value) for k in range(sites) for letter, value in (("X", 1), ("Z", detuning / 2))]
    for distance in (1, 2):
        for k in range(sites - distance):
            quarter = blockade / distance**6 / 4
            terms += [("ZZ", [k, k + distance], quarter), ("Z", [k], -quarter), ("Z", [k + distance], -quarter)]
    return terms


def ising(sites, rng):
    """A long chain gets a weaker field, or no bound here would hold its state."""
    field = rng.uniform(0.3, 1.0) * min(1.2, 4 / sites**0.5)
    return [*(("ZZ", [k, k + 1], -1) for k in range(sites - 1)), *(("X", [k], -field) for k in range(sites))]


def xxz(sites, rng):
    """With disorder in the bonds."""
    anisotropy, bonds = rng.uniform(1, max(3, sites / 8)), rng.uniform(0.8, 1.2, sites - 1)
    return [(2 * a, [k, k + 1], j * (anisotropy if a == "Z" else 1)) for k, j in enumerate(bonds) for a in "XYZ"]


def chains(rng, models, sizes, bounds, count):
    for model in itertools.islice(itertools.cycle(models), count):
        sites = int(rng.choice(sizes))
        operator = liepool.load_hamiltonian(SparsePauliOp.from_sparse_list(model(sites, rng), sites))
        # Gates far apart would make the MPS inexact, so a long chain's NI-DUCC has only the starters.
        layers = {"layers": int(rng.integers(1, 3)), "contents": "starters" if sites > MOST_EXACT_QUBITS else "full"}
        options = [
            {"method": "ni-ducc", "max_evaluations": int(rng.choice([15, 40, 100])), **layers},
            {"method": "mb-adapt", "max_parameters": int(sites * rng.uniform(1, 5)), "batch": max(10, sites // 2)},
            {"method": "mb-adapt", "max_evaluations": 100 * sites},
        ][rng.integers(3)]
        yield operator, options | {"max_determinants": int(rng.choice(bounds)), "kicks": 0}


def molecules(geometries):
    """Each method on each, twice, with the bounds in turn."""
    bounds = itertools.cycle(BOUNDS)
    for atoms, options, core in geometries.values():
        molecule = liepool.load_molecule(gto.M(atom=atoms, **options), frozen_core=core)
        for method in 2 * list(METHODS):
            yield molecule, {"method": method, "max_determinants": next(bounds), **METHODS[method]}


def families(seed):
    rng = np.random.default_rng(seed)
    mixed = [ising, xxz, ising, xxz, rydberg]
    return {
        "Rydberg chains, 12 to 20 atoms": chains(rng, [rydberg], range(12, 21), (1_000, 3_000, 6_000, 20_000), 120),
        "Ising and XXZ, 14 to 20 spins": chains(rng, [ising, xxz], range(14, 21), BOUNDS, 60),
        "Ising, XXZ and Rydberg, 40 to 100": chains(rng, mixed, range(40, 101), (20_000, 60_000), 90),
        "molecules, 16 to 24 qubits": molecules(MOLECULES),
    }


def true_energy(run):
    problem = read_problem(run)
    if problem.qubits <= MOST_EXACT_QUBITS:
        turned = [found for rows in read_blocks(run) if (found := block_of(rows))]
        simulator = liepool.Simulator(problem, [block for block, _ in turned], simulator="exact")
        return simulator.energy([angle for _, own in turned for angle in own])
    circuit = qasm2.loads(liepool.to_qasm(run))
    circuit.save_expectation_value(liepool.hamiltonian_to("qiskit", problem), circuit.qubits)
    mps = AerSimulator(method="matrix_product_state", matrix_product_state_truncation_threshold=1e-16)
    return mps.run(circuit).result().data()["expectation_value"]


def main():
    logging.disable(logging.WARNING)
    rows = []
    for name, cases in families(SEED).items():
        runs, without, ratios = 0, 0, []
        for problem, options in cases:
            run = liepool.run(problem, simulator="selected", skip_fci=True, **options)
            runs, claimed = runs + 1, run.summary["truncation_error"]
            if claimed is None:
                without += 1
            elif (distance := abs(run.energy - true_energy(run))) > NEGLIGIBLE:
                ratios.append(claimed / distance)
        missed = sum(ratio < 1 for ratio in ratios)
        spread = f"{min(ratios):.1f}", f"{statistics.median(ratios):.1f}", f"{np.quantile(ratios, 0.9):.0f}"
        rows.append((name, runs, without, runs - without - len(ratios), len(ratios) - missed, missed, *spread))
    columns = ["problems", "runs", "no estimate", "no distance", "covered", "missed"]
    table([*columns, "least ratio", "median", "90% below"], *rows)
