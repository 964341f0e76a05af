"""The Hamiltonian as the Slater-Condon rules want it: lists of the moves that have a nonzero integral."""

from typing import NamedTuple

import numpy as np

from liepool.chemistry.integrals import Integrals


class Moves(NamedTuple):
    """Moves of electrons, sorted by the qubits that they empty.

    Moves `starts[k]:starts[k + 1]` need the qubits `emptied[k]` full and their own `filled` qubits empty.
    """

    emptied: np.ndarray
    starts: np.ndarray
    filled: np.ndarray
    codes: np.ndarray
    """What the move XORs into an index."""
    chains: np.ndarray
    """The qubits whose parity gives the Jordan-Wigner sign."""
    values: np.ndarray


class Terms(NamedTuple):
    constant: float
    energies: np.ndarray
    repulsion: np.ndarray
    singles: Moves
    spectators: np.ndarray
    """For each single move, what each occupied qubit adds to its value."""
    doubles: Moves


def terms_of(integrals: Integrals, codes: np.ndarray) -> Terms:
    """The whole Hamiltonian, on spin orbitals."""
    spin = np.eye(2)
    two_body = np.kron(integrals.two_body, np.multiply.outer(spin, spin))
    return _terms(integrals.constant, np.kron(integrals.one_body, spin), two_body, codes)


def one_spin_terms(integrals: Integrals) -> Terms:
    """The part that involves one spin only, with half the constant. An index is its string of orbitals."""
    return _terms(integrals.constant / 2, integrals.one_body, integrals.two_body, 1 << np.arange(integrals.orbitals))


def _terms(constant: float, one_body: np.ndarray, two_body: np.ndarray, codes: np.ndarray) -> Terms:
    # moved[i, j, a, b] = (ia|jb) − (ib|ja)
    moved = two_body.transpose(0, 2, 1, 3) - two_body.transpose(0, 2, 3, 1)
    n = len(one_body)
    field = np.einsum("ikak->iak", moved)
    i, a = np.nonzero(((one_body != 0) | field.any(axis=2)) & ~np.eye(n, dtype=bool))
    sign = (-1.0) ** (i < a)
    singles = _moves([i], [a], sign * one_body[i, a], codes)
    spectators = sign[:, None] * field[i, a]

    i, j, a, b = np.nonzero(moved)
    distinct = (i < j) & (a < b) & (i != a) & (i != b) & (j != a) & (j != b)
    i, j, a, b = i[distinct], j[distinct], a[distinct], b[distinct]
    sign = -((-1.0) ** ((i < a) ^ (i < b) ^ (j < a) ^ (j < b)))
    doubles = _moves([i, j], [a, b], sign * moved[i, j, a, b], codes)
    repulsion = np.einsum("ijij->ij", moved).copy()
    return Terms(constant, np.diag(one_body).copy(), repulsion, singles, spectators, doubles)


def _moves(sources: list[np.ndarray], targets: list[np.ndarray], values: np.ndarray, codes: np.ndarray) -> Moves:
    xor = np.bitwise_xor.reduce
    emptied, filled, touched = (xor(1 << np.array(sources)), xor(1 << np.array(targets)), np.array(sources + targets))
    starts = np.flatnonzero(np.diff(emptied, prepend=-1))
    chains = xor((1 << touched) - 1)
    return Moves(emptied[starts], np.append(starts, len(values)), filled, xor(codes[touched]), chains, values)
