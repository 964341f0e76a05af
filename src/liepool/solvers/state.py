"""Where a solver stands between two steps."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from liepool.algebra import f2
from liepool.algebra.generator import Generator
from liepool.solvers.stopping import StopReason


class Row(NamedTuple):
    """One line of `trace.csv`."""

    iteration: int
    energy: float
    error: float | None
    cnots: int
    cnot_depth: int
    parameters: int
    evaluations: int
    shift_evaluations: int
    electrons: float
    spin_squared: float


@dataclass(frozen=True, eq=False)
class State:
    step: int = 0
    generators: tuple[Generator, ...] = ()
    angles: np.ndarray = field(default_factory=lambda: np.zeros(0))
    objectives: tuple[float, ...] = ()
    """The latest values of the minimised energy, oldest first, which tell whether it still falls."""
    inverse_hessian: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))
    evaluations: int = 0
    shift_evaluations: int = 0
    trace: tuple[Row, ...] = ()
    stop_reason: StopReason | None = None


def cnot_depth(generators: Sequence[Generator]) -> int:
    """Layers of CNOTs when each generator is a block on its qubits, started as early as they are free."""
    busy_until: dict[int, int] = {}
    for generator in generators:
        qubits = list(f2.set_bits(generator.support))
        start = max(busy_until.get(qubit, 0) for qubit in qubits)
        busy_until.update(dict.fromkeys(qubits, start + generator.cnot_depth))
    return max(busy_until.values(), default=0)
