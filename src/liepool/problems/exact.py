"""The energies that a run is measured against, which are computed once for each problem."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from liepool.chemistry.fci import ExactState, ExactStates, in_other_orbitals
from liepool.chemistry.orbitals import match_orbitals
from liepool.problems.base import Problem, Signature, reference_energy
from liepool.problems.options import ExactMethod

logger = logging.getLogger(__name__)

CHEMICAL_ACCURACY = 1.6e-3
_MEANINGFUL_SHARE = 0.1  # Of a sum's largest coupling. Even a reference may come within a larger error.
_SAME = 1e-7


def doubt_about_accuracy(unit: float) -> str:
    """Why chemical accuracy is no test of a sum with this largest coupling; empty if it is one."""
    if _MEANINGFUL_SHARE * unit >= CHEMICAL_ACCURACY:
        return ""
    return f"an error of 1.6e-3 says little, since the largest coupling is {unit:.2g}; scale the sum up"


class WantedEnergies(NamedTuple):
    skip_fci: bool = False
    method: ExactMethod = "auto"
    any_spin: bool = False


class Extrapolation(NamedTuple):
    """What selected CI gives in place of an `ExactState`. See `selected_ci/reference.py`."""

    energy: float
    sector_energy: float
    uncertainty: float
    determinants: int
    any_spin: bool
    """Whether states of a higher spin counted too."""
    is_degenerate: bool


@dataclass(frozen=True, eq=False)
class KnownEnergies:
    hf_energy: float
    """The reference's."""
    states: ExactStates | None
    """None where they are too large, or were skipped. A sum of Pauli strings has the same state twice."""
    skipped_fci: bool = False
    approximations: Mapping[str, float] = field(default_factory=dict)
    """Where there is no FCI: energies by the keys of `perturbation.METHODS`."""
    reduced_energy: float | None = None
    """Of a sum: the exact energy in its reduced units, where a large constant has cost it no digits."""
    is_withheld: bool = False
    """There are no states because only a heuristic speaks for the sector."""
    extrapolation: Extrapolation | None = None

    @property
    def fci_energy(self) -> float | None:
        """Of the state with the spin that was asked for."""
        aim = self.aim(any_spin=False)
        return aim.energy if aim else None

    @property
    def any_spin_energy(self) -> float | None:
        aim = self.aim(any_spin=True)
        return aim.energy if aim else None

    @property
    def exact_method(self) -> str | None:
        return "fci" if self.states else "selected-ci" if self.extrapolation else None

    @property
    def exact_uncertainty(self) -> float | None:
        return 0.0 if self.states else self.extrapolation.uncertainty if self.extrapolation else None

    def aim(self, any_spin: bool) -> ExactState | Extrapolation | None:
        if self.states:
            return self.states.any_spin if any_spin else self.states.right_spin
        return self.extrapolation if self.extrapolation and self.extrapolation.any_spin == any_spin else None

    def serves(self, wanted: WantedEnergies, problem: Problem) -> bool:
        """Whether computing those that are wanted would give nothing else."""
        if wanted.skip_fci or self.skipped_fci:
            return wanted.skip_fci == self.skipped_fci
        if wanted.method == "fci" or problem.integrals is None:
            return self.extrapolation is None
        return self.aim(wanted.any_spin) is not None and wanted.method in ("auto", self.exact_method)

    def carried(self, own: Problem, other: Problem) -> "KnownEnergies | None":
        """For the same Hamiltonian with its orbitals in another order or sign; None if `other` is not that."""
        ours, theirs = own.integrals, other.integrals
        if ours is None or theirs is None:
            return self if own.signature == other.signature else None
        if self.states is None or theirs.is_close_to(ours):  # Without a state, only the reference has orbitals.
            return replace(self, hf_energy=reference_energy(other))
        rotation = match_orbitals(ours, theirs).rotation
        if not theirs.is_close_to(ours.rotated(rotation)):
            return None
        moved = (replace(state, vector=in_other_orbitals(state.vector, ours, rotation)) for state in self.states)
        return replace(self, hf_energy=reference_energy(other), states=ExactStates(*moved))

    def warn(self, source: str, problem: Problem, any_spin: bool = False) -> None:
        aim = self.aim(any_spin)
        if aim is None:
            if problem.electrons and problem.root is None and not self.approximations:
                logger.info(f"{source}: has no MP2 or CCSD(T), which need the orbitals of an SCF, and at most 60")
            if self.is_withheld:
                logger.warning(
                    f"{source}: has no exact energy, since a search chose its sector among very many and another may "
                    "reach lower; with --reference, the exact energy is that of the sector which you name"
                )
            elif not self.skipped_fci:
                logger.warning(f"{source}: is too large for FCI, so there is no error to report or to stop at")
            return
        if aim.is_degenerate:
            logger.warning(
                f"{source}: root {problem.root} is degenerate with a neighbouring one. Its energy is defined, but a "
                "run may end in any mixture of their states, so it has no fidelity"
            )
        if (uncertainty := self.exact_uncertainty or 0.0) >= CHEMICAL_ACCURACY:
            logger.warning(
                f"{source}: selected CI leaves the exact energy uncertain by {uncertainty:.1e} Ha, "
                "which is too much to judge chemical accuracy"
            )
        if isinstance(aim, ExactState) and problem.is_cut_off_from(aim.vector):
            logger.warning(
                f"{source}: conserves something besides Z symmetries and numbers of ones, such as a particle number in "
                "another mapping than Jordan-Wigner's. The exact state has another value of it than the reference, and "
                "nothing holds the run to either; add a penalty to the sum if you want the reference's"
            )
        if self.states and (gap := aim.energy - self.states.any_spin.energy) > _SAME:
            logger.warning(
                f"{source}: a state of higher spin lies {gap:.2e} Ha below the lowest of the spin that was asked for; "
                "to aim at it, raise --spin or give --any-spin"
            )
        if (gap := aim.sector_energy - aim.energy) > _SAME + 2 * uncertainty:
            logger.warning(
                f"{source}: the lowest state has another symmetry than the reference determinant, "
                f"so a pool that keeps the symmetry stays at least {gap:.2e} Ha above FCI"
            )


def is_same_problem(first: Signature, second: Signature) -> bool:
    """Two SCF runs leave an active space's integrals a little apart."""
    if isinstance(first, str) or isinstance(second, str):
        return first == second
    return len(first) == len(second) and np.allclose(first, second, rtol=1e-5, atol=1e-5)
