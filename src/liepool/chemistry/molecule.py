"""What the user hands us, and the one way from there to integrals."""

import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from liepool.chemistry.active_space import ActiveSpace, active_space, cut_shell, restrict
from liepool.chemistry.determinants import occupied_first
from liepool.chemistry.dipole_file import with_dipole
from liepool.chemistry.fcidump import is_fcidump, parse_fcidump_occupied_first
from liepool.chemistry.fingerprint import fingerprints
from liepool.chemistry.integrals import Integrals
from liepool.chemistry.options import XYZ_OPTIONS, MoleculeOptions
from liepool.chemistry.xyz import parse_xyz
from liepool.system.errors import InputError, concerning
from liepool.system.files import read_text

logger = logging.getLogger(__name__)

DEFAULT_BASIS = "sto-3g"


@dataclass(frozen=True, eq=False)
class Molecule:
    """A checked input. The SCF runs only when `integrals` is first read; all else is known before."""

    source: str
    fingerprint: str
    """The same for the same input, on any machine."""
    description: dict[str, Any] = field(repr=False)
    """What it is, for people and for tables: atoms, basis, charge, spin and active space."""
    space: ActiveSpace = field(repr=False)
    origin: Any = field(repr=False)
    """`Integrals`, or a PySCF `Mole` or mean-field object."""
    format_1_fingerprint: str = field(repr=False)

    @property
    def qubits(self) -> int:
        return 2 * len(self.space.active)

    @property
    def hf_energy(self) -> float:
        return self.integrals.hf_energy

    @cached_property
    def integrals(self) -> Integrals:
        """Of the active space, with a reference determinant from which the state asked for can be reached."""
        from liepool.chemistry.right_state import with_open_reference

        integrals = self._active_integrals().symmetrised()
        opened = with_open_reference(integrals)
        if opened is None:
            return integrals
        logger.warning(
            f"{self.source}: the symmetry of the Hartree-Fock determinant ({integrals.hf_energy:.6f} Ha) shuts out the "
            f"lowest state of this spin, so another takes its place, in new orbitals ({opened.hf_energy:.6f} Ha)"
        )
        return opened

    def _active_integrals(self) -> Integrals:
        origin = self.origin
        if isinstance(origin, Integrals):
            self._check_shells(origin.qubit_energies(origin.occupations).reshape(-1, 2).mean(axis=1))
            return restrict(origin, self.space)
        from liepool.chemistry.scf import hartree_fock, integrals_of

        if hasattr(origin, "mo_coeff"):  # Its orbitals may have been sorted by hand, and its energies not.
            fock = origin.mo_coeff.T @ origin.get_fock() @ origin.mo_coeff
            self._check_shells(np.diag(fock)[np.argsort(-origin.mo_occ, kind="stable")])
            return integrals_of(origin, self.space)
        with concerning(self.source):
            solved = hartree_fock(origin)
        self._check_shells(solved.mo_energy)
        return occupied_first(integrals_of(solved, self.space), self.source)

    def _check_shells(self, energies: np.ndarray) -> None:
        _, alpha, beta = _counts(self.origin)
        if warning := cut_shell(np.asarray(energies), self.space, alpha, beta):
            logger.warning(f"{self.source}: {warning}")


def load_molecule(
    source: Any,
    *,
    basis: str | None = None,
    charge: int | None = None,
    spin: int | None = None,
    frozen_core: int = 0,
    active: tuple[int, int] | None = None,
    active_orbitals: Sequence[int] | str | None = None,
    ecp: str | None = None,
    unit: str | None = None,
) -> Molecule:
    """From an XYZ or FCIDUMP file, or a PySCF `Mole` or restricted mean-field object.

    `basis` (STO-3G), `ecp` (the basis's own core potential), `charge` (0), `spin` (0; the number of unpaired
    electrons) and `unit` ("angstrom" or "bohr") are for XYZ files. `active` is (electrons, orbitals) around the
    Fermi level, and `active_orbitals` lists orbitals by number, from 1.
    """
    given = {"basis": basis, "ecp": ecp, "charge": charge, "spin": spin, "unit": unit}
    given |= {"frozen_core": frozen_core, "active": active, "active_orbitals": active_orbitals}  # type: ignore[dict-item]
    name = str(source) if isinstance(source, str | Path) else f"the {type(source).__name__} object"
    options = MoleculeOptions.checked(given, lambda location: f"{name}: {location[0]}")
    if isinstance(source, str | Path):
        return parse_molecule(read_text(Path(source)), name, options)
    _refuse_xyz_options(name, options)
    if isinstance(source, Integrals):
        return _molecule(name, occupied_first(source, name), options)
    from liepool.chemistry.basis import check_cores

    origin = _checked_pyscf_object(source, name)
    mole = getattr(origin, "mol", origin)
    with concerning(name):
        check_cores(mole)
    names = {key: value if isinstance(value := getattr(mole, key), str) else None for key in ("basis", "ecp")}
    molecule = _molecule(name, origin, options.model_copy(update=names))
    if origin is not mole:
        _ = molecule.integrals  # Now, since the user may go on to change the object.
    return molecule


