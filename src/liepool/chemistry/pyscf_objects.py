"""Checking the PySCF objects that users hand over as molecules."""

import copy
import logging
from typing import Any

import numpy as np

from liepool.chemistry.active_space import ActiveSpace
from liepool.chemistry.determinants import hartree_fock_order
from liepool.system.errors import InputError

logger = logging.getLogger(__name__)


def is_cas(source: Any) -> bool:
    """Whether it is a CASCI or a CASSCF object."""
    return {"ncas", "nelecas", "fcisolver"} <= {*dir(source)}  # `hasattr` would make a `Mole` import all of PySCF.


def mean_field_of(cas: Any, name: str) -> Any:
    """A copy of its mean field that has its orbitals, in which the lowest determinant fills the first active ones."""
    from liepool.chemistry.scf import integrals_of

    if np.ndim(cas.ncore):
        raise InputError(f"{name}: is unrestricted; liepool needs RHF or ROHF orbitals")
    if cas.mo_coeff is None:
        raise InputError(f"{name}: has no orbitals yet; run its mean field first")
    if hasattr(cas, "with_solvent") and not hasattr(cas._scf, "with_solvent"):
        logger.warning(f"{name}: its solvent is no part of the Hamiltonian")
    orbitals, core, end = np.array(cas.mo_coeff), cas.ncore, cas.ncore + cas.ncas
    places = np.arange(orbitals.shape[1])
    occupations = 1.0 * (places < core + cas.nelecas[0]) + (places < core + cas.nelecas[1])
    mean_field = copy.copy(cas._scf).set(mo_coeff=orbitals, mo_occ=occupations, mo_energy=None)
    checked_pyscf_object(mean_field, name)
    order = hartree_fock_order(integrals_of(mean_field, ActiveSpace([*range(core)], [*range(core, end)])))
    orbitals[:, core:end] = orbitals[:, core + order]
    return mean_field


def irrep_of_cas(cas: Any, mean_field: Any) -> str | None:
    """That of its solver's `wfnsym`. It is None if that is the determinant's, as PySCF makes it by itself."""
    from liepool.chemistry.scf import point_group_of

    wanted = getattr(cas.fcisolver, "wfnsym", None)
    if wanted is None or not cas.mol.symmetry:
        return None
    group, number = point_group_of(cas.mol, mean_field.mo_coeff), number_of_irrep(wanted, cas.mol)
    own = np.bitwise_xor.reduce(group.irreps[mean_field.mo_occ == 1], initial=0)
    return None if number == own else group.names[number]


def number_of_irrep(wfnsym: str | int, mole: Any) -> int:
    """PySCF's, in D2h or a subgroup. Only a name needs the `Mole`."""
    from pyscf import symm

    try:
        number = symm.irrep_name2id(mole.groupname, wfnsym) if isinstance(wfnsym, str) else int(wfnsym)
    except (KeyError, RuntimeError):
        raise InputError(f"wfnsym: {mole.groupname} has no irrep {wfnsym!r}") from None
    if number >= 10:
        raise InputError("wfnsym: liepool knows only the irreps of D2h and its subgroups; use symmetry_subgroup")
    return number


def checked_pyscf_object(source: Any, name: str) -> Any:
    from pyscf import gto, scf

    if hasattr(getattr(source, "mol", source), "lattice_vectors"):
        raise InputError(f"{name}: is periodic; liepool is for molecules")
    if isinstance(source, gto.Mole):
        mole = source.copy() if source.nbas else source.copy().build()
        if not mole.natm:
            raise InputError(f"{name}: has no atoms; for a model Hamiltonian, give its mean-field object")
        return mole
    if not isinstance(source, scf.hf.SCF):
        raise InputError(f"{name}: is not a path, a PySCF Mole or a PySCF mean-field, CASCI or CASSCF object")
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
    if source._eri is None and vars(source).keys() & {"get_jk", "get_veff", "get_ovlp"}:
        raise InputError(f"{name}: has a Hamiltonian of its own, so it needs its two-electron integrals as `_eri`")
    if hasattr(source, "with_solvent"):
        logger.warning(f"{name}: its solvent shaped the orbitals, but is no part of the Hamiltonian")
    return source
