"""How to get from a molecule's file to its orbitals."""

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
