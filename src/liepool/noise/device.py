"""How noisy a device is: one error for all CNOTs and one for all bits, or those of a calibration.

A CNOT with the error p is followed by one of the 15 two-qubit Paulis with the probability p/15 each. That is the same
channel as a Poisson number of such *faults*, whose mean is the *rate*

    λ = −(15/16) · ln(1 − 16p/15),

since both shrink every Pauli's expectation value by 1 − 16p/15. Rates add: a circuit's faults are Poisson too, and
three CNOTs in place of one have three times the rate.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from liepool.noise.options import MAX_GATE_ERROR, MAX_READOUT_ERROR

_NOTHING_LEFT = 1e-9
"""Stands for a factor of zero, whose rate would be infinite."""

Pair = tuple[int, ...]
"""A CNOT's control and its target."""


def gate_rate(gate_error: float) -> float:
    return -MAX_GATE_ERROR * math.log1p(-min(gate_error / MAX_GATE_ERROR, 1 - _NOTHING_LEFT))


def readout_rate(readout_error: float) -> float:
    """Of X, Y and Z faults on one qubit, which then shrink each of its Paulis by 1 − 2q, as a misread bit does."""
    return -3 / 4 * math.log1p(-min(readout_error / MAX_READOUT_ERROR, 1 - _NOTHING_LEFT))


class Calibration(NamedTuple):
    source: str
    """What to call it in a message."""
    gate_errors: Mapping[Pair, float]
    """The p of each edge that works, in both directions."""
    readout_errors: Mapping[int, float]


@dataclass(frozen=True)
class Device:
    gate_error: float
    """With a calibration, the mean over the CNOTs of the circuit that it was `fitted_to`."""
    readout_error: float | None = None
    """With None, those of the calibration, or else none."""
    calibration: Calibration | None = None

    def fitted_to(self, cnots: Sequence[Pair]) -> Self:
        """With the gate error that has the mean rate of these CNOTs."""
        if self.calibration is None or not cnots:
            return self
        mean_rate = float(self.rates(cnots).mean())
        return replace(self, gate_error=-MAX_GATE_ERROR * math.expm1(-mean_rate / MAX_GATE_ERROR))

    def rates(self, cnots: Sequence[Pair]) -> np.ndarray:
        if self.calibration is None:
            return np.full(len(cnots), gate_rate(self.gate_error))
        return np.array([gate_rate(self.calibration.gate_errors[pair]) for pair in cnots])

    def relative_rates(self, cnots: Sequence[Pair]) -> np.ndarray:
        """Over the rate of `gate_error`. Another gate error scales all edges alike."""
        return self.rates(cnots) / gate_rate(self.gate_error) if self.gate_error else np.ones(len(cnots))

    def missing_edge(self, cnots: Sequence[Pair]) -> Pair | None:
        """The first on which the calibration has no working gate."""
        known = self.calibration.gate_errors if self.calibration else None
        return next((pair for pair in cnots if known is not None and pair not in known), None)

    def readout_errors(self, qubits: Sequence[int]) -> np.ndarray:
        if self.readout_error is not None or self.calibration is None:
            return np.full(len(qubits), self.readout_error or 0.0)
        return np.array([self.calibration.readout_errors.get(qubit, 0.0) for qubit in qubits])
