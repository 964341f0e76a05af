"""Matching the orbitals of one geometry to those of a nearby one, from the integrals alone.

Between two points of a scan, orbitals change places and signs. An ansatz carries over only once that is undone.
"""

import itertools
from typing import NamedTuple

import numpy as np

from liepool.algebra import f2
from liepool.algebra.fermions import reordered
from liepool.algebra.pauli import PauliString
from liepool.chemistry.integrals import NOISE, Integrals


class Matching(NamedTuple):
    """Matched orbital `p` is `signs[p]` times orbital `order[p]`."""

    order: np.ndarray
    signs: np.ndarray

    @property
    def rotation(self) -> np.ndarray:
        """The matched orbitals as columns."""
        return np.eye(len(self.order))[:, self.order] * self.signs

    def carry(self, string: PauliString) -> PauliString:
        """The same operator in the matched orbitals, up to a sign."""
        places = np.argsort(self.order).tolist()
        return reordered(string, [2 * places[q // 2] + q % 2 for q in range(string.qubits)])[0]


def match_orbitals(integrals: Integrals, model: Integrals) -> Matching:
    """The order and signs that bring `integrals` nearest to `model`. Each orbital keeps its occupation."""
    order = _order(integrals, model)
    return Matching(order, _signs(integrals.reordered(order), model))


def _order(integrals: Integrals, model: Integrals) -> np.ndarray:
    """Pair the orbitals by what no order or sign changes, then swap two for as long as all integrals agree better."""
    from scipy.optimize import linear_sum_assignment

    electrons = integrals.occupations.reshape(-1, 2).sum(axis=1)
    unlike = electrons[:, None] != electrons
    distances = np.linalg.norm(_traits(model)[:, None] - _traits(integrals), axis=2)
    order = linear_sum_assignment(np.where(unlike, np.inf, distances.round(8)))[1]

    def misfit(order: np.ndarray) -> float:
        trial = integrals.reordered(order)
        pairs = (trial.one_body, model.one_body), (trial.two_body, model.two_body)
        return sum(float(np.sum((abs(ours) - abs(theirs)) ** 2)) for ours, theirs in pairs)

    # Degenerate orbitals are paired by chance, and two shells may need swapping together.
    swaps = [(p, q) for p, q in itertools.combinations(range(len(order)), 2) if not unlike[p, q]]
    order = min(np.arange(len(order)), order, key=lambda order: round(misfit(order), 10))
    while True:
        trials = [order.copy() for _ in swaps]
        for trial, (p, q) in zip(trials, swaps, strict=True):
            trial[[p, q]] = order[[q, p]]
        best = min(trials, key=misfit, default=order)
        if misfit(best) > misfit(order) - 1e-10:
            return order
        order = best


def _traits(integrals: Integrals) -> np.ndarray:
    """For each orbital: its bare energy, and its Coulomb and exchange integrals in ascending order."""
    coulomb, exchange = (np.sort(np.einsum(kind, integrals.two_body)) for kind in ("ppqq->pq", "pqqp->pq"))
    return np.column_stack([np.diag(integrals.one_body), coulomb, exchange])


def _signs(integrals: Integrals, model: Integrals) -> np.ndarray:
    """Each integral says whether an odd number of its orbitals changed sign, and the largest are believed first.

    Signs that no integral fixes belong to symmetries, and change no energy.
    """
    bits = 1 << np.arange(integrals.orbitals)
    pairs = (bits[:, None] ^ bits).ravel()
    masks, members = np.unique(np.append(pairs, pairs[:, None] ^ pairs), return_inverse=True)
    agreement = np.append(integrals.one_body * model.one_body, integrals.two_body * model.two_body)
    votes = np.bincount(members, agreement)
    ranked = [k for k in np.argsort(-abs(votes), kind="stable") if abs(votes[k]) > NOISE**2]
    believed = f2.Span([*masks[ranked].tolist(), *bits.tolist()])
    changed = f2.mask(position for position, k in enumerate(ranked) if votes[k] < 0)
    return np.array([(-1.0) ** f2.parity((believed.solve(bit) or 0) & changed) for bit in bits.tolist()])
