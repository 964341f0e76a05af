"""Making sure that a run can reach the lowest state of the spin that was asked for."""

import math

import numpy as np

from liepool.chemistry.integrals import Integrals
from liepool.chemistry.low_states import LowState, gap_to_higher_spin, lower_elsewhere
from liepool.system.progress import stage

_MARGIN = 1e-3  # Hartree. Closer estimates are a tie, as between the members of a degenerate state.
_ROUNDS = 4
_WEIGHT = 0.02
_SAFE_GAP = 0.25


@stage("looking for the lowest state")
def with_open_reference(integrals: Integrals) -> Integrals | None:
    """The same Hamiltonian in other orbitals, if the reference's symmetry shuts out that state; None if it does not.

    Pools keep the irrep of the reference. Where one determinant leads the state, it becomes the reference. Where a
    spin-coupled pair does, no determinant of this spin has that irrep, and the orbitals leave the point group.
    """
    changed = integrals
    for _ in range(_ROUNDS):
        state = _lower_elsewhere(changed)
        if state is None:
            return None if changed is integrals else changed
        if (state.occupations == 1).sum() == integrals.alpha - integrals.beta:
            changed = changed.reordered(np.argsort(-state.occupations, kind="stable"))
        else:
            changed = _out_of_the_point_group(changed, state)
    return None


def spin_weight(integrals: Integrals) -> float:
    """The penalty, in Hartree for each unit of `S² − S(S + 1)`, that leaves the right spin lowest by a fair margin.

    It is zero where no other spin comes near: the energy alone then holds the spin, and S²·ψ is not worth its time.
    """
    gap = gap_to_higher_spin(integrals)
    if gap > _SAFE_GAP:
        return 0.0
    next_excess = integrals.alpha - integrals.beta + 2  # Of the spin S + 1.
    return _WEIGHT * (1 + math.floor(2 * max(0.0, -gap) / next_excess / _WEIGHT + 0.5))


def _lower_elsewhere(integrals: Integrals) -> LowState | None:
    return lower_elsewhere(integrals, _MARGIN) if integrals.spatial_symmetries else None


def _out_of_the_point_group(integrals: Integrals, state: LowState) -> Integrals:
    """Mix each orbital that loses an electron with one that gains it, and let the SCF follow if that leads downhill."""
    from liepool.chemistry.scf import relaxed

    change = state.occupations - integrals.occupations.reshape(-1, 2).sum(axis=1)
    rotation = np.eye(integrals.orbitals)
    for p, q in zip(np.flatnonzero(change < 0), np.flatnonzero(change > 0), strict=False):
        rotation[np.ix_([p, q], [p, q])] = np.array([[1, -1], [1, 1]]) / math.sqrt(2)
    mixed = integrals.rotated(rotation).symmetrised()
    settled = relaxed(mixed)
    return mixed if settled is None or _lower_elsewhere(settled) else settled
