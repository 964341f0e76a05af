"""Davidson's method for the lowest eigenvalue. PySCF's spends longer on its vectors than our H·ψ takes."""

import logging
from collections.abc import Callable

import numpy as np

logger = logging.getLogger(__name__)

_MAX_PRODUCTS = 2_000
_KEPT = 4  # Lowest states at a restart, so that close ones do not have to be told apart again.


def lowest_state(
    multiply: Callable[[np.ndarray], np.ndarray],
    diagonal: np.ndarray,
    start: np.ndarray,
    tolerance: float,
    ceiling: float = np.inf,
) -> tuple[float, np.ndarray]:
    """Until the residual's squared norm and the last gain in energy are both below `tolerance`.

    It gives up once the energy exceeds `ceiling` by more than the residual's norm, which bounds its distance from the
    nearest eigenvalue.
    """
    room = 16 if len(start) > 10**5 else 100
    basis, images, matrix = np.empty((room, len(start))), np.empty((room, len(start))), np.zeros((room, room))
    size, energy, direction = 0, np.inf, start
    for _ in range(_MAX_PRODUCTS):
        basis[size] = direction / np.linalg.norm(direction)
        images[size] = multiply(basis[size])
        size += 1
        matrix[size - 1, :size] = basis[:size] @ images[size - 1]
        energies, states = np.linalg.eigh(matrix[:size, :size], "L")
        gain, energy, state = energy - energies[0], energies[0], states[:, 0] @ basis[:size]
        residual = states[:, 0] @ images[:size] - energy * state
        unsettled = residual @ residual
        if unsettled < (tolerance if gain < tolerance else 1e-22) or (size > 1 and energy - unsettled**0.5 > ceiling):
            return float(energy), state
        if size == room:
            size, lowest = _KEPT, states[:, :_KEPT].T
            basis[:size], images[:size], matrix[:size, :size] = (
                lowest @ basis,
                lowest @ images,
                np.diag(energies[:size]),
            )
        direction = _outside(basis[:size], residual / np.maximum(abs(diagonal - energy), 1e-2))
    logger.warning("FCI did not converge, so errors are measured from an upper bound")
    return float(energy), state


def _outside(basis: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """Projects twice if little is left, since rounding errors then matter."""
    rest = vector - (basis @ vector) @ basis
    return rest if rest @ rest > 0.01 * (vector @ vector) else rest - (basis @ rest) @ basis
