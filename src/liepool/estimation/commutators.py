"""The circuits that give a pool's gradients, `⟨[H, A]⟩` for each generator A, in commuting groups.

A generator is a sum of strings iP. With a term h of H, `[h, iP]` is the Pauli string `2·h·iP` if the two anticommute,
and zero if not. Think of these strings as a table, with a row for each P and a column for each h:

- In a *column*, those of commuting P commute. So one circuit measures a term for a whole commuting *set* of the pool.
  This is the grouping that the paper proposes, from Anastasiou and others (arXiv 2306.03227).
- In a *row*, those of commuting h commute. So one circuit measures a whole group of H for one string.

Columns pay in a large pool, and rows in a small one. Each set and group meet in a patch of the table, which is
measured in the way that needs fewer shots. The commutator with H's diagonal takes one circuit for each generator.
"""

from typing import Any, NamedTuple

import numpy as np

from liepool.algebra import f2
from liepool.algebra.block import Block, one_angle_each
from liepool.algebra.pauli import PauliString, y_sign
from liepool.estimation.observable import Group, Observable, allotted_shots
from liepool.estimation.shifts import Rounding
from liepool.shots.plan import Strings
from liepool.system.errors import InputError

MAX_COMMUTATORS = 2**29
"""Cells of the table."""


class Patches(NamedTuple):
    """The part of the table that belongs to one group of H."""

    anticommutes: np.ndarray
    """By string and term."""
    rows: np.ndarray
    """For each string a spread or its shots. It is zero where no such circuit runs."""
    columns: np.ndarray
    """The same by set and term."""


class PoolPlan:
    """It minimises `Σ (scale·error)²` over the pool's angles.

    Attributes:
        generators: One for each angle.
        measured: The numbers of those that keep the symmetries. The others have no gradient.
        strings: Each `iP` once.
        weights: A sparse matrix that gives each generator as a sum of the strings.
        sets: For each string, the number of its commuting set.
    """

    def __init__(self, observable: Observable, pool: tuple[Block, ...], scales: np.ndarray) -> None:
        from scipy.sparse import csr_array

        self.generators = one_angle_each(pool)
        self.measured = np.flatnonzero([observable.sector.keeps(own.string.x) for own in self.generators])
        numbers: dict[PauliString, int] = {}
        entries = [
            (weight, place, numbers.setdefault(string, len(numbers)))
            for place in self.measured
            for string, weight in self.generators[place].rotations([1.0])
        ]
        weights, places, string_numbers = np.array(entries).reshape(-1, 3).T
        shape = len(self.generators), len(numbers)
        self.weights: Any = csr_array((weights, (places.astype(int), string_numbers.astype(int))), shape)
        self.strings = Strings.of([(string, -1.0) for string in numbers])  # iP = −(its sign)·X^x·Z^z.

        cells = len(numbers) * sum(len(group.terms.x) for group in observable.groups)
        if cells > MAX_COMMUTATORS:
            raise InputError(
                f"the pool's {len(numbers):,} strings have {cells:.1e} commutators with the terms, and shots are "
                f"planned for at most {MAX_COMMUTATORS:.1e}; take a smaller pool or fewer orbitals"
            )
        self.sets = commuting_sets(self.strings)
        jumps = np.array([observable.guessed_jump(self.generators[place]) for place in self.measured])
        self._diagonal_spreads = scales[self.measured] * jumps
        priorities = (self.weights**2).T @ scales**2
        members = np.ones(len(numbers)), (self.sets, np.arange(len(numbers)))
        in_set = csr_array(members, (self.sets.max(initial=-1) + 1, len(numbers)))
        self._patches = [self._cheaper_way(group, priorities, in_set) for group in observable.groups]

    def experiment(self, shots: int, rounded: Rounding) -> "PoolExperiment":
        tables = [table for patches in self._patches for table in (patches.rows, patches.columns)]
        parts = [self._diagonal_spreads, *(table[table > 0] for table in tables)]
        spreads = np.concatenate(parts)
        allotted = rounded(allotted_shots(shots, spreads, len(self.measured)))
        of_diagonal, *of_tables = np.split(allotted, np.cumsum([len(part) for part in parts])[:-1])

        filled = [np.zeros(table.shape, np.int64) for table in tables]
        for table, into, own in zip(tables, filled, of_tables, strict=True):
            into[table > 0] = own
        patches = [
            Patches(planned.anticommutes, rows, columns)
            for planned, rows, columns in zip(self._patches, filled[::2], filled[1::2], strict=True)
        ]
        return PoolExperiment(self, of_diagonal, patches, int(allotted.sum()), float(spreads.sum()))

    def _cheaper_way(self, group: Group, priorities: np.ndarray, in_set: Any) -> Patches:
        """The shots that a patch needs go as the square of the sum of its circuits' spreads."""
        strings, (terms, covariances) = self.strings, group
        clashes = strings.x[:, None] & terms.z ^ strings.z[:, None] & terms.x
        anticommutes = np.bitwise_count(clashes) % 2 == 1
        present = anticommutes.astype(float)

        rows = 2 * np.sqrt(priorities * ((present @ covariances) * present).sum(axis=1))
        columns = 2 * abs(terms.values) * np.sqrt(in_set @ (priorities[:, None] * present))
        # A set of one string and a group of one term tie, and rounding errors must not decide.
        by_rows = in_set @ rows <= (1 + 1e-9) * columns.sum(axis=1)
        return Patches(anticommutes, rows * by_rows[self.sets], columns * ~by_rows[:, None])


class PoolExperiment(NamedTuple):
    plan: PoolPlan
    diagonal: np.ndarray
    """The shots of each of the plan's `measured` generators."""
    patches: list[Patches]
    """With shots, for each group."""
    shots: int
    spread: float


def commuting_sets(strings: Strings) -> np.ndarray:
    """For each string a number, by first fit.

    Strings that flip the same qubits are kept apart, so that the parts of one generator have independent errors.
    """
    # Strings of X and Y commute if their one odd letter is on the same qubit, so those come together.
    ys, xs = strings.x & strings.z, strings.x & ~strings.z
    has_one_y = np.bitwise_count(ys) == 1
    left = np.lexsort((np.where(has_one_y, ys, xs), has_one_y))

    sets = np.full(len(left), -1)
    while len(left):
        number, fitting = sets.max() + 1, left
        while len(fitting):
            first, others = fitting[0], fitting[1:]
            sets[first] = number
            clashes = strings.x[first] & strings.z[others] ^ strings.z[first] & strings.x[others]
            fitting = others[(f2.signs(clashes) > 0) & (strings.x[others] != strings.x[first])]
        left = left[sets[left] < 0]
    return sets


def commutator(qubits: int, terms: Strings, term: int, strings: Strings, string: int) -> tuple[PauliString, float]:
    """`2·h·iP`, as a string with its coefficient."""
    product = PauliString(qubits, int(terms.x[term] ^ strings.x[string]), int(terms.z[term] ^ strings.z[string]))
    sign = (-1) ** f2.parity(int(terms.z[term] & strings.x[string])) * y_sign(product)
    return product, float(2 * sign * terms.values[term] * strings.values[string])
