"""From a molecule's entry in a configuration to its geometries."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

from liepool.campaign.config import MoleculeEntry
from liepool.chemistry.fcidump import is_fcidump
from liepool.chemistry.xyz import BOHR, Line, format_xyz, parse_atoms
from liepool.problems.options import SourceOptions
from liepool.problems.pauli_file import is_pauli_sum
from liepool.problems.sources import HAMILTONIAN, INTEGRALS
from liepool.system.errors import InputError
from liepool.system.files import read_text

XYZ, TERMS = "geometry.xyz", "terms.txt"
_MULTIPLE_OF_R = re.compile(r"\{\s*([+-]?)\s*(?:([0-9]+\.?[0-9]*|\.[0-9]+)\s*\*\s*)?r\s*\}")


@dataclass(frozen=True)
class Geometry:
    molecule: str
    name: str
    bond_length: float | None
    options: SourceOptions
    text: str = ""
    """The atoms or the terms, which the workflow writes to a file."""
    file: str = ""
    """The user's file, where there is no `text`."""
    is_molecule: bool = True
    system: str = ""
    """The molecule in the configuration, of which `molecule` is a state."""
    exact_energy: float | None = None
    """A published one."""

    @property
    def text_file(self) -> str:
        return XYZ if self.is_molecule else TERMS

    @property
    def problem_file(self) -> str:
        return INTEGRALS if self.is_molecule else HAMILTONIAN

    @property
    def id(self) -> str:
        return f"{self.molecule}/{self.name}"


def geometries_of(molecule: str, system: str, entry: MoleculeEntry, place: str) -> list[Geometry]:
    geometries = _geometries(molecule, entry, place)
    energies = entry.exact_energy or [None] * len(geometries)
    if entry.lengths():  # The geometries are sorted.
        by_length = dict(zip(entry.lengths_as_given(), energies, strict=True))
        energies = [by_length[length] for length in entry.lengths()]
    return [replace(own, system=system, exact_energy=exact) for own, exact in zip(geometries, energies, strict=True)]


def _geometries(molecule: str, entry: MoleculeEntry, place: str) -> list[Geometry]:
    options = SourceOptions(**entry.model_dump(include=set(SourceOptions.model_fields), exclude_defaults=True))
    if entry.file:
        names = [re.sub(r"[^A-Za-z0-9_.+-]", "_", Path(file).stem).lstrip("_.+-")[:64] or "file" for file in entry.file]
        if len(set(names)) < len(names):
            raise InputError(f"{place}: its files need different names, which label the geometries")
        return [
            Geometry(molecule, name, None, options, file=file, is_molecule=not _holds_terms(file))
            for name, file in zip(names, entry.file, strict=True)
        ]
    if entry.terms is not None:
        points: list[tuple[str, float | None]] = [(f"r{value + 0.0}", value) for value in entry.lengths()]
        return [
            Geometry(molecule, name, value, options, _one_a_line(_at(entry.terms, value or 0.0)), is_molecule=False)
            for name, value in points or [("geometry", None)]
        ]
    # The geometries that we write are in Ångström, and so are the tables.
    options, scale = (
        SourceOptions(**options.model_dump(exclude_unset=True, exclude={"unit"})),
        BOHR if entry.unit == "bohr" else 1,
    )
    if not entry.lengths():
        return [Geometry(molecule, "geometry", None, options, _xyz(entry, 0.0, place))]
    return [
        Geometry(molecule, f"r{length}", round(scale * length, 10), options, _xyz(entry, length, place))
        for length in entry.lengths()
    ]


def _holds_terms(file: str) -> bool:
    try:
        text = read_text(Path(file))
    except InputError:  # Its own job will say why.
        return False
    return not is_fcidump(text) and is_pauli_sum(text)


def _at(text: str, r: float) -> str:
    return _MULTIPLE_OF_R.sub(lambda match: repr(float(match[1] + (match[2] or "1")) * r), text)


def _one_a_line(text: str) -> str:
    """A semicolon ends a term or an atom, but not a comment. Comments stay, since one may declare the qubits."""
    lines = []
    for line in text.split("\n"):
        data, mark, comment = line.partition("#")
        lines.append(data.replace(";", "\n") + mark + comment)
    return "\n".join(lines)


def _xyz(entry: MoleculeEntry, length: float, place: str) -> str:
    if entry.chain is not None:
        if not re.fullmatch(r"([\s,-]*[A-Z][a-z]?(?![a-z])[0-9]{0,3})+\s*", entry.chain):
            raise InputError(f"{place}: the chain {entry.chain!r} is not a list of elements such as `Li H` or `H6`")
        elements = [e for e, count in re.findall("([A-Z][a-z]?)([0-9]*)", entry.chain) for _ in range(int(count or 1))]
        lines = [f"{element} 0 0 {round(k * length, 10)}" for k, element in enumerate(elements)]
    else:
        text = _one_a_line(_at(entry.atoms or "", length))
        lines = [line for line in text.split("\n") if line.partition("#")[0].strip()]
    return format_xyz(
        parse_atoms([Line(f"{place}, atom {k}", line) for k, line in enumerate(lines, 1)], place, entry.unit)
    )
