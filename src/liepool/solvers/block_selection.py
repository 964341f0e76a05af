"""How block-ADAPT chooses: every block of the pool, at a few places in the circuit, by estimated gain per CNOT.

Along one class, with slope g and curvature h, the energy is `g·sin(2θ)/2 + h·(1 − cos(2θ))/4`. Its gain is therefore
`√((h/4)² + (g/2)²) − h/4`, about g²/2h, and the classes of a block gain independently. A block that is already in the
circuit may also be widened to more classes.
"""

import functools
import itertools
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from scipy.linalg import hadamard

from liepool.algebra import f2
from liepool.algebra.block import Block, angle_count
from liepool.algebra.fermions import z_chain
from liepool.circuits.costs import cnots
from liepool.pools.blocks import Family, wider, widest
from liepool.simulator.cpu.class_sums import Flips
from liepool.simulator.simulator import Circuit
from liepool.solvers.block_twins import best_twins
from liepool.solvers.meter import Meter
from liepool.solvers.selection import Candidate

_PLACES_INSIDE = 3
_TWINS_TRIED = 2  # For each block that a step takes.
_NO_GAIN = 1e-11
_LEAST_CURVATURE = 0.02  # A class that holds nothing yet would otherwise get a step without bound.
_THRIFT = 1.5  # Among new blocks, CNOTs count to this power: a narrow one can still be widened if that pays.


class _Ranking:
    """Of the blocks of one family."""

    def __init__(self, family: Family, chain_weight: float) -> None:
        self._family = family
        self._flips = Flips(np.array(family.flips), np.hstack([family.patterns, family.chains]))
        self._patterns, self._chains = 1 << len(family.patterns[0]), 1 << len(family.chains[0])
        # What each of the flip's patterns adds to each class of each shape, the shapes side by side.
        self._starts = np.cumsum([0, *(1 << len(shape.masks) for shape in family.shapes)])
        self._signs = np.zeros((self._patterns, self._starts[-1]))
        for (number, shape), pattern in itertools.product(enumerate(family.shapes), range(self._patterns)):
            merged = sum(f2.parity(pattern & mask) << k for k, mask in enumerate(shape.masks))
            self._signs[pattern, self._starts[number] + merged] = (-1) ** f2.parity(pattern & shape.offset)
        chained = np.array([[f2.combine(chains, k) for k in range(self._chains)] for chains in family.chains])
        bare = np.array([cnots(family.block(0, 0, shape)) for shape in range(len(family.shapes))])
        self._cnots = 2 * chain_weight * np.bitwise_count(chained)[:, :, None] + bare
        # A slope for each class with each different chain, and a curvature for each class.
        self._measurements = self._patterns * sum(len(set(row)) + 1 for row in chained.tolist())

    def measure(self, meter: Meter, circuit: Circuit, angles: np.ndarray, places: Sequence[int]) -> np.ndarray:
        """By place, flip, parities of the chains and pattern: a slope and a curvature."""
        sums = meter.class_sums(circuit, angles, places, self._flips, self._measurements)
        return sums.reshape(len(places), -1, self._chains, self._patterns, 2)

    def best(self, sums: np.ndarray, places: Sequence[int], count: int) -> Iterator[Candidate]:
        """The best block of each of the `count` best flips."""
        slopes = np.tensordot(hadamard(self._chains) @ sums[..., 0], self._signs, 1)
        curvatures = np.tensordot(sums[..., 1].sum(axis=2), abs(self._signs), 1)[:, :, None]
        gains = np.add.reduceat(_gains(slopes, curvatures), self._starts[:-1], axis=-1)
        # Symmetry makes many merits equal, and rounding errors must not decide between them.
        merits = np.moveaxis(gains / self._cnots**_THRIFT, 0, 1).round(12)
        by_flip = merits.reshape(len(merits), -1)
        for flip in np.argsort(-by_flip.max(axis=1), kind="stable")[:count].tolist():
            place, chain, shape = map(int, np.unravel_index(by_flip[flip].argmax(), merits.shape[1:]))
            block, gain = self._family.block(flip, chain, shape), gains[place, flip, chain, shape]
            if gain > _NO_GAIN:
                curvature = np.maximum(
                    curvatures[place, flip, 0, slice(*self._starts[shape : shape + 2])], _LEAST_CURVATURE
                )
                yield Candidate(block, gain, places[place], curvature**-0.5)


