"""From a molecule's entry to its geometries."""

import re
from dataclasses import dataclass
from pathlib import Path

from liepool.campaign.config import MoleculeEntry
from liepool.chemistry.options import MoleculeOptions
from liepool.chemistry.xyz import BOHR, Line, format_xyz, parse_atoms
from liepool.system.errors import InputError

XYZ = "geometry.xyz"
_MULTIPLE_OF_R = re.compile(r"\{\s*([+-]?)\s*(?:([0-9]+\.?[0-9]*|\.[0-9]+)\s*\*\s*)?r\s*\}")


@dataclass(frozen=True)
class Geometry:
    molecule: str
    name: str
    bond_length: float | None
    options: MoleculeOptions
    xyz: str = ""
    file: str = ""
    """The user's file, where there is no `xyz`."""

    @property
    def id(self) -> str:
        return f"{self.molecule}/{self.name}"


def geometries_of(molecule: str, entry: MoleculeEntry, place: str) -> list[Geometry]:
    options = MoleculeOptions(**entry.model_dump(include=set(MoleculeOptions.model_fields), exclude_defaults=True))
    if entry.file:
        names = [re.sub(r"[^A-Za-z0-9_.+-]", "_", Path(file).stem).lstrip("_.+-")[:64] or "file" for file in entry.file]
        if len(set(names)) < len(names):
            raise InputError(f"{place}: its files need different names, which label the geometries")
        return [
            Geometry(molecule, name, None, options, file=file) for name, file in zip(names, entry.file, strict=True)
        ]
    # The geometries that we write are in Ångström, and so are the tables.
    options, scale = (
        MoleculeOptions(**options.model_dump(exclude_unset=True, exclude={"unit"})),
        BOHR if entry.unit == "bohr" else 1,
    )
    if not entry.lengths():
        return [Geometry(molecule, "geometry", None, options, _xyz(entry, 0.0, place))]
    return [
        Geometry(molecule, f"r{length}", round(scale * length, 10), options, _xyz(entry, length, place))
        for length in entry.lengths()
    ]


def _xyz(entry: MoleculeEntry, length: float, place: str) -> str:
    if entry.chain is not None:
        if not re.fullmatch(r"([\s,-]*[A-Z][a-z]?(?![a-z])[0-9]{0,3})+\s*", entry.chain):
            raise InputError(f"{place}: the chain {entry.chain!r} is not a list of elements such as `Li H` or `H6`")
        elements = [e for e, count in re.findall("([A-Z][a-z]?)([0-9]*)", entry.chain) for _ in range(int(count or 1))]
        lines = [f"{element} 0 0 {round(k * length, 10)}" for k, element in enumerate(elements)]
    else:
        text = _MULTIPLE_OF_R.sub(lambda m: repr(float(m[1] + (m[2] or "1")) * length), entry.atoms or "")
        lines = [line for line in re.split("[;\n]", text) if line.strip()]
    return format_xyz(
        parse_atoms([Line(f"{place}, atom {k}", line) for k, line in enumerate(lines, 1)], place, entry.unit)
    )
