"""Stepping a method until it stops, with a checkpoint by the clock, and whenever it is interrupted or fails."""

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
from liepool.methods.state import State
from liepool.runs.bench import Rig, StepBench
from liepool.runs.progress import Progress
from liepool.runs.stopping import STALLS
from liepool.system.errors import raise_if_interrupted

logger = logging.getLogger(__name__)


class Position(NamedTuple):
    """A step under way. It is one value, so that an interruption never finds a state with another step's journal."""

    progress: Progress
    journal: Journal
    bench: StepBench
    meter: CircuitMeter


def solve(
    method: Method,
    rig: Rig,
    progress: Progress,
    measurements: Sequence[np.ndarray],
    save: Callable[[Position], None],
    seconds_between_saves: float,
    has_warm_start: bool = False,
) -> None:
    """Go on from `progress`, and from the `measurements` that were made after it. The last save is of the end."""
    last_save = time.monotonic()

    def on_entry() -> None:
        nonlocal last_save
        raise_if_interrupted()
        if time.monotonic() - last_save >= seconds_between_saves:
            save(position)
            last_save = time.monotonic()

    def begin(progress: Progress, journal: Journal) -> Position:
        bench = StepBench(rig, progress, journal)
        layout = bench.layout if method.follows_coupling else bench.layout._replace(graph=None)
        meter = CircuitMeter(bench, journal, progress.counts, method.settings.max_evaluations, layout)
        return Position(progress, journal, bench, meter)

    position = begin(progress, Journal(measurements, on_entry))
    try:
        while position.progress.state.stop_reason is None:
            state = _step(method, position, has_warm_start)
            progress = position.bench.progress(state, position.meter.counts)
            position = begin(progress, Journal((), on_entry) if method.resumes_from_state else position.journal)
        save(position)
    except KeyboardInterrupt:
        save(position)
        raise
    except Exception:
        if not method.resumes_from_state:  # The user's code may have failed for a passing reason.
            save(position)
        raise


def _step(method: Method, position: Position, has_warm_start: bool) -> State:
    state, bench, meter = position.progress.state, position.bench, position.meter
    if not bench.trace:
        return _record_start(state, meter, has_warm_start)
    state = method.at_target(state, meter) if bench.has_arrived(state) else method.step(state, meter)
    if state.stop_reason and bench.is_approximate:
        return _confirm_stop(state, bench, meter)
    if state.stop_reason == "finished" and bench.has_arrived(state):
        return replace(state, stop_reason="target_error")
    return state


def _record_start(state: State, meter: CircuitMeter, has_warm_start: bool) -> State:
    """Every trace begins with the reference. A first ansatz, such as a warm start's, comes next if it is lower."""
    no_rotation = np.zeros(len(meter.orbital_pairs))
    meter.record(meter.compile(()), no_rotation)
    reference_energy = meter.bench.history[0].energy

    if state.generators:
        if len(state.angles) == angle_count(state.generators):  # A method's own guess knows no orbital angles.
            state = replace(state, angles=np.append(no_rotation, state.angles))
        circuit = meter.compile(state.generators, state.angles)
        with contextlib.suppress(BudgetSpent):
            objective = meter.evaluate(circuit, state.angles).objective
            if objective < reference_energy + 1e-9:
                meter.record(circuit, state.angles)
                return replace(state, objectives=(objective,))
            if has_warm_start:
                logger.warning("the ansatz of --start-from lies above the reference here, so it is not used")
    return State(angles=no_rotation, places=state.places, objectives=(reference_energy,))


def _confirm_stop(state: State, bench: StepBench, meter: CircuitMeter) -> State:
    """On an approximate simulator, a refined energy alone decides whether the target is met."""
    if not bench.trace[-1].is_replay:
        bench.record_refinement(meter.compile(state.generators, state.angles), state.angles)
    if bench.has_arrived(state):
        return replace(state, stop_reason="target_error")
    if state.stop_reason in STALLS and bench.is_at_limit:
        return replace(state, stop_reason="max_determinants")
    if state.stop_reason == "target_error":
        return replace(state, stop_reason=None)
    return state
