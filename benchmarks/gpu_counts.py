"""The CUDA path in the tests' harness, which gives counts and no times"""

import sys

import numpy as np

import liepool
from benchmarks.harness import ROOT, agreement, assemble, chain, layered_ansatz
from liepool.simulators.dense.terms import terms_of
from liepool.simulators.execution import Execution


def product_of_h12(module):
    molecule = chain(12)
    generators, angles = layered_ansatz(molecule, 1)
    found, before = [], module.visits
    for device in ("cpu", "cuda"):
        simulator = assemble(molecule.integrals, generators, Execution(device=device, hamiltonian="matrix-free"))
        found.append(simulator.energies(simulator.compile(generators[:12]), angles[:12]))
    terms, visits = terms_of(molecule.integrals, simulator.sector.qubit_codes), module.visits - before
    every = (len(terms.singles.values) + len(terms.doubles.values)) * simulator.sector.size
    print(
        f"A product on H12 visits {visits:.3g} entries, where a test of every move on every amplitude would be "
        f"{every:.3g}: {every / visits:.1f} times as many. Its energy differs from the CPU's by {agreement(*found)}."
    )


def steps_of_block_adapt(cupy):
    cupy.to_host.clear()
    options = {"device": "cuda", "hamiltonian": "matrix-free", "max_parameters": 4, "inner_iterations": 2}
    run = liepool.run(chain(10), "block-adapt", skip_fci=True, optimise_orbitals=False, **options)
    steps, vector = len(run.trace) - 1, 8 << run.summary["sector_qubits"]
    print(
        f"A step of block-ADAPT on H10 copies {np.sum(cupy.to_host) / steps / 1e6:.2f} MB to the host, in the mean of "
        f"{steps}. The largest copy is {max(cupy.to_host) / 1e6:.2f} MB, and a vector has {vector / 1e6:.2f} MB."
    )


def main():
    sys.path.insert(0, str(ROOT / "tests" / "support" / "host_gpu"))
    from liepool.simulators.dense.cuda import operators

    product_of_h12(operators.module())
    steps_of_block_adapt(operators.cupy)
