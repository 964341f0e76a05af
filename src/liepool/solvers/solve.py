"""Stepping a solver until it stops, with a checkpoint by the clock and whenever it is interrupted."""

import time
from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from liepool.solvers.journal import Journal
from liepool.solvers.meter import Meter
from liepool.solvers.state import State
from liepool.system.interruption import raise_if_interrupted


class Solver(Protocol):
    def step(self, state: State, meter: Meter) -> State: ...


def solve(
    solver: Solver,
    new_meter: Callable[[State, Journal], Meter],
    resume: tuple[State, Sequence[np.ndarray]],
    save: Callable[[State, Meter, Journal], None],
    seconds_between_saves: float,
) -> State:
    last_save = time.monotonic()

    def begin(state: State, entries: Sequence[np.ndarray] = ()) -> tuple[State, Meter, Journal]:
        journal = Journal(entries, on_entry)
        return state, new_meter(state, journal), journal

    def on_entry() -> None:
        nonlocal last_save
        raise_if_interrupted()
        if time.monotonic() - last_save >= seconds_between_saves:
            save(*position)
            last_save = time.monotonic()

    # One name for all three, so that an interruption never finds a state with another step's journal.
    position = begin(*resume)
    try:
        while position[0].stop_reason is None:
            position = begin((solver.step if position[0].trace else _record_reference)(*position[:2]))
        save(*position)
    except KeyboardInterrupt:
        save(*position)
        raise
    return position[0]


def _record_reference(state: State, meter: Meter) -> State:
    """Every trace starts with the Hartree-Fock determinant."""
    energy = meter.record(meter.compile(()), state.angles).energy
    return meter.next_state(
        step=0, objectives=(energy,), stop_reason="target_error" if meter.is_on_target(energy, energy) else None
    )
