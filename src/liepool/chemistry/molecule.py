"""What the user hands us as a molecule, its fingerprint, and the one way from there to integrals."""

import hashlib
import json
import logging
import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from liepool.chemistry.active_space import ActiveSpace, active_space, by_energy, cut_shell, restrict
from liepool.chemistry.determinants import occupied_first
from liepool.chemistry.fcidump import is_fcidump, parse_fcidump_occupied_first, with_attachments
from liepool.chemistry.integrals import Integrals
from liepool.chemistry.options import XYZ_OPTIONS, MoleculeOptions
from liepool.chemistry.pyscf_objects import checked_pyscf_object, irrep_of_cas, is_cas, mean_field_of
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
    """By the orbitals' places in the order of their energies."""
    origin: Any = field(repr=False)
    """`Integrals`, or a PySCF `Mole` or mean-field object; None once a mean field has given its integrals."""
    coarse_fingerprint: str = field(repr=False)
    """Without core potentials, the choice of active orbitals and other peculiarities."""
    irrep: str | None = None
    root: int = 0
    """These two choose the state."""

    @property
    def qubits(self) -> int:
        return 2 * len(self.space.active)

    @property
    def hf_energy(self) -> float:
        return self.integrals.hf_energy

    @cached_property
    def integrals(self) -> Integrals:
        """Of the active space, with a reference determinant from which the state asked for can be reached."""
        from liepool.chemistry.chosen_state import with_state

        integrals = self._scf_integrals
        if self.irrep is None and integrals.state is None:
            integrals = self._with_open_reference(integrals)
        if self.irrep is None and self.root == integrals.root:
            return integrals
        with concerning(self.source):
            return with_state(integrals, self.irrep, self.root)

    def _in_state(self, irrep: str | None, root: int | None) -> "Molecule":
        """With another irrep or another root, and without another SCF. None keeps the present one."""
        irrep, root = irrep or self.irrep, self.root if root is None else root
        if (irrep, root) == (self.irrep, self.root):
            return self
        # The description of a state remembers the molecule's own fingerprint, so that every way to it gives the same.
        plain = self.description.get("plain_fingerprint", self.fingerprint)
        state = {"irrep": irrep, "root": root, "plain_fingerprint": plain}
        description, fingerprint = {key: value for key, value in self.description.items() if key not in state}, plain
        if irrep or root or (isinstance(self.origin, Integrals) and self.origin.state):
            fingerprint = hashlib.sha256(f"{plain} {irrep and irrep.lower()} {root}".encode()).hexdigest()
            description |= state
        description["fingerprint"] = fingerprint
        other = replace(self, fingerprint=fingerprint, description=description, irrep=irrep, root=root)
        if "_scf_integrals" in vars(self):
            vars(other)["_scf_integrals"] = self._scf_integrals
        return other

    @cached_property
    def _scf_integrals(self) -> Integrals:
        return self._active_integrals().symmetrised()

    def _with_open_reference(self, integrals: Integrals) -> Integrals:
        from liepool.chemistry.low_states import with_open_reference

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
            order = by_energy(origin)
            self._check_shells(origin.orbital_energies[order])
            return replace(restrict(origin, self.space.among(order)), state=origin.state)
        from liepool.chemistry.scf import hartree_fock, integrals_of

        if _is_mean_field(origin):  # Its orbitals may have been sorted by hand, and its energies not.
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
    irrep: str | None = None,
    root: int | None = None,
) -> Molecule:
    """Read a molecule. Its SCF is solved when its integrals are first needed.

    Args:
        source: An XYZ or FCIDUMP file, or a PySCF `Mole`, RHF, ROHF, CASCI or CASSCF object. An object's orbitals are
            used with exact integrals, and as they are unless their symmetry shuts out the target state. A CASCI or
            CASSCF object brings its active space and its `wfnsym` too.
        basis: For an XYZ file; STO-3G if not given.
        charge: For an XYZ file; 0 if not given.
        spin: For an XYZ file: the number of unpaired electrons, 2S.
        frozen_core: How many of the lowest orbitals stay filled.
        active: (electrons, orbitals) around the Fermi level.
        active_orbitals: Their numbers, from 1.
        ecp: For an XYZ file: a core potential, in place of the basis's own.
        unit: For an XYZ file: "angstrom" or "bohr".
        irrep: Of the state to aim at, such as "B1". By default that of the lowest state.
        root: Which state of that spin and irrep, from 0.

    Returns:
        The molecule.
    """
    given = {"basis": basis, "ecp": ecp, "charge": charge, "spin": spin, "unit": unit}
    given |= {"frozen_core": frozen_core, "active": active, "active_orbitals": active_orbitals}  # type: ignore[dict-item]
    if isinstance(source, Molecule):
        if changed := [key for key, value in given.items() if value is not None and np.any(value != 0)]:
            raise InputError(f"{changed[0]}: give it to load_molecule, since this molecule is already loaded")
        state = MoleculeOptions.checked({"irrep": irrep, "root": root}, lambda location: str(location[0]))
        return source._in_state(state.irrep, state.root)
    given |= {"irrep": irrep, "root": root}
    is_path = isinstance(source, str | os.PathLike)
    name = os.fspath(source) if is_path else f"the {type(source).__name__} object"
    options = MoleculeOptions.checked(given, lambda location: f"{name}: {location[0]}")
    if is_path:
        return parse_molecule(read_text(Path(source)), name, options)
    _refuse_xyz_options(name, options)
    if isinstance(source, Integrals):
        return _molecule(name, occupied_first(source, name), options)
    from liepool.chemistry.basis import check_cores

    if is_cas(source):
        if options.frozen_core or options.active or options.active_orbitals:
            raise InputError(f"{name}: fixes its own active space; those options are for the other sources")
        cas, source = source, mean_field_of(source, name)
        its_own = {"active": (sum(cas.nelecas), cas.ncas), "irrep": options.irrep or irrep_of_cas(cas, source)}
        options = options.model_copy(update=its_own)
    origin = checked_pyscf_object(source, name)
    mole = origin.mol if _is_mean_field(origin) else origin
    with concerning(name):
        check_cores(mole)
    names = {key: value if isinstance(value := getattr(mole, key), str) else None for key in ("basis", "ecp")}
    molecule = _molecule(name, origin, options.model_copy(update=names))
    if origin is not mole:
        # Now, since the user may go on to change the object. It is not kept, as its functions could not be pickled.
        vars(molecule).update(_scf_integrals=molecule._scf_integrals, origin=None)
    return molecule


