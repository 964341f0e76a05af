"""From whatever the user hands over to a problem, and from a stored problem back."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from liepool.chemistry.fcidump import is_fcidump, parse_fcidump, with_attachments
from liepool.chemistry.molecule import Molecule, load_molecule, parse_molecule
from liepool.chemistry.options import MoleculeOptions
from liepool.problems.base import Problem
from liepool.problems.molecular import Molecular
from liepool.problems.operators import is_operator, pauli_sum_from
from liepool.problems.options import SourceOptions, is_molecule
from liepool.problems.pauli_file import is_pauli_sum, parse_pauli_sum
from liepool.problems.pauli_sum import PauliSum
from liepool.system.errors import DamagedFile, InputError, whole_number
from liepool.system.files import read_own_text, read_text

Source = Molecule | PauliSum
"""A checked input, with a `source`, `qubits`, a `description` and a `fingerprint`. Nothing is solved yet."""
INTEGRALS, HAMILTONIAN = "integrals.fcidump", "hamiltonian.txt"


def load(given: Any, options: SourceOptions | None = None) -> Source:
    """A molecule or a sum of Pauli strings, from a file of any kind or from another library's object."""
    options = options or SourceOptions()
    if isinstance(given, str | os.PathLike):
        return parse(read_text(Path(given)), os.fspath(given), options)
    if not isinstance(given, PauliSum) and not is_operator(given):
        return load_molecule(given, **_for_a_molecule(options, f"the {type(given).__name__} object").model_dump())
    _refuse_molecule_options(options, "the Hamiltonian")
    return load_hamiltonian(given, reference=options.reference, root=options.root)


def load_unless_posed(given: Any) -> Source | Molecular:
    """As `load`, but it also takes the problem of a run."""
    return given if isinstance(given, Molecular) else load(given)


def parse(text: str, name: str, options: SourceOptions) -> Source:
    if is_fcidump(text) or not is_pauli_sum(text):
        return parse_molecule(text, name, _for_a_molecule(options, name))
    _refuse_molecule_options(options, name)
    return parse_pauli_sum(text, name, options.reference, options.qiskit_order)._in_state(options.root)


def load_hamiltonian(
    source: Any,
    reference: str | None = None,
    *,
    qubits: int | None = None,
    qiskit_order: bool = False,
    root: int | None = None,
) -> PauliSum:
    """Load a real qubit Hamiltonian, `H = Σ c_k P_k`, for use wherever a molecule is taken.

    Args:
        source: A file of lines `coefficient STRING`, of CSV or JSON, or of a printed operator; or a Pauli operator
            of Qiskit, OpenFermion or PennyLane.
        reference: The basis state to start from, such as "0101", with qubit 0 on the left. It fixes the sector of the
            Z symmetries. By default it has the lowest `⟨s|H|s⟩`, in the lowest sector where that is known.
        qubits: Their number, where sparse strings leave the last ones out.
        qiskit_order: Whether the rightmost letter of a file's dense strings is qubit 0. In a printed operator of
            Qiskit it always is.
        root: Which state of the reference's sector to aim at, from 0.

    Returns:
        The sum, checked to be real.

    Raises:
        InputError: If a term has an odd number of Y or a complex coefficient.
    """
    options = SourceOptions.checked({"reference": reference, "root": root}, lambda location: str(location[0]))
    bits = options.reference
    qubits = None if qubits is None else whole_number("qubits", qubits)
    if isinstance(source, PauliSum):
        loaded = PauliSum(source.source, source.terms(), bits, root=source.root or 0) if bits else source
    elif isinstance(source, str | os.PathLike):
        loaded = parse_pauli_sum(read_text(Path(source)), os.fspath(source), bits, qiskit_order, qubits)
    else:
        loaded = pauli_sum_from(source, bits, qubits)
    return loaded._in_state(options.root)


def problem_of(source: Source | Molecular) -> Problem:
    return Molecular(source.integrals) if isinstance(source, Molecule) else source


def stored_name(description: Mapping[str, Any]) -> str:
    """Of the file that keeps such a problem in one of our folders."""
    return INTEGRALS if is_molecule(description) else HAMILTONIAN


def read_stored(path: Path) -> Problem:
    return parse_stored(read_own_text(path), path)


def parse_stored(text: str, path: Path) -> Problem:
    """Our FCIDUMPs end with the core energy, so one that does not was cut short."""
    try:
        if text.startswith("# liepool Hamiltonian"):
            return parse_pauli_sum(text, str(path))
        if text.rsplit(maxsplit=4)[-4:] == ["0"] * 4:
            return Molecular(with_attachments(parse_fcidump(text, str(path)), path, text))
    except InputError as error:
        raise DamagedFile(error) from None
    raise DamagedFile(f"{path}: is cut short")


def _for_a_molecule(options: SourceOptions, name: str) -> MoleculeOptions:
    if options.reference:
        raise InputError(f"{name}: is a molecule, whose reference is Hartree-Fock's; --reference is for Pauli sums")
    return MoleculeOptions(**options.model_dump(include=set(MoleculeOptions.model_fields)))


def _refuse_molecule_options(options: SourceOptions, name: str) -> None:
    for key in options.model_dump(include=MoleculeOptions.model_fields.keys() - {"root"}, exclude_defaults=True):
        raise InputError(f"{name}: is a sum of Pauli strings, and {key.replace('_', ' ')} is an option of molecules")
