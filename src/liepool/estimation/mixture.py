"""The states that a circuit's shots see: the one without faults, and under gate errors some faulty ones."""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from liepool.algebra.block import Block, one_angle_each
from liepool.estimation.states import SectorStates
from liepool.estimation.trajectories import Faulty


class Component(NamedTuple):
    """Some trajectories, each of which has this weight in the mixture."""

    weight: float
    gates: np.ndarray
    angles: np.ndarray
    """By trajectory, shifted circuit and gate."""
    frames: tuple[np.ndarray, np.ndarray] | None = None
    """For each trajectory, the flip of an index and the z of its Pauli frame."""


class Batch(NamedTuple):
    weight: float
    states: np.ndarray
    trajectories: np.ndarray
    circuits: np.ndarray
    """These two say what each column that is in use is the state of."""


class Mixture(NamedTuple):
    sector: SectorStates
    components: list[Component]

    @property
    def trajectory_count(self) -> int:
        return sum(len(component.angles) for component in self.components)

    def batches(self) -> Iterator[Batch]:
        for weight, gates, angles, frames in self.components:
            count, circuits, _ = angles.shape
            for rows, states in self.sector.batches(gates, angles.reshape(count * circuits, len(gates))):
                of_trajectory, of_circuit = np.divmod(np.arange(rows.start, rows.stop), circuits)
                if frames:
                    self.sector.apply_frames(frames[0][of_trajectory], frames[1][of_trajectory], states)
                yield Batch(weight, states, of_trajectory, of_circuit)

    def states(self) -> Iterator[tuple[float, np.ndarray]]:
        """Each with its weight."""
        for batch in self.batches():
            for column in range(len(batch.circuits)):
                yield batch.weight, batch.states[:, column].copy()


class Mixtures:
    """`rows` have the angles of each shifted circuit."""

    def __init__(self, sector: SectorStates) -> None:
        self._sector = sector
        self._gates = functools.lru_cache(2)(lambda generators: sector.gates(one_angle_each(generators)))

    def of_all_shots(
        self, generators: tuple[Block, ...], rows: np.ndarray, faulty: Faulty | None, count: int
    ) -> Mixture:
        """Up to `count` trajectories stand for the faulty ones."""
        ideal = Component(1.0, self._gates(generators), rows[None])
        if faulty is None:
            return Mixture(self._sector, [ideal])
        (some,) = self.of_faulty_shots(rows, faulty, slice(count)).components
        components = [ideal._replace(weight=1 - faulty.share), some._replace(weight=faulty.share / len(some.angles))]
        return Mixture(self._sector, components)

    def of_faulty_shots(self, rows: np.ndarray, faulty: Faulty, which: slice) -> Mixture:
        angles = faulty.signs[which, None] * (faulty.ansatz.to_rotations @ rows.T).T
        frames = self._sector.flips(faulty.x[which]), faulty.z[which]
        gates = self._gates(tuple(faulty.ansatz.rotations))
        return Mixture(self._sector, [Component(1 / len(angles), gates, angles, frames)])
