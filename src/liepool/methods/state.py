"""Where a method stands between two steps."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from liepool.algebra.block import Block, angle_count

StopReason = Literal[
    "target_error",
    "max_evaluations",
    "max_parameters",
    "shots",
    "vanishing_gradient",  # Also: no step downhill was found, or tUPS has made all its starts.
    "energy_tolerance",
    "gate_error",  # The next step would have done more harm than good.
    "finished",  # A user's function has returned.
    "max_determinants",  # No method gives this one: the run does, for a stall at the simulator's limit.
]
MAX_STEP_SIZE = 0.5


class Pace(NamedTuple):
    """How a run with `--shots` measures and moves at present."""

    precision: float
    """One over the mean σ²/h of the gradients that a step measures, for errors σ and curvatures h.

    Shots are proportional to it, and the energy that the step can still resolve is inversely so.
    """
    step_size: float = MAX_STEP_SIZE
    """Of the optimiser, as a share of Newton's step."""
    trusted: int = 0
    """So many first angles may be better than a step can tell, as a warm start's are. See `descent.descend`."""


@dataclass(frozen=True, eq=False)
class State:
    step: int = 0
    generators: tuple[Block, ...] = ()
    angles: np.ndarray = field(default_factory=lambda: np.zeros(0))
    """Those of the orbitals, if they are optimised, and then those of the generators."""
    places: tuple[int, ...] = ()
    """The qubit of each spin orbital in the circuit, where that is not its own number."""
    objectives: tuple[float, ...] = ()
    """The latest values of the minimised energy, oldest first, which tell whether it still falls."""
    inverse_hessian: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))
    """The optimiser's estimate at these angles; empty if it keeps none."""
    stop_reason: StopReason | None = None
    pace: Pace | None = None

    def advanced(self, **changes: Any) -> "State":
        """The state one step later."""
        return replace(self, step=self.step + 1, **changes)

    def stopped(self, reason: StopReason | None) -> "State":
        return self.advanced(stop_reason=reason)

    @property
    def orbital_angles(self) -> np.ndarray:
        return self.angles[: len(self.angles) - angle_count(self.generators)]

    @property
    def gate_angles(self) -> np.ndarray:
        return self.angles[len(self.orbital_angles) :]

    def active_generators(self) -> list[Block]:
        """Those that have an angle other than zero."""
        angles = self.gate_angles
        ends = itertools.accumulate((len(block.classes) for block in self.generators), initial=0)
        spans = zip(self.generators, itertools.pairwise(ends), strict=True)
        return [block for block, (start, stop) in spans if angles[start:stop].any()]


def has_stalled(objectives: Sequence[float], patience: int, tolerance: float) -> bool:
    """Whether the last `patience` values together gained less than `tolerance`."""
    return len(objectives) > patience and objectives[-patience - 1] - objectives[-1] < tolerance
