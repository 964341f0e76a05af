"""A run's ansatz as OpenQASM 2."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from liepool.algebra import f2
from liepool.algebra.pauli import PauliString
from liepool.runs.records import Run
from liepool.solvers.methods import METHODS

Rotation = tuple[PauliString, float]


class Circuit(NamedTuple):
    qasm: str
    cnots: int
    note: str


def circuit_of(run: Run) -> Circuit:
    summary = run.summary
    occupied = [*range(0, 2 * summary["alpha_electrons"], 2), *range(1, 2 * summary["beta_electrons"], 2)]
    gates = [f"x q[{q}];" for q in sorted(occupied)]
    if METHODS[summary["settings"]["method"]].pool == "strings":
        gates += [gate for rotation in run.ansatz for gate in _pauli_rotation(*rotation)]
    else:
        for _, rotations in itertools.groupby(run.ansatz, key=lambda rotation: rotation[0].x):
            gates += _excitation(list(rotations))
    cnots = sum(gate.startswith("cx") for gate in gates)
    note = f"{cnots:,} CNOTs"
    if cnots != summary["cnots"]:
        note += (
            f", where the run reports {summary['cnots']:,}: it uses the published counts (2 for a single excitation, "
            "9 for a coupled exchange, 13 for a double), and these plain circuits take 4 for a single "
            "and up to 14 otherwise"
        )
    header = ["OPENQASM 2.0;", 'include "qelib1.inc";', f"// {note}", f"qreg q[{summary['qubits']}];"]
    return Circuit("\n".join([*header, *gates]) + "\n", cnots, note)


def _pauli_rotation(string: PauliString, angle: float) -> list[str]:
    """Turn each letter into Z, gather the parity along a balanced tree, rotate, and undo."""
    qubits = list(f2.set_bits(string.x | string.z))
    into = [f"sdg q[{q}];" for q in f2.set_bits(string.x & string.z)] + [f"h q[{q}];" for q in f2.set_bits(string.x)]
    while len(qubits) > 1:
        into += [f"cx q[{control}],q[{target}];" for target, control in zip(qubits[::2], qubits[1::2], strict=False)]
        qubits = qubits[::2]
    return [*into, f"rz({-2 * angle:.17e}) q[{qubits[0]}];", *(gate.replace("sdg", "s") for gate in reversed(into))]


def _excitation(rotations: Sequence[Rotation]) -> Iterator[str]:
    """Odd-Y strings on the same qubits, with no Z. CNOTs from the first make each a Y there and Zs elsewhere."""
    first, *others = f2.set_bits(rotations[0][0].x)
    angles: dict[int, float] = {}
    for string, angle in rotations:
        controls = string.z & ~(1 << first)
        angles[controls] = angles.get(controls, 0.0) + angle * (-1) ** (string.y_count // 2)
    fan = [f"cx q[{first}],q[{q}];" for q in others]
    yield from fan
    # A CNOT onto the first qubit toggles one Z, and a Gray code reaches the next string with the fewest.
    gray_code = (f2.combine([1 << q for q in others], k ^ k >> 1) for k in range(1 << len(others)))
    present = 0
    for controls in (code for code in gray_code if code in angles):
        yield from (f"cx q[{q}],q[{first}];" for q in f2.set_bits(present ^ controls))
        yield f"ry({-2 * angles[controls]:.17e}) q[{first}];"
        present = controls
    yield from (f"cx q[{q}],q[{first}];" for q in f2.set_bits(present))
    yield from fan
