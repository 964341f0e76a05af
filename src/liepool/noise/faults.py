"""The Pauli faults of a circuit, as operators on the problem's own qubits, and what several of them do together.

A circuit is Cliffords and rotations. Taken through the Cliffords, a fault behind a CNOT is a Pauli string F between two
of the ansatz's rotations. It passes each later one as `exp(iθP)·F = F·exp(±iθP)`, with the minus where F and P
anticommute. So a *trajectory*, which is the circuit with some faults, prepares

    F₁·F₂·… · ψ(θ′),

where θ′ is the ansatz's own angles with some signs flipped. The product in front is its Pauli *frame*.

Many strings at once are rows of words: those of x, and then those of z.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple, Self

import numpy as np

from liepool.algebra import f2
from liepool.algebra.block import Rotation, is_negligible
from liepool.algebra.pauli import PauliString
from liepool.circuits.clifford import Gate, PauliImages
from liepool.circuits.gates import Preparation
from liepool.simulators.kernels.intrinsics import popcount
from liepool.simulators.kernels.jit import inline, kernel
from liepool.simulators.kernels.threads import in_parallel, portion


def as_rows(strings: Sequence[PauliString], qubits: int) -> np.ndarray:
    return np.hstack([f2.words([s.x for s in strings], qubits), f2.words([s.z for s in strings], qubits)])


def duals(rows: np.ndarray) -> np.ndarray:
    """With x and z exchanged. A string anticommutes with another if it shares an odd number of bits with its dual."""
    return np.roll(rows, rows.shape[1] // 2, axis=1)


class Faults(NamedTuple):
    """All that can happen, in the order of the circuit: the 15 of each CNOT, or the 3 of each qubit's readout."""

    strings: np.ndarray
    positions: np.ndarray
    """How many rotations come before each."""
    rates: np.ndarray

    @classmethod
    def of(cls, generators: Sequence[Sequence[int]], positions: Sequence[int], rates: np.ndarray, qubits: int) -> Self:
        """Each place has all the products of its generators, which are `PauliString.vector`s. They share its rate."""
        rows = as_rows([PauliString.from_vector(qubits, vector) for own in generators for vector in own], qubits)
        if not len(generators):
            return cls(rows, np.zeros(0, np.int64), np.zeros(0))
        by_generator = rows.reshape(len(generators), -1, rows.shape[1]).swapaxes(0, 1)
        products = f2.xor_table(by_generator)[1:].swapaxes(0, 1)
        count = products.shape[1]
        return cls(products.reshape(-1, rows.shape[1]), np.repeat(positions, count), np.repeat(rates / count, count))

    def followed_by(self, later: "Faults") -> "Faults":
        return Faults(*map(np.concatenate, zip(self, later, strict=True)))

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """The numbers of so many, each by its rate."""
        ends = np.cumsum(self.rates)
        return np.searchsorted(ends[:-1], ends[-1:] * rng.random(count), side="right").astype(np.int32)


class Trajectories(NamedTuple):
    """Trajectory k has the faults with the numbers `faults[starts[k] : starts[k] + counts[k]]`."""

    faults: np.ndarray
    starts: np.ndarray
    counts: np.ndarray

    @classmethod
    def of(cls, faults: np.ndarray, counts: np.ndarray) -> Self:
        return cls(faults, np.cumsum(counts) - counts, counts)

    def part(self, chosen: np.ndarray | slice) -> "Trajectories":
        return Trajectories(self.faults, self.starts[chosen], self.counts[chosen])


def images_at_end(circuit: Preparation) -> PauliImages:
    """What X and Z on each qubit that the circuit uses are on the problem's qubits, after its last gate."""
    assert circuit.frame, "it prepares a problem's state"
    nodes = circuit.frame.nodes
    axes = [(PauliString.from_letters(circuit.qubits, {node: letter}), 1.0) for letter in "XZ" for node in nodes]
    vectors = [string.vector for string, _ in circuit.from_measured(axes)]
    return PauliImages(dict(zip(nodes, vectors, strict=False)), dict(zip(nodes, vectors[len(nodes) :], strict=True)))


def rotations_and_faults(
    circuit: Preparation, blocks: Sequence[Sequence[Rotation]], rates: np.ndarray
) -> tuple[list[list[Rotation]], Faults]:
    """Each block's rotations in the order of its gates, without those by zero, and the faults of the CNOTs.

    The circuit is walked from its end, where it is known how it leaves the qubits.
    """
    images = images_at_end(circuit)
    qubits = len(images.x)
    owners = [number for number, block in enumerate(blocks) for _ in block]
    angles = [dict(block) for block in blocks]
    ordered: list[list[Rotation]] = [[] for _ in blocks]
    generators, rotations_after, kept = [], [], 0
    for gate in reversed(circuit.gates):
        if gate.angle is not None:
            owner = owners.pop()
            string = PauliString.from_vector(qubits, images.of(gate.qubits[0], letter=gate.name[1].upper()))
            if not is_negligible(angles[owner][string]):
                ordered[owner].insert(0, (string, angles[owner][string]))
                kept += 1
            continue
        if gate.name == "cx":
            generators.append(images.generators(gate.qubits))
            rotations_after.append(kept)
        images.pass_through(gate)
    positions = [kept - after for after in reversed(rotations_after)]
    return [block for block in ordered if block], Faults.of(generators[::-1], positions, rates, qubits)


