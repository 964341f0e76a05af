"""Aer's density matrix of an exported circuit, which is the slow reference for all that concerns noise."""

import functools

import numpy as np
from qiskit import QuantumCircuit, qasm2
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_aer.noise import depolarizing_error

from liepool.problems.base import checked_symmetries
from liepool.runs.export import circuit_of
from liepool.runs.steps import step_of


def density_matrix(circuit, gate_error, folding=1):
    """`gate_error` is a number, or a function of a CNOT's two qubits."""
    noisy = QuantumCircuit(circuit.num_qubits)
    for step in circuit.data:
        qubits = [circuit.find_bit(qubit).index for qubit in step.qubits]
        for _ in range(folding if step.name == "cx" else 1):
            noisy.append(step.operation, qubits)
            if step.name == "cx":
                noisy.append(_channel(gate_error(*qubits) if callable(gate_error) else gate_error), qubits)
    noisy.save_density_matrix()
    result = AerSimulator(method="density_matrix", max_parallel_threads=1).run(noisy).result()
    return np.asarray(result.data()["density_matrix"])


@functools.cache
def _channel(gate_error):
    return depolarizing_error(16 / 15 * gate_error, 2).to_instruction()


def operator(terms):
    return SparsePauliOp.from_list([(str(string)[::-1], value) for string, value in terms])


class NoisyRun:
    def __init__(self, run, step=None, exported=None):
        chosen = step_of(run, step)
        exported, problem = exported or circuit_of(chosen), chosen.problem()
        self.circuit = qasm2.loads(exported.qasm)
        self.hamiltonian = operator(exported.to_measure(list(problem.terms().items())))
        identity = SparsePauliOp("I" * exported.qubits)
        self.projector = identity
        for symmetry in exported.to_measure(checked_symmetries(problem, sum(chosen.blocks, []))):  # noqa: RUF017
            self.projector = self.projector @ (identity + operator([symmetry])) / 2

    def energies(self, gate_error, readout_errors=0.0, folding=1):
        """The energy, the energy after the check, and the acceptance. Each string is read qubit by qubit."""
        state = density_matrix(self.circuit, gate_error, folding)

        def mean(observable):
            kept = np.where(observable.paulis.x | observable.paulis.z, 1 - 2 * np.array(readout_errors), 1).prod(axis=1)
            damped = SparsePauliOp(observable.paulis, observable.coeffs * kept)
            return damped.to_matrix(sparse=True).multiply(state.T).sum().real

        acceptance = mean(self.projector)
        return mean(self.hamiltonian), mean(self.hamiltonian @ self.projector) / acceptance, acceptance
