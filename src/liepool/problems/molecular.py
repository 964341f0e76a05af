"""A molecule as a problem. It adds integrals, electron counts and a spin to hold, and orbitals that can be turned."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from liepool.algebra import f2
from liepool.algebra.fermions import Excitation, allowed_excitations, alpha_first_signs, determinants
from liepool.algebra.pauli import PauliString, Terms
from liepool.algebra.tapering import Tapering
from liepool.chemistry.determinants import has_scf_reference, lowest_energy
from liepool.chemistry.fcidump import format_with_reference, write_integrals
from liepool.chemistry.integrals import Integrals
from liepool.chemistry.jordan_wigner import qubit_hamiltonian
from liepool.chemistry.options import Orbitals
from liepool.chemistry.orbitals import (
    SMALLEST_GAP,
    Matching,
    givens_product,
    line_of_pairs,
    match_orbitals,
    orbitals_of_kind,
)
from liepool.problems.base import Problem, Screen, Signature, Starters, reference_energy
from liepool.problems.conserved import Particles
from liepool.problems.units import AS_GIVEN, Units
from liepool.system.errors import InputError

_COUNT_MARGIN = 0.5  # Hartree. Another electron count may gain this much more from correlation than ours.


@dataclass(frozen=True, eq=False)
class Molecular:
    """Its exact states are matrices of alpha strings by beta strings, in PySCF's order and signs."""

    integrals: Integrals
    amplitudes: Callable[["Molecular", Sequence[Excitation]], np.ndarray] | None = None
    """What ranks the starters, if not MP2."""

    particles = Particles()
    units = AS_GIVEN

    @property
    def qubits(self) -> int:
        return self.integrals.qubits

    @property
    def reference(self) -> int:
        return self.integrals.start

    @property
    def root(self) -> int | None:
        return self.integrals.state.root if self.integrals.state else None

    @property
    def symmetries(self) -> list[int]:
        return self.integrals.symmetries

    @property
    def electrons(self) -> tuple[int, int]:
        return self.integrals.alpha, self.integrals.beta

    @property
    def signature(self) -> Signature:
        """Invariants of the integrals, which are the same for any order and signs of the orbitals."""
        integrals = self.integrals
        one, two = integrals.one_body, integrals.two_body
        traces = np.trace(one), np.einsum("ppqq", two), np.einsum("pqqp", two), np.einsum("pq,pqrr", one, two)
        sums = integrals.constant, *traces, np.vdot(one, one), np.vdot(two, two)
        state = [] if self.root is None else [self.root, reference_energy(self)]
        return [integrals.orbitals, integrals.alpha, integrals.beta, *map(float, sums), *state]

    def reduced(self) -> "Molecular":
        return self

    def rescaled(self) -> tuple["Molecular", Units]:
        return self, AS_GIVEN

    def terms(self) -> Terms:
        return qubit_hamiltonian(self.integrals)

    def diagonal(self, states: Sequence[int]) -> np.ndarray:
        return np.array(
            [self.integrals.determinant_energy(row) for row in f2.unpack(states, self.qubits).astype(float)]
        )

    def gap(self, flip: int) -> float:
        """Whatever the reference fills, electrons go from the lower half of the flipped qubits to the upper."""
        levels = np.sort(self.levels[list(f2.set_bits(flip))])
        half = len(levels) // 2
        return float(max(levels[len(levels) - half :].sum() - levels[:half].sum(), SMALLEST_GAP))

    def starters(self, screen: Screen) -> Starters:
        """The doubles that the symmetries allow, by |v·t|: their integral times their amplitude."""

        def strings(excitations: Sequence[Excitation]) -> list[PauliString]:
            return [excitation.string(self.qubits, screen.z_chains) for excitation in excitations]

        doubles, ranked = self.doubles(screen.least_coupling), []
        if doubles:
            amplitudes = self.amplitudes(self, doubles) if self.amplitudes else self.mp2_amplitudes(doubles)
            gains = abs(np.array([*map(self.coupling, doubles)]) * amplitudes)
            # Symmetry makes many equal, and their order must not hang on the last digit.
            ranked = [doubles[k] for k in np.argsort(-gains.round(10), kind="stable") if gains[k] >= screen.least_gain]
        # A pool that keeps the spin parities alone also needs excitations that break the point group.
        spare = [e for moved in (1, 2) for e in allowed_excitations(self.reference, screen.tapering, moved)]
        return Starters(strings(ranked), strings(self.singles()), strings(spare))

    def ceiling_of_root(self) -> float:
        from liepool.chemistry.low_states import ceiling_of_root  # Loads PySCF.

        return ceiling_of_root(self.integrals, self.root or 0)

    def spin_weight(self) -> float:
        from liepool.chemistry.low_states import spin_weight  # Loads PySCF.

        return spin_weight(self.integrals)

    def particle_weight(self) -> float:
        return 0.0

    def count_penalty(self, flips: Sequence[int]) -> np.ndarray:
        """An energy for each alpha count and beta count that products of these flips reach, from mean-field estimates.

        Pauli rotations keep only the parities of the counts, and for an ion or a high spin another count lies lower.
        """
        n, ours = self.integrals.orbitals, self.electrons
        alpha_qubits = f2.mask(range(0, 2 * n, 2))
        step = 1 if any(f2.parity(flip & alpha_qubits) or f2.parity(flip) for flip in flips) else 2
        lift = _lift(self.integrals, -math.inf if self.root is None else reference_energy(self))
        table = np.zeros((n + 1, n + 1))
        for alpha in range(ours[0] % step, n + 1, step):
            for beta in range(ours[1] % step, n + 1, step):
                # Every state with the same electrons and no smaller |Sz| has a twin at our counts. That is harmless
                # unless it is a lower root, whose twin no overlap would see.
                has_twins = alpha + beta == sum(ours) and abs(alpha - beta) >= ours[0] - ours[1]
                if (alpha, beta) != ours and (self.root or not has_twins):
                    table[alpha, beta] = max(0.0, lift(alpha, beta))
        return table

    def keeps_excitation_number(self) -> bool:
        return True

    def has_doubtful_sector(self, reduced_energy: float) -> bool:
        return False

    def is_cut_off_from(self, exact: np.ndarray) -> bool:
        return False

    def on_qubits(self, exact: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        from pyscf.fci.cistring import make_strings

        n, places = self.integrals.orbitals, np.nonzero(exact)
        alpha, beta = (make_strings(range(n), count)[own] for count, own in zip(self.electrons, places, strict=True))
        return determinants(n, alpha, beta), alpha_first_signs(n, alpha, beta) * exact[places]

    def text(self) -> str:
        return format_with_reference(self.integrals)

    def write(self, path: Path) -> None:
        write_integrals(path, self.integrals)

    # What only a molecule has.

    @cached_property
    def levels(self) -> np.ndarray:
        """The energy of each spin orbital in the field of Hartree-Fock's determinant."""
        return self.integrals.qubit_energies(self.integrals.occupations)

    @property
    def occupations(self) -> np.ndarray:
        """The reference, one number a qubit."""
        return f2.unpack([self.reference], self.qubits)[0].astype(float)

    def singles(self) -> list[Excitation]:
        return allowed_excitations(self.reference, Tapering.of(self.qubits, self.symmetries), 1)

    def doubles(self, least_coupling: float = 0.0) -> list[Excitation]:
        allowed = allowed_excitations(self.reference, Tapering.of(self.qubits, self.symmetries), 2)
        return [double for double in allowed if abs(self.coupling(double)) >= least_coupling]

    def coupling(self, double: Excitation) -> float:
        """The antisymmetrised integral v = (ia|jb) − (ib|ja)."""

        def integral(i: int, a: int, j: int, b: int) -> float:
            return self.integrals.two_body[i // 2, a // 2, j // 2, b // 2] if (i % 2, j % 2) == (a % 2, b % 2) else 0.0

        (i, j), (a, b) = double
        return integral(i, a, j, b) - integral(i, b, j, a)

    def mp2_amplitudes(self, doubles: Sequence[Excitation]) -> np.ndarray:
        gaps = [self.levels[list(double.filled)].sum() - self.levels[list(double.emptied)].sum() for double in doubles]
        return -np.array([*map(self.coupling, doubles)]) / np.maximum(gaps, SMALLEST_GAP)

    def in_orbitals(self, kind: Orbitals) -> "Molecular":
        if kind == "canonical":
            return Molecular(self.integrals)
        return self.in_columns(orbitals_of_kind(self.integrals, kind))

    def in_columns(self, rotation: np.ndarray) -> "Molecular":
        """In these orbitals, whose symmetries may be fewer."""
        return self._in(rotation, self.integrals.rotated(rotation).symmetrised())

    def turned(self, pairs: Sequence[tuple[int, int]], angles: np.ndarray) -> "Molecular":
        """In the orbitals that the first of the `angles` lead to, one for each pair."""
        if not pairs:
            return self
        rotation = givens_product(self.integrals.orbitals, pairs, angles[: len(pairs)].tolist())
        return Molecular(self.integrals.rotated(rotation))

    def matched_to(self, model: "Molecular") -> tuple["Molecular", Matching]:
        """With its orbitals in the order and the signs that agree best with those of a nearby geometry."""
        matching = match_orbitals(self.integrals, model.integrals)
        matched = self._in(matching.rotation, self.integrals.rotated(matching.rotation))
        # Two determinants may lead a state equally, and the model's ansatz is for its own.
        has_same_sector = not any(
            f2.parity((matched.reference ^ model.reference) & mask) for mask in matched.symmetries
        )
        if self.root is not None and self.root == model.root and has_same_sector:
            matched = Molecular(replace(matched.integrals, state=model.integrals.state))
        return matched, matching

    def line_of_pairs(self) -> list[int]:
        return line_of_pairs(self.integrals)

    def _in(self, rotation: np.ndarray, integrals: Integrals) -> "Molecular":
        """With the integrals in other orbitals, in which another determinant may lead a chosen state."""
        if self.root is None:
            return Molecular(integrals)
        from liepool.chemistry.chosen_state import carried_state  # Loads PySCF.

        return Molecular(carried_state(self.integrals, rotation, integrals))


def as_molecule(problem: Problem, needed_by: str) -> Molecular:
    """The chemistry of any problem that has integrals."""
    if problem.integrals is None:
        raise InputError(f"{needed_by} needs a molecule, and this is a sum of Pauli strings")
    return problem if isinstance(problem, Molecular) else Molecular(problem.integrals)


def _lift(integrals: Integrals, excited_energy: float) -> Callable[[int, int], float]:
    """For alpha and beta counts: twice their estimated lead, so that a leak costs what it would have gained."""
    levels, orbitals = np.linalg.eigh(integrals.one_body)
    # Determinants of sites or atomic orbitals miss the energy of hopping, which those of h's eigenvectors have.
    bases = [integrals] if has_scf_reference(integrals) else [integrals, integrals.rotated(orbitals)]

    def estimate(alpha: int, beta: int) -> float:
        return min(lowest_energy(basis, alpha, beta) for basis in bases)

    ceiling = max(estimate(integrals.alpha, integrals.beta), excited_energy) + _COUNT_MARGIN
    if np.count_nonzero(integrals.two_body) > np.count_nonzero(np.einsum("ppqq->pq", integrals.two_body)):
        return lambda alpha, beta: 2 * (ceiling - estimate(alpha, beta))
    # A lattice model can gain any amount from correlation, but never more than hopping and repulsion each allow.
    repulsion = replace(integrals, one_body=0 * integrals.one_body)
    return lambda alpha, beta: (
        ceiling - levels[:alpha].sum() - levels[:beta].sum() - lowest_energy(repulsion, alpha, beta)
    )
