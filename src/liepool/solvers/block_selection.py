"""How block-ADAPT chooses: every block of the pool, at a few places in the circuit, by estimated gain per CNOT.

Along one class, with slope g and curvature h, the energy is `g·sin(2θ)/2 + h·(1 − cos(2θ))/4`. Its gain is therefore
`√((h/4)² + (g/2)²) − h/4`, about g²/2h, and the classes of a block gain independently.
"""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.linalg import hadamard

from liepool.algebra import f2
from liepool.algebra.block import Block
from liepool.circuits.costs import cnots
from liepool.pools.blocks import Family
from liepool.simulator.cpu.class_sums import Flips
from liepool.simulator.simulator import Circuit
from liepool.solvers.meter import Meter
from liepool.solvers.selection import Candidate

PLACES_INSIDE = 3
_NO_GAIN = 1e-11
_LEAST_CURVATURE = 0.1  # A class that holds nothing yet would otherwise get a step without bound.


class _Ranking:
    """Of the blocks of one family."""

    def __init__(self, family: Family) -> None:
        self._family = family
        self._flips = Flips(np.array(family.flips), np.hstack([family.patterns, family.chains]))
        self._patterns, self._chains = 1 << len(family.patterns[0]), 1 << len(family.chains[0])
        # What each of the flip's patterns adds to each class of each shape.
        self._signs = np.zeros((len(family.shapes), self._patterns, self._patterns))
        for (number, shape), pattern in itertools.product(enumerate(family.shapes), range(self._patterns)):
            merged = sum(f2.parity(pattern & mask) << k for k, mask in enumerate(shape.masks))
            self._signs[number, merged, pattern] = (-1) ** f2.parity(pattern & shape.offset)
        chained = np.array([[f2.combine(chains, k) for k in range(self._chains)] for chains in family.chains])
        bare = np.array([cnots(family.block(0, 0, shape)) for shape in range(len(family.shapes))])
        self._cnots = 2 * np.bitwise_count(chained)[:, :, None] + bare
        # A slope for each class with each different chain, and a curvature for each class.
        self._measurements = self._patterns * sum(len(set(row)) + 1 for row in chained.tolist())

    def best(
        self, meter: Meter, circuit: Circuit, angles: np.ndarray, places: Sequence[int], count: int
    ) -> Iterator[Candidate]:
        """The best block of each of the `count` best flips."""
        sums = meter.class_sums(circuit, angles, places, self._flips, self._measurements)
        sums = sums.reshape(len(places), -1, self._chains, self._patterns, 2)
        merge = self._signs.reshape(-1, self._patterns).T
        shapes = self._signs.shape[:2]
        slopes = (hadamard(self._chains) @ sums[..., 0] @ merge).reshape(*sums.shape[:3], *shapes)
        curvatures = (sums[..., 1].sum(axis=2) @ abs(merge)).reshape(*sums.shape[:2], 1, *shapes)
        gains = (np.sqrt((curvatures / 4) ** 2 + (slopes / 2) ** 2) - curvatures / 4).sum(axis=-1)
        # Symmetry makes many merits equal, and rounding errors must not decide between them.
        merits = np.moveaxis(gains / self._cnots, 0, 1).round(12)
        by_flip = merits.reshape(len(merits), -1)
        for flip in np.argsort(-by_flip.max(axis=1), kind="stable")[:count].tolist():
            place, chain, shape = map(int, np.unravel_index(by_flip[flip].argmax(), merits.shape[1:]))
            block, gain = self._family.block(flip, chain, shape), gains[place, flip, chain, shape]
            if gain > _NO_GAIN:
                curvature = np.maximum(curvatures[place, flip, 0, shape, : len(block.classes)], _LEAST_CURVATURE)
                yield Candidate(block, gain, places[place], curvature**-0.5)


class BlockSelection:
    def __init__(self, families: Sequence[Family]) -> None:
        self._families, self._rankings = families, [_Ranking(family) for family in families]

    def best(
        self, meter: Meter, circuit: Circuit, angles: np.ndarray, count: int, chance: np.random.Generator
    ) -> list[Candidate]:
        end = len(circuit.generators)
        places = [end, *sorted(chance.permutation(end)[:PLACES_INSIDE].tolist(), reverse=True)]
        return [found for ranking in self._rankings for found in ranking.best(meter, circuit, angles, places, count)]

    def one_of_each_flip(self) -> list[Block]:
        return [family.block(flip, 0, 0) for family in self._families for flip in range(len(family.flips))]
