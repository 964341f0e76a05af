"""Keeping some orbitals active. Of the others, the occupied ones stay filled and the rest stay empty."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from liepool.chemistry.integrals import MAX_ORBITALS, Integrals
from liepool.chemistry.options import MoleculeOptions
from liepool.system.errors import InputError

_ONE_SHELL = 1e-3  # Hartree. Coordinates with four decimals split a degenerate shell by less.


class ActiveSpace(NamedTuple):
    """Orbitals by their place, from 0, when the occupied ones come first."""

    frozen: list[int]
    active: list[int]

    @property
    def is_window(self) -> bool:
        return self.active == list(range(len(self.frozen), len(self.frozen) + len(self.active)))

    def among(self, order: Sequence[int]) -> "ActiveSpace":
        """The orbitals that have these places in `order`."""
        return ActiveSpace(*(sorted(order[place] for place in places) for places in self))


def by_energy(integrals: Integrals) -> list[int]:
    """The full orbitals, the half-full and the empty ones, each lowest first. Degenerate ones keep their order."""
    energies = integrals.orbital_energies
    ascending = np.argsort(energies)
    levels = np.cumsum(np.diff(energies[ascending], prepend=-np.inf) > 1e-6)[np.argsort(ascending)]
    return np.lexsort((levels, -integrals.occupations.reshape(-1, 2).sum(axis=1))).tolist()


def active_space(orbitals: int, alpha: int, beta: int, options: MoleculeOptions) -> ActiveSpace:
    if options.active_orbitals:
        space = _listed(orbitals, alpha, beta, options.active_orbitals)
        listed = (alpha + beta - 2 * len(space.frozen), len(space.active))
        if options.active not in (None, listed):
            raise InputError(f"the active orbitals hold {listed[0]} electrons in {listed[1]}, not what --active says")
    elif options.active:
        electrons, size = options.active
        core, odd = divmod(alpha + beta - electrons, 2)
        if odd or not 0 <= core <= beta or not core < alpha <= core + size <= orbitals:
            raise InputError(
                f"{electrons} electrons in {size} orbitals is no active space of {alpha} alpha "
                f"and {beta} beta electrons in {orbitals} orbitals"
            )
        space = ActiveSpace(list(range(core)), list(range(core, core + size)))
    elif options.frozen_core > beta or options.frozen_core >= alpha:
        raise InputError(
            f"cannot freeze {options.frozen_core} orbitals: {beta} are doubly occupied, "
            "and at least one electron must stay active"
        )
    else:
        space = ActiveSpace(list(range(options.frozen_core)), list(range(options.frozen_core, orbitals)))
    if options.frozen_core not in (0, len(space.frozen)):
        raise InputError(
            f"the active space freezes {len(space.frozen)} orbitals, but frozen core says {options.frozen_core}"
        )
    if (size := len(space.active)) > MAX_ORBITALS:
        raise InputError(f"has {size} orbitals, above the limit of {MAX_ORBITALS}; choose an active space")
    return space


def _listed(orbitals: int, alpha: int, beta: int, numbers: Sequence[int]) -> ActiveSpace:
    active = sorted(number - 1 for number in numbers)
    if active[-1] >= orbitals:
        raise InputError(f"has {orbitals} orbitals, so orbital {active[-1] + 1} cannot be active")
    if left_out := set(range(beta, alpha)) - set(active):
        raise InputError(f"orbital {min(left_out) + 1} holds an unpaired electron, so it must be active")
    if active[0] >= alpha:
        raise InputError(f"the active orbitals hold no electron: only the first {alpha} are occupied")
    return ActiveSpace([p for p in range(beta) if p not in active], active)


def restrict(integrals: Integrals, space: ActiveSpace) -> Integrals:
    core, v = space.frozen, integrals.two_body
    field = 2 * v[:, :, core, core].sum(axis=2) - v[:, core, core, :].sum(axis=1)
    constant = integrals.constant + float((2 * integrals.one_body + field)[core, core].sum())
    one_body = (integrals.one_body + field)[np.ix_(space.active, space.active)]
    two_body = v[np.ix_(*[space.active] * 4)]
    orbitals = np.eye(integrals.orbitals)
    attached = integrals.attached_to(orbitals[:, space.active], orbitals[:, core])
    return Integrals(constant, one_body, two_body, integrals.alpha - len(core), integrals.beta - len(core), **attached)


def cut_shell(energies: np.ndarray, space: ActiveSpace, alpha: int, beta: int) -> str | None:
    """A warning, if only part of a degenerate shell is active: which part is then a matter of chance."""
    electrons = (np.arange(len(energies)) < alpha).astype(int) + (np.arange(len(energies)) < beta)
    alike = (abs(energies[:, None] - energies) < _ONE_SHELL) & (electrons[:, None] == electrons)
    is_active = np.isin(np.arange(len(energies)), space.active)
    cut = alike[is_active].any(axis=0) & alike[~is_active].any(axis=0)
    if not cut.any():
        return None

    def option(chosen: np.ndarray) -> str:
        places = np.flatnonzero(chosen)
        if np.ptp(places) < len(places) and places[0] <= beta and places[-1] >= alpha - 1:
            return f"--active {electrons[places].sum()} {len(places)}"
        return "--active-orbitals " + ",".join(map(str, places + 1))

    choices = [chosen for chosen in (is_active | cut, is_active & ~cut) if electrons[chosen].any()]
    return (
        f"the active space splits the degenerate orbitals {', '.join(map(str, np.flatnonzero(cut) + 1))}, so the "
        f"energy depends on how the molecule is turned; whole shells are {' or '.join(map(option, choices))}"
    )
