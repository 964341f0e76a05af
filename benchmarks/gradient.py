"""One energy and gradient of H8 with 10 layers, and of a Heisenberg chain of 20 spins with 2"""

import numpy as np

import liepool
from benchmarks import peers
from benchmarks.harness import apart, chain, compare, layered_ansatz, multiply_adds_a_second, seconds
from liepool.algebra import f2
from liepool.chemistry.jordan_wigner import qubit_hamiltonian
from liepool.problems.sources import problem_of
from liepool.simulators.choice import simulator_for
from liepool.simulators.dense.estimate import Estimate

FORWARD, BACKWARD = 1, 3.5  # Multiply-adds for each amplitude and rotation.


def problem(spins=0):
    if not spins:
        return chain(8), *layered_ansatz(chain(8), 10)
    from qiskit.quantum_info import SparsePauliOp

    bonds = [(2 * letter, [k, k + 1], 0.25) for k in range(spins - 1) for letter in "XYZ"]
    model = liepool.load_hamiltonian(SparsePauliOp.from_sparse_list(bonds, spins))
    return model, *layered_ansatz(model, 2)


def ours(spins=0):
    source, generators, angles = problem(spins)
    simulator = simulator_for(problem_of(source), generators)
    circuit = simulator.compile(generators)
    energy, _, gradient, _ = simulator.evaluate(circuit, angles)
    # New angles each time, or the simulator would reuse its last state.
    others = iter(angles + np.linspace(1e-3, 2e-3, 52)[:, None])
    taken = seconds(lambda: simulator.evaluate(circuit, next(others)), 51)
    entries = Estimate.of(problem_of(source), simulator.sector.sector_qubits).csr_entries
    multiply_adds = (FORWARD + BACKWARD) * simulator.sector.size * len(angles) + entries
    return {"answer": [energy, *gradient], "seconds": taken, "limit": multiply_adds / multiply_adds_a_second()}


def with_qulacs():
    import qulacs

    molecule, generators, angles = problem()
    circuit, observable = qulacs.ParametricQuantumCircuit(16), qulacs.Observable(16)
    for qubit in f2.set_bits(molecule.integrals.reference):
        circuit.add_X_gate(qubit)
    circuit.merge_circuit(peers.qulacs_circuit(zip([g.string for g in generators], angles, strict=True), 16))
    for string, value in qubit_hamiltonian(molecule.integrals).items():
        observable.add_operator(value, " ".join(f"{letter} {qubit}" for qubit, letter in peers.letters(string).items()))
    state = qulacs.QuantumState(16)
    circuit.update_quantum_state(state)
    answer = [observable.get_expectation_value(state), *(2 * slope for slope in circuit.backprop(observable))]
    return {"answer": answer, "seconds": seconds(lambda: circuit.backprop(observable), 3, False)}


def with_lightning():
    import pennylane

    molecule, generators, angles = problem()
    observable = liepool.hamiltonian_to("pennylane", molecule)
    with pennylane.queuing.AnnotatedQueue() as queue:
        peers.queue_in_pennylane(zip([g.string for g in generators], angles, strict=True), molecule.integrals.reference)
        pennylane.expval(observable)
    tape = pennylane.tape.QuantumScript.from_queue(queue)
    device = pennylane.device("lightning.qubit", wires=16)
    program, config = device.preprocess(pennylane.devices.ExecutionConfig(gradient_method="adjoint"))
    tapes, _ = program([tape])
    # Lightning splits each rotation into a MultiRZ and fixed changes of basis, which need no derivatives.
    tapes[0].trainable_params = [k for k, info in enumerate(tapes[0].par_info) if info["op"].name == "MultiRZ"]
    found = []
    taken = seconds(lambda: found.append(device.execute_and_compute_derivatives(tapes, config)), 1, False)
    (energy,), (gradient,) = found[0]
    return {"answer": [energy, *(-2 * np.array(gradient))], "seconds": taken}


def with_mindquantum(spins=0):
    from mindquantum.core.circuit import Circuit
    from mindquantum.core.gates import RotPauliString, X
    from mindquantum.core.operators import Hamiltonian, QubitOperator
    from mindquantum.simulator import Simulator

    source, generators, angles = problem(spins)
    posed = problem_of(source)
    circuit, observable = Circuit([X.on(qubit) for qubit in f2.set_bits(posed.reference)]), QubitOperator()
    for k, generator in enumerate(generators):
        letters = peers.letters(generator.string)
        circuit += RotPauliString("".join(letters.values()), {f"angle{k}": -2}).on(list(letters))
    for string, value in posed.terms().items():
        observable += QubitOperator(" ".join(f"{letter}{q}" for q, letter in peers.letters(string).items()), value)
    evaluate = Simulator("mqvector", posed.qubits).get_expectation_with_grad(Hamiltonian(observable), circuit)
    energy, gradient = evaluate(angles)
    return {
        "answer": [energy.real.item(), *gradient.real.ravel()],
        "seconds": seconds(lambda: evaluate(angles), 3, False),
    }


def main():
    found = {
        "liepool": apart(ours),
        "MindQuantum, adjoint": apart(with_mindquantum),
        "Qulacs, backprop": apart(with_qulacs),
        "PennyLane Lightning, adjoint": apart(with_lightning),
    }
    compare(found)
    us = found["liepool"]
    print(f"liepool takes {us['seconds'] / us['limit']:.0f} times what the multiply-add rate of all threads allows.")
    print(f"\nThe Heisenberg circuit has {len(problem(20)[1])} rotations.\n")
    compare({"liepool": apart(ours, 20), "MindQuantum, adjoint": apart(with_mindquantum, 20)})
