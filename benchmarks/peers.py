"""Our circuits in the words of Qulacs and PennyLane."""

from liepool.algebra import f2


def letters(string):
    return {qubit: letter for qubit, letter in enumerate(str(string)) if letter != "I"}


def qulacs_circuit(rows, qubits):
    import qulacs

    circuit = qulacs.ParametricQuantumCircuit(qubits)
    for string, angle in rows:
        paulis = ["IXYZ".index(letter) for letter in letters(string).values()]
        circuit.add_parametric_multi_Pauli_rotation_gate(list(letters(string)), paulis, 2 * angle)
    return circuit


def queue_in_pennylane(rows, reference=0):
    import pennylane

    for qubit in f2.set_bits(reference):
        pennylane.X(qubit)
    for string, angle in rows:
        pennylane.PauliRot(-2 * angle, "".join(letters(string).values()), wires=list(letters(string)))
