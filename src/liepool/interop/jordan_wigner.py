"""Between integrals and the qubit Hamiltonian, in both directions."""

import itertools
from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from liepool.algebra import f2
from liepool.algebra.pauli import PauliString
from liepool.chemistry.integrals import Integrals
from liepool.system.errors import InputError

Terms = dict[PauliString, float]
_Operator = dict[tuple[int, int], float]  # (x, z) → the coefficient of X^x Z^z, which is real.
_NEGLIGIBLE = 1e-13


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
    strings = {PauliString(2 * n, *key): float(value) for key, value in total.items() if abs(value) > _NEGLIGIBLE}
    return {string: value * (-1) ** (string.y_count // 2) for string, value in strings.items()}


def integrals_from(terms: Mapping[PauliString, float], alpha: int, beta: int) -> Integrals:
    """The inverse, for the Jordan-Wigner form of a real, spin-free Hamiltonian. Anything else is refused."""
    qubits = next(iter(terms)).qubits
    n = qubits // 2
    if qubits % 2 or not 0 <= beta <= alpha <= n or not alpha:
        raise InputError(f"{alpha} alpha and {beta} beta electrons do not fit {qubits} qubits, two an orbital")
    by_flip = defaultdict(list)
    for string, value in terms.items():
        by_flip[string.x].append((string.z, value * (-1) ** (string.y_count // 2)))

    def element(bra: int, ket: int) -> float:
        return sum(value * (-1) ** f2.parity(z & ket) for z, value in by_flip.get(bra ^ ket, []))

    # The vacuum gives the constant, one electron h, and one of each spin (pq|rs).
    constant = element(0, 0)
    one_body = np.array([[element(1 << 2 * p, 1 << 2 * q) for q in range(n)] for p in range(n)]) - constant * np.eye(n)
    two_body = np.zeros((n,) * 4)
    for p, q, r, s in itertools.product(range(n), repeat=4):
        value = element(1 << 2 * p | 2 << 2 * r, 1 << 2 * q | 2 << 2 * s) * (-1) ** ((p > r) + (q > s))
        two_body[p, q, r, s] = value - (r == s) * one_body[p, q] - (p == q) * (one_body[r, s] + (r == s) * constant)
    integrals = Integrals(constant, one_body, two_body, alpha, beta)
    again = qubit_hamiltonian(integrals)
    for string in {*terms, *again}:
        if abs(terms.get(string, 0.0) - again.get(string, 0.0)) > 1e-6:
            raise InputError(
                f"the operator's term {string} does not fit a real, spin-free molecular Hamiltonian in Jordan-Wigner "
                "form with alpha on the even qubits and beta on the odd"
            )
    return integrals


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
