"""What lies between a user's calls and the `CircuitMeter`: their compiled circuits, and angles they never see.

Those *hidden* angles come first. They are the orbitals', and a warm start's if the function does not take it over.
"""

import math
import operator
import threading
import zlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from liepool.algebra.block import Block, angle_count
from liepool.circuits.costs import costs
from liepool.methods.base import Setup
from liepool.methods.fixed_ansatz import iterations_if_approximate
from liepool.methods.meter import BudgetSpent, CircuitMeter
from liepool.methods.on_shots.meter import ShotMeter
from liepool.methods.optimisers import MAX_DENSE_HESSIAN, Minimum, minimise_bfgs, minimise_lbfgs
from liepool.methods.preconditioning import Preconditioner, Scales
from liepool.methods.state import Pace
from liepool.methods.user.on_shots import minimised
from liepool.problems.generators import as_gates, checked_angles
from liepool.simulators.base import Circuit, Evaluation
from liepool.system.errors import InputError

_MIN_EXPECTED_ANGLE = 1e-3
"""An approximation that is made for an angle of zero would not give that angle's gradient."""
_MAX_DRIFT = 0.1
"""An approximation is made anew once an angle has moved so far from where it was made, or by its own size."""


class Checked(NamedTuple):
    """Generators that have been validated."""

    given: list[Any]
    blocks: tuple[Block, ...]
    size: int
    """The number of angles."""
    checksum: float


class Recorded(NamedTuple):
    generators: tuple[Block, ...]
    angles: np.ndarray
    objective: float


