"""The energies that a run is measured against, which are computed once for each problem."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from liepool.chemistry.fci import ExactState, ExactStates, in_other_orbitals
from liepool.chemistry.orbitals import match_orbitals
from liepool.problems.base import Problem
from liepool.problems.molecular import Molecular

logger = logging.getLogger(__name__)

CHEMICAL_ACCURACY = 1.6e-3
_SAME = 1e-7


@dataclass(frozen=True, eq=False)
class KnownEnergies:
    hf_energy: float
    """The reference's."""
    states: ExactStates | None
    """None where they are too large, or were skipped. A sum of Pauli strings has the same state twice."""
    skipped_fci: bool = False
    approximations: Mapping[str, float] = field(default_factory=dict)
    """Where there is no FCI: energies by the keys of `perturbation.METHODS`."""

    @property
    def fci_energy(self) -> float | None:
        """Of the lowest state with the spin that was asked for."""
        return self.states.right_spin.energy if self.states else None

    @property
    def any_spin_energy(self) -> float | None:
        return self.states.any_spin.energy if self.states else None

    def aim(self, any_spin: bool) -> ExactState | None:
        if self.states is None:
            return None
        return self.states.any_spin if any_spin else self.states.right_spin

    def carried(self, own: Problem, other: Problem) -> "KnownEnergies | None":
        """For the same Hamiltonian with its orbitals in another order or sign; None if `other` is not that."""
        if not isinstance(own, Molecular) or not isinstance(other, Molecular):
            return self if own.text() == other.text() else None
        ours, theirs = own.integrals, other.integrals
        if theirs.is_close_to(ours):
            return self
        rotation = match_orbitals(ours, theirs).rotation
        if not theirs.is_close_to(ours.rotated(rotation)):
            return None
        if self.states is None:
            return self
        moved = (replace(state, vector=in_other_orbitals(state.vector, ours, rotation)) for state in self.states)
        return replace(self, states=ExactStates(*moved))

    def warn(self, source: str, problem: Problem, any_spin: bool = False) -> None:
        aim = self.aim(any_spin)
        if self.states is None or aim is None:
            if problem.electrons and not self.approximations:
                logger.warning(f"{source}: has no MP2 or CCSD(T), which need the orbitals of an SCF, and at most 60")
            if not self.skipped_fci:
                logger.warning(f"{source}: is too large for FCI, so there is no error to report or to stop at")
            return
        if (gap := aim.energy - self.states.any_spin.energy) > _SAME:
            logger.warning(
                f"{source}: a state of higher spin lies {gap:.2e} Ha below the lowest of the spin that was asked for; "
                "to aim at it, raise --spin or give --any-spin"
            )
        if (gap := aim.sector_energy - aim.energy) > _SAME:
            logger.warning(
                f"{source}: the lowest state has another symmetry than the reference determinant, "
                f"so a pool that keeps the symmetry stays at least {gap:.2e} Ha above FCI"
            )
