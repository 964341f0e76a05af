"""What the user hands us, and the one way from there to integrals."""

import hashlib
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from liepool.chemistry.active_space import active_window, restrict
from liepool.chemistry.determinants import occupied_first
from liepool.chemistry.fcidump import is_fcidump, parse_fcidump
from liepool.chemistry.integrals import Integrals
from liepool.chemistry.xyz import parse_xyz
from liepool.system.errors import InputError
from liepool.system.files import read_text

DEFAULT_BASIS = "sto-3g"


@dataclass(frozen=True, eq=False)
class Molecule:
    """A checked input. The SCF runs only when `integrals` is first read; all else is known before."""

    source: str
    fingerprint: str
    """The same for the same input, on any machine."""
    window: slice
    origin: Any = field(repr=False)
    """`Integrals`, or a PySCF `Mole` or mean-field object."""

    @property
    def qubits(self) -> int:
        return 2 * (self.window.stop - self.window.start)

    @property
    def hf_energy(self) -> float:
        return self.integrals.hf_energy

    @cached_property
    def integrals(self) -> Integrals:
        if isinstance(self.origin, Integrals):
            return restrict(self.origin, self.window).symmetrised()
        from liepool.chemistry.scf import hartree_fock, integrals_of

        if hasattr(self.origin, "mo_coeff"):
            return integrals_of(self.origin, self.window).symmetrised()
        solved = hartree_fock(self.origin, self.source)
        return occupied_first(integrals_of(solved, self.window), self.source).symmetrised()


def load_molecule(
    source: Any,
    *,
    basis: str | None = None,
    charge: int | None = None,
    spin: int | None = None,
    frozen_core: int = 0,
    active: tuple[int, int] | None = None,
) -> Molecule:
    """From an XYZ or FCIDUMP file, or a PySCF `Mole` or restricted mean-field object.

    `basis` (STO-3G), `charge` (0) and `spin` (0; the number of unpaired electrons) are for XYZ files.
    `active` is (electrons, orbitals).
    """
    name = str(source) if isinstance(source, str | Path) else f"the {type(source).__name__} object"
    if frozen_core < 0 or (spin or 0) < 0:
        raise InputError(f"{name}: the spin and the frozen core cannot be negative")
    text = read_text(Path(source)) if isinstance(source, str | Path) else None
    if text is not None and not is_fcidump(text):
        atoms = parse_xyz(text, name)
        from liepool.chemistry.scf import build_mole

        origin = build_mole(atoms, DEFAULT_BASIS if basis is None else basis, charge or 0, spin or 0, name)
    elif (basis, charge, spin) != (None, None, None):
        raise InputError(f"{name}: fixes its own basis, charge and spin; those options are for XYZ files")
    elif text is not None or isinstance(source, Integrals):
        origin = occupied_first(source if text is None else parse_fcidump(text, name), name)
    else:
        origin = _checked_pyscf_object(source, name)

    orbitals, alpha, beta, defining = _describe(origin)
    window = active_window(orbitals, alpha, beta, frozen_core, active, name)
    digest = hashlib.sha256()
    for numbers in (*defining, [alpha, beta, window.start, window.stop]):
        digest.update((np.asarray(numbers, "<f8") + 0.0).tobytes())
    return Molecule(name, digest.hexdigest(), window, origin)


def _describe(origin: Any) -> tuple[int, int, int, list[Any]]:
    """Orbitals, alpha and beta electrons, and the numbers that define the Hamiltonian."""
    if isinstance(origin, Integrals):
        return origin.orbitals, origin.alpha, origin.beta, [origin.constant, origin.one_body, origin.two_body]
    if hasattr(origin, "mo_coeff"):
        alpha, beta = (int((origin.mo_occ > least).sum()) for least in (0.5, 1.5))
        # Rounded, since an SCF that is run again differs in its last digits and may differ in signs.
        return len(origin.mo_occ), alpha, beta, [np.round([origin.e_tot, *origin.mo_energy], 5)]
    parts = origin.bas_angular, origin.bas_exp, origin.bas_ctr_coeff
    shells = [np.round(part(shell), 7) for shell in range(origin.nbas) for part in parts]
    return (
        origin.nao,
        max(origin.nelec),
        min(origin.nelec),
        [origin.atom_charges(), origin.atom_coords().round(9), *shells],
    )


def _checked_pyscf_object(source: Any, name: str) -> Any:
    from pyscf import gto, scf

    if isinstance(source, gto.Mole):
        return source if source.nbas else source.copy().build()
    if not isinstance(source, scf.hf.SCF):
        raise InputError(f"{name}: is not a path, a PySCF Mole or a PySCF mean-field object")
    if not isinstance(source, scf.hf.RHF):
        raise InputError(f"{name}: is unrestricted; liepool needs RHF or ROHF orbitals")
    if source.mo_coeff is None:
        raise InputError(f"{name}: has no orbitals yet; call its run() first")
    if not np.isin(source.mo_occ, (0, 1, 2)).all():
        raise InputError(f"{name}: has fractional occupations, so it defines no reference determinant")
    return source
