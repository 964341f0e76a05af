"""Selected CI, as Huron, Malrieu and Rancurel's CIPSI (J. Chem. Phys. 58, 5745). One stage:

1. Find the lowest states of H in a space of determinants, by Davidson's method.
2. Sum what all other determinants would add to second order, PT2 (`second_order.py`).
3. Double the space, with the configurations that would add most.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from liepool.algebra import f2
from liepool.chemistry.configurations import Subspace
from liepool.chemistry.davidson import lowest_states, room_for
from liepool.chemistry.determinants import spin_squared_of
from liepool.chemistry.integrals import Integrals
from liepool.problems.molecular import Molecular
from liepool.selected_ci.configurations import best_configurations
from liepool.selected_ci.second_order import SecondOrder
from liepool.simulators.base import Objective
from liepool.simulators.execution import Execution
from liepool.simulators.ranks import ALONE
from liepool.simulators.selected.hamiltonian import SelectedHamiltonian, StoredHamiltonian
from liepool.simulators.selected.memory import couplings_a_state
from liepool.simulators.selected.outside import Outside
from liepool.simulators.selected.residues import times_spin_squared
from liepool.simulators.selected.table import Table
from liepool.system.machine import available_threads

_RIVALS = 3
"""States above the root that are followed at first, since a small space may have them in the wrong order."""
_FIRST_SIZE = 50
"""Determinants for each state that is followed."""
_CANDIDATES = 4
"""For each determinant that is added. The bins do not hold equally many of the best."""
_FIRST_FLOOR = 1e-3
_FLOOR_SHARE = 0.05
"""Of the least coupling that the last stage added. Smaller terms do not decide what the next one adds."""
_TOLERANCE = 1e-7
"""Davidson's."""
_PURE = 1e-3
"""What ⟨S²⟩ may exceed S(S + 1) by, at that tolerance."""
_FIRST_LIFT = 0.1
_COUPLING_BYTES, _BIN_BYTES = 16, 400  # For each determinant.


class Stage(NamedTuple):
    """The states are in the order of their `totals`."""

    determinants: int
    energies: np.ndarray
    corrections: np.ndarray
    errors: np.ndarray
    """Of the corrections, from their sampling."""
    is_exact: bool
    """No determinant outside is coupled to them."""

    @property
    def totals(self) -> np.ndarray:
        return self.energies + self.corrections


