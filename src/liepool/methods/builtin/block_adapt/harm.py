"""What a block would add to the checked susceptibility dE/dp. With `gate_error`, that is its price.

It is a fifteenth of what the faults of its CNOTs cost that pass the symmetry check (`circuits/checking.py`):

- A fault that flips the qubits x costs the gap `|⟨r ⊕ x|H|r ⊕ x⟩ − ⟨r|H|r⟩|` of the reference r, with the floor that
  the curvatures have.
- One that flips none negates the excitations so far that touch its qubit. Negating an amplitude turns its gain G into a
  loss of 3G, and a double touches 4 of the N qubits. So it costs about `4 · (4/N)` of what the run has gained.

None of this takes a measurement.
"""

import functools
import itertools
from collections.abc import Sequence

import numpy as np

from liepool.algebra.block import Block
from liepool.circuits.checking import checked_skeleton, passing_faults
from liepool.circuits.costs import Layout, cnots, shares
from liepool.circuits.routing import Outline
from liepool.pools.blocks import Family
from liepool.problems.base import Problem, reference_energy

_FAULTS = 15
_MIN_GAP = 0.15
_FLIPPING_NONE, _FLIPPING_BOTH = 3, 4
"""Of the faults of a lone CNOT."""


class FlipCosts:
    """The part that stays the same all through a run."""

    def __init__(self, problem: Problem, syndromes: tuple[int, ...], is_routed: bool) -> None:
        self._problem = problem
        self._syndromes = syndromes
        self._is_routed = is_routed
        self._reference_energy = reference_energy(problem)
        self._gap = functools.cache(self._gap_of)
        self.of_block = functools.cache(self._of_block)
        self._tables: dict[int, np.ndarray] = {}

        pairs = list(itertools.combinations(range(problem.qubits), 2))
        gaps = [self._gap(1 << a | 1 << b) for a, b in pairs if syndromes[a] == syndromes[b]]
        self.of_any_cnot = np.array([_FLIPPING_BOTH * sum(gaps) / len(pairs), _FLIPPING_NONE]) / _FAULTS
        """In the mean over all pairs of qubits, as for a router's swaps."""

    def of_family(self, family: Family) -> np.ndarray:
        """`of_block` by flip, chain and shape. A chain is taken to add the same to each shape."""
        size = family.flips[0].bit_count()
        if size not in self._tables:
            flips, chains, shapes = map(range, (len(family.flips), 2 ** len(family.chains[0]), len(family.shapes)))
            by_shape = np.array([[self._of_block(family.block(f, 0, s)) for s in shapes] for f in flips])
            by_chain = np.array([[self._of_block(family.block(f, c, 0)) for c in chains] for f in flips])
            self._tables[size] = by_shape[:, None] + (by_chain - by_chain[:, :1])[:, :, None]
        return self._tables[size]

    def _of_block(self, block: Block) -> np.ndarray:
        """What its passing faults that flip qubits cost, and the number of the others, each over 15."""
        walk = checked_skeleton(*Outline.of(block), self._syndromes, with_flags=not self._is_routed)
        faults = passing_faults(walk, self._syndromes)
        of_flips = sum(count * self._gap(flip) for flip, count in faults.items() if flip)
        return np.array([of_flips, faults.get(0, 0)]) / _FAULTS

    def _gap_of(self, flip: int) -> float:
        flipped_energy = self._problem.diagonal([self._problem.reference ^ flip])[0]
        return max(abs(flipped_energy - self._reference_energy), _MIN_GAP)


class Harm:
    """At one step of a run, which has `gained` so much on so many qubits."""

    def __init__(self, costs: FlipCosts, gained: float, qubits: int) -> None:
        self._costs = costs
        self._weights = np.array([1.0, 4 * min(1.0, 4 / qubits) * max(gained, 0.0)])
        self._of_any_cnot = float(costs.of_any_cnot @ self._weights)

    def of_block(self, block: Block, routed_cnots: float | None = None) -> float:
        extra = 0 if routed_cnots is None else max(0.0, routed_cnots - cnots(block))
        return float(self._costs.of_block(block) @ self._weights) + extra * self._of_any_cnot

    def of_widening(self, wide: Block, narrow: Block) -> float:
        """The new strings' faults are never quite harmless."""
        return max(self.of_block(wide) - self.of_block(narrow), self._of_any_cnot)

    def of_circuit(self, blocks: Sequence[Block], layout: Layout) -> np.ndarray:
        """Of each block, with the swaps before it."""
        routed = shares(blocks, layout) if layout.graph else [None] * len(blocks)
        return np.array([self.of_block(block, own) for block, own in zip(blocks, routed, strict=True)])

    def of_family(self, family: Family, extra_cnots: np.ndarray | float) -> np.ndarray:
        """By flip, chain and shape. `extra_cnots` are those of a route, and may have a first axis more."""
        return self._costs.of_family(family) @ self._weights + np.maximum(extra_cnots, 0) * self._of_any_cnot
