"""When a run stops. The rules decide how far it goes, but not which way, so a run can be extended."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from liepool.chemistry.determinants import has_spin, spin_squared_of
from liepool.methods.state import StopReason

STALLS = ("vanishing_gradient", "energy_tolerance")
"""Either becomes `max_determinants` where the simulator's bound cramped the last step."""

RULE_BEHIND: dict[StopReason, str] = {
    "target_error": "target_error",
    "max_evaluations": "max_evaluations",
    "max_parameters": "max_parameters",
    "shots": "shots",
    "energy_tolerance": "tolerance",
}
"""The setting behind each reason."""
STOPPING_RULES = frozenset(RULE_BEHIND.values())
BUDGETS = ("max_evaluations", "max_parameters", "shots")
"""Each is both a rule and the reason of a run that it stopped."""


class Target(NamedTuple):
    """The state that a run aims at, in the run's units. It is the only place where the exact energy steers a run."""

    exact_energy: float | None = None
    max_error: float | None = None
    unpaired: int | None = None
    """2S, if the problem has a spin."""
    holds_spin: bool = False
    spin_weight: float = 0.0
    exact_uncertainty: float = 0.0
    overlap_weight: float = 0.0
    is_chosen: bool = False
    """States of a higher spin then often lie below it, and a little of them would hide an error."""

    def penalties(self, spin_squared: float | None, overlap: float | None) -> float:
        """What the objective adds to the energy of a state with the right electron counts."""
        excess = 0.0 if self.unpaired is None or spin_squared is None else spin_squared - spin_squared_of(self.unpaired)
        return self.spin_weight * excess + self.overlap_weight * (overlap or 0.0)

    def is_accurate(self, energy: float, uncertainty: float) -> bool:
        if self.max_error is None or self.exact_energy is None:
            return False
        return abs(energy - self.exact_energy) + uncertainty + self.exact_uncertainty <= self.max_error

    def is_met(self, energy: float, objective: float, spin_squared: float | None, uncertainty: float) -> bool:
        """The energy must be accurate with the penalties too, or a leak into another state could pass for accuracy."""
        if self.unpaired is not None and spin_squared is not None:
            has_other_spin = not has_spin(spin_squared, self.unpaired)
            if self.holds_spin and has_other_spin:
                return False
        forgiven = 0.0 if self.is_chosen else self.penalties(spin_squared, overlap=None)
        highest = max(energy, objective - forgiven)
        return self.is_accurate(energy, uncertainty) and self.is_accurate(highest, uncertainty)


def goes_further(rule: str, before: float | None, after: float | None) -> bool:
    """Whether a rule lets a run go further than it did: a larger budget, or a smaller error. None is no limit."""

    def extent(value: float | None) -> float:
        if value is None:
            return math.inf
        return value if rule in BUDGETS else -value

    return extent(after) > extent(before)


def is_lifted(reason: StopReason, before: Mapping[str, Any], after: Mapping[str, Any]) -> bool:
    """Whether a run that stopped for this reason under some rules may go on under others."""
    if reason == "vanishing_gradient":  # Within a fixed number of layers, which tUPS may now outgrow.
        return bool(before.get("layers")) and after["layers"] is None
    if reason == "finished":  # Its optimiser may have ended early, at a target that a replay did not confirm.
        return goes_further("target_error", before["target_error"], after["target_error"])
    rule = "tolerance" if reason == "max_determinants" else RULE_BEHIND.get(reason)
    return rule is not None and goes_further(rule, before[rule], after[rule])