class Series:
    """The stages in one set of orbitals, for one root in the irrep of the determinant `start`.

    With `any_spin`, states of a higher spin count too.
    """

    def __init__(self, integrals: Integrals, start: int, root: int, any_spin: bool) -> None:
        self.integrals = integrals
        self.problem = Molecular(integrals)
        self.stages: list[Stage] = []
        self._start = start
        self._root = root
        self._products = 0
        """With H, in the last stage."""
        self._lift = 0.0 if any_spin else _FIRST_LIFT
        flips = f2.null_space(integrals.ci_symmetries, integrals.qubits)
        execution, objective = Execution(hamiltonian="matrix-free"), Objective(holds_counts=False)
        self._hamiltonian = SelectedHamiltonian(self.problem, flips, execution, ALONE, objective)
        assert self._hamiltonian.residues, "a molecule has them"
        self._residues = self._hamiltonian.residues
        self._outside = Outside(integrals, self._residues)

        count = root + 1 + _RIVALS
        states, self._terms_a_determinant = self._first_space(count * _FIRST_SIZE)
        self._stored = self._store(states)
        self._energies, self._kets = self._dense_states(count)

    def __iter__(self) -> Iterator[Stage]:
        """Once only. It ends with a stage that is exact."""
        floor, reached = _FIRST_FLOOR, 0
        while True:
            states = self._stored.table.states
            outside = SecondOrder(self._residues, self._outside, self._stored.table, self._energies, self._kets.T)
            large = outside.of_large_terms(floor, expected=2 * reached, wanted=_CANDIDATES * len(states))
            if not len(large.best):
                large = outside.of_large_terms(0.0, expected=2 * reached, wanted=_CANDIDATES * len(states))
            corrections, errors = outside.correction(large, self._terms_a_determinant)
            order = np.argsort(self._energies + corrections, kind="stable")
            stage = Stage(len(states), self._energies[order], corrections[order], errors[order], not len(large.best))
            self.stages.append(stage)
            yield stage
            if stage.is_exact:
                return

            added = best_configurations(self.integrals, large.best, large.merits, len(states))
            floor, reached = _FLOOR_SHARE * math.sqrt(np.sort(large.merits)[-len(added) :][0]), large.reached
            del self._stored, outside, large  # Their memory is needed.
            self._stored = self._store(np.concatenate([states, added]))
            # Davidson finds the lowest in the space, so all below a rival are followed with it.
            kets = self._kets[: order[self._is_still_needed(stage)].max() + 1]
            self._energies, self._kets = self._davidson_states(np.pad(kets, [(0, 0), (0, len(added))]))

    def grow_to(self, determinants: int) -> None:
        next(stage for stage in self if stage.determinants >= determinants or stage.is_exact)

    @property
    def work(self) -> int:
        """Of the last stage, in units of about 10 ns on one core. A clock would make the result depend on the machine.

        For each pair of a determinant's electrons, PT2 takes about 30 of them, and each product with H about 2.
        """
        for_each = self._terms_a_determinant // 4 + couplings_a_state(self.problem) * (30 + 2 * self._products)
        return self._kets.shape[1] * for_each

    @property
    def bytes(self) -> int:
        """Of the last stage: for H, for Davidson's vectors, and for a bin of `SecondOrder` on each thread."""
        count, size = self._kets.shape
        vectors = 2 * room_for(count, size) + 6 * count
        bins = available_threads() * _BIN_BYTES * (2 + count)
        return size * (_COUPLING_BYTES * couplings_a_state(self.problem) + 8 * vectors + bins)

    def in_natural_orbitals(self) -> "Series":
        """A new series, which needs fewer determinants for the same accuracy."""
        return Series(self.integrals.rotated(self.natural_orbitals()), self._start, self._root, not self._lift)

    def natural_orbitals(self) -> np.ndarray:
        """As columns, of the last stage's states together. The k-th fullest of an irrep replaces the k-th fullest."""
        states, n = self._stored.table.states, self.integrals.orbitals
        filled = np.unpackbits(states.view(np.uint8), axis=1, count=2 * n, bitorder="little")
        one = np.diag((self._kets**2).sum(axis=0) @ filled)
        for ket in self._kets:
            one += self._hamiltonian.transition_densities(self._stored, ket, ket)[0]
        # The ramp settles ties, between orbitals that the states leave empty, in favour of those that we have.
        density = one[::2, ::2] + one[1::2, 1::2] - 1e-10 * np.diag(np.arange(n))

        rotation = np.zeros((n, n))
        for irrep in np.unique(self.integrals.ci_irreps):
            own = np.flatnonzero(self.integrals.ci_irreps == irrep)
            own = own[np.argsort(density[own, own], kind="stable")]
            rotation[np.ix_(own, own)] = np.linalg.eigh(density[np.ix_(own, own)])[1]
        return rotation

    def _first_space(self, size: int) -> tuple[np.ndarray, int]:
        """The reference and the lowest of its singles and doubles, coupled to it or not. Also counts all of those."""
        integrals = self.integrals
        reference = f2.words([self._start], integrals.qubits)
        table = Table.of(reference, integrals.qubits)
        near = self._outside.couplings(table, np.ones((1, 1)), floor=-1.0, number=0, bins=1, room=2**12).states
        energies = self._residues.diagonal(near).round(9)
        lowest = near[np.argsort(energies, kind="stable")[:size]]
        # A merit that halves from each to the next takes them in this order, whatever their configurations' sizes.
        merits = 0.5 ** np.minimum(np.arange(len(lowest) + 1), 1_000)
        return best_configurations(integrals, np.vstack([reference, lowest]), merits, size), len(near)

    def _is_still_needed(self, stage: Stage) -> np.ndarray:
        """A rival is dropped once it lies above the root by more than both their corrections."""
        sizes = abs(stage.corrections)  # Sampling can make a tiny one positive.
        return stage.totals - sizes <= stage.totals[self._root] + sizes[self._root]

    def _store(self, states: np.ndarray) -> StoredHamiltonian:
        return self._hamiltonian.store(Table.of(states, self.integrals.qubits))

    def _dense_states(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        units = np.eye(len(self._stored.table.keys))
        hamiltonian = np.array([self._hamiltonian.apply(self._stored, unit) for unit in units])
        excess = np.array([self._excess(unit) for unit in units])
        energies, states = Subspace(np.arange(len(units)), hamiltonian, excess).states(right_spin=self._lift > 0)
        return energies[:count], states[:, :count].T

    def _davidson_states(self, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of `H + lift · (S² − S(S + 1))`. Higher spins are lifted until they are out of the way."""

        def multiply(ket: np.ndarray) -> np.ndarray:
            self._products += 1
            image = self._hamiltonian.apply(self._stored, ket)
            return image + self._lift * self._excess(ket) if self._lift else image

        self._products = 0
        while True:
            energies, kets = lowest_states(multiply, self._stored.diagonal, starts, _TOLERANCE)
            if not self._lift or all(ket @ self._excess(ket) < _PURE for ket in kets):
                return energies, kets
            self._lift *= 4

    def _excess(self, ket: np.ndarray) -> np.ndarray:
        own = spin_squared_of(self.integrals.alpha - self.integrals.beta)
        return times_spin_squared(self._stored.table, self.integrals.qubits, ket) - own * ket
