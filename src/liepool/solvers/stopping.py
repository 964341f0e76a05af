"""When a run stops. These settings decide how far it goes, but not which way, so a run can be extended."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Literal

StopReason = Literal["target_error", "max_evaluations", "max_parameters", "vanishing_gradient", "energy_tolerance"]

RULE_BEHIND: dict[StopReason, str] = {
    "target_error": "target_error",
    "max_evaluations": "max_evaluations",
    "max_parameters": "max_parameters",
    "energy_tolerance": "tolerance",
}
"""The setting behind each reason. Nothing lifts a vanishing gradient."""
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
    rule = RULE_BEHIND.get(reason)
    return rule is not None and goes_further(rule, before[rule], after[rule])


def has_stalled(objectives: Sequence[float], patience: int, tolerance: float) -> bool:
    """Whether the last `patience` values together gained less than `tolerance`."""
    return len(objectives) > patience and objectives[-patience - 1] - objectives[-1] < tolerance
