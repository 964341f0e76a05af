"""What one step of block-ADAPT measures of a family of blocks, and which block that makes the best of each flip.

Along one class, with slope g and curvature h, the energy is `g·sin(2θ)/2 + h·(1 − cos(2θ))/4`. Its gain is therefore
`√((h/4)² + (g/2)²) − h/4`, about g²/2h, and the classes of a block gain independently.

Slopes are what a device pays for. So a step first measures only the classes that keep the electron counts, which
are at most three of a flip's eight, and the others where these have shown promise.
"""

import functools
import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from liepool.algebra import f2
from liepool.algebra.block import Block
from liepool.algebra.fermions import z_chain
from liepool.circuits.costs import Layout, cnots
from liepool.circuits.routing import Outline, cnots_by_arrival, order_numbers, swaps_to_meet
from liepool.methods.meter import Meter
from liepool.methods.selection import Candidate
from liepool.pools.blocks import Family
from liepool.simulators.base import Circuit, Flips

NO_GAIN = 1e-11
_LEAST_CURVATURE = 0.02  # A class that holds nothing yet would otherwise get a step without bound.
_EMPTY_CLASS = 1e-5  # A curvature below which a class holds too little of the state to be worth measuring.
_STRAY_CNOTS = 4  # On a line: two for a Z that is not the fermionic chain's, and about a swap to fetch its qubit.


class Tables:
    """What never changes of one family. Arrays are by flip, chain, and pattern or shape.

    `size_factor` is that of the problem. Above 1 the steps are large, and blocks are chosen with that in mind.
    """

    def __init__(self, family: Family, size_factor: float) -> None:
        self.family = family
        self.cnot_power = 1.5 if size_factor > 1 else 1.0
        """Large steps favour narrow blocks, which can still be widened."""
        masks = tuple((*a, *b) for a, b in zip(family.patterns, family.chains, strict=True))
        self.flips, self.qubits = Flips(tuple(family.flips), masks), np.array([[*f2.set_bits(x)] for x in family.flips])
        self.patterns, self.chains = 1 << len(family.patterns[0]), 1 << len(family.chains[0])
        # What each of the flip's patterns adds to each class of each shape, the shapes side by side.
        self.starts = np.cumsum([0, *(1 << len(shape.masks) for shape in family.shapes)])
        self.signs = np.zeros((self.patterns, self.starts[-1]))
        for (number, shape), pattern in itertools.product(enumerate(family.shapes), range(self.patterns)):
            merged = sum(f2.parity(pattern & mask) << k for k, mask in enumerate(shape.masks))
            self.signs[pattern, self.starts[number] + merged] = (-1) ** f2.parity(pattern & shape.offset)
        # Bit k of a pattern says that qubit k + 1 differs from the first.
        changes = 1 - 2 * (2 * np.arange(self.patterns)[:, None] >> np.arange(self.qubits.shape[1]) & 1)
        self.keeps_counts = (self.qubits % 2 @ changes.T == 0) & (changes.sum(axis=1) == 0)

        self._chained = [[f2.combine(chains, k) for k in range(self.chains)] for chains in family.chains]
        self.is_distinct = np.array([[row.index(chain) == k for k, chain in enumerate(row)] for row in self._chained])
        lengths = np.array([[*map(int.bit_count, row)] for row in self._chained])
        bare = [cnots(family.block(0, 0, shape)) for shape in range(len(family.shapes))]
        # A block without its Z chain gives wrong signs, which large steps have no time to mend.
        self.cnots = 2 * size_factor**-2 * lengths[:, :, None] + bare

    @functools.cached_property
    def chains_on_a_line(self) -> np.ndarray:
        """Their CNOTs. The fermionic one is free, and a block on four qubits may have no other."""
        rows = zip(self.family.flips, self._chained, strict=True)
        strays = np.array([[(chain ^ z_chain(flip)).bit_count() for chain in row] for flip, row in rows])
        return np.where(strays > (2 if self.patterns == 2 else 0), np.inf, _STRAY_CNOTS * strays)

    @functools.cached_property
    def shapes_on_a_line(self) -> np.ndarray:
        """Their CNOTs, by the order in which the qubits meet. The last row is for the best order."""
        chain = int(self.chains_on_a_line[0].argmin())
        blocks = (self.family.block(0, chain, shape) for shape in range(len(self.family.shapes)))
        found = np.transpose([cnots_by_arrival(Outline.of(block)) for block in blocks])
        return np.vstack([found, found.min(axis=0)])