def faults_after(circuit: Preparation, gates: Iterable[Gate], rates: np.ndarray) -> Faults:
    """Of the CNOTs among Clifford gates that follow the circuit. They flip no angle, and need no positions."""
    images, generators = images_at_end(circuit), []
    for gate in gates:
        images.pass_through(gate)
        if gate.name == "cx":
            generators.append(images.generators(gate.qubits))
    return Faults.of(generators, [0] * len(generators), rates, len(images.x))


def frames(faults: Faults, trajectories: Trajectories) -> np.ndarray:
    found = np.zeros((len(trajectories.counts), faults.strings.shape[1]), np.int64)
    _multiply(faults.strings, trajectories, found)
    return found


def sign_patterns(faults: Faults, trajectories: Trajectories, rotations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The different sets of flipped angles, as rows of packed bits, and the number of each trajectory's.

    `rotations` are the strings of the ansatz.
    """
    packed = np.zeros((len(trajectories.counts), len(rotations) // 8 + 1), np.uint8)
    arguments = faults.strings, faults.positions, trajectories, duals(rotations), packed
    in_parallel(_flip_signs, 8 * packed.size, *arguments)
    patterns, numbers = np.unique(packed.view(f"V{packed.shape[1]}"), return_inverse=True)
    return patterns.view(np.uint8).reshape(-1, packed.shape[1]), numbers.ravel()


def flipped(angles: np.ndarray, patterns: np.ndarray) -> np.ndarray:
    """θ′ for each of `sign_patterns`."""
    return np.where(np.unpackbits(patterns, axis=1, count=len(angles), bitorder="little"), -angles, angles)


def anticommuting_sums(frames: np.ndarray, strings: np.ndarray, values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """For each frame k, the sum of `values[rows[k]]` over the strings that it anticommutes with."""
    sums = np.zeros(len(frames))
    by_word = np.ascontiguousarray(duals(strings).T)
    in_parallel(_sum_anticommuting, len(frames) * len(strings), frames, by_word, values, rows, sums)
    return sums


@inline
def _anticommutes(frame: np.ndarray, duals: np.ndarray, row: int) -> int:
    shared = 0
    for word in range(len(frame)):
        shared ^= frame[word] & duals[row, word]
    return popcount(shared) & 1


@kernel
def _multiply(strings: np.ndarray, trajectories: Trajectories, frames: np.ndarray) -> None:
    faults, starts, counts = trajectories
    for k in range(len(counts)):
        for place in range(starts[k], starts[k] + counts[k]):
            for word in range(strings.shape[1]):
                frames[k, word] ^= strings[faults[place], word]


@kernel
def _flip_signs(
    worker: int,
    workers: int,
    strings: np.ndarray,
    positions: np.ndarray,
    trajectories: Trajectories,
    rotation_duals: np.ndarray,
    packed: np.ndarray,
) -> None:
    faults, starts, counts = trajectories
    for k in portion(worker, workers, len(counts)):
        own = np.sort(faults[starts[k] : starts[k] + counts[k]])
        frame, taken = np.zeros(strings.shape[1], np.int64), 0
        for rotation in range(len(rotation_duals) if len(own) else 0):
            while taken < len(own) and positions[own[taken]] <= rotation:
                for word in range(len(frame)):
                    frame[word] ^= strings[own[taken], word]
                taken += 1
            packed[k, rotation >> 3] |= _anticommutes(frame, rotation_duals, rotation) << (rotation & 7)


@kernel
def _sum_anticommuting(
    worker: int,
    workers: int,
    frames: np.ndarray,
    duals_by_word: np.ndarray,
    values: np.ndarray,
    rows: np.ndarray,
    sums: np.ndarray,
) -> None:
    shared = np.empty(duals_by_word.shape[1], np.int64)
    for k in portion(worker, workers, len(frames)):
        shared[:] = 0
        for word in range(frames.shape[1]):
            bits, of_strings = frames[k, word], duals_by_word[word]
            for j in range(len(shared)):
                shared[j] ^= bits & of_strings[j]
        total, own = 0.0, values[rows[k]]
        for j in range(len(shared)):
            total += own[j] * (popcount(shared[j]) & 1)
        sums[k] = total
