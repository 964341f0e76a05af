"""Which terms are measured together, and with what share of the shots.

With shares s, an energy from M shots has the variance `Σ_g Var_g / s_g / M`, which is least for `s_g ∝ √Var_g`.
The plan takes its variances from a small CI, as an experiment could. The groups are by sorted insertion (Crawford and
others, Quantum 5, 385), and terms are split as by Yen, Ganeshram and Izmaylov (npj Quantum Inf. 9, 14).
"""

from collections.abc import Iterator, Sequence
from typing import Any, Literal, NamedTuple, get_args

import numpy as np

from liepool.algebra import f2
from liepool.algebra.block import Rotation
from liepool.algebra.pauli import y_sign
from liepool.problems.base import Problem
from liepool.problems.pauli_matrix import lowest_eigenpair
from liepool.system.errors import InputError
from liepool.system.progress import stage

Grouping = Literal["qubit-wise", "commuting", "split"]
MAX_QUBITS, MAX_TERMS = 62, 60_000
_GUESSED_STATES = 2**12
_LEAST_VARIANCE = 1e-5  # Of a term. One that the guess holds fixed may yet vary.
_ROUNDS, _ITERATIONS = 40, 30


class Group(NamedTuple):
    members: np.ndarray
    """The numbers of its terms."""
    fractions: np.ndarray
    """Of each term's coefficient."""
    share: float


class Strings(NamedTuple):
    """Real strings, each as `value · X^x · Z^z`."""

    x: np.ndarray
    z: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, terms: Sequence[Rotation]) -> "Strings":
        x, z = (np.array([getattr(string, part) for string, _ in terms], np.int64) for part in "xz")
        return cls(x, z, np.array([value * y_sign(string) for string, value in terms]))

    def part(self, members: np.ndarray, fractions: np.ndarray | float = 1.0) -> "Strings":
        return Strings(self.x[members], self.z[members], self.values[members] * fractions)


def measured_terms(problem: Problem) -> tuple[float, list[Rotation]]:
    """The constant, and all other terms."""
    if problem.qubits > MAX_QUBITS:
        raise InputError(f"has {problem.qubits} qubits, and shots are planned for at most {MAX_QUBITS}")
    terms = problem.terms()
    if len(terms) > MAX_TERMS:
        raise InputError(f"has {len(terms):,} terms, and shots are planned for at most {MAX_TERMS:,}")
    constant = sum(value for string, value in terms.items() if not string.weight)
    return float(constant), [(string, value) for string, value in terms.items() if string.weight and value]


@stage("planning the shots")
def plan(problem: Problem, terms: Strings, grouping: Grouping, as_measured: Strings | None = None) -> list[Group]:
    """`as_measured` are the same terms after the circuit has moved the qubits, which decides what agrees qubit-wise."""
    from scipy.sparse import block_diag

    if grouping not in get_args(Grouping):
        raise InputError(f"grouping: should be one of {', '.join(get_args(Grouping))}, not {grouping!r}")
    groups = list(sorted_insertion(as_measured or terms, grouping))
    if not groups:
        return []
    states, amplitudes = guessed_state(problem, terms)
    doubt = doubt_about(amplitudes)
    covariances = block_diag([_covariances(terms.part(own), states, amplitudes, doubt) for own in groups], "csr")
    members, owners = np.concatenate(groups), np.repeat(np.arange(len(groups)), [*map(len, groups)])
    fractions, shares = optimised_parts(covariances, members, owners, abs(terms.values))
    return [Group(own, fractions[owners == g], float(shares[g])) for g, own in enumerate(groups)]


def sorted_insertion(terms: Strings, grouping: Grouping) -> Iterator[np.ndarray]:
    """A group takes the largest terms that fit, of those that have none yet. To split, it then takes any that fit."""
    order, is_new = np.argsort(-abs(terms.values).round(12), kind="stable"), np.ones(len(terms.x), bool)
    while is_new.any():
        left, members = order[is_new[order]], []
        if grouping == "split":
            left = np.append(left, order[~is_new[order]])
        while len(left):
            members.append(left[0])
            clashes = terms.x[left[0]] & terms.z[left[1:]] ^ terms.z[left[0]] & terms.x[left[1:]]
            left = left[1:][clashes == 0 if grouping == "qubit-wise" else f2.signs(clashes) > 0]
        is_new[members] = False
        yield np.array(members)


