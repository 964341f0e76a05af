"""How to get from a molecule's file to its orbitals."""

from collections.abc import Mapping
from typing import Any

from pydantic import Field

from liepool.system.settings import Settings


class MoleculeOptions(Settings):
    basis: str | None = None
    """Any basis that PySCF knows; STO-3G if not given. For XYZ files only."""
    charge: int | None = None
    """0 if not given. For XYZ files only."""
    spin: int | None = Field(None, ge=0)
    """The number of unpaired electrons, 2S; 0 if not given. For XYZ files only."""
    frozen_core: int = Field(0, ge=0)
    """Keep this many of the lowest orbitals filled."""
    active: tuple[int, int] | None = None
    """An active space around the Fermi level: electrons, then orbitals."""


def describe_molecule(description: Mapping[str, Any]) -> str:
    """One line, from `Molecule.description`."""
    parts = [description["source"]]
    if description["formula"]:
        parts = [f"{description['formula']} in {description['basis']}", f"charge {description['charge']}"]
    active = f"{description['active_electrons']} electrons in {description['active_orbitals']} orbitals"
    frozen = [f"{description['frozen_core']} frozen"] if description["frozen_core"] else []
    return ", ".join([*parts, f"spin {description['spin']}", active, *frozen])
