"""Where a solver stands between two steps, and why it stops.

The stopping rules decide how far a run goes, but not which way, so a run can be extended.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np

from liepool.algebra.block import Block, angle_count
from liepool.problems.units import Units

StopReason = Literal[
    "target_error", "max_evaluations", "max_parameters", "max_determinants", "vanishing_gradient", "energy_tolerance"
]
STALLS = ("vanishing_gradient", "energy_tolerance")
"""Either becomes `max_determinants` where the simulator's bound cramped the last step."""

RULE_BEHIND: dict[StopReason, str] = {
    "target_error": "target_error",
    "max_evaluations": "max_evaluations",
    "max_parameters": "max_parameters",
    "energy_tolerance": "tolerance",
}
"""The setting behind each reason."""
STOPPING_RULES = frozenset(RULE_BEHIND.values())
BUDGETS = ("max_evaluations", "max_parameters")
"""Each is both a rule and the reason of a run that it stopped."""


def goes_further(rule: str, before: float | None, after: float | None) -> bool:
    """Whether a rule lets a run go further than it did: a larger budget, or a smaller error. None is no limit."""

    def reach(value: float | None) -> float:
        if value is None:
            return math.inf
        return value if rule in BUDGETS else -value

    return reach(after) > reach(before)


def is_lifted(reason: StopReason, before: Mapping[str, Any], after: Mapping[str, Any]) -> bool:
    """Whether a run that stopped for this reason under some rules may go on under others."""
    if reason == "vanishing_gradient":  # Within a fixed number of layers, which tUPS may now outgrow.
        return bool(before.get("layers")) and after["layers"] is None
    rule = "tolerance" if reason == "max_determinants" else RULE_BEHIND.get(reason)
    return rule is not None and goes_further(rule, before[rule], after[rule])


def has_stalled(objectives: Sequence[float], patience: int, tolerance: float) -> bool:
    """Whether the last `patience` values together gained less than `tolerance`."""
    return len(objectives) > patience and objectives[-patience - 1] - objectives[-1] < tolerance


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
    electrons: float | None
    spin_squared: float | None
    """A sum of Pauli strings has no spin, and `electrons` only if it conserves a particle number."""
    truncation_error: float | None = None
    determinants: int | None = None
    """Only a row that confirms the one before it, by a finer replay of the same circuit, has these two."""

    @property
    def is_replay(self) -> bool:
        return self.determinants is not None

    def for_user(self, units: Units) -> "Row":
        """From the units that the run works in. Where a replay gave no estimate, the error was infinite."""
        error, truncation = (
            None if value is None or math.isinf(value) else units.unit * value
            for value in (self.error, self.truncation_error)
        )
        return self._replace(energy=units.energy(self.energy), error=error, truncation_error=truncation)


@dataclass(frozen=True, eq=False)
class State:
    """Its energies are in the units that the run works in."""

    step: int = 0
    generators: tuple[Block, ...] = ()
    angles: np.ndarray = field(default_factory=lambda: np.zeros(0))
    """Those of the orbitals, if they are optimised, and then those of the generators."""
    places: tuple[int, ...] = ()
    """The qubit of each spin orbital in the circuit, where that is not its own number."""
    objectives: tuple[float, ...] = ()
    """The latest values of the minimised energy, oldest first, which tell whether it still falls."""
    inverse_hessian: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))
    evaluations: int = 0
    shift_evaluations: int = 0
    trace: tuple[Row, ...] = ()
    stop_reason: StopReason | None = None
    is_cramped: bool = False
    """Whether the simulator's bound on determinants limited the last row that was recorded."""

    def turned(self) -> list[Block]:
        """The generators that have an angle other than zero."""
        end = len(self.angles) - angle_count(self.generators)
        ends = itertools.accumulate((len(block.classes) for block in self.generators), initial=end)
        spans = zip(self.generators, itertools.pairwise(ends), strict=True)
        return [block for block, (start, stop) in spans if self.angles[start:stop].any()]
