"""What a problem is: a real Hamiltonian on qubits, and the basis state from which its lowest state is sought.

Pools, simulators, methods and runs know a problem only by this protocol, and never ask what class it is. What it
conserves is part of the protocol. Its `integrals` are an optional capability, on which all chemistry rests.

To add a kind, implement the protocol in a file beside this one, and load it in `sources.py`.
"""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np

from liepool.algebra import f2
from liepool.algebra.block import Rotation
from liepool.algebra.pauli import PauliString, Terms
from liepool.algebra.tapering import Tapering, kept_symmetries
from liepool.chemistry.integrals import Integrals
from liepool.problems.conserved import Particles
from liepool.problems.units import Units

Signature = str | list[float]


class Screen(NamedTuple):
    """Which starters are wanted."""

    tapering: Tapering
    """Of the symmetries that the pool keeps."""
    z_chains: bool
    least_coupling: float
    least_gain: float


class Starters(NamedTuple):
    """The odd-Y strings that a pool is built from."""

    ranked: list[PauliString]
    """Those that pass the screen, the most promising first."""
    secondary: list[PauliString]
    """They gain little at the reference, and more later. A molecule's are its single excitations."""
    spare: list[PauliString]
    """To draw on where the others do not complete the pool."""


class Problem(Protocol):
    """A basis state is an integer of any length, whose bit `q` is qubit `q`."""

    @property
    def qubits(self) -> int: ...

    @property
    def reference(self) -> int:
        """The basis state that every circuit starts from."""

    @property
    def root(self) -> int | None:
        """Of a chosen state: its number among those of the reference's symmetry, which no generator may then break.

        With None, the lowest state is sought.
        """

    @property
    def symmetries(self) -> list[int]:
        """The masks of independent Z-strings that commute with the Hamiltonian. The reference fixes their sector."""

    @property
    def electrons(self) -> tuple[int, int] | None:
        """The alpha and beta counts that a run must hold, with the total spin that they imply; None if it has none."""

    @property
    def particles(self) -> Particles:
        """The numbers that a run must hold, where they are no electron counts. They narrow the sector."""

    @property
    def integrals(self) -> Integrals | None:
        """Those of a Hamiltonian of electrons in orbitals. With None, it is known only by its `terms`."""

    @property
    def signature(self) -> Signature:
        """What tells whose energies a file holds."""

    @property
    def units(self) -> Units: ...

    def rescaled(self) -> tuple["Problem", Units]:
        """As `reduced`, but in a unit that rounds no coefficient. Also gives that unit."""

    def reduced(self) -> "Problem":
        """The same problem in its `units`, which is what methods and simulators work on."""

    def terms(self) -> Terms: ...

    def diagonal(self, states: Sequence[int]) -> np.ndarray:
        """`⟨s|H|s⟩` of each basis state."""

    def gap(self, flip: int) -> float:
        """About how much energy it takes to flip these qubits. It is positive, and sets the scale of an angle."""

    def starters(self, screen: Screen) -> Starters: ...

    def ceiling_of_root(self) -> float:
        """An energy that its `root` does not exceed. Raises `InputError` if it has no such root."""

    def spin_weight(self) -> float:
        """The penalty for each unit of `S² − S(S + 1)` that keeps the right spin lowest; 0 if none is needed."""

    def particle_weight(self) -> float:
        """The penalty for each unit of `Σ |N − N₀|` that keeps its `particles` lowest; 0 if none is needed."""

    def count_penalty(self, flips: Sequence[int]) -> np.ndarray:
        """For a problem with `electrons`: the penalty on each alpha and beta count that these flips can reach."""

    def keeps_excitation_number(self) -> bool:
        """Whether H commutes with Σ Z, without which a pool of excitations cannot reach its lowest state."""

    def has_doubtful_sector(self, reduced_energy: float) -> bool:
        """Whether only a heuristic says that no other sector goes below this lowest energy of its own."""

    def is_cut_off_from(self, exact: np.ndarray) -> bool:
        """Whether an unknown conservation law is seen to keep the user's reference from this exact state."""

    def on_qubits(self, exact: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The basis states, as rows of `f2.words`, and the amplitudes of an exact state as this kind stores it."""

    def text(self) -> str:
        """The problem in a form that `sources.parse_stored` gives back to the last bit."""

    def write(self, path: Path) -> None:
        """Its `text`, and whatever belongs beside that."""


def checked_symmetries(problem: Problem, rotations: Iterable[Rotation]) -> list[Rotation]:
    """Its Z symmetries that a circuit conserves, each with its eigenvalue. A shot that reads another fails."""
    return with_eigenvalues(problem, kept_symmetries(problem.symmetries, rotations))


def with_eigenvalues(problem: Problem, masks: Iterable[int]) -> list[Rotation]:
    """These strings of Z, each with its value in the reference."""
    return [(PauliString(problem.qubits, 0, mask), (-1.0) ** f2.parity(mask & problem.reference)) for mask in masks]


def reference_energy(problem: Problem) -> float:
    return float(problem.diagonal([problem.reference])[0])
