"""A circuit that prepares a state from |0…0⟩: as plain gates, compiled, and as OpenQASM 2."""

from collections.abc import Sequence
from dataclasses import dataclass

from liepool.algebra import f2
from liepool.algebra.block import Rotation
from liepool.circuits.costs import Costs, costs_of_pairs
from liepool.circuits.gates import Gate, block_gates
from liepool.system.progress import stage


@dataclass(frozen=True)
class Preparation:
    qubits: int
    gates: Sequence[Gate]

    @property
    def costs(self) -> Costs:
        return costs_of_pairs([gate.qubits for gate in self.gates if len(gate.qubits) == 2])

    @property
    def qasm(self) -> str:
        lines = ["OPENQASM 2.0;", 'include "qelib1.inc";', f"// {self.costs.cnots:,} CNOTs", f"qreg q[{self.qubits}];"]
        for name, qubits, angle in self.gates:
            argument = "" if angle is None else f"({angle:.17e})"
            lines.append(f"{name}{argument} {','.join(f'q[{qubit}]' for qubit in qubits)};")
        return "\n".join(lines) + "\n"


def plain(qubits: int, reference: int, blocks: Sequence[Sequence[Rotation]], published: bool = False) -> Preparation:
    """The reference determinant, then each block by itself."""
    gates = [Gate("x", (qubit,)) for qubit in f2.set_bits(reference)]
    return Preparation(qubits, gates + [gate for block in blocks for gate in block_gates(block, published)])


@stage("compiling the circuit")
def compiled(qubits: int, reference: int, blocks: Sequence[Sequence[Rotation]]) -> Preparation:
    """The shorter of the plain circuit and Qiskit's Pauli network, whose rotations do not undo their CNOTs."""
    candidates = [plain(qubits, reference, blocks)]
    if rotations := [(string, angle) for block in blocks for string, angle in block if angle]:
        candidates.append(_network(qubits, reference, rotations))
    return min(candidates, key=lambda circuit: circuit.costs)


def _network(qubits: int, reference: int, rotations: Sequence[Rotation]) -> Preparation:
    from qiskit import QuantumCircuit, transpile
    from qiskit.synthesis import synth_pauli_network_mcts

    network = []
    for string, angle in rotations:
        support, letters = list(f2.set_bits(string.x | string.z)), str(string)
        network.append(("".join(letters[qubit] for qubit in support), support, -2 * angle))
    circuit = QuantumCircuit(qubits)
    circuit.x(list(f2.set_bits(reference)))
    circuit.compose(synth_pauli_network_mcts(qubits, network, preserve_order=True, upto_phase=True), inplace=True)
    names = ["cx", "h", "s", "sdg", "x", "y", "z", "rx", "ry", "rz"]
    flat = transpile(circuit, basis_gates=names, optimization_level=0)
    gates = [
        Gate(step.name, tuple(flat.find_bit(qubit).index for qubit in step.qubits), *map(float, step.params))
        for step in flat.data
    ]
    return Preparation(qubits, gates)
