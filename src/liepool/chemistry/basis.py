"""Basis sets by name, each with the core potential that it was made for."""

import logging
import re
import warnings
from typing import Any

import numpy as np
from pyscf import gto

from liepool.system.errors import InputError, quoted, suggestion

logger = logging.getLogger(__name__)

# Families whose potential PySCF keeps under another name. The names are in PySCF's form: lower case, no dashes.
_POTENTIAL_OF_FAMILY = {
    r"(ccecp(?:he|reg|28|36)?)(?:aug)?ccpv.z": r"\1",
    r"bfdv.z": "bfdpp",
    r"(?:aug)?ccp(?:wc)?v(.)zpp": r"ccpv\1zpp",
    r"(?:ma)?def2.*": "def2svp",
    r"qavgvszps": "ecpqvszp",
}
_NO_ORBITAL_BASIS = r".*(?:fit|ri|optri)|weigend.*|ahlrichs|demon|sapgrasp.*"
_RELATIVISTIC = r"ano.*|dyall.*|faegre.*|.*dk[h3]?"  # Their 1s is contracted for another Hamiltonian, but is there.
_CORE_SHARE = 0.8  # Of a bare 1s electron's energy. All-electron bases hold over 0.9, and valence bases under 0.75.
_RELATIVITY_MATTERS = 54  # Past this charge, a basis without a name may be a relativistic one.
_PYSCF_FAILURES = (RuntimeError, KeyError, OSError, ValueError, AssertionError, IndexError, TypeError)


def basis_and_potential(basis: str, ecp: str | None, element: str) -> tuple[list[Any], list[Any]]:
    """The element's shells, and its core potential if it has one: that of `ecp`, or else the basis's own."""
    with warnings.catch_warnings(action="ignore"):
        shells, family = _shells(basis, element), _family(basis)
        if "gth" in family:
            raise InputError(f"the basis {basis!r} is made for GTH pseudopotentials, which liepool does not use")
        if re.fullmatch(_NO_ORBITAL_BASIS, family):
            raise InputError(f"the basis {basis!r} is made for fitting densities or potentials, not for orbitals")
        own = _own_potential(family, element)
        potential = (named_potential(ecp, element) if ecp else []) or own
        if own and _core_size(own) != _core_size(potential):
            logger.warning(
                f"the basis {basis!r} is made for a core of {_core_size(own)} electrons on {element}, "
                f"but {ecp!r} has one of {_core_size(potential)}"
            )
        if not potential and not _is_all_electron(family, shells, element):
            raise InputError(
                f"the basis {basis!r} has no functions for the core of {element}, and PySCF does not say which core "
                "potential it is made for; name one with --ecp, or choose another basis"
            )
    return shells, potential


def check_potential(ecp: str, elements: list[str]) -> None:
    if gto.basis._format_basis_name(ecp) not in gto.basis.ALIAS:
        raise InputError(f"the core potential {quoted(ecp)} is unknown{suggestion(ecp, gto.basis.ALIAS)}")
    if not any(named_potential(ecp, element) for element in elements):
        raise InputError(f"{quoted(ecp)} has no core potential for {' or '.join(elements)}")


def check_cores(mole: Any) -> None:
    """Refuse a user's own `Mole` if its basis has lost the core potential that it is made for."""
    names = (
        {str(key).lower(): value for key, value in mole.basis.items()}
        if isinstance(mole.basis, dict)
        else {"default": mole.basis}
    )
    bare = [k for k in range(mole.natm) if mole.atom_charge(k) and not mole.atom_nelec_core(k)]
    for label, element in {mole.atom_symbol(k): mole.atom_pure_symbol(k) for k in bare}.items():
        name = next((names[key] for key in (label.lower(), element.lower(), "default") if key in names), None)
        family = _family(name) if isinstance(name, str) else ""
        shells = mole._basis.get(label) or mole._basis.get(element)
        if shells and (_core_size(_own_potential(family, element)) or not _is_all_electron(family, shells, element)):
            if not family and gto.charge(element) > _RELATIVITY_MATTERS:
                logger.warning(
                    f"the basis of {element} holds its 1s poorly; if it is made for a core potential, give that"
                )
                continue
            named = f"the basis {quoted(name)}" if isinstance(name, str) else "the basis"
            raise InputError(f"{named} has no functions for the core of {element}; give the Mole its ecp")


def _core_size(potential: list[Any]) -> int:
    return potential[0] if potential else 0


def named_potential(name: str, element: str) -> list[Any]:
    """Empty if PySCF has none of this name for the element."""
    known = gto.basis._format_basis_name(name)
    try:
        return gto.basis.load_ecp(known, element) if known in gto.basis.ALIAS else []
    except _PYSCF_FAILURES:
        return []


def _shells(basis: str, element: str) -> list[Any]:
    try:
        # PySCF also takes basis text and file names, and evaluates parts of them as Python.
        if "\n" in basis or "/" in basis or "." in basis or not basis.strip():
            raise KeyError(basis)
        if shells := gto.format_basis({element: basis})[element]:
            return shells
    except _PYSCF_FAILURES:
        pass
    known = _family(basis) in gto.basis.ALIAS
    cause = f"has no functions for {element}" if known else f"is unknown{suggestion(basis, gto.basis.ALIAS)}"
    raise InputError(f"the basis {quoted(basis)} {cause}")


def _family(basis: str) -> str:
    """Without PySCF's prefix for uncontracting and its suffix for truncating."""
    return gto.basis._format_basis_name(basis.split("@")[0]).removeprefix("unc")


def _own_potential(family: str, element: str) -> list[Any]:
    elsewhere = (
        match.expand(name) for key, name in _POTENTIAL_OF_FAMILY.items() if (match := re.fullmatch(key, family))
    )
    return named_potential(family, element) or named_potential(next(elsewhere, ""), element)


def _is_all_electron(family: str, shells: list[Any], element: str) -> bool:
    """Whether the s functions can hold one electron nearly as low as the bare nucleus would, at −Z²/2."""
    if re.fullmatch(_RELATIVISTIC, family):
        return True
    s_shells = [shell for shell in shells if shell[0] == 0]
    if not s_shells:
        return False
    atom = gto.M(atom=[(element, (0, 0, 0))], basis={element: s_shells}, spin=None, verbose=0)
    norms, directions = np.linalg.eigh(atom.intor("int1e_ovlp"))
    orthonormal = directions[:, norms > 1e-9] / np.sqrt(norms[norms > 1e-9])
    lowest = np.linalg.eigvalsh(orthonormal.T @ (atom.intor("int1e_kin") + atom.intor("int1e_nuc")) @ orthonormal)[0]
    charge = atom.atom_charge(0)
    return charge <= 2 or bool(lowest < -_CORE_SHARE * charge**2 / 2)
