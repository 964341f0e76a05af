"""Choosing the double excitations that a pool starts from."""

from collections.abc import Callable, Sequence

import numpy as np

from liepool.algebra.tapering import Tapering
from liepool.chemistry.integrals import Integrals
from liepool.chemistry.orbitals import SMALLEST_GAP
from liepool.pools.excitations import Excitation, allowed_excitations
from liepool.pools.options import PoolOptions

Amplitudes = Callable[[Integrals, Sequence[Excitation]], np.ndarray]


def screened_starters(integrals: Integrals, options: PoolOptions, amplitudes: Amplitudes) -> list[Excitation]:
    """The symmetry-allowed doubles that pass both thresholds, largest |v·t| first."""
    doubles = allowed_excitations(integrals, Tapering.of(integrals.qubits, integrals.symmetries), 2)
    doubles = [double for double in doubles if abs(coupling(integrals, double)) >= options.integral_threshold]
    if not doubles:
        return []
    importance = abs(np.array([coupling(integrals, double) for double in doubles]) * amplitudes(integrals, doubles))
    # Symmetry makes many equal, and their order must not hang on the last digit.
    order = np.argsort(-importance.round(10), kind="stable")
    return [doubles[k] for k in order if importance[k] >= options.amplitude_threshold]


def coupling(integrals: Integrals, double: Excitation) -> float:
    """The antisymmetrised integral v = (ia|jb) − (ib|ja)."""

    def integral(i: int, a: int, j: int, b: int) -> float:
        return integrals.two_body[i // 2, a // 2, j // 2, b // 2] if (i % 2, j % 2) == (a % 2, b % 2) else 0.0

    (i, j), (a, b) = double
    return integral(i, a, j, b) - integral(i, b, j, a)


def mp2_amplitudes(integrals: Integrals, doubles: Sequence[Excitation]) -> np.ndarray:
    energies = integrals.qubit_energies(integrals.occupations)
    gaps = [energies[list(double.filled)].sum() - energies[list(double.emptied)].sum() for double in doubles]
    return -np.array([coupling(integrals, double) for double in doubles]) / np.maximum(gaps, SMALLEST_GAP)
