"""Stepping a solver until it stops, with a checkpoint by the clock and whenever it is interrupted."""

import contextlib
import logging
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from liepool.algebra.block import Block, angle_count
from liepool.methods.adapt import Adapt
from liepool.methods.base import Solver
from liepool.methods.block_adapt import BlockAdapt
from liepool.methods.fermionic import FermionicAdapt, Uccsd
from liepool.methods.meter import BudgetSpent, Journal, Meter
from liepool.methods.ni_ducc import NiDucc
from liepool.methods.settings import RunSettings
from liepool.methods.state import State
from liepool.methods.tups import Tups
from liepool.problems.base import Problem
from liepool.system.errors import raise_if_interrupted

logger = logging.getLogger(__name__)


class Position(NamedTuple):
    """A step under way. It is one value, so that an interruption never finds a state with another step's journal."""

    state: State
    meter: Meter
    journal: Journal


def solver_for(problem: Problem, pools: Sequence[Sequence[Block]], settings: RunSettings) -> Solver:
    solvers = {
        "adapt": Adapt,
        "block-adapt": BlockAdapt,
        "layers": NiDucc,
        "tups": Tups,
        "uccsd": Uccsd,
        "fermionic-adapt": FermionicAdapt,
    }
    return solvers[settings.traits.solver](problem, pools, settings)  # type: ignore[abstract]


def solve(
    solver: Solver,
    new_meter: Callable[[State, Journal], Meter],
    state: State,
    measurements: Sequence[np.ndarray],
    save: Callable[[Position], None],
    seconds_between_saves: float,
) -> State:
    """Go on from `state`, and from the `measurements` that an interrupted step had made after it."""
    last_save = time.monotonic()

    def begin(state: State, entries: Sequence[np.ndarray] = ()) -> Position:
        journal = Journal(entries, on_entry)
        return Position(state, new_meter(state, journal), journal)

    def on_entry() -> None:
        nonlocal last_save
        raise_if_interrupted()
        if time.monotonic() - last_save >= seconds_between_saves:
            save(position)
            last_save = time.monotonic()

    position = begin(state, measurements)
    try:
        while position.state.stop_reason is None:
            position = begin(_step(solver, position.state, position.meter))
        save(position)
    except KeyboardInterrupt:
        save(position)
        raise
    return position.state


def _step(solver: Solver, state: State, meter: Meter) -> State:
    if not state.trace:
        return _record_start(state, meter, solver.has_warm_start)
    state = solver.at_target(state, meter) if meter.has_arrived(state) else solver.step(state, meter)
    return meter.confirmed(state) if state.stop_reason and not meter.is_exact else state


def _record_start(state: State, meter: Meter, is_inherited: bool) -> State:
    """Every trace begins with the reference. The ansatz of a warm start comes next, if it is lower."""
    at_rest = np.zeros(len(meter.orbital_pairs))
    cold = meter.record(meter.compile(()), at_rest).energy
    if state.generators:
        if len(state.angles) == angle_count(state.generators):  # A solver's own start knows no orbital angles.
            state = replace(state, angles=np.append(at_rest, state.angles))
        circuit = meter.compile(state.generators, state.angles)
        with contextlib.suppress(BudgetSpent):
            if (warm := meter.evaluate(circuit, state.angles).objective) < cold + 1e-9:
                meter.record(circuit, state.angles)
                return meter.next_state(step=0, angles=state.angles, objectives=(warm,))
            if is_inherited:
                logger.warning("the ansatz of --start-from lies above the reference here, so it is not used")
    nothing = np.zeros((0, 0))
    return meter.next_state(step=0, generators=(), angles=at_rest, inverse_hessian=nothing, objectives=(cold,))