class BlockSelection:
    """In choosing a flip's block, a CNOT of its Z chain counts as `chain_weight` of any other."""

    def __init__(self, families: Sequence[Family], chain_weight: float) -> None:
        self._families, self._rankings = families, [_Ranking(family, chain_weight) for family in families]

    def best(
        self, meter: Meter, circuit: Circuit, angles: np.ndarray, count: int, chance: np.random.Generator
    ) -> list[Candidate]:
        end = len(circuit.generators)
        places = [end, *sorted(chance.permutation(end)[:_PLACES_INSIDE].tolist(), reverse=True)]
        candidates: list[Candidate] = []
        curvatures: dict[int, np.ndarray] = {}
        for family, ranking in zip(self._families, self._rankings, strict=True):
            sums = ranking.measure(meter, circuit, angles, places)
            candidates += ranking.best(sums, places, count)
            curvatures.update(zip(family.flips, sums[..., 1].sum(axis=2).swapaxes(0, 1), strict=True))
        candidates += _widenings(meter, circuit, angles, places, curvatures)
        if drawn := _drawn_for_twins(circuit, angles, curvatures, _TWINS_TRIED * count, chance):
            candidates += [twin for twin in best_twins(meter, circuit, angles, drawn) if twin.gain > _NO_GAIN]
        return candidates

    def one_of_each_flip(self) -> list[Block]:
        return [family.block(flip, 0, 0) for family in self._families for flip in range(len(family.flips))]


def _drawn_for_twins(
    circuit: Circuit, angles: np.ndarray, curvatures: Mapping[int, np.ndarray], count: int, chance: np.random.Generator
) -> list[int]:
    """Places of blocks with room for a chain, last first. The more a block gains, the likelier it is drawn."""
    lots = {}
    for k, block in enumerate(circuit.generators):
        if block.masks and block.string.x in curvatures and z_chain(block.string.x):
            worth = curvatures[block.string.x][0] @ _merging(block) @ angles[slice(*circuit.starts[k : k + 2])] ** 2
            lots[k] = round(worth, 12) / chance.exponential()
    return sorted(sorted(lots, key=lots.__getitem__)[-count:], reverse=True)


def _widenings(
    meter: Meter, circuit: Circuit, angles: np.ndarray, places: Sequence[int], curvatures: Mapping[int, np.ndarray]
) -> Iterator[Candidate]:
    """The best wider form of each block in the circuit, which costs only the CNOTs that it adds.

    One backward sweep gives all their slopes. Their curvatures are those of their flips, at the nearest of the places.
    """
    blocks = circuit.generators
    narrow = [k for k, block in enumerate(blocks) if wider(block) and block.string.x in curvatures]
    if not narrow:
        return
    opened, pieces = list(blocks), np.split(angles, circuit.starts[:-1])
    for k in narrow:
        opened[k] = widest(blocks[k])
        pieces[k + 1] = pieces[k + 1][_merging(blocks[k]).argmax(axis=1)]
    trial = meter.compile(opened)
    slopes = meter.slopes(trial, np.concatenate(pieces), angle_count(opened[k] for k in narrow))
    for k in narrow:
        own = (
            slopes[slice(*trial.starts[k : k + 2])],
            curvatures[blocks[k].string.x][np.argmin(abs(np.array(places) - k))],
        )
        already = _gains(*own @ _merging(blocks[k])).sum()
        options = []
        for block in wider(blocks[k]):
            slope, curvature = own @ _merging(block)
            scales = np.maximum(curvature, _LEAST_CURVATURE) ** -0.5
            options.append(Candidate(block, _gains(slope, curvature).sum() - already, k, scales, widens=blocks[k]))
        best = max(options, key=lambda option: round(option.gain_per_cnot, 12))
        if best.gain > _NO_GAIN:
            yield best


@functools.cache
def _merging(block: Block) -> np.ndarray:
    """Which of the block's classes each pattern of its flip belongs to."""
    return np.eye(len(block.classes))[widest(block).classes_within(block)]


def _gains(slopes: np.ndarray, curvatures: np.ndarray) -> np.ndarray:
    return (np.sqrt(curvatures**2 + 4 * slopes**2) - curvatures) / 4
