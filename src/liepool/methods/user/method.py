"""A user's function as a `Method`. A step runs it up to its next `yield`, which becomes a row of the trace.

The variables of a running function cannot be stored. So such a run keeps its whole journal, and resumes by calling
the function again, and feeding it what it measured before.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from liepool.algebra.block import angle_count
from liepool.methods import pool_kinds
from liepool.methods.adapt import PATIENCE, WARM_START_ITERATIONS
from liepool.methods.base import Method, Setup
from liepool.methods.meter import BudgetSpent, CircuitMeter
from liepool.methods.on_shots.meter import ShotMeter
from liepool.methods.options import MethodSettings
from liepool.methods.state import State, StopReason
from liepool.methods.user.loading import keywords_of
from liepool.methods.user.meter import Meter, plainest
from liepool.methods.user.options import WARM_START
from liepool.methods.user.session import Session
from liepool.system.errors import InputError, concerning, users_code

_POOL_KINDS = {
    "strings": pool_kinds.STRINGS,
    "qubit-excitations": pool_kinds.QUBIT_EXCITATIONS,
    "fermionic-excitations": pool_kinds.FERMIONIC_EXCITATIONS,
}


class UsersMethod(Method):
    options = frozenset({"max_parameters", "pool_kind"})
    follows_coupling = True
    brings_generators = True
    resumes_from_state = False
    runs_on_shots = True

    @classmethod
    def pool_for(cls, settings: MethodSettings) -> pool_kinds.PoolKind:
        return _POOL_KINDS[settings.pool_kind]

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        assert setup.function, "the run loads it"
        self._setup = setup
        self._function = setup.function
        self._takes_warm_start = WARM_START in keywords_of(setup.function, self.settings.method).defaults
        self._session: Session | None = None
        self._steps: Iterator[Any] | None = None
        self._evaluations_before = 0

        kind = self.pool_for(self.settings)
        if kind is pool_kinds.QUBIT_EXCITATIONS:
            self.pools = [pool_kinds.qubit_excitations(self.problem, self.settings)]
        elif kind is pool_kinds.FERMIONIC_EXCITATIONS:
            self.pools = [pool_kinds.fermionic_excitations(self.problem, self.settings)]
        else:
            self.pools = [setup.pool]

    def warm_state(self, inherited: State, layers: int) -> State:
        return State(generators=inherited.generators, angles=inherited.angles)

    def step(self, state: State, meter: CircuitMeter) -> State:
        is_first = self._session is None
        session = self._session = self._session or Session(self._setup, meter)
        session.meter = meter
        if reason := self._reason_to_stop(state):
            return state.stopped(reason)

        before = session.recorded
        try:
            if is_first and state.generators and not self._takes_warm_start:
                self._put_warm_start_in_front(session, state)
            else:
                reason = self._run_to_next_yield(session, state)
        except BudgetSpent:
            pass
        reason = meter.spent_budget or reason
        if reason:
            session.record_result()

        last = session.recorded
        if last is None or last is before:
            return state.stopped(reason)
        objectives = (*state.objectives[-PATIENCE:], last.objective)
        return state.advanced(generators=last.generators, angles=last.angles, objectives=objectives, stop_reason=reason)

    def step_on_shots(self, state: State, meter: ShotMeter) -> State:
        """Its true energies must not end it. Here `objectives` has a zero for each last step that measured nothing."""
        spent = meter.counts.shots
        found = self.step(state, meter)
        return replace(found, objectives=(*state.objectives, 0.0) if meter.counts.shots == spent else ())

    def _reason_to_stop(self, state: State) -> StopReason | None:
        if angle_count(state.generators) >= self.settings.max_parameters:
            return "max_parameters"
        # A method need not go downhill at every step, so only an energy that stays put counts as a stall.
        if len(state.objectives) > PATIENCE and np.ptp(state.objectives) < self.settings.tolerance:
            return "energy_tolerance"
        return None

    def _put_warm_start_in_front(self, session: Session, state: State) -> None:
        """Optimise its angles, as our ADAPT does. The function's own generators will follow it."""
        session.prefix, session.hidden_angles = state.generators, state.angles
        if not self.settings.shots:
            session.minimise([], [], WARM_START_ITERATIONS, record=False)
        session.has_minimised = False
        session.record([], [])

    def _run_to_next_yield(self, session: Session, state: State) -> StopReason | None:
        name = self.settings.method
        steps = self._steps = self._steps or self._call_function(session, state)
        with users_code(name):
            try:
                ansatz = next(steps)
            except StopIteration as end:
                if _is_an_ansatz(end.value):
                    raise InputError("returns an ansatz, which would be lost; yield it") from None
                return "finished"

        frame = getattr(steps, "gi_frame", None)
        with concerning(f"{frame.f_code.co_filename}, line {frame.f_lineno}" if frame else name):
            if not _is_an_ansatz(ansatz):
                raise InputError(f"should yield (generators, angles), not {ansatz!r:.60}")
            with concerning("the yield"):
                session.record(*ansatz)
        has_optimised = session.meter.counts.evaluations > self._evaluations_before and np.any(ansatz[1])
        if self.settings.optimise_orbitals and has_optimised and not session.has_minimised:
            raise InputError(f"{name}: only meter.minimise rotates the orbitals, so --optimise-orbitals needs it")
        return None

    def _call_function(self, session: Session, state: State) -> Iterator[Any]:
        self._evaluations_before = session.meter.counts.evaluations
        keywords: dict[str, Any] = {}
        if self._takes_warm_start:
            session.hidden_angles = state.orbital_angles
            inherited = [plainest(block) for block in state.generators], state.gate_angles.copy()
            keywords[WARM_START] = inherited if state.generators else None
        with users_code(self.settings.method):
            steps = self._function(Meter(session, self._setup, self.pools[0]), **keywords)
        if not isinstance(steps, Iterator):
            raise InputError(
                f"{self.settings.method}: has no yield; a method is a function that yields (generators, angles)"
            )
        return steps


def _is_an_ansatz(value: Any) -> bool:
    if not isinstance(value, tuple | list) or len(value) != 2:
        return False
    return np.iterable(value[0]) and not isinstance(value[0], str)


METHOD = UsersMethod
