"""Keeping some orbitals: those below stay filled, and those above stay empty."""

import numpy as np

from liepool.chemistry.integrals import MAX_ORBITALS, Integrals
from liepool.system.errors import InputError


def active_window(orbitals: int, alpha: int, beta: int, frozen_core: int, active: tuple[int, int] | None) -> slice:
    """The orbitals to keep, from a frozen core or from an active space of (electrons, orbitals)."""
    if active:
        electrons, size = active
        core, odd = divmod(alpha + beta - electrons, 2)
        if frozen_core not in (0, core):
            raise InputError(f"the active space freezes {core} orbitals, but frozen core says {frozen_core}")
        if odd or not 0 <= core <= beta or not core < alpha <= core + size <= orbitals:
            raise InputError(
                f"{electrons} electrons in {size} orbitals is no active space of {alpha} alpha "
                f"and {beta} beta electrons in {orbitals} orbitals"
            )
        window = slice(core, core + size)
    elif frozen_core > beta or frozen_core >= alpha:
        raise InputError(
            f"cannot freeze {frozen_core} orbitals: {beta} are doubly occupied, "
            "and at least one electron must stay active"
        )
    else:
        window = slice(frozen_core, orbitals)
    if (size := window.stop - window.start) > MAX_ORBITALS:
        raise InputError(f"has {size} orbitals, above the limit of {MAX_ORBITALS}; choose an active space")
    return window


def restrict(integrals: Integrals, window: slice) -> Integrals:
    core, v = slice(window.start), integrals.two_body
    field = 2 * np.einsum("pqii->pq", v[:, :, core, core]) - np.einsum("piiq->pq", v[:, core, core])
    constant = integrals.constant + float(np.trace((2 * integrals.one_body + field)[core, core]))
    one_body = (integrals.one_body + field)[window, window]
    two_body = v[window, window, window, window].copy()
    return Integrals(constant, one_body, two_body, integrals.alpha - window.start, integrals.beta - window.start)
