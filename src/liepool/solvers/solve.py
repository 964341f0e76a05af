"""Stepping a solver until it stops, with a checkpoint by the clock and whenever it is interrupted."""

import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from liepool.algebra.block import Block
from liepool.chemistry.integrals import Integrals
from liepool.solvers.adapt import Adapt
from liepool.solvers.block_adapt import BlockAdapt
from liepool.solvers.journal import Journal
from liepool.solvers.meter import Meter
from liepool.solvers.ni_ducc import NiDucc
from liepool.solvers.settings import RunSettings
from liepool.solvers.solver import Solver
from liepool.solvers.state import State
from liepool.solvers.tups import Tups
from liepool.system.interruption import raise_if_interrupted


class Position(NamedTuple):
    """A step under way. It is one value, so that an interruption never finds a state with another step's journal."""

    state: State
    meter: Meter
    journal: Journal


def solver_for(integrals: Integrals, pools: Sequence[Sequence[Block]], settings: RunSettings) -> Solver:
    solvers = {"adapt": Adapt, "block-adapt": BlockAdapt, "layers": NiDucc, "tups": Tups}
    return solvers[settings.traits.solver](integrals, pools, settings)  # type: ignore[abstract]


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
        return _record_start(state, meter)
    last = state.trace[-1]
    if meter.meets_target(last.energy, state.objectives[-1], last.spin_squared):
        return solver.at_target(state, meter)
    return solver.step(state, meter)


def _record_start(state: State, meter: Meter) -> State:
    """Every trace begins with the Hartree-Fock determinant. The ansatz of a warm start comes next."""
    at_rest = np.zeros(len(meter.orbital_pairs))
    objective = meter.record(meter.compile(()), at_rest).energy
    if state.generators:
        circuit = meter.compile(state.generators)
        objective = meter.evaluate(circuit, state.angles).objective
        meter.record(circuit, state.angles)
    return meter.next_state(step=0, angles=state.angles if state.generators else at_rest, objectives=(objective,))