def parse_molecule(text: str, name: str, options: MoleculeOptions) -> Molecule:
    """From the text of an XYZ or FCIDUMP file."""
    if is_fcidump(text):
        _refuse_xyz_options(name, options)
        return _molecule(name, with_attachments(parse_fcidump_occupied_first(text, name), Path(name), text), options)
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
    # Molpro and Psi4 sort an FCIDUMP by irrep. The active orbitals are chosen by energy, and keep the file's order.
    chosen = space.among(by_energy(origin)) if isinstance(origin, Integrals) else space
    stored_state = origin.state if isinstance(origin, Integrals) else None
    if stored_state and len(space.active) < orbitals:
        raise InputError(f"{name}: is of a chosen state, whose active space is settled; choose it from the molecule")
    if chosen != space:
        listed = " ".join(str(orbital + 1) for orbital in chosen.active)
        logger.warning(f"{name}: its orbitals are not sorted by energy; those that stay active are {listed}")
    fingerprint, coarse = fingerprints(origin, alpha, beta, chosen, options.basis)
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
    molecule = Molecule(name, fingerprint, description, space, origin, coarse)
    if stored_state:
        molecule = replace(molecule, description=description | {"root": stored_state.root}, root=stored_state.root)
    return molecule._in_state(options.irrep, options.root)


