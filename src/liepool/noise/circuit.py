"""One circuit of a run on one device: its faults, which trajectories pass the symmetry check, and their energies."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from liepool.algebra import f2
from liepool.algebra.block import Rotation
from liepool.algebra.pauli import PauliString, Terms
from liepool.algebra.tapering import kept_symmetries
from liepool.circuits.gates import Preparation
from liepool.noise import faults
from liepool.noise.device import Device, readout_rate
from liepool.noise.faults import Faults, Trajectories
from liepool.noise.states import DenseStates, States, states_for
from liepool.problems.base import Problem
from liepool.system.errors import raise_if_interrupted

_GUESSED_TERMS = 2**11
"""Those that add most to the energy."""
_BYTES_AT_ONCE = 2**25
_MAX_PATTERNS_AT_ONCE = 2**10


class NoisyCircuit:
    """`max_lost` is the weight of a state that may be left out, where not all amplitudes are held.

    Attributes:
        gate_faults: Their rates are relative to that of the device's gate error.
        faults: Those of the gates, and then those of the readout. Trajectories have their numbers.
    """

    def __init__(
        self,
        problem: Problem,
        blocks: Sequence[Sequence[Rotation]],
        circuit: Preparation,
        device: Device,
        max_lost: float,
    ) -> None:
        assert circuit.frame, "it prepares a problem's state"
        self.problem = problem
        self.circuit = circuit
        self.max_lost = max_lost
        qubits = problem.qubits

        self._blocks, self.gate_faults = faults.rotations_and_faults(
            circuit, blocks, device.relative_rates(circuit.cnots)
        )
        rotations = [rotation for block in self._blocks for rotation in block]
        self.angles = np.array([angle for _, angle in rotations])
        self.rotations = faults.as_rows([string for string, _ in rotations], qubits)
        self.symmetries = kept_symmetries(problem.symmetries, rotations)

        nodes, images = circuit.frame.nodes, faults.images_at_end(circuit)
        rates = np.array([readout_rate(error) for error in device.readout_errors(nodes)])
        generators = [images.generators([node]) for node in nodes]
        self.readout_faults = Faults.of(generators, [len(rotations)] * qubits, rates, qubits)
        self.faults = self.gate_faults.followed_by(self.readout_faults)
        self._of_single_faults = np.full(len(self.faults.rates), np.nan)

    @cached_property
    def states(self) -> States:
        return states_for(self.problem, self._blocks, self.max_lost)

    @property
    def work(self) -> int:
        """About the operations of one trajectory's energy."""
        return self.states.cost * (len(self.angles) + len(self._terms))

    def noiseless_energy(self) -> float | None:
        """None unless all amplitudes are held. A state that is truncated for its rise is too coarse for its energy."""
        if not isinstance(self.states, DenseStates):
            return None
        constant = sum(value for string, value in self.problem.terms().items() if not string.weight)
        return float(constant + self._ideal_values.sum())

    def passes(self, frames: np.ndarray) -> np.ndarray:
        """ψ(θ′) has the reference's symmetries, so a shot passes exactly if its frame commutes with them all."""
        of_qubits = f2.transpose(self.symmetries, self.problem.qubits)
        return np.count_nonzero(f2.mapped(frames, of_qubits, len(self.symmetries)), axis=1) == 0

    def guessed_rises(self, frames: np.ndarray) -> np.ndarray:
        """`⟨ψ|FHF|ψ⟩ − ⟨ψ|H|ψ⟩` in the state without faults, as if no angle were flipped, from the largest terms."""
        largest = np.argsort(-abs(self._ideal_values), kind="stable")[:_GUESSED_TERMS]
        values, rows = self._ideal_values[None, largest], np.zeros(len(frames), np.int64)
        return -2 * faults.anticommuting_sums(frames, self._strings[largest], np.ascontiguousarray(values), rows)

    def rises(self, trajectories: Trajectories) -> np.ndarray:
        """`⟨ψ′|FHF|ψ′⟩ − ⟨ψ|H|ψ⟩` of each. Those of single faults are remembered, for other gate errors."""
        is_single = trajectories.counts == 1
        singles = trajectories.faults[trajectories.starts[is_single]]
        rises = np.full(len(is_single), np.nan)
        rises[is_single] = self._of_single_faults[singles]

        unknown = np.flatnonzero(np.isnan(rises))
        for start in range(0, len(unknown), self.trajectories_at_once):
            some = unknown[start : start + self.trajectories_at_once]
            rises[some] = self._energies(trajectories.part(some)) - self._ideal_values.sum()
        self._of_single_faults[singles] = rises[is_single]
        return rises

    @property
    def trajectories_at_once(self) -> int:
        """Of which the sign patterns fit in a modest memory."""
        return max(1, 8 * _BYTES_AT_ONCE // max(len(self.angles), 2**10))

    def patterns_at_once(self, columns: int) -> int:
        """With so many numbers for each."""
        return max(2, min(_MAX_PATTERNS_AT_ONCE, _BYTES_AT_ONCE // 8 // max(1, columns)))

    def _energies(self, trajectories: Trajectories) -> np.ndarray:
        """A state is simulated once for all trajectories that flip the same angles. A frame then negates some terms."""
        frames = faults.frames(self.faults, trajectories)
        patterns, numbers = faults.sign_patterns(self.faults, trajectories, self.rotations)
        energies = np.empty(len(frames))
        count = self.patterns_at_once(max(len(self.angles), len(self._terms)))
        for first in range(0, len(patterns), count):
            raise_if_interrupted()
            values = self._values_at(faults.flipped(self.angles, patterns[first : first + count]))
            own = np.flatnonzero((first <= numbers) & (numbers < first + count))
            rows = numbers[own] - first
            negated = faults.anticommuting_sums(frames[own], self._strings, values, rows)
            energies[own] = values.sum(axis=1)[rows] - 2 * negated
        return energies

    @cached_property
    def _terms(self) -> Terms:
        """Those that can have a value, since the circuit reaches their flips. The constant does not rise."""
        terms = self.problem.terms()
        reached = f2.Span(block[0][0].x for block in self._blocks)
        flips = {flip for flip in {string.x for string in terms} if flip in reached}
        strings: list[PauliString] = [string for string in terms if string.x in flips and string.weight]
        return {string: terms[string] for string in sorted(strings, key=lambda string: string.x)}

    @cached_property
    def _strings(self) -> np.ndarray:
        return faults.as_rows(list(self._terms), self.problem.qubits)

    @cached_property
    def _values_at(self) -> Callable[[np.ndarray], np.ndarray]:
        return self.states.term_values(self._terms)

    @cached_property
    def _ideal_values(self) -> np.ndarray:
        return self._values_at(self.angles[None])[0]
