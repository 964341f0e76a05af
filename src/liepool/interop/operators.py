"""Pools and Hamiltonians as operators of Qiskit, OpenFermion and PennyLane. Qubit `k` is qubit `k` in all."""

import importlib
from collections import defaultdict
from collections.abc import Iterable, Mapping
from numbers import Integral
from typing import Any, Literal

from liepool.algebra.pauli import PauliString, Strings
from liepool.chemistry.molecule import Molecule, load_molecule
from liepool.interop.jordan_wigner import integrals_from, qubit_hamiltonian
from liepool.pools.library import parsed
from liepool.system.errors import InputError

Library = Literal["qiskit", "openfermion", "pennylane"]
_Term = tuple[dict[int, str], complex]


def pool_to(library: Library, pool: Strings) -> list[Any]:
    """One `SparsePauliOp`, `QubitOperator` or PennyLane operator a string."""
    return [_operator(library, {string: 1.0}) for string in parsed(pool)]


def pool_from(operators: Any, qubits: int | None = None) -> list[PauliString]:
    """The strings of one operator or of a list of them, without coefficients.

    OpenFermion and PennyLane do not know how many qubits there are: give `qubits` if the last may be idle.
    """
    return [string for string, _ in _strings(operators if isinstance(operators, list | tuple) else [operators], qubits)]


def hamiltonian_to(library: Library, molecule: Molecule) -> Any:
    """The Jordan-Wigner Hamiltonian, with the constant."""
    return _operator(library, qubit_hamiltonian(molecule.integrals))


def hamiltonian_from(operator: Any, electrons: int, spin: int = 0, qubits: int | None = None) -> Molecule:
    """From a Jordan-Wigner Hamiltonian with alpha on the even qubits and beta on the odd ones."""
    terms: dict[PauliString, float] = defaultdict(float)
    for string, coefficient in _strings([operator], qubits):
        if abs(coefficient.imag) > 1e-10:
            raise InputError(f"the operator's term {string} has the complex coefficient {coefficient}")
        terms[string] += coefficient.real
    if not terms or (electrons + spin) % 2:
        raise InputError(f"the operator needs terms, and {electrons} electrons cannot have an odd sum with spin {spin}")
    return load_molecule(integrals_from(terms, (electrons + spin) // 2, (electrons - spin) // 2))


def _operator(library: Library, terms: Mapping[PauliString, float]) -> Any:
    modules = {"qiskit": "qiskit.quantum_info", "openfermion": "openfermion", "pennylane": "pennylane.pauli"}
    if library not in modules:
        raise InputError(f"the library must be one of {', '.join(modules)}, not {library!r}")
    try:
        module = importlib.import_module(modules[library])
    except ImportError:
        raise ImportError(f"this conversion needs {library}: pip install {library}") from None
    if library == "qiskit":
        return module.SparsePauliOp.from_list([(str(string)[::-1], value) for string, value in terms.items()])
    sparse = [
        ({q: letter for q, letter in enumerate(str(string)) if letter != "I"}, value) for string, value in terms.items()
    ]
    if library == "pennylane":
        sentence = module.PauliSentence({module.PauliWord(letters): value for letters, value in sparse})
        return sentence.operation(wire_order=range(next(iter(terms)).qubits))
    operator = module.QubitOperator()
    operator.terms = {tuple(letters.items()): value for letters, value in sparse}
    return operator


def _strings(operators: Iterable[Any], qubits: int | None) -> list[tuple[PauliString, complex]]:
    terms = [term for operator in operators for term in _terms(operator)]
    if not all(isinstance(q, Integral) and q >= 0 for letters, _ in terms for q in letters):
        raise InputError("the operator's wires must be whole numbers from 0")
    needed = max((q + 1 for letters, _ in terms for q in letters), default=1)
    if qubits is not None and needed > qubits:
        raise InputError(f"the operator acts on {needed} qubits, not {qubits}")
    width = range(qubits or needed)
    return [(PauliString.parse("".join(letters.get(q, "I") for q in width)), value) for letters, value in terms]


def _terms(operator: Any) -> list[_Term]:
    library = type(operator).__module__.split(".")[0]
    if library == "qiskit":
        from qiskit.quantum_info import SparsePauliOp

        return [(dict(enumerate(label[::-1])), complex(value)) for label, value in SparsePauliOp(operator).to_list()]
    if library == "openfermion" and type(operator).__name__ == "QubitOperator":
        return [(dict(factors), complex(value)) for factors, value in operator.terms.items()]
    if library == "pennylane" and (sentence := operator.pauli_rep) is not None:
        return [(dict(word), complex(value)) for word, value in sentence.items()]
    raise InputError(f"a {type(operator).__name__} is not a Pauli operator of Qiskit, OpenFermion or PennyLane")
