"""Removing blocks that no longer pay for their CNOTs.

With the other angles free to follow, setting a block's angles θ to zero costs `θᵀ (B_θθ)⁻¹ θ / 2`, where B is the
inverse Hessian. This is Hassibi and Stork's "optimal brain surgeon".
"""

import itertools

import numpy as np

from liepool.methods.meter import BudgetSpent, CircuitMeter
from liepool.methods.optimisers import Minimum
from liepool.simulators.base import Circuit


class QuadraticModel:
    """A quadratic model of the energy around a minimum, from which blocks are removed one by one."""

    def __init__(self, circuit: Circuit, angles: np.ndarray, inverse_hessian: np.ndarray) -> None:
        self._circuit, self._angles, self._inverse = circuit, angles.copy(), inverse_hessian.copy()
        self.kept = np.ones(len(circuit.generators), bool)

    def losses(self) -> np.ndarray:
        """What removing each block would cost; infinite for those that are gone."""
        starts, sizes = self._circuit.starts[:-1], np.diff(self._circuit.starts)
        losses = np.full(len(starts), np.inf)
        for size in np.unique(sizes[self.kept]):
            members = self.kept & (sizes == size)
            own = starts[members, None] + np.arange(size)
            angles, inverse = self._angles[own], self._inverse[own[:, :, None], own[:, None]]
            losses[members] = (angles * np.linalg.solve(inverse, angles[..., None])[..., 0]).sum(axis=1) / 2
        return losses

    def remove(self, block: int) -> None:
        for k in range(*self._circuit.starts[block : block + 2]):
            column = self._inverse[k].copy()
            if column[k] > 1e-12:  # Or it was tied to an angle that is gone.
                self._angles -= self._angles[k] / column[k] * column
                self._inverse -= np.outer(column, column / column[k])
        self.kept[block] = False

    def result(self, meter: CircuitMeter) -> tuple[Circuit, np.ndarray, np.ndarray]:
        """The shorter circuit, its angles and its inverse Hessian."""
        circuit = self._circuit
        stays = np.append(np.ones(circuit.starts[0], bool), np.repeat(self.kept, np.diff(circuit.starts)))
        shorter = meter.shortened(circuit, list(itertools.compress(circuit.generators, self.kept)), stays)
        return shorter, self._angles[stays], self._inverse[np.ix_(stays, stays)]


def prune(
    meter: CircuitMeter, circuit: Circuit, minimum: Minimum, prices: np.ndarray, min_merit: float, allowance: float
) -> tuple[Circuit, Minimum]:
    """Drop the blocks worth less than `min_merit` times their price, which is usually their CNOTs.

    One evaluation checks the model. The energy may rise by `allowance`, and by twice that worth of what is dropped.
    """
    model, expected_loss = QuadraticModel(circuit, minimum.angles, minimum.inverse_hessian), 0.0
    while model.kept.sum() > 1:
        losses = model.losses()
        k = int(np.argmin(losses / np.maximum(prices, 1e-9)))
        expected_loss += losses[k]
        if losses[k] >= min_merit * prices[k] or expected_loss > allowance:
            break
        model.remove(k)
    if model.kept.all() or minimum.objective is None:
        return circuit, minimum

    shorter, angles, inverse_hessian = model.result(meter)
    try:
        objective = meter.energies(shorter, angles, with_gradients_price=True).objective
    except BudgetSpent:
        return circuit, minimum._replace(stop_reason="max_evaluations")
    if objective - minimum.objective > min(allowance, 2 * min_merit * prices[~model.kept].sum()):
        return circuit, minimum
    return shorter, Minimum(angles, objective, None, inverse_hessian)
