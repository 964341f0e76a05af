"""The bit strings that a noisy device would give, of a circuit's state or after the basis changes of a plan.

Each shot draws its own faults. Its bits are a sample of ψ(θ′), with those flipped whose measured Pauli string
anticommutes with the frame, and then those that are misread. Shots that flip the same angles share one simulation.
"""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from liepool.algebra.pauli import PauliString
from liepool.circuits.clifford import Gate, conjugated, inverse
from liepool.circuits.gates import Preparation
from liepool.noise import faults
from liepool.noise.circuit import NoisyCircuit
from liepool.noise.device import Device, gate_rate
from liepool.noise.faults import Faults, Trajectories
from liepool.noise.joint_measurement import JointMeasurement
from liepool.system.errors import raise_if_interrupted
from liepool.system.progress import stage

_NUMBERS_AT_ONCE = 2**24


def max_lost_for(shots: int) -> float:
    """The weight that a state may lose: a tenth of what so many shots can resolve in a mean."""
    return 0.1 / math.sqrt(max(shots, 10_000))


class _Setting:
    """One basis change, and the measurement of all qubits after it."""

    def __init__(self, circuit: Preparation, change: Sequence[Gate], device: Device) -> None:
        assert circuit.frame, "it prepares a problem's state"
        nodes = circuit.frame.nodes
        on_nodes = [(PauliString(circuit.qubits, 0, 1 << node), 1.0) for node in nodes]
        self.measurement = JointMeasurement(circuit.from_measured(conjugated(on_nodes, inverse(change))))
        cnots = Preparation(circuit.qubits, change).cnots
        self._faults = faults.faults_after(circuit, change, device.rates(cnots))
        self._register = circuit.qubits
        self._nodes = nodes
        self._readout_errors = device.readout_errors(range(circuit.qubits))

    def read(self, outcomes: np.ndarray, frames: np.ndarray, rng: np.random.Generator) -> dict[str, int]:
        """Counts, from the outcomes in ψ(θ′) and the frames before the basis change."""
        frames = frames ^ faults.frames(self._faults, _drawn(self._faults, 1.0, len(frames), rng))
        bits = np.zeros((len(frames), self._register), np.uint8)
        bits[:, self._nodes] = self.measurement.bits(outcomes, frames)
        if self._readout_errors.any():
            bits ^= rng.random(bits.shape) < self._readout_errors
        texts = np.ascontiguousarray(bits[:, ::-1] + ord("0")).view(f"S{self._register}")
        return {text.decode(): int(count) for text, count in zip(*np.unique(texts, return_counts=True), strict=True)}


def sample_counts(
    circuit: NoisyCircuit, device: Device, changes: Sequence[Sequence[Gate]], shots: Sequence[int], seed: int
) -> list[dict[str, int]]:
    """For each basis change, the counts of its shots, with qubit 0 on the right."""
    rng = np.random.default_rng(seed)
    settings = [_Setting(circuit.circuit, change, device) for change in changes]
    counts: list[Counter[str]] = [Counter() for _ in settings]
    rate = gate_rate(device.gate_error)
    numbers_a_shot = circuit.circuit.qubits + rate * circuit.gate_faults.rates.sum()
    at_once = max(1, min(circuit.trajectories_at_once, int(_NUMBERS_AT_ONCE / numbers_a_shot)))

    total, ends = sum(shots), np.cumsum(shots)
    with stage("sampling", total=total) as shown:
        for start in range(0, total, at_once):
            owners = np.searchsorted(ends, np.arange(start, min(total, start + at_once)), side="right")
            trajectories = _drawn(circuit.gate_faults, rate, len(owners), rng)
            outcomes = _outcomes(circuit, trajectories, [setting.measurement for setting in settings], owners, rng)
            frames = faults.frames(circuit.faults, trajectories)
            for owner in np.unique(owners):
                counts[owner].update(settings[owner].read(outcomes[owners == owner], frames[owners == owner], rng))
            shown.update(start + len(owners))
    return [dict(sorted(own.items())) for own in counts]


def _drawn(possible: Faults, scale: float, shots: int, rng: np.random.Generator) -> Trajectories:
    counts = rng.poisson(scale * possible.rates.sum(), shots)
    return Trajectories.of(possible.draw(counts.sum(), rng), counts)


def _outcomes(
    circuit: NoisyCircuit,
    trajectories: Trajectories,
    measurements: Sequence[JointMeasurement],
    owners: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Of each shot in its ψ(θ′), by the measurement that `owners` names for it."""
    patterns, numbers = faults.sign_patterns(circuit.faults, trajectories, circuit.rotations)
    shots_by_pattern = np.bincount(numbers)
    by_pattern = np.split(np.argsort(numbers, kind="stable"), np.cumsum(shots_by_pattern))
    # Drawn beforehand, so that the threads have no say.
    lots = rng.random((len(owners), max(measurement.lots_a_shot for measurement in measurements)))
    outcomes = np.empty((len(owners), circuit.rotations.shape[1] // 2 + 1), np.int64)
    # A state with many shots shows its rare determinants, so it may lose no more than one shot's worth.
    max_lost = np.minimum(circuit.max_lost, 1 / shots_by_pattern)

    def measure(number: int, states: np.ndarray, amplitudes: np.ndarray) -> None:
        own = by_pattern[first + number]
        for owner in np.unique(owners[own]):
            shots = own[owners[own] == owner]
            outcomes[shots] = measurements[owner].sample(states, amplitudes, lots[shots])

    count = circuit.patterns_at_once(len(circuit.angles))
    with stage("states", total=len(patterns)) as shown:
        for first in range(0, len(patterns), count):
            raise_if_interrupted()
            some = slice(first, first + count)
            circuit.states.for_each(faults.flipped(circuit.angles, patterns[some]), max_lost[some], measure)
            shown.update(first + count)
    return outcomes
