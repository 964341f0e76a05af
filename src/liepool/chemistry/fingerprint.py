"""A hash of everything that decides a molecule's integrals. It is the same for the same input, on any machine."""

import hashlib
import json
from typing import Any, NamedTuple

import numpy as np

from liepool.chemistry.active_space import ActiveSpace
from liepool.chemistry.integrals import Integrals


class Fingerprints(NamedTuple):
    whole: str
    of_format_1: str
    """Format 1 left some things out. Where there are none of those, the two are equal."""


def fingerprints(origin: Any, alpha: int, beta: int, space: ActiveSpace, basis: str | None) -> Fingerprints:
    """`origin` is `Integrals`, or a PySCF `Mole` or mean-field object. `basis` is the name of a Mole's basis."""
    further: list[Any] = [] if space.is_window else [space.active]
    if isinstance(origin, Integrals):
        numbers = [origin.constant, origin.one_body, origin.two_body]
    elif hasattr(origin, "mo_coeff"):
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
    of_format_1 = digest.hexdigest()
    if further:
        digest.update(json.dumps(further, sort_keys=True, default=str).encode())
    return Fingerprints(digest.hexdigest(), of_format_1)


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
