"""Gate noise: beside Aer at equal accuracy on H6, and whole commands on 26 and 52 qubits."""

import json
import math
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from pyscf import gto

import liepool
from benchmarks import zoo
from benchmarks.harness import apart, duration, launch, table, water
from liepool.noise.options import NoiseOptions
from liepool.runs.noise import NoiseStudy

GATE_ERROR = 1e-3
PRECISION = 0.01
AER_TRAJECTORIES = 4_000
LIEPOOL = [sys.executable, "-m", "liepool"]


def ours(folder):
    """From the run's folder. The first call loads the kernels, as Aer's first call starts its threads."""
    run = liepool.load_run(folder)
    last = len(run.trace) - 1
    NoiseStudy(run, NoiseOptions(gate_error=GATE_ERROR)).energies(1, GATE_ERROR)
    start = time.perf_counter()
    found = NoiseStudy(run, NoiseOptions(gate_error=GATE_ERROR, precision=PRECISION)).energies(last, GATE_ERROR)
    return {"seconds": time.perf_counter() - start, "energy": found["energy"], "error": found["standard_error"]}


def aer(folder, method, precision):
    """Its gates on one qubit are merged first. The time of trajectories is scaled to the same standard error."""
    from qiskit import qasm2, transpile
    from qiskit_aer import AerSimulator
    from qiskit_aer.noise import NoiseModel, depolarizing_error

    run = liepool.load_run(folder)
    exported = qasm2.loads(liepool.to_qasm(run))
    circuit = merged(exported, transpile)
    hamiltonian = liepool.hamiltonian_to("qiskit", Path(folder, "integrals.fcidump"))
    is_sampled = method == "statevector"
    circuit.save_expectation_value(hamiltonian, circuit.qubits, pershot=is_sampled)
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(16 / 15 * GATE_ERROR, 2), "cx")
    simulator = AerSimulator(method=method, noise_model=noise, precision=precision, seed_simulator=0)

    start = time.perf_counter()
    values = simulator.run(circuit, shots=AER_TRAJECTORIES if is_sampled else 1).result().data()["expectation_value"]
    seconds, energy = time.perf_counter() - start, float(np.mean(values))
    error = float(np.std(values)) / math.sqrt(AER_TRAJECTORIES)
    if is_sampled:
        seconds *= (error / (PRECISION * (energy - run.energy))) ** 2
    return {"seconds": seconds, "energy": energy, "error": error}


def merged(circuit, transpile):
    """With no CNOT lost."""
    from qiskit.transpiler.passes import Optimize1qGatesDecomposition

    found = Optimize1qGatesDecomposition(["u"])(transpile(circuit, basis_gates=["u", "cx"], optimization_level=0))
    assert found.count_ops()["cx"] == circuit.count_ops()["cx"]
    return found


def beside_aer(folder):
    run = liepool.run(gto.M(atom=zoo.line("H H H H H H", 1.0)), "block-adapt", folder, target_error=8e-4)
    found = {"liepool": apart(ours, str(folder))}
    for method, name in (("density_matrix", "density matrix"), ("statevector", "trajectories")):
        for precision in ("double", "single"):
            found[f"Aer's {name}, {precision} precision"] = apart(aer, str(folder), method, precision)
    exact = found["Aer's density matrix, double precision"]["energy"]
    if abs(found["liepool"]["energy"] - exact) > 4 * found["liepool"]["error"]:
        sys.exit(f"liepool has {found['liepool']['energy']}, and Aer's density matrix {exact}")

    def row(name, them):
        rise = f"{them['energy'] - run.energy:.4f} ± {them['error']:.4f}"
        return name, duration(them["seconds"]), f"{them['seconds'] / found['liepool']['seconds']:.3g}×", rise

    print(f"H6 with {run.summary['cnots']} CNOTs, at a gate error of {GATE_ERROR:g}\n")
    table(["program", "time", "against liepool", "rise, Ha"], *map(row, found, found.values()))


def commands(folder):
    nitrogen = liepool.load_molecule(gto.M(atom=zoo.line("N N", 1.12), basis="cc-pvdz"), frozen_core=2)
    liepool.run(water(), "block-adapt", folder / "water", target_error=1.6e-3)
    liepool.run(
        nitrogen, "fermionic-adapt", folder / "excitations", skip_fci=True, max_parameters=60, batch=10, growth=0
    )
    liepool.run(nitrogen, "mb-adapt", folder / "strings", skip_fci=True, max_parameters=330, batch=30, z_chains=False)

    counts = ["--shots", 100_000, "--out", folder / "counts.json"]
    cases = {
        "`noise` on 12-qubit H6": ["noise", folder / "h6", "--json"],
        "`noise --precision 0.03` on 26-qubit water": ["noise", folder / "water", "--json", "--precision", 0.03],
        "`noise` on 26-qubit water": ["noise", folder / "water", "--json"],
        "`sample --shots 1e5` on 52-qubit N2, excitations": ["sample", folder / "excitations", *counts],
        "`sample --shots 1e5` on 52-qubit N2, Pauli rotations": ["sample", folder / "strings", *counts],
    }
    rows = []
    for name, words in cases.items():
        output, seconds, memory = launch([*LIEPOOL, *words, "--gate-error", GATE_ERROR])
        rise = ""
        if words[0] == "noise":
            found = json.loads(output)
            rise = f"{found['energy'] - found['noiseless_energy']:.3f} ± {found['standard_error']:.3f}"
        rows.append(
            (name, f"{liepool.load_run(words[1]).summary['cnots']:,}", duration(seconds), f"{memory:.2f} GB", rise)
        )
    table(["command", "CNOTs", "time", "peak memory", "rise, Ha"], *rows)


def main():
    with tempfile.TemporaryDirectory() as folder:
        beside_aer(Path(folder, "h6"))
        commands(Path(folder))
