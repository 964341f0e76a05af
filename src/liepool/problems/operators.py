"""Pools and Hamiltonians as operators of Qiskit, OpenFermion and PennyLane. Qubit `k` is qubit `k` in all."""

import contextlib
import importlib
from collections import defaultdict
from collections.abc import Iterable, Mapping
from numbers import Integral
from typing import Any, Literal, get_args

from liepool.algebra.pauli import PauliString, Strings
from liepool.chemistry.jordan_wigner import integrals_from, qubit_hamiltonian
from liepool.chemistry.molecule import Molecule, load_molecule
from liepool.problems.molecular import Molecular
from liepool.problems.pauli_file import parsed
from liepool.problems.pauli_sum import PauliSum
from liepool.system.errors import InputError, whole_number

Library = Literal["qiskit", "openfermion", "pennylane"]
_Term = tuple[dict[int, str], complex]


def pool_to(library: Library, pool: Strings) -> list[Any]:
    """Hand a pool to another library.

    Args:
        library: "qiskit", "openfermion" or "pennylane".
        pool: A `Pool`, or Pauli strings as text or as `PauliString`.

    Returns:
        One `SparsePauliOp`, `QubitOperator` or PennyLane operator for each string.
    """
    return [_operator(library, {string: 1.0}) for string in parsed(pool)]


def pool_from(operators: Any, qubits: int | None = None) -> list[PauliString]:
    """Take a pool from another library's operators.

    Args:
        operators: One operator of Qiskit, OpenFermion or PennyLane, or a list of them.
        qubits: Their number, if the last may be idle and the operators do not say so.

    Returns:
        Their strings, without coefficients.
    """
    is_one = is_operator(operators) or not isinstance(operators, Iterable)
    return [string for string, _ in _strings([operators] if is_one else operators, qubits)]


def hamiltonian_to(library: Library, molecule: Any) -> Any:
    """Hand a Hamiltonian to another library. A molecule's is in the Jordan-Wigner mapping.

    Args:
        library: "qiskit", "openfermion" or "pennylane".
        molecule: A `Molecule`, a `PauliSum`, or anything that `load_molecule` or `load_hamiltonian` takes.

    Returns:
        That library's sum of Pauli strings, with the constant.
    """
    if isinstance(molecule, PauliSum | Molecular):
        return _operator(library, molecule.terms())
    return _operator(library, qubit_hamiltonian(load_molecule(molecule).integrals))


