"""A circuit under gate errors, as the mixture of states that its shots see once the symmetry check has passed them.

A faulty shot has the state `F·ψ(θ′)` of `noise/faults.py`. It passes if its frame F keeps the symmetries, so that state
lies in the sector again. As in `liepool noise`, the basis changes are taken as perfect.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from liepool.algebra.block import Block, Rotation
from liepool.circuits.costs import Layout
from liepool.circuits.gates import as_counted
from liepool.estimation.observable import Observable
from liepool.noise import faults
from liepool.noise.device import gate_rate

_DRAWN = 2**13
"""Faulty shots, from which the share that passes is estimated."""
_MAX_MEAN_FAULTS = 200
"""Of a shot. More would leave the state no more random."""


class Faulty(NamedTuple):
    """Some faulty shots that pass the check."""

    ansatz: "NoisyAnsatz"
    share: float
    """Of the faulty ones among all that pass."""
    acceptance: float
    signs: np.ndarray
    """By shot and rotation: −1 where the angle is flipped."""
    x: np.ndarray
    z: np.ndarray
    """These two are of each one's frame."""


def numbered_rotations(generators: Sequence[Block]) -> tuple[list[list[Rotation]], Any]:
    """Each block's rotations with the angles 1, 2, 3…, by which a gate can be traced back to its rotation.

    Also gives the sparse matrix that takes the circuit's angles to those of these rotations.
    """
    from scipy.sparse import block_diag, csr_array

    blocks, matrices, count = [], [], 0
    for block in generators:
        by_class = [block.rotations(unit) for unit in np.eye(len(block.classes)).tolist()]
        blocks.append([(string, count + number + 1.0) for number, (string, _) in enumerate(by_class[0])])
        matrices.append(np.array([[angle for _, angle in own] for own in by_class]).T)
        count += len(by_class[0])
    return blocks, block_diag(matrices, "csr") if matrices else csr_array((0, 0))


class NoisyAnsatz:
    """Its faults are the same at any angles.

    Attributes:
        rotations: In the order of the gates, since a fault can come between two of one block.
        to_rotations: The sparse matrix from the circuit's angles to theirs.
    """

    def __init__(self, observable: Observable, generators: Sequence[Block], layout: Layout, gate_error: float) -> None:
        problem = observable.problem
        blocks, to_numbered = numbered_rotations(generators)
        circuit = as_counted(problem.qubits, problem.reference, blocks, layout)
        rates = np.full(len(circuit.cnots), gate_rate(gate_error))
        ordered, self._faults = faults.rotations_and_faults(circuit, blocks, rates)

        in_order = [rotation for block in ordered for rotation in block]
        self.rotations = [Block(string) for string, _ in in_order]
        self.to_rotations = to_numbered[[round(number) - 1 for _, number in in_order]]
        self._strings = faults.as_rows([string for string, _ in in_order], problem.qubits)
        self._symmetries = np.array(observable.sector.symmetries, np.int64)
        self._mean_faults = min(float(rates.sum()), _MAX_MEAN_FAULTS)

    def draw(self, most: int, rng: np.random.Generator) -> Faulty | None:
        """Up to so many. None if no faulty shot passes."""
        if not self._mean_faults:
            return None
        # A Poisson number that is not zero: the first fault comes at some time, and the others in what is left.
        any_fault = -math.expm1(-self._mean_faults)
        left = self._mean_faults + np.log1p(-any_fault * rng.random(_DRAWN))
        counts = 1 + rng.poisson(np.maximum(left, 0.0))
        drawn = faults.Trajectories.of(self._faults.draw(counts.sum(), rng), counts)

        x, z = faults.frames(self._faults, drawn).T
        passing = np.flatnonzero(~(np.bitwise_count(x[:, None] & self._symmetries) & 1).any(axis=1))
        if not len(passing):
            return None
        faulty_and_passing = any_fault * len(passing) / _DRAWN
        acceptance = 1 - any_fault + faulty_and_passing

        kept = passing[:most]
        patterns, numbers = faults.sign_patterns(self._faults, drawn.part(kept), self._strings)
        signs = faults.flipped(np.ones(len(self.rotations)), patterns)[numbers]
        return Faulty(self, faulty_and_passing / acceptance, acceptance, signs, x[kept], z[kept])
