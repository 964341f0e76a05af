"""Davidson's method for the lowest eigenstates of a large matrix (J. Comput. Phys. 17, 87), for FCI and selected CI.

It solves the problem in a small basis. Each state's residual `r = (H − E)·ψ`, divided by `|H_ii − E|`, then joins that.
"""

import logging
from collections.abc import Callable

import numpy as np

logger = logging.getLogger(__name__)

_MAX_ITERATIONS = 2_000
_EXTRA_KEPT = 3  # More states at a restart, so that close ones do not have to be told apart again.
_NOTHING_NEW = 1e-20  # Of a direction's squared norm.


def room_for(count: int, size: int) -> int:
    """The vectors of the basis for so many states. Their images take as much memory again."""
    return max(16 if size > 10**5 else 100, 4 * count + _EXTRA_KEPT)


def lowest_states(
    multiply: Callable[[np.ndarray], np.ndarray],
    diagonal: np.ndarray,
    starts: np.ndarray,
    tolerance: float,
    ceiling: float = np.inf,
) -> tuple[np.ndarray, np.ndarray]:
    """An energy and a row for each row of `starts`. Each residual's squared norm and last gain are below `tolerance`.

    It gives up once the lowest energy exceeds `ceiling` by more than its residual's norm, which bounds its distance
    from the nearest eigenvalue.
    """
    count, room = len(starts), room_for(*starts.shape)
    basis, images = np.empty((2, room, starts.shape[1]))
    matrix = np.zeros((room, room))
    size, energies, directions = 0, np.full(count, np.inf), starts
    for iteration in range(_MAX_ITERATIONS):
        for direction in directions:
            new = _outside(basis[:size], direction)
            if new @ new > _NOTHING_NEW * (direction @ direction):
                basis[size] = new / np.linalg.norm(new)
                images[size] = multiply(basis[size])
                size += 1
                matrix[size - 1, :size] = basis[:size] @ images[size - 1]

        levels, mixtures = np.linalg.eigh(matrix[:size, :size], "L")
        gains, energies = energies - levels[:count], levels[:count]
        states = mixtures[:, :count].T @ basis[:size]
        residuals = mixtures[:, :count].T @ images[:size] - energies[:, None] * states
        squares = np.einsum("ij,ij->i", residuals, residuals)
        is_unsettled = squares >= np.where(gains < tolerance, tolerance, 1e-22)
        if not is_unsettled.any() or (iteration and energies[0] - squares[0] ** 0.5 > ceiling):
            return energies, states

        if size + count > room:
            kept = mixtures[:, : count + _EXTRA_KEPT].T
            basis[: len(kept)], images[: len(kept)] = kept @ basis[:size], kept @ images[:size]
            size = len(kept)
            matrix[:size, :size] = np.diag(levels[:size])
        directions = residuals[is_unsettled] / np.maximum(abs(diagonal - energies[is_unsettled, None]), 1e-2)
    logger.warning("the exact energy did not converge, so errors are measured from an upper bound")
    return energies, states


def _outside(basis: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """Projects twice if little is left, since rounding errors then matter."""
    rest = vector - (basis @ vector) @ basis
    return rest if rest @ rest > 0.01 * (vector @ vector) else rest - (basis @ rest) @ basis
