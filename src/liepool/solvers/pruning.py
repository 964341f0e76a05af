"""Removing rotations that no longer pay for their CNOTs."""

import numpy as np

from liepool.simulator.simulator import Circuit
from liepool.solvers.meter import BudgetSpent, Meter
from liepool.solvers.optimiser import Minimum


def prune(meter: Meter, circuit: Circuit, minimum: Minimum, price: float, allowance: float) -> tuple[Circuit, Minimum]:
    """Drop those worth less than `price` a CNOT, if that really costs at most `allowance` in energy.

    With the other angles free to follow, setting angle `k` to zero costs `θ_k² / (2·H⁻¹_kk)`, as in Hassibi and
    Stork's "optimal brain surgeon".
    """
    cnots = np.array([generator.cnots for generator in circuit.generators])
    angles, inverse = minimum.angles.copy(), minimum.inverse_hessian.copy()
    kept, expected_loss = np.ones(len(angles), bool), 0.0
    while kept.sum() > 1:
        losses = np.divide(angles**2, 2 * np.diag(inverse), out=np.full(len(angles), np.inf), where=kept)
        k = int(np.argmin(losses / np.maximum(cnots, 1e-9)))
        expected_loss += losses[k]
        if losses[k] >= price * cnots[k] or expected_loss > allowance:
            break
        column = inverse[k].copy()
        angles -= angles[k] / column[k] * column
        inverse -= np.outer(column, column / column[k])
        kept[k] = False
    if kept.all() or minimum.objective is None:
        return circuit, minimum

    shorter = meter.compile([generator for generator, keep in zip(circuit.generators, kept, strict=True) if keep])
    try:
        objective = meter.evaluate(shorter, angles[kept]).objective
    except BudgetSpent:
        return circuit, minimum._replace(stop_reason="max_evaluations")
    if objective - minimum.objective > min(allowance, 2 * price * cnots[~kept].sum()):
        return circuit, minimum
    return shorter, Minimum(angles[kept], objective, None, inverse[np.ix_(kept, kept)])
