"""Stepping a method until it stops. A checkpoint is saved by the clock, at an interruption, and if foreign code fails.

    Checkpoint
      Progress       the counts, the trace and the snapshots of the ansatz, at the end of the last whole step
        State        all that the method itself knows there
      Journal        what has been measured since

For each step, the method gets a new `CircuitMeter`, and behind that a `StepContext`, which extends the progress.
"""

import contextlib
import logging
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from liepool.algebra.block import angle_count
from liepool.methods.base import Method
from liepool.methods.journal import Journal
from liepool.methods.meter import BudgetSpent, CircuitMeter
from liepool.methods.on_shots.meter import ShotMeter
from liepool.methods.state import State
from liepool.runs.context import RunConstants, StepContext
from liepool.runs.progress import Progress
from liepool.runs.stopping import STALLS
from liepool.system.errors import raise_if_interrupted

logger = logging.getLogger(__name__)

_SAME_ENERGY = 1e-9
"""A first ansatz at angles of zero has the reference's energy, and a rounding error must not reject it."""


class StepInProgress(NamedTuple):
    """It is one value, so that an interruption never finds a state with another step's journal."""

    progress: Progress
    journal: Journal
    context: StepContext
    meter: CircuitMeter


def solve(
    method: Method,
    constants: RunConstants,
    progress: Progress,
    measurements: Sequence[np.ndarray],
    save: Callable[[StepInProgress], None],
    seconds_between_saves: float,
    has_warm_start: bool = False,
) -> None:
    """Go on from `progress`, and from the `measurements` that were made after it. The last save is of the end."""
    last_save = time.monotonic()

    def on_entry() -> None:
        nonlocal last_save
        raise_if_interrupted()
        if time.monotonic() - last_save >= seconds_between_saves:
            save(current)
            last_save = time.monotonic()

    def begin(progress: Progress, journal: Journal) -> StepInProgress:
        context = StepContext(constants, progress, journal)
        layout = context.layout if method.follows_coupling else context.layout._replace(graph=None)
        parts = context, journal, progress.counts, method.settings.max_evaluations, layout
        meter = ShotMeter(*parts, method.settings.shots) if method.settings.shots else CircuitMeter(*parts)
        return StepInProgress(progress, journal, context, meter)

    current = begin(progress, Journal(measurements, on_entry))
    try:
        while current.progress.state.stop_reason is None:
            state = _step(method, current, has_warm_start)
            progress = current.context.progress(state, current.meter.counts)
            current = begin(progress, Journal((), on_entry) if method.resumes_from_state else current.journal)
        save(current)
    except KeyboardInterrupt:
        save(current)
        raise
    except Exception:
        # The user's code, or a sampler's job, may have failed for a passing reason.
        if not method.resumes_from_state or method.settings.shots:
            save(current)
        raise


def _step(method: Method, current: StepInProgress, has_warm_start: bool) -> State:
    state, context, meter = current.progress.state, current.context, current.meter
    if not context.trace:
        return _record_start(state, context, meter, has_warm_start)
    if isinstance(meter, ShotMeter):
        return method.step_on_shots(state, meter)
    state = method.at_target(state, meter) if context.has_arrived(state) else method.step(state, meter)
    # It is not in the journal, so a method that resumes from its start would pay for it again at each step.
    if not state.stop_reason and method.resumes_from_state and context.may_have_arrived(state):
        state = replace(state, stop_reason="target_error")
    if state.stop_reason and context.is_approximate:
        return _confirm_stop(state, context, meter)
    if state.stop_reason == "finished" and context.has_arrived(state):
        return replace(state, stop_reason="target_error")
    return state


def _record_start(state: State, context: StepContext, meter: CircuitMeter, has_warm_start: bool) -> State:
    """Every trace begins with the reference. A first ansatz, such as a warm start's, comes next if it is lower.

    A run on shots could not tell that without paying for it, and takes it on trust.
    """
    no_rotation = np.zeros(len(meter.orbital_pairs))
    meter.record(meter.compile(()), no_rotation)
    at_reference = context.objective_of_reference()

    if state.generators:
        if len(state.angles) == angle_count(state.generators):  # A method's own guess knows no orbital angles.
            state = replace(state, angles=np.append(no_rotation, state.angles))
        circuit = meter.compile(state.generators, state.angles)
        if isinstance(meter, ShotMeter):
            meter.record(circuit, state.angles)
            return replace(state, objectives=())
        with contextlib.suppress(BudgetSpent):
            objective = meter.evaluate(circuit, state.angles).objective
            if objective < at_reference + _SAME_ENERGY:
                meter.record(circuit, state.angles)
                return replace(state, objectives=(objective,))
            if has_warm_start:
                logger.warning("the ansatz of --start-from lies above the reference here, so it is not used")
    return State(angles=no_rotation, places=state.places, objectives=(at_reference,))


def _confirm_stop(state: State, context: StepContext, meter: CircuitMeter) -> State:
    """On an approximate simulator, a refined energy alone decides whether the target is met."""
    if not context.trace[-1].is_replay:
        context.record_refinement(meter.compile(state.generators, state.angles), state.angles)
    if context.has_arrived(state):
        return replace(state, stop_reason="target_error")
    if state.stop_reason in STALLS and context.is_at_limit:
        return replace(state, stop_reason="max_determinants")
    if state.stop_reason == "target_error":
        return replace(state, stop_reason=None)
    return state
