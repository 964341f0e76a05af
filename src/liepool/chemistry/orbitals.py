"""Other orbitals for the same reference determinant, from the integrals alone. They cost no gate.

Between two points of a scan, orbitals change places and signs. An ansatz carries over only once they are matched.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from liepool.algebra import f2
from liepool.algebra.block import Block
from liepool.algebra.fermions import reordered
from liepool.chemistry.integrals import NOISE, Integrals
from liepool.chemistry.options import Orbitals
from liepool.system.progress import stage

SMALLEST_GAP = 0.2
"""In Hartree. Perturbation theory means nothing below it."""
_SWEEPS = 200


@stage("orbitals")
def orbitals_of_kind(integrals: Integrals, kind: Orbitals) -> np.ndarray:
    """As columns. The doubly occupied, the singly occupied and the empty orbitals each turn among themselves."""
    if kind == "canonical":
        return np.eye(integrals.orbitals)
    return _natural(integrals) if kind == "natural" else _local(integrals)


def givens_product(orbitals: int, pairs: Sequence[tuple[int, int]], angles: Sequence[float]) -> np.ndarray:
    """The orbitals, as columns, that `givens_rotations` on these pairs lead to when applied first to last."""
    product = np.eye(orbitals)
    for (p, q), angle in zip(pairs, angles, strict=True):
        product[[p, q]] = _turn(-angle) @ product[[p, q]]
    return product


def line_of_pairs(integrals: Integrals) -> list[int]:
    """The orbitals on a line, full and empty in turn, with those that interact most side by side.

    Each full orbital takes the empty one that it has the largest exchange integral with, as a bond takes its antibond.
    """
    from scipy.optimize import linear_sum_assignment

    exchange = np.einsum("pqqp->pq", integrals.two_body).round(9)
    full, empty = linear_sum_assignment(exchange[: integrals.beta, integrals.alpha :], maximize=True)
    pairs = [[p, q + integrals.alpha] for p, q in zip(full.tolist(), empty.tolist(), strict=True)]
    pieces = pairs + [[p] for p in range(integrals.orbitals) if not any(p in pair for pair in pairs)]

    def bond(left: list[int], right: list[int]) -> float:
        return round(exchange[np.ix_(left, right)].sum(), 9)

    def path_from(first: list[int]) -> list[list[int]]:
        path = [first]
        while left := [piece for piece in pieces if piece not in path]:
            path.append(max(left, key=lambda piece: bond(path[-1], piece)))
        return path

    best = max(
        map(path_from, pieces), key=lambda path: round(sum(itertools.starmap(bond, itertools.pairwise(path))), 8)
    )
    return [orbital for piece in best for orbital in piece]


def _spaces(integrals: Integrals) -> list[range]:
    return [range(integrals.beta), range(integrals.beta, integrals.alpha), range(integrals.alpha, integrals.orbitals)]


def _natural(integrals: Integrals) -> np.ndarray:
    """The eigenvectors of MP2's one-electron density in each space and irrep, fullest first."""
    n, filled = integrals.orbitals, integrals.occupations > 0
    energies, orbital, spin = integrals.qubit_energies(integrals.occupations), *np.divmod(np.arange(2 * n), 2)
    full, empty = np.flatnonzero(filled), np.flatnonzero(~filled)
    same_spin = spin[full, None] == spin[empty]
    direct = integrals.two_body[np.ix_(*[orbital[full], orbital[empty]] * 2)] * np.multiply.outer(same_spin, same_spin)
    gaps = energies[empty] - energies[full, None]
    amplitudes = (direct - direct.transpose(0, 3, 2, 1)) / np.maximum(np.add.outer(gaps, gaps), SMALLEST_GAP)
    change = np.zeros((2 * n, 2 * n))
    change[np.ix_(full, full)] = -np.einsum("iakb,jakb->ij", amplitudes, amplitudes, optimize=True) / 2
    change[np.ix_(empty, empty)] = np.einsum("iajc,ibjc->ab", amplitudes, amplitudes, optimize=True) / 2
    # The ramp settles ties, between orbitals that MP2 leaves alone, in favour of those that we have.
    density = change[::2, ::2] + change[1::2, 1::2] - 1e-9 * np.diag(np.arange(n))

    columns = []
    for space in _spaces(integrals):
        found: list[tuple[float, np.ndarray]] = []
        for irrep in dict.fromkeys(integrals.irreps[space]):
            members = [p for p in space if integrals.irreps[p] == irrep]
            occupations, vectors = np.linalg.eigh(density[np.ix_(members, members)])
            found += zip(occupations, vectors.T @ np.eye(n)[members], strict=True)
        columns += [vector for _, vector in sorted(found, key=lambda item: -item[0])]
    return _with_fixed_signs(np.transpose(columns))