def guessed_state(problem: Problem, terms: Strings) -> tuple[np.ndarray, np.ndarray]:
    """The lowest state among the reference and where one term takes it: a molecule's CISD. Its largest amplitudes."""
    from scipy.sparse import csr_array

    states = np.unique(np.append(terms.x, 0) ^ problem.reference)
    for spin, count in enumerate(problem.electrons or ()):
        states = states[np.bitwise_count(states & f2.mask(range(spin, problem.qubits, 2))) == count]
    entries = []
    for flip in np.unique(terms.x):
        rows = np.searchsorted(states, states ^ flip) % len(states)
        columns, own = np.flatnonzero(states[rows] == states ^ flip), terms.part(np.flatnonzero(terms.x == flip))
        entries.append((f2.signs(states[columns, None] & own.z) @ own.values, rows[columns], columns))
    values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    amplitudes = lowest_eigenpair(csr_array((values, (rows, columns)), (len(states),) * 2).dot, len(states))[1]
    kept = np.argsort(-abs(amplitudes).round(12), kind="stable")[:_GUESSED_STATES]
    amplitudes = amplitudes[kept] * np.sign(amplitudes[kept[0]])
    return states[kept], amplitudes / np.linalg.norm(amplitudes)


def doubt_about(amplitudes: np.ndarray) -> float:
    """The share of a guess's correlations that is not believed: what it lacks, as Davidson's correction weighs it."""
    return float(min(0.5, 1e-3 + (1 - amplitudes.max() ** 2) ** 2))


def _covariances(terms: Strings, states: np.ndarray, amplitudes: np.ndarray, doubt: float) -> np.ndarray:
    """`⟨PQ⟩ − ⟨P⟩⟨Q⟩` of the strings with their signs, from the images of the state under each."""
    from scipy.sparse import csc_array

    flips, of_term = np.unique(np.append(terms.x, 0), return_inverse=True)
    rows = np.unique(flips[:, None] ^ states, return_inverse=True)[1][of_term]
    images = (
        np.append(np.sign(terms.values), 1)[:, None] * f2.signs(np.append(terms.z, 0)[:, None] & states) * amplitudes
    )
    matrix = csc_array((images.ravel(), rows.ravel(), len(states) * np.arange(len(rows) + 1)))
    products = (matrix.T @ matrix).toarray()
    found = products[:-1, :-1] - np.outer(products[-1, :-1], products[-1, :-1])
    return (1 - doubt) * found + np.diag(doubt * found.diagonal() + _LEAST_VARIANCE)


def optimised_parts(
    covariances: Any, members: np.ndarray, owners: np.ndarray, sizes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The best shares for the parts of the terms, and the best parts for those shares, in turn. All begin even."""

    def shares_for(parts: np.ndarray) -> np.ndarray:
        spreads = np.sqrt(np.bincount(owners, parts * (covariances @ parts)))
        return spreads / spreads.sum()

    parts = (sizes / np.bincount(members))[members]
    for _ in range(_ROUNDS if len(members) > len(sizes) else 0):
        parts = _descended(covariances, members, np.maximum(shares_for(parts), 1e-9)[owners], parts)
    shares = np.maximum(shares_for(parts), 1e-9)
    return parts / np.bincount(members, parts)[members], shares / shares.sum()


def _descended(covariances: Any, members: np.ndarray, shares: np.ndarray, parts: np.ndarray) -> np.ndarray:
    """Conjugate gradients on the variance, along steps that keep the sum of each term's parts."""
    scales = shares / covariances.diagonal()
    totals, slopes = np.bincount(members, scales), covariances @ parts / shares
    direction, last = np.zeros(len(parts)), 1.0
    for _ in range(_ITERATIONS):
        slopes = slopes - (np.bincount(members, scales * slopes) / totals)[members]
        size = slopes @ (scales * slopes)
        if size < 1e-24 * (parts @ parts):
            break
        direction = size / last * direction - scales * slopes
        change = covariances @ direction / shares
        length, last = size / (direction @ change), size
        parts, slopes = parts + length * direction, slopes + length * change
    return parts
