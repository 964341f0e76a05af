"""The slow twin of the simulator: complex amplitudes on all qubits, and operators as Kronecker products."""

import csv
import functools
import itertools

import numpy as np
import scipy.sparse as sparse
from pyscf import ao2mo
from pyscf.tools import fcidump

LETTERS = {"I": [[1, 0], [0, 1]], "X": [[0, 1], [1, 0]], "Y": [[0, -1j], [1j, 0]], "Z": [[1, 0], [0, -1]]}


def kronecker(factors):
    """Qubit q is bit q of an index."""
    return functools.reduce(lambda low, high: sparse.kron(high, low, format="csr"), map(sparse.csr_array, factors))


def pauli(string):
    return kronecker(LETTERS[letter] for letter in str(string))


@functools.cache
def annihilator(qubit, qubits):
    return kronecker([LETTERS["Z"]] * qubit + [[[0.0, 1], [0, 0]]] + [LETTERS["I"]] * (qubits - qubit - 1))


def hamiltonian(constant, one_body, two_body):
    n = len(one_body)
    pairs = list(itertools.product(range(n), repeat=2))
    hop = {
        (p, q): sum(annihilator(2 * p + s, 2 * n).T @ annihilator(2 * q + s, 2 * n) for s in (0, 1)) for p, q in pairs
    }
    total = constant * sparse.eye_array(4**n)
    for p, q in pairs:
        total = total + (one_body[p, q] - np.trace(two_body[p, :, :, q]) / 2) * hop[p, q]
        total = total + hop[p, q] @ sum(two_body[p, q, r, s] / 2 * hop[r, s] for r, s in pairs)
    return sparse.csr_array(total)


@functools.cache
def hamiltonian_of(integrals):
    return hamiltonian(integrals.constant, integrals.one_body, integrals.two_body)


def determinant(qubits, alpha, beta):
    state = np.zeros(2**qubits, complex)
    state[sum(1 << 2 * p for p in range(alpha)) + sum(2 << 2 * p for p in range(beta))] = 1
    return state


def rotate(state, rows):
    for string, angle in rows:
        state = np.cos(angle) * state + 1j * np.sin(angle) * (pauli(string) @ state)
    return state


def expectation(operator, state):
    return np.vdot(state, operator @ state).real


def electrons_and_spin(state):
    qubits = len(state).bit_length() - 1
    a = [annihilator(q, qubits) for q in range(qubits)]
    raising = sum(a[q].T @ a[q + 1] for q in range(0, qubits, 2))
    sz = sum((-1) ** q * a[q].T @ a[q] for q in range(qubits)) / 2
    return expectation(sum(x.T @ x for x in a), state), expectation(raising.T @ raising + sz @ sz + sz, state)


def replay(folder):
    """The energy and the state of a run, from its ansatz.csv and integrals.fcidump alone."""
    stored = fcidump.read(str(folder / "integrals.fcidump"), verbose=False)
    n, electrons, spin = stored["NORB"], stored["NELEC"], stored["MS2"]
    with (folder / "ansatz.csv").open() as file:
        rows = [(row["pauli"], float(row["angle"])) for row in csv.DictReader(file)]
    state = rotate(determinant(2 * n, (electrons + spin) // 2, (electrons - spin) // 2), rows)
    return expectation(hamiltonian(stored["ECORE"], stored["H1"], ao2mo.restore(1, stored["H2"], n)), state), state


def generator(block, angles):
    """`i Σ θ_c P Π_c`, straight from the definition of a block."""
    by_class = dict(zip(block.classes, angles, strict=True))
    classes = (
        sum((state & mask).bit_count() % 2 << k for k, mask in enumerate(block.masks))
        for state in range(2**block.string.qubits)
    )
    return 1j * pauli(block.string).toarray() * [by_class.get(c, 0.0) for c in classes]
