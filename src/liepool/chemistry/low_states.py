"""Making sure that a run can reach the lowest state of the spin that was asked for.

The small CI tells which irrep holds that state, and whether another spin comes close.
"""

import math

import numpy as np
from pyscf import lib

from liepool.algebra import f2
from liepool.chemistry.integrals import Integrals
from liepool.chemistry.small_ci import LowState, SmallCi
from liepool.system.progress import stage

_MARGIN = 1e-3  # Hartree. Closer estimates are a tie, as between the members of a degenerate state.
_ROUNDS = 4
_WEIGHT = 0.02
_WEIGHT_FOR_COUPLING = 0.1
_SAFE_GAP = 0.25
_FAR = 0.2  # Hartree. A state that a first look puts this far above needs no second.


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
        occupations = _occupations(state, integrals.orbitals)
        if (occupations == 1).sum() == integrals.alpha - integrals.beta:
            changed = changed.reordered(np.argsort(-occupations, kind="stable"))
        else:
            changed = _out_of_the_point_group(changed, occupations)
    return None


def spin_weight(integrals: Integrals) -> float:
    """The penalty, in Hartree for each unit of `S² − S(S + 1)`, that leaves the right spin lowest by a fair margin.

    It is zero where no other spin comes near: the energy alone then holds the spin, and S²·ψ is not worth its time.
    A reference with a lone beta electron is itself a mixture of spins. It gets more, so that the gate which couples
    its spins has one of the first gradients: all later gates then act on both halves of the state.
    """
    alpha_qubits = f2.mask(range(0, integrals.qubits, 2))
    has_lone_beta = integrals.start >> 1 & ~integrals.start & alpha_qubits
    for_coupling = _WEIGHT_FOR_COUPLING if has_lone_beta else 0.0
    gap = gap_to_higher_spin(integrals)
    if gap > _SAFE_GAP:
        return for_coupling
    next_excess = integrals.alpha - integrals.beta + 2  # Of the spin S + 1.
    return for_coupling + _WEIGHT * (1 + math.floor(2 * max(0.0, -gap) / next_excess / _WEIGHT + 0.5))


def _lower_elsewhere(integrals: Integrals) -> LowState | None:
    return lower_elsewhere(integrals, _MARGIN) if integrals.spatial_symmetries else None


def _out_of_the_point_group(integrals: Integrals, occupations: np.ndarray) -> Integrals:
    """Mix each orbital that loses an electron with one that gains it, and let the SCF follow if that leads downhill."""
    from liepool.chemistry.scf import relaxed

    change = occupations - integrals.occupations.reshape(-1, 2).sum(axis=1)
    rotation = np.eye(integrals.orbitals)
    for p, q in zip(np.flatnonzero(change < 0), np.flatnonzero(change > 0), strict=False):
        rotation[np.ix_([p, q], [p, q])] = np.array([[1, -1], [1, 1]]) / math.sqrt(2)
    mixed = integrals.rotated(rotation).symmetrised()
    settled = relaxed(mixed)
    return mixed if settled is None or _lower_elsewhere(settled) else settled


def lower_elsewhere(integrals: Integrals, margin: float) -> LowState | None:
    """The lowest state of the right spin, if it lies in another irrep than the reference, by more than `margin`."""
    with lib.with_omp_threads(1):
        ci = SmallCi(integrals)
        own = ci.first_look(ci.own_irrep)
        near = [irrep for irrep in ci.other_irreps() if ci.first_look(irrep) < own + _FAR]
        if not near:
            return None
        lowest = min(map(ci.refined, near), key=lambda state: round(state.energy, 6))
        return lowest if lowest.energy < ci.refined(ci.own_irrep).energy - margin else None


def gap_to_higher_spin(integrals: Integrals) -> float:
    """How far the lowest state of a higher spin lies above the one that is sought, in the reference's irrep."""
    if integrals.beta == 0 or integrals.alpha == integrals.orbitals:
        return math.inf
    with lib.with_omp_threads(1):
        right, higher = SmallCi(integrals), SmallCi(integrals, raised=True)
        irrep, root = right.own_irrep, integrals.root
        rough = higher.first_look(irrep) - right.first_look(irrep)
        if rough > 2 * _FAR and not root:
            return rough
        return higher.refined(irrep).energy - right.refined_states(irrep, root + 1)[-1].energy


def ceiling_of_root(integrals: Integrals, root: int) -> float:
    """An energy that this root of the reference's irrep does not exceed: a CI has no root below the exact one."""
    with lib.with_omp_threads(1):
        ci = SmallCi(integrals)
        return max(state.variational_energy for state in ci.refined_states(ci.own_irrep, root + 1))


def _occupations(state: LowState, orbitals: int) -> np.ndarray:
    """The electrons in each orbital of its leading determinant."""
    return f2.unpack([state.determinant], 2 * orbitals).reshape(-1, 2).sum(axis=1, dtype=int)