class Look:
    """Arrays are by position, flip, chain, and pattern or shape."""

    def __init__(self, tables: Tables, meter: Meter, circuit: Circuit, positions: list[int], sums: np.ndarray) -> None:
        self._tables, self._meter, self._positions = tables, meter, positions
        sums, chains = sums.reshape(len(positions), -1, tables.chains, tables.patterns, 2), np.arange(tables.chains)
        self._unread = f2.signs(chains[:, None] & chains) @ sums[..., 0]
        self._by_chains, self._curvatures = sums[..., 1], sums[..., 1].sum(axis=2)
        worth = tables.is_distinct[:, :, None] & (self._curvatures[:, :, None] > _EMPTY_CLASS)
        self._cnots = np.broadcast_to(tables.cnots, (len(positions), *tables.cnots.shape))
        cheapest = tables.cnots.min(axis=2)
        if meter.layout.needs_routes:
            swaps, arrivals = _meetings(meter.layout, circuit.generators, positions, tables.qubits)
            met = 2 * swaps[:, :, None] + tables.shapes_on_a_line[arrivals]
            self._cnots = met[:, :, None] + tables.chains_on_a_line[:, :, None]
            cheapest, worth = self._cnots.min(axis=3), worth & np.isfinite(tables.chains_on_a_line)[:, :, None]

        first = worth & tables.keeps_counts[:, None]
        self._slopes, self._others = meter.read(self._unread, first), worth & ~first
        # Symmetry makes many merits equal, and rounding errors must not decide between them.
        self.promises = (gains(self._slopes, self._curvatures[:, :, None]).sum(axis=3) / cheapest).max(axis=2).round(12)
        """About the gain per CNOT of each flip at each position."""

    def curvatures_by_flip(self) -> Iterator[tuple[int, np.ndarray]]:
        return zip(self._tables.family.flips, self._by_chains.swapaxes(0, 1), strict=True)

    def closer(self, least: float, count: int) -> list[Candidate]:
        """Of the flips and positions that promise so much: the best block of each of the `count` best flips.

        On a route all are kept, since routing them may change their order.
        """
        tables, is_chosen, is_routed = self._tables, self.promises >= least, self._meter.layout.needs_routes
        slopes = self._slopes[is_chosen] + self._meter.read(self._unread[is_chosen], self._others[is_chosen])
        curvatures, prices = self._curvatures[is_chosen] @ abs(tables.signs), self._cnots[is_chosen]
        of_blocks = np.add.reduceat(gains(slopes @ tables.signs, curvatures[:, None]), tables.starts[:-1], axis=-1)
        merits, places = (of_blocks / prices**tables.cnot_power).round(12), np.argwhere(is_chosen).tolist()
        found: dict[int, Candidate] = {}
        for k in np.argsort(-merits.max(axis=(1, 2)), kind="stable").tolist():
            (position, flip), (chain, shape) = (
                places[k],
                map(int, np.unravel_index(merits[k].argmax(), merits[k].shape)),
            )
            if (gain := of_blocks[k, chain, shape]) > NO_GAIN and (is_routed or len(found) < count):
                block, own = tables.family.block(flip, chain, shape), slice(*tables.starts[shape : shape + 2])
                price = prices[k, chain, shape] if is_routed else None
                candidate = Candidate(block, gain, self._positions[position], scales(curvatures[k, own]), None, price)
                found.setdefault(k if is_routed else flip, candidate)
        return list(found.values())


def looks_at(
    families: Sequence[Tables], meter: Meter, circuit: Circuit, angles: np.ndarray, positions: list[int]
) -> list[Look]:
    """One for each family, all from one way back through the circuit."""
    if not families:
        return []
    most = max(len(tables.flips.masks[0]) for tables in families)
    flips = tuple(flip for tables in families for flip in tables.flips.flips)
    masks = tuple((*own, *[0] * (most - len(own))) for tables in families for own in tables.flips.masks)
    sums = meter.class_sums(circuit, angles, positions, Flips(flips, masks)).reshape(len(positions), len(flips), -1, 2)
    by_family = np.split(sums, np.cumsum([len(tables.flips.flips) for tables in families])[:-1], axis=1)
    return [
        Look(tables, meter, circuit, positions, own[:, :, : tables.chains * tables.patterns])
        for tables, own in zip(families, by_family, strict=True)
    ]


def gains(slopes: np.ndarray, curvatures: np.ndarray) -> np.ndarray:
    return (np.sqrt(curvatures**2 + 4 * slopes**2) - curvatures) / 4


def scales(curvatures: np.ndarray) -> np.ndarray:
    return np.maximum(curvatures, _LEAST_CURVATURE) ** -0.5


def _meetings(
    layout: Layout, blocks: Sequence[Block], positions: list[int], qubits: np.ndarray
) -> tuple[np.ndarray, ...]:
    """By position and row of qubits: about the swaps for them to meet, and the number of the order that they meet in.

    A qubit that no gate has touched can begin anywhere, so it counts as half a swap away. Two leave the order open.
    """
    route, size = layout.route(blocks), qubits.shape[1]
    sites = np.array([route.legs[k].sites if k < len(blocks) else route.last for k in positions])[:, qubits]
    is_touched = np.isin(qubits, [qubit for block in blocks for qubit in Outline.of(block).meeting(True)])
    counts, swaps = is_touched.sum(axis=1), np.zeros(sites.shape[:2])
    for count in range(2, size + 1):
        own = sites[:, is_touched & (counts == count)[:, None]].reshape(len(sites), -1, count)
        swaps[:, counts == count] = swaps_to_meet(own) + (size - count) / 2
    return swaps, np.where(counts > 2, order_numbers(sites.reshape(-1, size)).reshape(swaps.shape), -1)