def parse_molecule(text: str, name: str, options: MoleculeOptions) -> Molecule:
    """From the text of an XYZ or FCIDUMP file."""
    if is_fcidump(text):
        _refuse_xyz_options(name, options)
        return _molecule(name, with_dipole(parse_fcidump_occupied_first(text, name), Path(name), text), options)
    atoms = parse_xyz(text, name, options)
    from liepool.chemistry.scf import build_mole

    basis = DEFAULT_BASIS if options.basis is None else options.basis
    with concerning(name):
        mole = build_mole(atoms, basis, options.charge or 0, options.spin or 0, options.ecp)
    return _molecule(name, mole, options.model_copy(update={"basis": basis}))


def _refuse_xyz_options(name: str, options: MoleculeOptions) -> None:
    if any(getattr(options, key) is not None for key in XYZ_OPTIONS):
        raise InputError(f"{name}: fixes its own basis, charge and spin; those options, ecp and unit are for XYZ files")


def _molecule(name: str, origin: Any, options: MoleculeOptions) -> Molecule:
    orbitals, alpha, beta = _counts(origin)
    with concerning(name):
        space = active_space(orbitals, alpha, beta, options)
    fingerprint, of_format_1 = fingerprints(origin, alpha, beta, space, options.basis)
    description = {
        "source": Path(name).name,
        **_atoms_and_basis(origin, options),
        "spin": alpha - beta,
        "frozen_core": len(space.frozen),
        "active_electrons": alpha + beta - 2 * len(space.frozen),
        "active_orbitals": len(space.active),
        "active_numbers": None if space.is_window else [orbital + 1 for orbital in space.active],
        "fingerprint": fingerprint,
    }
    return Molecule(name, fingerprint, description, space, origin, of_format_1)


def _atoms_and_basis(origin: Any, options: MoleculeOptions) -> dict[str, Any]:
    if isinstance(origin, Integrals):
        return dict.fromkeys(["formula", "atoms", "basis", "ecp", "charge"])
    mole = getattr(origin, "mol", origin)
    elements = [mole.atom_pure_symbol(atom) for atom in range(mole.natm)]
    positions = (mole.atom_coords(unit="Angstrom").round(10) + 0.0).tolist()
    return {
        "formula": "".join(f"{element}{count if count > 1 else ''}" for element, count in Counter(elements).items()),
        "atoms": [f"{element} {x} {y} {z}" for element, (x, y, z) in zip(elements, positions, strict=True)],
        "basis": options.basis or "custom",
        "ecp": options.ecp or ("its own" if mole.has_ecp() else None),
        "charge": int(mole.charge),
    }


def _counts(origin: Any) -> tuple[int, int, int]:
    """Orbitals, alpha electrons and beta electrons."""
    if isinstance(origin, Integrals):
        return origin.orbitals, origin.alpha, origin.beta
    if hasattr(origin, "mo_coeff"):
        return len(origin.mo_occ), int((origin.mo_occ > 0.5).sum()), int((origin.mo_occ > 1.5).sum())
    return origin.nao, max(origin.nelec), min(origin.nelec)


def _checked_pyscf_object(source: Any, name: str) -> Any:
    from pyscf import gto, scf

    if hasattr(getattr(source, "mol", source), "lattice_vectors"):
        raise InputError(f"{name}: is periodic; liepool is for molecules")
    if isinstance(source, gto.Mole):
        return source.copy() if source.nbas else source.copy().build()
    if not isinstance(source, scf.hf.SCF):
        raise InputError(f"{name}: is not a path, a PySCF Mole or a PySCF mean-field object")
    if not isinstance(source, scf.hf.RHF):
        raise InputError(f"{name}: is unrestricted; liepool needs RHF or ROHF orbitals")
    if source.mo_coeff is None or source.mo_occ is None:
        raise InputError(f"{name}: has no orbitals yet; call its run() first")
    if np.shape(source.mo_coeff)[1:] != np.shape(source.mo_occ):
        raise InputError(f"{name}: needs one occupation for each of its orbitals")
    if np.iscomplexobj(source.mo_coeff):
        raise InputError(f"{name}: has complex orbitals; liepool needs real ones")
    if not np.isin(source.mo_occ, (0, 1, 2)).all():
        raise InputError(f"{name}: has fractional occupations, so it defines no reference determinant")
    if hasattr(source, "with_solvent"):
        logger.warning(f"{name}: its solvent shaped the orbitals, but is no part of the Hamiltonian")
    return source
