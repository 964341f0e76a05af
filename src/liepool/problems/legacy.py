"""What earlier releases took a stored problem to mean, where that has changed. `runs/legacy.py` knows the formats."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from liepool.problems.base import Problem
from liepool.problems.pauli_matrix import indices_with
from liepool.problems.pauli_sum import PauliSum


def has_own_particle_numbers(problem: Problem, vector: np.ndarray) -> bool:
    """Of an exact state in format 2, which for a sum is the lowest of any particle numbers."""
    if not isinstance(problem, PauliSum):
        return True
    if len(vector) != 1 << problem.tapering.sector_qubits:
        return False
    held = vector[indices_with(problem.particles, problem.tapering, problem.reference)]
    return bool(held @ held > 1e-6)


def as_it_began(problem: Problem, description: Mapping[str, Any]) -> Problem:
    """For a run of format 3. A reference that liepool chose then said nothing of the particle numbers to aim at."""
    if isinstance(problem, PauliSum) and not description.get("reference"):
        return problem.without_particles()
    return problem


def has_outdated_reference(
    problem: Problem, description: Mapping[str, Any], exact_energy: float | None, has_outdated_energies: bool
) -> bool:
    """Whether an earlier release chose a sum's reference, and that choice would now give a wrong exact energy."""
    if not isinstance(problem, PauliSum) or description.get("reference") or problem.was_chosen:
        return False
    if exact_energy is None:
        return has_outdated_energies
    return problem.is_doubtful(problem.units.reduced_energy(exact_energy))


def shuts_out_lowest_state(problem: Problem) -> bool:
    """Format 1 kept Hartree-Fock's determinant as the reference, whatever its symmetry."""
    from liepool.chemistry.low_states import with_open_reference

    return problem.integrals is not None and with_open_reference(problem.integrals) is not None
