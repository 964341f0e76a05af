"""A plan of shots as JSON: writing it, and reading it back for a circuit that it must fit.

Format 1 lacks the groups' `symmetries`. They are found again from the basis changes, so both formats serve alike.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import BaseModel, ConfigDict, Field

from liepool.algebra import f2
from liepool.algebra.block import Rotation
from liepool.algebra.pauli import PauliString
from liepool.circuits.clifford import CLIFFORDS, Gate, conjugated, inverse
from liepool.circuits.gates import Preparation, from_qiskit
from liepool.shots.basis import measured_symmetries
from liepool.system.errors import InputError, as_path, concerning, quoted
from liepool.system.files import read_json
from liepool.system.settings import validated

FORMAT = 2
_ROUNDING = 1e-9
"""Of the largest coefficient. The parts of a split term add up only so far."""


class PlannedGroup(NamedTuple):
    circuit: Preparation
    """The basis change, on the exported circuit's register."""
    share: float
    terms: list[Rotation]
    symmetries: list[Rotation]
    """Each with its eigenvalue. Like the terms, they are strings of Z after the basis change."""


class Plan(NamedTuple):
    source: str
    """What to call it in a message."""
    constant: float
    groups: list[PlannedGroup]


class _StoredGroup(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    qasm: str
    share: float = Field(ge=0)
    terms: list[tuple[float, str]]


class _Stored(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    format: int = Field(le=FORMAT)
    constant: float
    groups: list[_StoredGroup]


def plan_as_json(constant: float, groups: Sequence[PlannedGroup]) -> dict[str, Any]:
    stored = [
        {
            "qasm": group.circuit.qasm,
            "cnots": len(group.circuit.cnots),
            "share": group.share,
            "terms": [[value, str(string)] for string, value in group.terms],
            "symmetries": [[int(value), str(string)] for string, value in group.symmetries],
        }
        for group in groups
    ]
    return {"format": FORMAT, "constant": constant, "groups": stored}


def read_plan(
    given: Any, circuit: Preparation, constant: float, hamiltonian: Sequence[Rotation], symmetries: Sequence[Rotation]
) -> Plan:
    """From a file or its contents. Its groups must add up to this Hamiltonian, as it is measured after the circuit."""
    path = Path("the plan") if isinstance(given, Mapping) else as_path("plan", given)
    stored = validated(_Stored, given if isinstance(given, Mapping) else read_json(path, FORMAT), path)
    total_share = sum(group.share for group in stored.groups)
    if stored.groups and not total_share:
        raise InputError(f"{path}: gives none of its groups a share of the shots")

    symmetries, groups = circuit.to_measure(symmetries), []
    for number, group in enumerate(stored.groups, 1):
        with concerning(f"{path}, group {number}"):
            gates = _basis_change(group.qasm, circuit)
            terms = [(_string_of_z(letters, circuit.qubits), value) for value, letters in group.terms]
        change = Preparation(circuit.qubits, gates)
        groups.append(PlannedGroup(change, group.share / total_share, terms, measured_symmetries(symmetries, gates)))
    plan = Plan(str(path), stored.constant, groups)
    _check_sum(plan, constant, circuit.to_measure(hamiltonian))
    return plan


def _basis_change(qasm: str, circuit: Preparation) -> list[Gate]:
    from qiskit import qasm2

    try:
        parsed = qasm2.loads(qasm, include_path=())
    except qasm2.QASM2Error as error:
        raise InputError(f"its qasm cannot be read: {error.message}") from None
    if parsed.num_qubits != circuit.qubits:
        raise InputError(f"is for {parsed.num_qubits} qubits, and the run's circuit has {circuit.qubits}")
    if others := set(parsed.count_ops()) - set(CLIFFORDS):
        raise InputError(f"its qasm has the gate {quoted(min(others))}, and may have only {', '.join(CLIFFORDS)}")

    assert circuit.frame, "it prepares a problem's state"
    gates = from_qiskit(parsed)
    if idle := {qubit for gate in gates for qubit in gate.qubits} - set(circuit.frame.nodes):
        raise InputError(f"acts on qubit {min(idle)}, which the run's circuit does not use")
    return gates


def _string_of_z(letters: str, qubits: int) -> PauliString:
    if len(letters) != qubits or set(letters) - set("IZ"):
        raise InputError(f"its term {quoted(letters)} is not a string of {qubits} letters I and Z")
    return PauliString(qubits, 0, f2.mask(qubit for qubit, letter in enumerate(letters) if letter == "Z"))


def _check_sum(plan: Plan, constant: float, hamiltonian: Sequence[Rotation]) -> None:
    """Another run's plan has the same form, and would give a wrong energy without any sign of it."""
    missing: dict[PauliString, float] = defaultdict(float, hamiltonian)
    allowed = _ROUNDING * max((abs(value) for _, value in hamiltonian), default=0.0)
    for group in plan.groups:
        for string, value in conjugated(group.terms, inverse(group.circuit.gates)):
            missing[string] -= value
    is_constant_right = abs(constant - plan.constant) <= allowed + _ROUNDING * abs(constant)
    if not is_constant_right or max(map(abs, missing.values()), default=0.0) > allowed:
        raise InputError(
            f"{plan.source}: is not a plan for this run, since its groups do not add up to the run's Hamiltonian; "
            "`liepool shots RUN --out PLAN` writes one"
        )
