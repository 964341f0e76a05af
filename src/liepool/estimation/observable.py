"""The objective as a device measures it: a function of the measured bits, and groups of commuting Pauli strings.

The *diagonal* is every string of Z, with the penalties on particle numbers. One shot without a basis change gives all
of it. The other terms are split among commuting groups as in `shots/plan.py`. But the split is optimised for shifted
circuits, which put much of their weight on excited determinants, and not for the ground state.
"""

import functools
from typing import NamedTuple

import numpy as np

from liepool.algebra import f2
from liepool.algebra.block import Block
from liepool.algebra.pauli import y_sign
from liepool.algebra.tapering import Tapering, spin_parities
from liepool.chemistry.jordan_wigner import spin_squared_terms
from liepool.problems.base import Problem
from liepool.shots import plan
from liepool.shots.plan import Strings
from liepool.simulators.base import Objective

MIN_SHOTS = 2
"""Of a circuit. A single one would show no variance."""
MIN_SHOTS_A_VALUE = 64
"""An estimate from so many is close to normal."""
_GUESSED_STATES = 256
_STATES_AT_ONCE = 2**13


class Group(NamedTuple):
    """Commuting strings, none of which is diagonal."""

    terms: Strings
    covariances: np.ndarray
    """Guessed, of each pair of terms in a shifted circuit."""


class Observable:
    """`sector` holds the symmetries that the circuits keep. A term that breaks one averages to zero, and is left out.

    Attributes:
        constant: The objective's value in the reference, which `diagonal` counts from.
        group_spreads: The guessed spread of each group in a shifted circuit.
    """

    def __init__(self, problem: Problem, objective: Objective, sector: Tapering) -> None:
        self.problem = problem
        self.sector = sector
        self._count_penalty = objective.diagonal_penalty(problem, sector.flips)
        self._particle_weight = objective.particle_weight

        constant, of_hamiltonian = plan.measured_terms(problem)
        terms = dict(of_hamiltonian)
        if objective.spin_weight:
            for string, value in spin_squared_terms(problem.qubits // 2).items():
                terms[string] = terms.get(string, 0.0) + objective.spin_weight * value
        strings = Strings.of([(string, value) for string, value in terms.items() if value and sector.keeps(string.x)])
        self._diagonal_terms = strings.part(np.flatnonzero(strings.x == 0))
        self._at_reference = float(self._diagonal(np.array([problem.reference]))[0])
        self.constant = constant + self._at_reference

        states, amplitudes = plan.guessed_state(problem, strings)
        self._guessed_states = states[:_GUESSED_STATES]
        self._guessed_weights = amplitudes[:_GUESSED_STATES] ** 2
        self._doubt = plan.doubt_about(amplitudes)
        self.groups = self._split(strings.part(np.flatnonzero(strings.x)))
        self.group_spreads = np.sqrt([group.covariances.sum() for group in self.groups])
        self.guessed_jump = functools.lru_cache(2**16)(self._guessed_jump)

    def diagonal(self, states: np.ndarray) -> np.ndarray:
        """Of these basis states, over that of the reference."""
        return self._diagonal(states) - self._at_reference

    @functools.cached_property
    def diagonal_spread(self) -> float:
        """Guessed, in a circuit that is not shifted."""
        values, weights = self.diagonal(self._guessed_states), self._guessed_weights
        return float(np.sqrt(np.cov(values, aweights=weights, bias=True)))

    def _guessed_jump(self, generator: Block) -> float:
        """The root mean square of what this generator of one angle changes the diagonal by."""
        states = self._guessed_states
        jumps = self.diagonal(states ^ generator.string.x) - self.diagonal(states)
        acts = abs(signs_of(generator, states))
        # It may also act on what the guess lacks.
        return float(np.sqrt(self._guessed_weights @ (np.maximum(acts, self._doubt) * jumps**2)))

    def _diagonal(self, states: np.ndarray) -> np.ndarray:
        terms = self._diagonal_terms
        pieces = np.array_split(states, 1 + len(states) // _STATES_AT_ONCE)
        values = np.concatenate([f2.signs(piece[:, None] & terms.z) @ terms.values for piece in pieces])
        if self.problem.electrons:
            alpha, beta = (np.bitwise_count(states & spin) for spin in spin_parities(self.problem.qubits))
            values += self._count_penalty[alpha, beta]
        if self._particle_weight:
            _, distances = self.problem.particles.surplus(states[:, None])
            values += self._particle_weight * distances
        return values

    def _split(self, terms: Strings) -> list[Group]:
        from scipy.sparse import block_diag

        groups = list(plan.sorted_insertion(terms, "split"))
        if not groups:
            return []
        covariances = [self._shifted_covariances(terms.part(own)) for own in groups]
        members = np.concatenate(groups)
        owners = np.repeat(np.arange(len(groups)), [len(own) for own in groups])
        fractions, _ = plan.optimised_parts(block_diag(covariances, "csr"), members, owners, abs(terms.values))

        found = []
        for number, (own, of_signed_strings) in enumerate(zip(groups, covariances, strict=True)):
            own_fractions = fractions[owners == number]
            sizes = abs(terms.values[own]) * own_fractions
            found.append(Group(terms.part(own, own_fractions), of_signed_strings * np.outer(sizes, sizes)))
        return found

    def _shifted_covariances(self, terms: Strings) -> np.ndarray:
        """`⟨PQ⟩` of the strings with their signs, in a mixture of basis states. It is zero unless both flip alike.

        Weights of |amplitude|, in place of its square, give the excited determinants about half of the mixture.
        """
        weights = np.sqrt(self._guessed_weights)
        signs = np.sign(terms.values)[:, None] * f2.signs(terms.z[:, None] & self._guessed_states)
        products = (signs * weights / weights.sum()) @ signs.T * (terms.x[:, None] == terms.x)
        return (1 - self._doubt) * products + self._doubt * np.eye(len(products))


def signs_of(generator: Block, states: np.ndarray) -> np.ndarray:
    """`s` in `A|x⟩ = s·|x ⊕ flip⟩`, for a generator `A = iP·Π` of one angle. It is 0 outside its class."""
    signs = -y_sign(generator.string) * f2.signs(states & generator.string.z)
    for bit, mask in enumerate(generator.masks):
        parities = np.bitwise_count(states & mask) & 1
        signs *= parities == (generator.classes[0] >> bit & 1)
    return signs


def allotted_shots(shots: int, spreads: np.ndarray, values: int) -> np.ndarray:
    """The shots of each circuit, for an answer of so many values. They add up to more only if these are too few.

    A sum of means has the least variance, `(Σ spread)² / shots`, if the circuits' shots are as their spreads.
    """
    reserved = MIN_SHOTS * spreads.size
    # With fewer to share out than are reserved, the circuits that matter most would be starved.
    spare = max(reserved, max(shots, MIN_SHOTS_A_VALUE * values) - reserved)
    shares = spreads / spreads.sum() if spreads.any() else np.full(spreads.shape, 1 / max(1, spreads.size))
    return MIN_SHOTS + np.floor(spare * shares).astype(np.int64)
