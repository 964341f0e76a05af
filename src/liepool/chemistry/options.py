"""How to get from a molecule's file to its orbitals."""

import re
from collections.abc import Iterable
from typing import Any, Literal

from pydantic import Field, field_validator

from liepool.system.settings import Settings

Orbitals = Literal["canonical", "natural", "local"]
MAX_ROOT = 20
XYZ_OPTIONS = ("basis", "ecp", "charge", "spin", "unit")


class MoleculeOptions(Settings):
    basis: str | None = None
    """Any basis that PySCF knows; STO-3G if not given. For XYZ files only."""
    ecp: str | None = None
    """A core potential that PySCF knows; the one that the basis is made for if not given. For XYZ files only."""
    charge: int | None = None
    """0 if not given. For XYZ files only."""
    spin: int | None = Field(None, ge=0)
    """The number of unpaired electrons, 2S; 0 if not given. For XYZ files only."""
    unit: Literal["angstrom", "bohr"] | None = None
    """Of the coordinates; Ångström if not given. For XYZ files only."""
    frozen_core: int = Field(0, ge=0)
    """Keep this many of the lowest orbitals filled."""
    active: tuple[int, int] | None = None
    """An active space around the Fermi level: electrons, then orbitals."""
    active_orbitals: tuple[int, ...] | None = None
    """An active space by the numbers of its orbitals, from 1, such as 3,4,6-8. The other occupied ones are frozen."""
    irrep: str | None = Field(None, min_length=1, max_length=16)
    """Of the state, as PySCF names it in D2h or a subgroup, or as in an FCIDUMP's ORBSYM; by default the lowest's."""
    root: int | None = Field(None, ge=0, le=MAX_ROOT)
    """Which state, from 0, within the spin and the irrep, or within the sector of a sum of Pauli strings."""

    @field_validator("irrep", mode="before")
    @classmethod
    def _name(cls, given: Any) -> Any:
        return str(given) if type(given) is int else given

    @field_validator("active_orbitals", mode="before")
    @classmethod
    def _numbers(cls, given: Any) -> Any:
        if given is None:
            return None
        text = ",".join(map(str, given)) if isinstance(given, Iterable) and not isinstance(given, str) else str(given)
        spans = [re.fullmatch(r"([0-9]{1,4})(?:-([0-9]{1,4}))?", word) for word in text.replace(",", " ").split()]
        numbers = [range(int(span[1]), int(span[2] or span[1]) + 1) if span else range(0) for span in spans]
        listed = sorted(number for span in numbers for number in span)
        if not listed or not all(numbers) or listed[0] == 0 or len(set(listed)) < len(listed):
            raise ValueError("should list different orbitals by number, counting from 1, such as 3,4,6-8")
        return tuple(listed)
