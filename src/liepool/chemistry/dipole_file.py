"""An FCIDUMP has no place for the dipole operator, so ours have it in a file beside them, with their checksum."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from liepool.chemistry.dipole import Dipole
from liepool.chemistry.fcidump import format_with_reference
from liepool.chemistry.integrals import Integrals
from liepool.system.errors import DamagedFile
from liepool.system.files import checksum, read_json, write_atomically, write_json

FORMAT = 1


def beside(fcidump: Path) -> Path:
    return fcidump.with_name(f"{fcidump.stem}.dipole.json")


def write_integrals(path: Path, integrals: Integrals) -> None:
    text = format_with_reference(integrals)
    if integrals.dipole:
        operator = {name: array.tolist() for name, array in integrals.dipole._asdict().items()}
        write_json(beside(path), {"format": FORMAT, "of": checksum(text), **operator})
    write_atomically(path, text)


def with_dipole(integrals: Integrals, path: Path, text: str) -> Integrals:
    """`text` is what they were read from. They stay as they are unless the file beside it is of that very text."""
    try:
        stored = read_json(beside(path), FORMAT)
        shape = 3, integrals.orbitals, integrals.orbitals
        dipole = Dipole(
            np.array(stored["constant"], float).reshape(3), np.array(stored["one_body"], float).reshape(shape)
        )
    except (DamagedFile, KeyError, TypeError, ValueError):
        return integrals
    return replace(integrals, dipole=dipole) if stored.get("of") == checksum(text) else integrals
