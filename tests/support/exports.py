"""An exported run as Qiskit sees it."""

import qiskit.qasm2
from qiskit.quantum_info import SparsePauliOp, Statevector

from support.commands import call


def exported(folder, *options):
    """The circuit and its energy, from the two files of `liepool export` alone."""
    assert call("export", folder, "--hamiltonian", folder / "terms.txt", *options).returncode == 0
    circuit = qiskit.qasm2.load(folder / "circuit.qasm", strict=True)
    terms = [line.split() for line in (folder / "terms.txt").read_text().splitlines() if line[0] != "#"]
    hamiltonian = SparsePauliOp.from_list([(string[::-1], float(value)) for value, string in terms])
    return circuit, Statevector(circuit).expectation_value(hamiltonian).real
