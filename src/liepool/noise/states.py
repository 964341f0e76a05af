"""The states ψ(θ′) of many trajectories of one circuit, and the expectation value of each term of H in them.

All lie among the basis states that the circuit's flips reach from the reference. Where those are few, all amplitudes
are held, for several trajectories at once. Otherwise each trajectory selects its own determinants.
"""

import logging
import math
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np

from liepool.algebra import f2
from liepool.algebra.block import Block, Rotation, class_signs
from liepool.algebra.pauli import Terms, y_sign
from liepool.problems.base import Problem
from liepool.simulators.dense.sector import Sector
from liepool.simulators.dense.sweep import ACTION
from liepool.simulators.kernels.intrinsics import LANES, fma, fnma, highest_bit, load, multiply, sign_of, splat, store
from liepool.simulators.kernels.jit import kernel
from liepool.simulators.kernels.threads import in_parallel, workers_for
from liepool.simulators.selected.paulis import PauliCouplings
from liepool.simulators.selected.selection import FINEST_THRESHOLD, Selection, select
from liepool.simulators.selected.tape import Gates
from liepool.system.errors import InputError
from liepool.system.machine import available_memory

logger = logging.getLogger(__name__)

ALWAYS_DENSE = 14
"""Qubits of the sector, up to which selecting saves nothing."""
MAX_DETERMINANTS = 2**20
_MIN_DETERMINANTS = 1_000
"""So few cost next to nothing."""
_DENSE_ADVANTAGE = 16
"""A selected determinant costs about as much as so many amplitudes of a whole sector."""
_MAX_LOST = 0.03
"""Of a state's weight, as in a run on the selected simulator."""
_COARSEST_THRESHOLD = 1e-2
_ALL_THREADS = 2**60

UseState = Callable[[int, np.ndarray, np.ndarray], None]
"""Is given a trajectory's number, its basis states as rows of `f2.words`, and their amplitudes, on any thread."""


class States(Protocol):
    """`angles` have a row for each trajectory, with an angle for each rotation."""

    cost: int
    """Of one rotation or one term on a state, in amplitudes of a whole sector."""
    lost: float
    """The most weight that any state has lost so far."""

    def for_each(self, angles: np.ndarray, max_lost: np.ndarray, use: UseState) -> None: ...

    def term_values(self, terms: Terms) -> Callable[[np.ndarray], np.ndarray]:
        """The function from `angles` to `c_j·⟨P_j⟩`, by trajectory and term. The terms are sorted by flip."""


