"""Between integrals and the qubit Hamiltonian, in both directions."""

import itertools
import logging
from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from liepool.algebra import f2
from liepool.algebra.pauli import PauliString, Terms, y_sign
from liepool.chemistry.integrals import Integrals
from liepool.system.errors import InputError

logger = logging.getLogger(__name__)

_Operator = dict[tuple[int, int], float]  # (x, z) → the coefficient of X^x Z^z, which is real.
_NEGLIGIBLE = 1e-13
_COARSEST = 5e-3  # Of the largest term. A larger misfit is another operator, however few its digits.


def qubit_hamiltonian(integrals: Integrals) -> Terms:
    n, v = integrals.orbitals, integrals.two_body
    one_body = integrals.one_body - np.einsum("prrq->pq", v) / 2
    pairs = {(p, q): _hops(p, q) for p in range(n) for q in range(p + 1)}
    total: _Operator = defaultdict(float, {(0, 0): integrals.constant})
    for pair, left in pairs.items():
        for key, coefficient in left.items():
            total[key] += one_body[pair] * coefficient
        for other, right in pairs.items():
            if value := v[pair + other] / 2:
                for key, coefficient in _product(left, right).items():
                    total[key] += value * coefficient
    return _as_terms(total, 2 * n)


def spin_squared_terms(orbitals: int) -> Terms:
    """`S² = S₋S₊ + Sz·(Sz + 1)`, with `S₊ = Σ a†_pα a_pβ`."""
    raising: _Operator = {}
    lowering: _Operator = {}
    for p in range(orbitals):
        raising |= _product(_ladder(2 * p, 1), _ladder(2 * p + 1, -1))
        lowering |= _product(_ladder(2 * p + 1, 1), _ladder(2 * p, -1))
    sz = {(0, 1 << qubit): 0.25 if qubit % 2 else -0.25 for qubit in range(2 * orbitals)}
    total = _product(lowering, raising)
    for key, coefficient in _product(sz, sz | {(0, 0): 1.0}).items():
        total[key] += coefficient
    return _as_terms(total, 2 * orbitals)


def _as_terms(operator: _Operator, qubits: int) -> Terms:
    strings = {PauliString(qubits, *key): float(value) for key, value in operator.items() if abs(value) > _NEGLIGIBLE}
    return {string: value * y_sign(string) for string, value in strings.items()}


def integrals_from(terms: Mapping[PauliString, float], alpha: int, beta: int) -> Integrals:
    """The inverse, for the Jordan-Wigner form of a real, spin-free Hamiltonian, as far as its digits go."""
    qubits = next(iter(terms)).qubits
    if qubits % 2 or not 0 <= beta <= alpha <= qubits // 2 or not alpha:
        raise InputError(f"{alpha} alpha and {beta} beta electrons do not fit {qubits} qubits, two an orbital")
    terms = {string: value for string, value in terms.items() if value}
    integrals = Integrals(*_fitted(terms, qubits // 2), alpha, beta)
    again, sizes = qubit_hamiltonian(integrals), [abs(value) for string, value in terms.items() if string.weight]
    scale = _COARSEST * max(sizes, default=0.0)
    # What rounding to the decimals in use, and chopping at the smallest term, can have done.
    step = next((10.0**-d for d in range(2, 7) if all(abs(round(size, d) - size) < 1e-12 for size in sizes)), 0.0)
    rounding, chopping = 2 * min(step, scale), 2 * min([*sizes, scale])
    misfits = {string: abs(terms.get(string, 0.0) - again.get(string, 0.0)) for string in {**terms, **again}}
    for string, misfit in misfits.items():
        if misfit > 1e-6 + rounding + (1e-4 * abs(terms[string]) if string in terms else chopping):
            raise InputError(
                f"the operator's term {string} does not fit a real, spin-free molecular Hamiltonian in Jordan-Wigner "
                "form with alpha on the even qubits and beta on the odd"
            )
    if (worst := max(misfits.values(), default=0.0)) > 1e-5:
        logger.warning(f"the operator seems rounded; the nearest molecule's terms differ from its by up to {worst:.0e}")
    return integrals


def _fitted(terms: Terms, n: int) -> tuple[float, np.ndarray, np.ndarray]:
    """By least squares, since single matrix elements would add up the rounding of many terms.

    An integral only makes terms that move electrons among its own orbitals, so each such set is a small problem.
    """
    pairs = {(p, q): _hops(p, q) for p in range(n) for q in range(p + 1)}
    given = {(string.x, string.z): value * y_sign(string) for string, value in terms.items()}
    unknowns: dict[int, list[tuple[int, ...]]] = defaultdict(list)
    for indices in [(), *pairs, *(a + b for a, b in itertools.combinations_with_replacement(pairs, 2))]:
        unknowns[f2.mask(indices)].append(indices)

    def operator(indices: tuple[int, ...]) -> _Operator:
        if len(indices) < 4:
            return pairs[indices[0], indices[1]] if indices else {(0, 0): 1.0}
        left, right = pairs[indices[0], indices[1]], pairs[indices[2], indices[3]]
        # Half of both orders, in which the terms with an odd number of Y cancel.
        share = 0.5 if left is right else 1.0
        return {(x, z): share * value for (x, z), value in _product(left, right).items() if not f2.parity(x & z)}

    constant, one_body, two_body = 0.0, np.zeros((n, n)), np.zeros((n,) * 4)
    for moved in {f2.mask(qubit // 2 for qubit in f2.set_bits(x)) for x, _ in given} & unknowns.keys():
        columns = [*map(operator, unknowns[moved])]
        keys = list(dict.fromkeys(itertools.chain(*columns)))
        weights = np.array([1.0 if key in given else 1e-4 for key in keys])  # An absent term may have been chopped.
        matrix = weights[:, None] * [[column.get(key, 0.0) for column in columns] for key in keys]
        values = np.linalg.lstsq(matrix, np.array([given.get(key, 0.0) for key in keys]))[0]
        for indices, value in zip(unknowns[moved], values.round(11).tolist(), strict=True):
            if len(indices) == 4:
                two_body[indices] = value
            elif indices:
                one_body[indices] = one_body[indices[::-1]] = value
            else:
                constant = value
    for axes in ((1, 0, 2, 3), (0, 1, 3, 2), (2, 3, 0, 1)):
        two_body = np.where(two_body, two_body, two_body.transpose(axes))
    return constant, one_body + np.einsum("prrq->pq", two_body) / 2, two_body


def _hops(p: int, q: int) -> _Operator:
    """E_pq + E_qp over both spins, or E_pp."""
    total: _Operator = defaultdict(float)
    for (to, start), spin in itertools.product({(p, q), (q, p)}, range(2)):
        for key, coefficient in _product(_ladder(2 * to + spin, 1), _ladder(2 * start + spin, -1)).items():
            total[key] += coefficient
    return {key: coefficient for key, coefficient in total.items() if coefficient}


def _ladder(qubit: int, sign: int) -> _Operator:
    """Creation for +1 and annihilation for −1: X (1 ± Z) / 2, after the Z chain."""
    chain = (1 << qubit) - 1
    return {(1 << qubit, chain): 0.5, (1 << qubit, chain | 1 << qubit): sign / 2}


def _product(left: _Operator, right: _Operator) -> _Operator:
    total: _Operator = defaultdict(float)
    for ((x, z), a), ((other_x, other_z), b) in itertools.product(left.items(), right.items()):
        total[x ^ other_x, z ^ other_z] += a * b * (-1) ** f2.parity(z & other_x)
    return total