class Session:
    def __init__(self, setup: Setup, meter: CircuitMeter) -> None:
        self.meter = meter
        """That of the present step."""
        self.prefix: tuple[Block, ...] = ()
        self.hidden_angles = np.zeros(len(meter.orbital_pairs))
        self.recorded: Recorded | None = None
        """The circuit of the trace's last row, if the function has led to one."""
        self._result: Recorded | None = None
        """The last yield. Until there is one, the last circuit that `minimise` returned."""
        self._has_yielded = False
        self._thread = threading.get_ident()
        self.has_minimised = False
        self.uncertainty = 0.0
        """Of the last energy."""

        self._qubits = setup.problem.qubits
        self.scales = Scales(setup.problem)
        self._pace: Pace | None = None
        self._known: dict[Any, Block] = {}
        self._last: dict[str, Checked] = {}
        self._supported_pool: Checked | None = None
        self._compiled: tuple[Checked, Circuit] | None = None
        self._last_minimum: tuple[tuple[Block, ...], np.ndarray] | None = None
        self._hidden_at_minima: dict[tuple[float, bytes], np.ndarray] = {}
        self._minimise_wrote_last_row = False

    def prepare(
        self, generators: Any, angles: Any, pool: Checked | None = None, detail: int = 0
    ) -> tuple[Circuit, np.ndarray]:
        """The whole circuit and all its angles, for the next measurement. `detail` is any other argument of that."""
        checked = self._checked(generators, "generators")
        own_angles = checked_angles(angles, checked.size)
        # A function may optimise several circuits, and go on with any of them.
        self.hidden_angles = self._hidden_at_minima.get((checked.checksum, own_angles.tobytes()), self.hidden_angles)
        all_angles = np.append(self.hidden_angles, own_angles)

        is_new = self._compiled is None or self._compiled[0] is not checked
        new_pool = pool.blocks if pool and pool is not self._supported_pool else ()
        self._supported_pool = pool or self._supported_pool
        if (is_new or new_pool) and self.meter.context.make_room_for(checked.blocks, new_pool):
            is_new = True
        if self._compiled is None or is_new or not self._suits(self._compiled[1], all_angles):
            self._compiled = checked, self._compile((*self.prefix, *checked.blocks), all_angles)

        # Two circuits often have the same angles, and a function that is not deterministic may bring either.
        of_pool = pool.checksum / 2 if pool else 0.0  # Halved, so that it cannot trade places with the circuit's.
        self.meter.journal.subject = checked.checksum + of_pool + detail
        return self._compiled[1], all_angles

    def pool_of(self, pool: Any) -> Checked:
        return self._checked(pool, "pool")

    def own_part(self, values: np.ndarray) -> np.ndarray:
        """Without those of the hidden angles."""
        return values[len(self.hidden_angles) :].copy()

    def cnots(self, generators: Any) -> int:
        blocks = as_gates(generators, self._qubits, "generators", self._known)
        return costs((*self.prefix, *blocks), self.meter.layout).cnots

    def record(self, generators: Any, angles: Any) -> None:
        """Add a row to the trace, unless `minimise` has just added the same."""
        circuit, all_angles = self.prepare(generators, angles)
        last, was_written = self.recorded, self._minimise_wrote_last_row
        self._minimise_wrote_last_row = False
        if not (was_written and _is_same(last, circuit.generators, all_angles)):
            self._write_row(circuit, all_angles, self.meter.energies_for_the_record(circuit, all_angles).objective)
        self._result, self._has_yielded = self.recorded, True

    def record_result(self) -> None:
        """At the end. The trace must end on the result, and not on an iteration of some later trial."""
        if self._result and not _is_same(self.recorded, self._result.generators, self._result.angles):
            generators, angles, objective = self._result
            self._write_row(self._compile(generators, angles), angles, objective)

    def minimise(self, generators: Any, angles: Any, iterations: int, record: bool) -> np.ndarray:
        """An approximate simulator gets short runs of the optimiser, each on a new approximation."""
        checked = self._checked(generators, "generators")
        self.has_minimised = True
        rounds = 0
        while True:
            circuit, start = self.prepare(checked.given, angles)
            count = iterations
            if self.meter.context.is_approximate:
                count = min(iterations, iterations_if_approximate(rounds))
            minimum = self._optimise(circuit, start, count, record)
            if minimum.objective is None and not rounds:
                raise BudgetSpent

            angles = self._keep_minimum(checked, circuit, minimum.angles, minimum.objective)
            iterations -= count
            rounds += 1
            has_converged = minimum.stop_reason == "vanishing_gradient" and self._suits(circuit, minimum.angles)
            if not iterations or has_converged or minimum.stop_reason in ("target_error", "max_evaluations"):
                return angles

    def minimise_on_shots(
        self, meter: ShotMeter, generators: Any, angles: Any, iterations: int, record: bool, shots: int | None
    ) -> np.ndarray:
        """A warm start's angles move too."""
        checked = self._checked(generators, "generators")
        circuit, start = self.prepare(checked.given, angles)

        def on_descent(found: np.ndarray) -> None:
            if record:
                self._write_row(circuit, found, math.nan)
                self._minimise_wrote_last_row = True

        scales = self.scales(circuit.generators)
        # The first call's angles are trusted, and later a warm start's alone, since the function may change the others.
        pace = self._pace or Pace(0.0, trusted=len(self.hidden_angles) or len(start))
        found, pace = minimised(meter, circuit, start, scales, iterations, shots, pace, on_descent)
        self._pace = pace._replace(trusted=min(pace.trusted, len(self.hidden_angles)))
        return self._keep_minimum(checked, circuit, found, math.nan)

    def _keep_minimum(
        self, checked: Checked, circuit: Circuit, angles: np.ndarray, objective: float | None
    ) -> np.ndarray:
        """Remember it as the result so far, and its hidden angles. Returns the function's own."""
        if not self._has_yielded and objective is not None:
            self._result = Recorded(circuit.generators, angles, objective)
        self.hidden_angles = angles[: len(self.hidden_angles)]
        own_angles = self.own_part(angles)
        if len(self.hidden_angles):
            self._hidden_at_minima[checked.checksum, own_angles.tobytes()] = self.hidden_angles
        return own_angles

    def _optimise(self, circuit: Circuit, start: np.ndarray, iterations: int, record: bool) -> Minimum:
        def on_iterate(angles: np.ndarray, found: Evaluation) -> None:
            self.uncertainty = found.uncertainty
            if record:
                self._write_row(circuit, angles, found.objective)
                self._minimise_wrote_last_row = True

        scales = self.scales(circuit.generators, self.meter.orbital_pairs)
        if len(start) > MAX_DENSE_HESSIAN:
            return minimise_lbfgs(self.meter, circuit, start, Preconditioner(scales), iterations, on_iterate)
        inverse_hessian = np.diag(scales**2)
        if self._last_minimum:
            earlier, known = self._last_minimum
            if circuit.generators[: len(earlier)] == earlier:
                inverse_hessian[: len(known), : len(known)] = known
        minimum = minimise_bfgs(self.meter, circuit, start, inverse_hessian, iterations, on_iterate=on_iterate)
        self._last_minimum = circuit.generators, minimum.inverse_hessian
        return minimum

    def _write_row(self, circuit: Circuit, angles: np.ndarray, objective: float) -> None:
        self.meter.record(circuit, angles)
        self.recorded = Recorded(circuit.generators, angles, objective)

    def _compile(self, blocks: Sequence[Block], angles: np.ndarray) -> Circuit:
        expected = np.copysign(np.maximum(abs(angles), _MIN_EXPECTED_ANGLE), angles)
        return self.meter.compile(blocks, expected, self.meter.context.precision.steady)

    def _checked(self, generators: Any, name: str) -> Checked:
        """An optimiser brings the same generators many times, so the last are remembered."""
        if threading.get_ident() != self._thread:
            raise InputError("was called from another thread; a run can resume only if it measures in a fixed order")
        if isinstance(generators, set | frozenset):
            raise InputError(f"{name}: is a set, which has no order; use a list")
        last = self._last.get(name)
        is_sized = isinstance(generators, list | tuple)
        if last and is_sized and len(generators) == len(last.given) and all(map(operator.is_, generators, last.given)):
            return last
        given = generators if is_sized or isinstance(generators, str) or not np.iterable(generators) else [*generators]
        blocks = tuple(as_gates(given, self._qubits, name, self._known))
        # The user may change a list inside the list, so such generators are remembered by their blocks.
        remembered = list(blocks if any(isinstance(item, list) for item in given) else given)
        if last and blocks == last.blocks:
            last.given[:] = remembered
            return last
        self._last[name] = Checked(remembered, blocks, angle_count(blocks), _checksum(blocks))
        return self._last[name]

    def _suits(self, circuit: Circuit, angles: np.ndarray) -> bool:
        """Whether the circuit was compiled for angles near these, and for the present precision, where that matters."""
        if circuit.forecast is None:
            return True
        expected = circuit.forecast.angles
        is_near = (abs(angles - expected) <= np.minimum(abs(expected), _MAX_DRIFT)).all()
        return bool(is_near) and circuit.forecast.precision == self.meter.context.precision.steady


def _checksum(blocks: Sequence[Block]) -> float:
    """A CRC, scaled to below 4,096. The journal adds it to a sum of angles, which must keep its digits down to 1e-9."""
    text = " ".join(f"{block.string.x:x} {block.string.z:x} {block.masks} {block.classes}" for block in blocks)
    return zlib.crc32(text.encode()) / 2**20


def _is_same(recorded: Recorded | None, generators: tuple[Block, ...], angles: np.ndarray) -> bool:
    return recorded is not None and recorded.generators == generators and np.array_equal(recorded.angles, angles)
