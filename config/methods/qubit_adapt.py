"""Qubit-ADAPT-VQE, after Tang and others (2021), on its own pool.

The pool has each Pauli string of the singles and doubles between any spin orbitals, without the Z chains. A step
appends the string with the largest gradient, and optimises all angles.
"""

import itertools

import numpy as np


def qubit_adapt(meter, *, min_gradient=1e-5, iterations=200):
    pool = qubit_pool(meter.problem)
    generators, angles = [], np.zeros(0)
    while pool:
        gradients = abs(meter.pool_gradients(generators, angles, pool))
        if gradients.max() < min_gradient:
            return
        best = np.argmax(gradients.round(9))  # Symmetry makes many equal, and rounding errors must not decide.
        generators = [*generators, pool[best]]
        angles = meter.minimise(generators, np.append(angles, 0.0), iterations)
        yield generators, angles


def qubit_pool(problem):
    """The strings of X and Y on two or four qubits, with an odd number of Y, that keep the symmetries.

    The spin parities are among the symmetries, and a string that breaks one never has a gradient.
    """
    pool = []
    for weight in (2, 4):
        for qubits in itertools.combinations(range(problem.qubits), weight):
            flipped = sum(1 << qubit for qubit in qubits)
            if any((flipped & symmetry).bit_count() % 2 for symmetry in problem.symmetries):
                continue
            for letters in itertools.product("XY", repeat=weight):
                if letters.count("Y") % 2:
                    letter_at = dict(zip(qubits, letters, strict=True))
                    pool.append("".join(letter_at.get(qubit, "I") for qubit in range(problem.qubits)))
    return pool
