"""What a shot of a group of commuting terms can give in a state, and how likely each value is.

Some of the terms, `G_j`, have flips that span those of all. They join the basis states into cosets, and in each the
joint eigenstates are the Hadamard transform of the states `Π_j G_j^(u_j) |s⟩`.
"""

import functools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from liepool.algebra import f2
from liepool.problems.exact import CHEMICAL_ACCURACY
from liepool.shots.plan import Group, Strings
from liepool.system.errors import InputError
from liepool.system.progress import stage

MAX_STATES = 2**24
_NEGLIGIBLE_WEIGHT = 1e-10
_MOST_OUTCOMES = 2**26  # Of one group.
_AT_ONCE = 2**20


class SparseState(NamedTuple):
    """Basis states of at most 62 qubits, and their amplitudes."""

    states: np.ndarray
    amplitudes: np.ndarray

    @classmethod
    def of(cls, states: np.ndarray, amplitudes: np.ndarray) -> "SparseState":
        if (weight := amplitudes @ amplitudes) < 1 - 1e-4:
            raise InputError(
                f"its state is spread over more than the {MAX_STATES:,} basis states that shots can follow"
            )
        order = np.argsort(abs(amplitudes))
        kept = np.sort(order[np.cumsum(amplitudes[order] ** 2) > _NEGLIGIBLE_WEIGHT])
        return cls(states[kept], amplitudes[kept] / np.sqrt(weight))


def shots_for(variance: float, precision: float = CHEMICAL_ACCURACY) -> int:
    """Of one energy with that standard error."""
    return max(1, math.ceil(variance / precision**2))


def variance(terms: Strings, groups: Sequence[Group], state: SparseState) -> float:
    """Of an energy from M shots that are shared out as planned, times M."""
    total, likeliest = 0.0, state.states[abs(state.amplitudes).argmax()]
    with stage("the variance of each group", total=len(groups)) as shown:
        for done, group in enumerate(groups):
            shown.update(done)
            own = terms.part(group.members, group.fractions)
            # Moments about a value that occurs lose no digits to a large mean.
            centre = f2.signs(likeliest & own.z) @ (own.values * (own.x == 0))
            first, second = np.sum([[p @ (v - centre), p @ (v - centre) ** 2] for v, p in outcomes(own, state)], axis=0)
            total += max(0.0, second - first**2) / group.share
    return float(total)


def shared_out(shots: int, shares: Sequence[float]) -> list[int]:
    """Each group gets a shot, and its share of the others."""
    if shots < max(1, len(shares)):
        raise InputError(f"shots: should be at least {max(1, len(shares)):,}, one for each group of terms, not {shots}")
    ends = np.round((shots - len(shares)) * np.cumsum(shares)).astype(int)
    return (1 + np.diff(ends, prepend=0)).tolist()


def sampled(terms: Strings, groups: Sequence[Group], state: SparseState, shots: int, rng: np.random.Generator) -> float:
    """The sum of the groups' means."""
    total = 0.0
    for group, count in zip(groups, shared_out(shots, [group.share for group in groups]), strict=True):
        values, chances = map(
            np.concatenate, zip(*outcomes(terms.part(group.members, group.fractions), state), strict=True)
        )
        total += rng.multinomial(count, chances / chances.sum()) @ values / count
    return float(total)


def outcomes(terms: Strings, state: SparseState) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Values and their probabilities, for some cosets at a time."""
    chosen = f2.independent(terms.x.tolist())
    rank, qubits = len(chosen), int(np.bitwise_or.reduce(np.append(state.states, terms.x))).bit_length()
    x, z = terms.x[chosen], terms.z[chosen]
    # The low bits of a basis state's coordinates are u, and the others name its coset.
    basis = [*x.tolist(), *(1 << qubit for qubit in range(qubits))]
    basis = [basis[k] for k in f2.independent(basis)]
    span = f2.Span(basis)
    images = [span.solve(1 << qubit) or 0 for qubit in range(qubits)]
    coordinates = f2.mapped(state.states[:, None], images, qubits)[:, 0]
    order = np.argsort(coordinates)
    coordinates = coordinates[order]
    starts = np.flatnonzero(np.diff(coordinates >> rank, prepend=-1))
    if len(starts) << rank > _MOST_OUTCOMES:
        raise InputError(f"a group of its terms has {len(starts) << rank:.1e} outcomes, more than shots can follow")

    phases = np.ones(1)  # What the product of the G_j brings besides the signs that are linear in u.
    for j in range(rank):
        phases = np.append(phases, phases * f2.signs(f2.xor_table(x[:j]) & z[j]))
    steps, of_term = np.unique(f2.mapped(terms.x[:, None], images, qubits)[:, 0], return_inverse=True)
    by_step = (terms.values * phases[steps[of_term]])[:, None] * (of_term[:, None] == np.arange(len(steps)))
    cosets = f2.mapped(coordinates[starts, None] >> rank << rank, basis, qubits)
    amplitudes, ends = state.amplitudes[order], np.append(starts, len(order))
    count = max(1, _AT_ONCE // max(1 << rank, len(terms.x)))
    for first in range(0, len(starts), count):
        bounds = ends[first : first + count + 1]
        own, u = slice(bounds[0], bounds[-1]), coordinates[bounds[0] : bounds[-1]] & (1 << rank) - 1
        table, values = np.zeros((2, len(bounds) - 1, 1 << rank))
        table[np.repeat(np.arange(len(table)), np.diff(bounds)), u] = amplitudes[own] * phases[u]
        values[:, steps] = f2.signs(cosets[first : first + count] & terms.z) @ by_step
        yield _transformed(values, rank).ravel(), _transformed(table, rank).ravel() ** 2 / (1 << rank)


def _transformed(rows: np.ndarray, bits: int) -> np.ndarray:
    """The Hadamard transform of each row, a few bits at a time."""
    for low in range(0, bits, 4):
        matrix = _hadamard(min(4, bits - low))
        rows = matrix @ rows.reshape(-1, len(matrix), 1 << low) if low else rows.reshape(-1, len(matrix)) @ matrix
    return rows


@functools.cache
def _hadamard(bits: int) -> np.ndarray:
    return f2.signs(np.arange(1 << bits)[:, None] & np.arange(1 << bits))