def states_for(problem: Problem, blocks: Sequence[Sequence[Rotation]], max_lost: float) -> States:
    """The quicker kind, of those that lose no more than this weight of a state."""
    flips = [block[0][0].x for block in blocks]
    sector = Sector(problem.qubits, [flips[k] for k in f2.independent(flips)], problem.reference)
    if sector.sector_qubits <= ALWAYS_DENSE:
        return DenseStates(sector, blocks)

    dense_bytes = 8 * sector.size * (LANES + 4) * workers_for(_ALL_THREADS)
    if 2 * dense_bytes < available_memory():
        selected = SelectedStates(problem, blocks, max_lost, min(MAX_DETERMINANTS, sector.size // _DENSE_ADVANTAGE))
        return selected if selected.lost <= max_lost else DenseStates(sector, blocks)
    selected = SelectedStates(problem, blocks, max_lost, MAX_DETERMINANTS)
    check_lost(selected, math.inf)
    return selected


def check_lost(states: States, max_lost: float) -> None:
    """Refuse or warn, if the states did not fit."""
    cause = f"{MAX_DETERMINANTS:,} determinants lose {states.lost:.1%} of its state"
    if states.lost > _MAX_LOST:
        raise InputError(f"{cause}, and all amplitudes do not fit the memory, so its noise cannot be simulated")
    if states.lost > max_lost:
        logger.warning(f"{cause}; the results may be off by about that share of one fault's effect")


class DenseStates:
    """Trajectories differ only in their angles, so each takes one lane of a SIMD vector."""

    lost = 0.0

    def __init__(self, sector: Sector, blocks: Sequence[Sequence[Rotation]]) -> None:
        self.cost = self._size = sector.size
        self._sector = sector
        actions = np.frombuffer(b"".join(sector.action(Block(s)) for block in blocks for s, _ in block), ACTION)
        self._rotations = np.column_stack([actions["flip"], actions["z"], actions["sign"]])

    def for_each(self, angles: np.ndarray, max_lost: np.ndarray, use: UseState) -> None:
        basis_states = self._sector.states_at(np.arange(self._size))

        def use_lanes(first: int, kets: np.ndarray) -> None:
            for number in range(first, min(first + LANES, len(angles))):
                use(number, basis_states, kets[number - first :: LANES].copy())

        self._in_lanes(angles, use_lanes)

    def term_values(self, terms: Terms) -> Callable[[np.ndarray], np.ndarray]:
        sector = self._sector
        term_flips = np.array([sector.taper_x(string.x) for string in terms], np.int64)
        starts = np.flatnonzero(np.diff(term_flips, prepend=-1, append=-1))
        masks = np.array([sector.taper_z(string.z) for string in terms], np.int64)
        signs = [y_sign(string) * (-1) ** f2.parity(string.z & sector.reference) for string in terms]
        coefficients = np.array(list(terms.values())) * signs

        def values_at(angles: np.ndarray) -> np.ndarray:
            values = np.empty((len(angles) + LANES, len(terms)))

            def measure(first: int, kets: np.ndarray) -> None:
                sums = _expectations(term_flips, starts, masks, kets)
                values[first : first + LANES] = sums.reshape(-1, LANES).T * coefficients

            self._in_lanes(angles, measure)
            return values[: len(angles)]

        return values_at

    def _in_lanes(self, angles: np.ndarray, use: Callable[[int, np.ndarray], None]) -> None:
        """`use` gets the number of the first trajectory, and the amplitudes by basis state and then by lane."""

        def work(worker: int, workers: int) -> None:
            for first in range(worker * LANES, len(angles), workers * LANES):
                by_lane = np.zeros((angles.shape[1], LANES))
                by_lane[:, : len(angles) - first] = angles[first : first + LANES].T
                kets = np.zeros(self._size * LANES)
                kets[:LANES] = 1.0
                _rotate(self._rotations, np.cos(by_lane).ravel(), np.sin(by_lane).ravel(), kets)
                use(first, kets)

        in_parallel(work, angles.size * self._size)


class SelectedStates:
    """The selected simulator's replay. Each trajectory lowers its threshold until it loses little enough."""

    def __init__(self, problem: Problem, blocks: Sequence[Sequence[Rotation]], max_lost: float, room: int) -> None:
        """The state without faults sets the first threshold. It is given up if it needs more than this `room`."""
        from scipy.sparse import block_diag

        self._problem = problem
        self._max_lost = max_lost
        whole_blocks, signs = zip(*(class_signs([string for string, _ in block]) for block in blocks), strict=True)
        self._gates = Gates.of(whole_blocks, problem.qubits)
        self._to_class_angles = block_diag([np.array(own, float) for own in signs], "csr")

        self._threshold = _COARSEST_THRESHOLD
        angles = np.array([angle for block in blocks for _, angle in block])
        ideal = self._replay(angles, max_lost, room, min(room, _MIN_DETERMINANTS))
        self._threshold = ideal.threshold
        self.cost = _DENSE_ADVANTAGE * max(ideal.state.size, _MIN_DETERMINANTS)
        self.lost = float(ideal.lost.sum())

    def for_each(self, angles: np.ndarray, max_lost: np.ndarray, use: UseState) -> None:
        def use_selection(number: int, found: Selection) -> None:
            table, ket = found.state.whole()
            use(number, table.states, ket)

        self._on_threads(angles, max_lost, use_selection)

    def term_values(self, terms: Terms) -> Callable[[np.ndarray], np.ndarray]:
        couplings = PauliCouplings(terms, self._problem.qubits)

        def values_at(angles: np.ndarray) -> np.ndarray:
            values = np.empty((len(angles), len(terms)))

            def measure(number: int, found: Selection) -> None:
                values[number] = couplings.term_values(*found.state.whole())

            self._on_threads(angles, np.full(len(angles), self._max_lost), measure)
            return values

        return values_at

    def _on_threads(self, angles: np.ndarray, max_lost: np.ndarray, use: Callable[[int, Selection], None]) -> None:
        lost = np.zeros(len(angles))

        def work(worker: int, workers: int) -> None:
            for number in range(worker, len(angles), workers):
                found = self._replay(angles[number], max_lost[number], MAX_DETERMINANTS)
                lost[number] = found.lost.sum()
                use(number, found)

        in_parallel(work, _ALL_THREADS)
        self.lost = float(lost.max(initial=self.lost))
        check_lost(self, math.inf)

    def _replay(self, angles: np.ndarray, max_lost: float, max_states: int, min_states: int = 0) -> Selection:
        class_angles = self._to_class_angles @ angles
        turning = np.flatnonzero(abs(class_angles) > FINEST_THRESHOLD)  # An excitation turns one class of eight.
        gates, threshold = self._gates.part(turning), self._threshold
        limits: dict[str, Any] = {"max_states": max_states, "min_states": min_states}
        while True:
            found = select(self._problem, gates, class_angles[turning], threshold, **limits, is_replay=True)
            if found.lost.sum() <= max_lost or found.is_at_limit or found.threshold <= FINEST_THRESHOLD:
                return found
            threshold = found.threshold / 2


@kernel
def _rotate(rotations: np.ndarray, cosines: np.ndarray, sines: np.ndarray, kets: np.ndarray) -> None:
    """A row of `rotations` is the flip, the z and the sign of a `sweep.ACTION`."""
    for k in range(len(rotations)):
        flip, z, sign = rotations[k]
        cosine, unsigned_sine = load(cosines, k * LANES), load(sines, k * LANES)
        low = (1 << highest_bit(flip)) - 1
        for pair in range(len(kets) // LANES // 2):
            i = pair + (pair & ~low)
            j = i ^ flip
            sine = multiply(splat(kets, sign_of(sign ^ i & z)), unsigned_sine)
            a, b = load(kets, i * LANES), load(kets, j * LANES)
            store(kets, i * LANES, fma(sine, b, multiply(cosine, a)))
            store(kets, j * LANES, fnma(sine, a, multiply(cosine, b)))


@kernel
def _expectations(flips: np.ndarray, starts: np.ndarray, masks: np.ndarray, kets: np.ndarray) -> np.ndarray:
    """`Σ_i (−1)^(i·mask) · ψ_i · ψ_(i ⊕ flip)`, by term and then by lane. A pair is visited once, and counts twice.

    The terms between two `starts` have the same flip.
    """
    size, sums = len(kets) // LANES, np.zeros(len(masks) * LANES)
    for group in range(len(starts) - 1):
        first, stop = starts[group], starts[group + 1]
        flip = flips[first]
        low = (1 << highest_bit(flip)) - 1 if flip else size - 1
        weight = splat(kets, 2.0 if flip else 1.0)
        for pair in range(size // 2 if flip else size):
            i = pair + (pair & ~low)
            product = multiply(multiply(weight, load(kets, i * LANES)), load(kets, (i ^ flip) * LANES))
            for term in range(first, stop):
                sign = splat(kets, sign_of(i & masks[np.uint64(term)]))
                store(sums, term * LANES, fma(sign, product, load(sums, term * LANES)))
    return sums