def hamiltonian_from(
    operator: Any, electrons: int | tuple[int, int], spin: int = 0, qubits: int | None = None
) -> Molecule:
    """Recover the integrals of `H = c + Σ h_pq a†_p a_q + ½ Σ (pq|rs) a†_p a†_r a_s a_q` from its Pauli strings.

    Args:
        operator: In the Jordan-Wigner mapping, with alpha on the even qubits and beta on the odd ones. Its
            coefficients may be rounded, and the smallest left out.
        electrons: Their number, or those of alpha and beta.
        spin: The number of unpaired electrons.
        qubits: Their number, if the last may be idle.

    Returns:
        The molecule.
    """
    spin = whole_number("spin", spin)
    if isinstance(electrons, Iterable):
        counts = [whole_number("electrons", count) for count in electrons]
        if len(counts) != 2 or spin not in (0, abs(counts[0] - counts[1])):
            raise InputError("electrons: should be their number, or those of alpha and of beta, which imply the spin")
        electrons, spin = sum(counts), abs(counts[0] - counts[1])
    electrons = whole_number("electrons", electrons)
    terms: dict[PauliString, float] = defaultdict(float)
    for string, coefficient in _strings([operator], qubits):
        if abs(coefficient.imag) > 1e-10:
            raise InputError(f"the operator's term {string} has the complex coefficient {coefficient}")
        terms[string] += coefficient.real
    if not terms or (electrons + spin) % 2:
        raise InputError(f"the operator needs terms, and {electrons} electrons cannot have an odd sum with spin {spin}")
    return load_molecule(integrals_from(terms, (electrons + spin) // 2, (electrons - spin) // 2))


def is_operator(thing: Any) -> bool:
    return type(thing).__module__.split(".")[0] in get_args(Library)


def pauli_sum_from(operator: Any, reference: str | None, qubits: int | None) -> PauliSum:
    name = f"the {type(operator).__name__} object"
    terms = [(name, string, value) for string, value in _strings([operator], qubits, least=len(reference or ""))]
    return PauliSum.checked(name, terms, reference=reference)


def _operator(library: Library, terms: Mapping[PauliString, float]) -> Any:
    modules = {"qiskit": "qiskit.quantum_info", "openfermion": "openfermion", "pennylane": "pennylane"}
    if library not in modules:
        raise InputError(f"the library must be one of {', '.join(modules)}, not {library!r}")
    try:
        module = importlib.import_module(modules[library])
    except ImportError:
        raise ImportError(f"this conversion needs {library}: pip install {library}") from None
    if library == "qiskit":
        return module.SparsePauliOp.from_list([(str(string)[::-1], value) for string, value in terms.items()])
    if library == "pennylane":
        return _pennylane_operator(module, terms)
    operator = module.QubitOperator()
    operator.terms = {tuple(_acting(string).items()): value for string, value in terms.items()}
    return operator


def _acting(string: PauliString) -> dict[int, str]:
    return {qubit: letter for qubit, letter in enumerate(str(string)) if letter != "I"}


def _pennylane_operator(pennylane: Any, terms: Mapping[PauliString, float]) -> Any:
    """PennyLane orders a matrix by the wires as they first appear, so the first term names them all, in order."""
    summands: list[Any] = []
    with pennylane.QueuingManager.stop_recording():  # Inside a circuit, the parts would be taken for gates.
        for string, value in terms.items():
            if not string.weight:
                word = pennylane.Identity(range(string.qubits))
            else:
                letters = _acting(string) if summands else dict(enumerate(str(string)))
                word = pennylane.prod(*(getattr(pennylane, letter)(qubit) for qubit, letter in letters.items()))
            summands.append(word if value == 1 else pennylane.s_prod(value, word))
        return pennylane.sum(*summands) if len(summands) > 1 else summands[0]


def _strings(operators: Iterable[Any], qubits: int | None, least: int = 0) -> list[tuple[PauliString, complex]]:
    operators = list(operators)
    terms = [term for operator in operators for term in _terms(operator)]
    if not all(isinstance(q, Integral) and q >= 0 for letters, _ in terms for q in letters):
        raise InputError("the operator's wires must be whole numbers from 0")
    needed = max((q + 1 for letters, _ in terms for q in letters), default=1)
    if qubits is not None and needed > whole_number("qubits", qubits):
        raise InputError(f"the operator acts on {needed} qubits, not {qubits}")
    # PennyLane's terms leave out the wires that have only an identity.
    wires = [wire for operator in operators for wire in getattr(operator, "wires", ()) if isinstance(wire, Integral)]
    width = int(qubits or max(needed, least or int(max(wires, default=0)) + 1))
    return [(PauliString.from_letters(width, letters), value) for letters, value in terms]


def _terms(operator: Any) -> list[_Term]:
    library = type(operator).__module__.split(".")[0]
    if library == "qiskit":
        from qiskit import QiskitError
        from qiskit.quantum_info import SparseObservable, SparsePauliOp

        with contextlib.suppress(QiskitError, TypeError):
            is_observable = isinstance(operator, SparseObservable)
            terms = SparsePauliOp.from_sparse_observable(operator) if is_observable else SparsePauliOp(operator)
            return [(dict(enumerate(label[::-1])), complex(value)) for label, value in terms.to_list()]
    if library == "openfermion" and type(operator).__name__ == "QubitOperator":
        return [(dict(factors), complex(value)) for factors, value in operator.terms.items()]
    if library == "pennylane" and (sentence := getattr(operator, "pauli_rep", None)) is not None:
        return [(dict(word), complex(value)) for word, value in sentence.items()]
    raise InputError(f"a {type(operator).__name__} is not a Pauli operator of Qiskit, OpenFermion or PennyLane")
