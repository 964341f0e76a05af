"""What a simulator is: it turns a circuit and its angles into the numbers that a device would measure.

Methods know a simulator only by this protocol. To add one, implement it in a folder beside this file, and let
`choice.py` build it.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from liepool.algebra.block import Block


class Objective(NamedTuple):
    """What is minimised, and over what."""

    spin_weight: float = 0.0
    turns_orbitals: bool = False
    rough_gradients: bool = False
    """Whether gradients that are good to about 1e-7 will do."""
    holds_counts: bool = True
    particle_weight: float = 0.0


class Outlook(NamedTuple):
    """What a method expects of an optimisation, so that a simulator that truncates can do so once for all of it."""

    generators: tuple[Block, ...]
    angles: np.ndarray
    """About how large each will be."""
    precision: float
    """The error in the energy that would not mislead it."""
    kept: np.ndarray | None = None
    """Which of these angles the circuit still has, if it has been pruned since."""


class Circuit(NamedTuple):
    """Generators that are applied first to last to the reference."""

    generators: tuple[Block, ...]
    starts: np.ndarray
    """Where each generator's angles start among all the angles, and then where they end."""
    plan: Any
    """Whatever the simulator has prepared to apply them."""
    outlook: Outlook | None = None

    @property
    def size(self) -> int:
        return int(self.starts[-1])


class Evaluation(NamedTuple):
    energy: float
    objective: float
    """The energy plus the penalties on what the problem conserves."""
    gradient: np.ndarray
    """The objective's."""


class Observation(NamedTuple):
    energy: float
    electrons: float | None = None
    """⟨N⟩, also of the particles that a sum of Pauli strings conserves."""
    spin_squared: float | None = None
    truncation_error: float | None = None
    """An estimate of how far the energy may be from the circuit's true one; infinite if none can be given."""
    determinants: int | None = None
    """The basis states that it was computed on. Only `confirm` gives these two."""
    is_cramped: bool = False
    """Whether the simulator's bound made it truncate more than the circuit's outlook allows."""


class Flips(NamedTuple):
    """Sets of qubits to flip. Bit k of a basis state's *bin* is its parity under the flip's mask k."""

    flips: tuple[int, ...]
    masks: tuple[tuple[int, ...], ...]


class Simulator(Protocol):
    """A vector of angles has one for each of `orbital_pairs`, and then those of the circuit.

    Every answer depends on the arguments alone, which is what lets a run resume exactly.
    """

    orbital_pairs: list[tuple[int, int]]
    """The orbitals that are turned into each other, if the objective asks for that."""

    is_exact: bool
    """If not, its answers are only good enough to steer by, until `confirm` has checked them."""

    def compile(self, generators: Sequence[Block], outlook: Outlook | None = None) -> Circuit: ...

    def evaluate(self, circuit: Circuit, angles: np.ndarray) -> Evaluation: ...

    def energies(self, circuit: Circuit, angles: np.ndarray) -> tuple[float, float]:
        """The energy and the objective, without the gradient."""

    def observe(self, circuit: Circuit, angles: np.ndarray) -> Observation:
        """What a row of the trace shows."""

    def confirm(self, circuit: Circuit, angles: np.ndarray) -> Observation:
        """The same as well as it can be had, with its truncation error."""

    def likeliest(self, circuit: Circuit, angles: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        """At most so many basis states, as rows of `f2.words`, and their probabilities, which are the largest."""

    def pool_gradients(self, circuit: Circuit, angles: np.ndarray, pool: Sequence[Block]) -> np.ndarray:
        """The slope of the objective along each angle of each generator of the pool, if it were applied last."""

    def class_sums(self, circuit: Circuit, angles: np.ndarray, positions: Sequence[int], flips: Flips) -> np.ndarray:
        """A slope and a curvature for each bin of each flip, if it were put before each of these generators.

        The positions are given last first, and the shape is (positions, flips, bins, 2). Only block-ADAPT asks.
        """

    def amplitudes(self, circuit: Circuit, angles: np.ndarray, states: np.ndarray) -> np.ndarray:
        """Of basis states given as rows of `f2.words`, in the orbitals that the simulator began with."""

    def density_matrices(self, circuit: Circuit, angles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of a molecule: spin-summed, as PySCF's `make_rdm12` gives them."""


def largest(sizes: np.ndarray, count: int) -> np.ndarray:
    """The places of at most so many of the largest. Equal ones stay or go together, so their order does not matter."""
    return np.flatnonzero(sizes > (np.partition(sizes, -count - 1)[-count - 1] if len(sizes) > count else 0))
