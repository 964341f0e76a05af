"""What the user hands us, and the one way from there to integrals."""

import hashlib
from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from liepool.chemistry.active_space import active_window, restrict
from liepool.chemistry.determinants import occupied_first
from liepool.chemistry.fcidump import is_fcidump, parse_fcidump
from liepool.chemistry.integrals import Integrals
from liepool.chemistry.options import MoleculeOptions
from liepool.chemistry.xyz import parse_xyz
from liepool.system.errors import InputError, concerning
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
    description: dict[str, Any] = field(default_factory=dict, repr=False)
    """What it is, for people and for tables: atoms, basis, charge, spin and active space."""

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
        with concerning(self.source):
            solved = hartree_fock(self.origin)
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
    given = {"basis": basis, "charge": charge, "spin": spin, "frozen_core": frozen_core, "active": active}
    name = str(source) if isinstance(source, str | Path) else f"the {type(source).__name__} object"
    options = MoleculeOptions.checked(given, lambda location: f"{name}: {location[0]}")
    if isinstance(source, str | Path):
        return parse_molecule(read_text(Path(source)), name, options)
    _refuse_xyz_options(name, options)
    origin = occupied_first(source, name) if isinstance(source, Integrals) else _checked_pyscf_object(source, name)
    return _molecule(name, origin, options)


def parse_molecule(text: str, name: str, options: MoleculeOptions) -> Molecule:
    """From the text of an XYZ or FCIDUMP file."""
    if is_fcidump(text):
        _refuse_xyz_options(name, options)
        return _molecule(name, occupied_first(parse_fcidump(text, name), name), options)
    atoms = parse_xyz(text, name)
    from liepool.chemistry.scf import build_mole

    basis = DEFAULT_BASIS if options.basis is None else options.basis
    with concerning(name):
        mole = build_mole(atoms, basis, options.charge or 0, options.spin or 0)
    return _molecule(name, mole, options.model_copy(update={"basis": basis}))


def _refuse_xyz_options(name: str, options: MoleculeOptions) -> None:
    if (options.basis, options.charge, options.spin) != (None, None, None):
        raise InputError(f"{name}: fixes its own basis, charge and spin; those options are for XYZ files")


def _molecule(name: str, origin: Any, options: MoleculeOptions) -> Molecule:
    orbitals, alpha, beta, defining = _defining_numbers(origin)
    with concerning(name):
        window = active_window(orbitals, alpha, beta, options.frozen_core, options.active)
    digest = hashlib.sha256()
    for numbers in (*defining, [alpha, beta, window.start, window.stop]):
        digest.update((np.asarray(numbers, "<f8") + 0.0).tobytes())
    description = {
        "source": Path(name).name,
        **_atoms_and_basis(origin, options),
        "spin": alpha - beta,
        "frozen_core": window.start,
        "active_electrons": alpha + beta - 2 * window.start,
        "active_orbitals": window.stop - window.start,
        "fingerprint": digest.hexdigest(),
    }
    return Molecule(name, digest.hexdigest(), window, origin, description)


def _atoms_and_basis(origin: Any, options: MoleculeOptions) -> dict[str, Any]:
    if isinstance(origin, Integrals):
        return dict.fromkeys(["formula", "atoms", "basis", "charge"])
    mole = getattr(origin, "mol", origin)
    elements = [mole.atom_pure_symbol(atom) for atom in range(mole.natm)]
    positions = (mole.atom_coords(unit="Angstrom").round(10) + 0.0).tolist()
    return {
        "formula": "".join(f"{element}{count if count > 1 else ''}" for element, count in Counter(elements).items()),
        "atoms": [f"{element} {x} {y} {z}" for element, (x, y, z) in zip(elements, positions, strict=True)],
        "basis": options.basis or (mole.basis if isinstance(mole.basis, str) else "custom"),
        "charge": int(mole.charge),
    }


def _defining_numbers(origin: Any) -> tuple[int, int, int, list[Any]]:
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
