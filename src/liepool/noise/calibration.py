"""Reading a device's errors from a Qiskit `Target`, or from IBM's backend properties as JSON.

Both give a gate's error as its average infidelity r. A two-qubit gate that depolarises has p = 5r/4.
"""

import logging
import os
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from liepool.noise.device import Calibration, Device, Pair
from liepool.noise.options import MAX_GATE_ERROR, MAX_READOUT_ERROR, DeviceOptions
from liepool.system.errors import InputError, as_path, concerning
from liepool.system.files import read_users_json

logger = logging.getLogger(__name__)

_PAULI_ERROR_PER_INFIDELITY = 5 / 4
_LIKE_A_CNOT = ("cx", "cz", "ecr")
"""Each is a CNOT between gates on single qubits."""
_EXPECTED = "expected IBM's backend properties, with the lists 'gates' and 'qubits', or a Qiskit Target"


class _Entry(NamedTuple):
    gate: str
    qubits: tuple[int, ...]
    error: Any


def device_of(options: DeviceOptions, calibration: Any) -> Device:
    if calibration is not None and options.gate_error is not None:
        raise InputError("a calibration takes the place of the gate error; give one of the two")
    found = None if calibration is None else read_calibration(calibration)
    if found and options.readout_error is None:
        unknown = {qubit for pair in found.gate_errors for qubit in pair} - found.readout_errors.keys()
        if unknown:
            logger.warning(
                f"{found.source}: gives no readout error for some qubits, such as {min(unknown)}; they get 0"
            )
    return Device(options.gate_error or 0.0, options.readout_error, found)


def read_calibration(given: Any) -> Calibration:
    """From a file, a `Target`, a backend that has one, `BackendProperties`, or the dictionary of those."""
    if isinstance(given, str | bytes | os.PathLike):
        path = as_path("calibration", given)
        source, given = str(path), read_users_json(path)
    else:
        source = "the calibration"
    with concerning(source):
        target = getattr(given, "target", given)
        if hasattr(target, "operation_names"):
            return _calibration(source, _of_target(target))
        return _calibration(source, _of_properties(given.to_dict() if hasattr(given, "to_dict") else given))


def _calibration(source: str, entries: Iterable[_Entry]) -> Calibration:
    """An edge gets its best gate. IBM marks one that is out of order by an error of 1."""
    gate_errors: dict[Pair, float] = {}
    readout_errors: dict[int, float] = {}
    for gate, qubits, error in entries:
        is_readout = gate == "measure" and len(qubits) == 1
        if error is None or not (is_readout or (gate in _LIKE_A_CNOT and len(set(qubits)) == len(qubits) == 2)):
            continue
        if isinstance(error, bool) or not isinstance(error, int | float) or not 0 <= error <= 1:
            place = f"{gate} on {' and '.join(map(str, qubits))}"
            raise InputError(f"the error of {place} should be a number from 0 to 1, not {error!r:.40}")
        if is_readout:
            readout_errors[qubits[0]] = min(error, MAX_READOUT_ERROR)
        elif (pauli_error := _PAULI_ERROR_PER_INFIDELITY * error) < MAX_GATE_ERROR:
            gate_errors[qubits] = min(pauli_error, gate_errors.get(qubits, 1.0))
    if not gate_errors:
        raise InputError(f"has the error of no working two-qubit gate ({', '.join(_LIKE_A_CNOT)})")
    reversed_edges = {pair[::-1]: error for pair, error in gate_errors.items()}
    return Calibration(source, reversed_edges | gate_errors, readout_errors)


def _of_target(target: Any) -> Iterator[_Entry]:
    for gate in target.operation_names:
        for qubits, properties in target[gate].items():
            if qubits is not None and properties is not None:
                yield _Entry(gate, tuple(qubits), properties.error)


def _of_properties(properties: Any) -> Iterator[_Entry]:
    if not isinstance(properties, Mapping) or not isinstance(properties.get("gates"), list):
        raise InputError(f"is no calibration: {_EXPECTED}")
    of_qubits = properties.get("qubits", [])
    broken = set()
    for qubit, parameters in enumerate(of_qubits if isinstance(of_qubits, list) else [of_qubits]):
        values = _values(parameters, f"qubit {qubit}")
        if not values.get("operational", True):
            broken.add(qubit)
        yield _Entry("measure", (qubit,), values.get("readout_error"))

    for number, gate in enumerate(properties["gates"], 1):
        qubits = gate.get("qubits") if isinstance(gate, Mapping) else None
        if not isinstance(qubits, list | tuple) or not all(type(qubit) is int and qubit >= 0 for qubit in qubits):
            raise InputError(f"gate {number}: lacks its list of qubits; {_EXPECTED}")
        values = _values(gate.get("parameters"), f"gate {number}")
        if values.get("operational", True) and broken.isdisjoint(qubits):
            yield _Entry(str(gate.get("gate")).lower(), tuple(qubits), values.get("gate_error"))


def _values(parameters: Any, place: str) -> dict[str, Any]:
    if not isinstance(parameters, list) or not all(isinstance(one, Mapping) and "value" in one for one in parameters):
        raise InputError(f"{place}: should have a list of parameters, each with a 'name' and a 'value'")
    for one in parameters:
        if one.get("name") in ("gate_error", "readout_error") and one.get("unit"):
            raise InputError(f"{place}: its {one['name']} has the unit {one['unit']!r:.20}; give a plain probability")
    return {str(one.get("name")): one["value"] for one in parameters}