def _local(integrals: Integrals) -> np.ndarray:
    """Edmiston and Ruedenberg's, which have the largest Σ (pp|pp), by turning two at a time."""
    rotation, v = np.eye(integrals.orbitals), integrals.two_body.copy()
    pairs = [list(pair) for space in _spaces(integrals) for pair in itertools.combinations(space, 2)]
    for _ in range(_SWEEPS):
        gained = 0.0
        for p, q in pairs:
            a = v[p, q, p, q] - (v[p, p, p, p] + v[q, q, q, q] - 2 * v[p, p, q, q]) / 4
            b = round(v[p, p, p, q] - v[q, q, p, q], 10) + 0.0
            if (gain := a + math.hypot(a, b)) > 1e-12:
                turn, gained = _turn(math.atan2(b, -a) / 4), gained + gain
                rotation[:, [p, q]] = rotation[:, [p, q]] @ turn
                for view in (np.moveaxis(v, axis, -1) for axis in range(4)):
                    view[..., [p, q]] = view[..., [p, q]] @ turn
        if not gained:
            break
    return _with_fixed_signs(rotation)


def _turn(angle: float) -> np.ndarray:
    return np.array([[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]])


def _with_fixed_signs(rotation: np.ndarray) -> np.ndarray:
    leading = abs(rotation).round(6).argmax(axis=0)
    return rotation * np.sign(rotation[leading, np.arange(len(rotation))])


class Matching(NamedTuple):
    """Matched orbital `p` is `signs[p]` times orbital `order[p]`."""

    order: np.ndarray
    signs: np.ndarray

    @property
    def rotation(self) -> np.ndarray:
        """The matched orbitals as columns."""
        return np.eye(len(self.order))[:, self.order] * self.signs

    def carry(self, block: Block) -> Block:
        """The same generator in the matched orbitals, up to its signs."""
        orbitals = np.argsort(self.order).tolist()
        places = [2 * orbitals[q // 2] + q % 2 for q in range(block.string.qubits)]
        masks = tuple(f2.mask(places[q] for q in f2.set_bits(mask)) for mask in block.masks)
        return Block(reordered(block.string, places)[0], masks, block.classes)

    def undo(self, states: np.ndarray, amplitudes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A state in the matched orbitals, as it is in the first ones. Its determinants are rows of `f2.words`."""
        qubits = 2 * len(self.order)
        places = (2 * self.order[:, None] + [0, 1]).ravel()
        # An amplitude changes its sign for each electron in a negated orbital, and for each pair that changes order.
        masks = np.triu(places[:, None] > places) | np.diag(np.repeat(self.signs < 0, 2))
        changes = np.bitwise_count((f2.mapped(states, f2.pack(masks), qubits) & states).view(np.uint64)).sum(axis=1)
        return f2.mapped(states, [1 << place for place in places.tolist()], qubits), (-1.0) ** changes * amplitudes


def as_givens_rotations(rotation: np.ndarray) -> tuple[list[tuple[int, int]], np.ndarray, Matching]:
    """Pairs, angles and a matching, such that `rotation = matching.rotation @ givens_product(pairs, angles)`.

    The matching does all that it can, so the angles are small and no pair joins two irreps.
    """
    from scipy.optimize import linear_sum_assignment

    order = linear_sum_assignment(rotation.T**2, maximize=True)[1]
    left, pairs, angles = rotation[order], [], []
    for p, q in itertools.combinations(range(len(order)), 2):
        if abs(left[p, q]) > NOISE:
            angle = math.atan2(math.copysign(1, left[p, p]) * left[p, q], abs(left[p, p]))
            left[:, [p, q]] = left[:, [p, q]] @ _turn(angle)
            pairs.append((p, q))
            angles.append(angle)
    return pairs, np.array(angles), Matching(order, np.sign(np.diag(left)))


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