def _atoms_and_basis(origin: Any, options: MoleculeOptions) -> dict[str, Any]:
    mole = origin.mol if _is_mean_field(origin) else origin
    if isinstance(origin, Integrals) or not mole.natm:
        return dict.fromkeys(["formula", "atoms", "basis", "ecp", "charge"])
    elements = [mole.atom_pure_symbol(atom) for atom in range(mole.natm)]
    positions = (mole.atom_coords(unit="Angstrom").round(10) + 0.0).tolist()
    return {
        "formula": "".join(f"{element}{count if count > 1 else ''}" for element, count in Counter(elements).items()),
        "atoms": [f"{element} {x} {y} {z}" for element, (x, y, z) in zip(elements, positions, strict=True)],
        "basis": options.basis or "custom",
        "ecp": options.ecp or ("its own" if mole.has_ecp() else None),
        "charge": int(mole.charge),
    }


def _is_mean_field(origin: Any) -> bool:
    return "mo_coeff" in dir(origin)  # `hasattr` would make a `Mole` import all of PySCF.


def _counts(origin: Any) -> tuple[int, int, int]:
    """Orbitals, alpha electrons and beta electrons."""
    if isinstance(origin, Integrals):
        return origin.orbitals, origin.alpha, origin.beta
    if _is_mean_field(origin):
        return len(origin.mo_occ), int((origin.mo_occ > 0.5).sum()), int((origin.mo_occ > 1.5).sum())
    return origin.nao, max(origin.nelec), min(origin.nelec)


class Fingerprints(NamedTuple):
    whole: str
    coarse: str
    """Where a molecule has no peculiarities, the two are equal."""


def fingerprints(origin: Any, alpha: int, beta: int, space: ActiveSpace, basis: str | None) -> Fingerprints:
    """`origin` is `Integrals`, or a PySCF `Mole` or mean-field object. `basis` is the name of a Mole's basis."""
    further: list[Any] = [] if space.is_window else [space.active]
    if isinstance(origin, Integrals):
        numbers = [origin.constant, origin.one_body, origin.two_body]
        further += origin.state or ()
    elif _is_mean_field(origin):
        # Rounded, since an SCF that is run again differs in its last digits.
        numbers = [np.round([origin.e_tot, *([] if origin.mo_energy is None else origin.mo_energy)], 5)]
        further.append(_of_orbitals(origin, space))
    else:
        parts = origin.bas_angular, origin.bas_exp, origin.bas_ctr_coeff
        shells = [np.round(part(shell), 7) for shell in range(origin.nbas) for part in parts]
        numbers = [origin.atom_charges(), origin.atom_coords().round(9), *shells]
        further += _peculiarities(origin, basis)

    digest, frozen = hashlib.sha256(), len(space.frozen)
    for array in (*numbers, [alpha, beta, frozen, frozen + len(space.active)]):
        digest.update((np.asarray(array, "<f8") + 0.0).tobytes())
    coarse = digest.hexdigest()
    if further:
        digest.update(json.dumps(further, sort_keys=True, default=str).encode())
    return Fingerprints(digest.hexdigest(), coarse)


def _of_orbitals(mean_field: Any, space: ActiveSpace) -> list[float]:
    """Sums of the active integrals that neither a sign nor the mixing of a degenerate shell changes."""
    from liepool.chemistry.scf import integrals_of

    integrals = integrals_of(mean_field, space)
    h, v = integrals.one_body, integrals.two_body
    sums = [
        integrals.constant,
        np.sum(h**2),
        np.sum(v**2),
        *np.diag(h),
        *np.einsum("ppqq->p", v),
        *np.einsum("pqqp->p", v),
    ]
    return (np.round(sums, 4) + 0.0).tolist()


def _peculiarities(mole: Any, basis: str | None) -> list[Any]:
    """What the nuclear charges, the positions and the list of shells do not tell."""
    from liepool.chemistry.basis import named_potential

    elements = {mole.atom_symbol(atom) for atom in range(mole.natm)}
    usual = {element: own for element in elements if basis and (own := named_potential(basis, element))}
    found = {
        "potentials": mole._ecp if mole._ecp != usual else None,
        "pseudopotentials": mole._pseudo,
        "cartesian": mole.cart,
        "nuclei": mole.nucmod and [str(mole.nucmod), str(mole.nucprop)],
        "range separation": float(mole.omega),
        "nuclear repulsion": round(mole.enuc - mole.energy_nuc(), 9),
        "owners of the shells": None if basis else mole._bas[:, 0].tolist(),
    }
    return [[name, value] for name, value in found.items() if value]
