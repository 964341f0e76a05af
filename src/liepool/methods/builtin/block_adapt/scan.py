"""What a step of block-ADAPT measures of all blocks, and which block that makes the best of each flip.

- A *flip* is the two or four qubits on which a block's strings have X or Y.
- On four qubits, the flip joins 8 pairs of bit strings, such as 0011 ↔ 1100. Each pair is a *pattern*.
- A *class* is a set of patterns that share one angle. A Pauli rotation has one class of 8, for 6 CNOTs, and the
  widest block has 8 classes of one, for 12. A *shape* is one way to group the patterns into classes.
- A *chain* is the Zs on other qubits. It is made of *parts*, such as the lower and the upper Jordan-Wigner chain.

So the gradient and the curvature of any block are signed sums over the patterns of its flip.

Along one class, with gradient g and curvature h, the energy is `g·sin(2θ)/2 + h·(1 − cos(2θ))/4`. Its gain is therefore
`√((h/4)² + (g/2)²) − h/4`, about g²/2h, and the classes of a block gain independently.

Gradients are what a device pays for. So a step first measures only the patterns that keep the electron counts, which
are at most three of a flip's eight. Their gain per CNOT is the flip's *promise*. Where that is high, all follow.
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
from liepool.methods.builtin.block_adapt.harm import Harm
from liepool.methods.meter import CircuitMeter
from liepool.methods.selection import Candidate
from liepool.pools.blocks import Family
from liepool.simulators.base import Circuit, Flips

NO_GAIN = 1e-11
_MIN_CURVATURE = 0.02
"""A class that holds nothing yet would otherwise get a step without bound."""
_EMPTY_CURVATURE = 1e-5
"""Below this, a pattern holds too little of the state to be worth measuring."""
_EXTRA_Z_CNOTS = 4
"""On a line: two for a Z that is not the fermionic chain's, and about a swap to fetch its qubit."""


class FamilyTables:
    """What never changes of the blocks on two qubits, or of those on four."""

    def __init__(self, family: Family, step_factor: float) -> None:
        self.family = family
        masks = tuple((*patterns, *chains) for patterns, chains in zip(family.patterns, family.chains, strict=True))
        self.flips = Flips(tuple(family.flips), masks)
        self.qubits = np.array([list(f2.set_bits(flip)) for flip in family.flips])
        self.patterns = 2 ** len(family.patterns[0])
        self.chains = 2 ** len(family.chains[0])

        # The sign with which each pattern adds to each class of each shape. The shapes stand side by side.
        self.shape_starts = np.cumsum([0, *(2 ** len(shape.masks) for shape in family.shapes)])
        self.signs = np.zeros((self.patterns, self.shape_starts[-1]))
        for (number, shape), pattern in itertools.product(enumerate(family.shapes), range(self.patterns)):
            its_class = sum(f2.parity(pattern & mask) << k for k, mask in enumerate(shape.masks))
            self.signs[pattern, self.shape_starts[number] + its_class] = (-1) ** f2.parity(pattern & shape.offset)

        # By flip and pattern. Bit k of a pattern says that qubit k + 1 differs from the first.
        bits = 2 * np.arange(self.patterns)[:, None]
        differs = (bits >> np.arange(self.qubits.shape[1])) & 1
        changes = 1 - 2 * differs  # Of each qubit's occupation.
        is_beta = self.qubits % 2
        keeps_beta = (is_beta @ changes.T) == 0
        self.keeps_counts = keeps_beta & (changes.sum(axis=1) == 0)

        # By flip and chain. An empty part makes two chains equal.
        self._z_masks = [[f2.combine(parts, k) for k in range(self.chains)] for parts in family.chains]
        self.is_distinct = np.array([[row.index(z) == k for k, z in enumerate(row)] for row in self._z_masks])

        # A flip's best block has the largest gain / (CNOTs without chain + 2·chain/f²)^power, for the step factor f.
        # Large steps have no time to mend the wrong signs of a block without its Z chain,
        # so they discount the chain. They also favour narrow blocks, which can still be widened.
        chain_lengths = np.array([[z.bit_count() for z in row] for row in self._z_masks])
        without_chain = [cnots(family.block(0, 0, shape)) for shape in range(len(family.shapes))]
        self.cnots = 2 * chain_lengths[:, :, None] + without_chain
        self.ranking_costs = 2 * step_factor**-2 * chain_lengths[:, :, None] + without_chain
        self.cost_power = 1.5 if step_factor > 1 else 1.0

    @functools.cached_property
    def chains_on_a_line(self) -> np.ndarray:
        """Their CNOTs, by flip and chain. The fermionic one is free, and a block on four qubits may have no other."""
        rows = zip(self.family.flips, self._z_masks, strict=True)
        extra_zs = np.array([[(z ^ z_chain(flip)).bit_count() for z in row] for flip, row in rows])
        allowed = 2 if self.patterns == 2 else 0
        return np.where(extra_zs > allowed, np.inf, _EXTRA_Z_CNOTS * extra_zs)

    @functools.cached_property
    def shapes_on_a_line(self) -> np.ndarray:
        """Their CNOTs, by the order in which the qubits meet and by shape. The last row is for the best order."""
        chain = int(self.chains_on_a_line[0].argmin())
        blocks = (self.family.block(0, chain, shape) for shape in range(len(self.family.shapes)))
        by_order = np.transpose([cnots_by_arrival(Outline.of(block)) for block in blocks])
        return np.vstack([by_order, by_order.min(axis=0)])


class FamilyScan:
    """One step's measurements of one family. Arrays are by position, flip, chain, and pattern or shape."""

    def __init__(
        self,
        tables: FamilyTables,
        meter: CircuitMeter,
        circuit: Circuit,
        positions: list[int],
        sums: np.ndarray,
        harm: Harm | None,
    ) -> None:
        self._tables = tables
        self._meter = meter
        self._positions = positions

        # The simulator sums over the determinants with the same parities b under the parts. A chain c of those parts
        # has the gradient Σ_b (−1)^(c·b) · g_b, a Walsh-Hadamard transform.
        sums = sums.reshape(len(positions), -1, tables.chains, tables.patterns, 2)
        chains = np.arange(tables.chains)
        self._unpaid_gradients = f2.signs(chains[:, None] & chains) @ sums[..., 0]
        self._curvatures = sums[..., 1].sum(axis=2)
        """They do not depend on the chain."""

        is_possible = tables.is_distinct[:, :, None] & (self._curvatures[:, :, None] > _EMPTY_CURVATURE)
        if meter.layout.needs_routes:
            swaps, orders = _meetings(meter.layout, circuit.generators, positions, tables.qubits)
            without_chain = 2 * swaps[:, :, None] + tables.shapes_on_a_line[orders]
            self._costs = without_chain[:, :, None] + tables.chains_on_a_line[:, :, None]
            is_possible &= np.isfinite(tables.chains_on_a_line)[:, :, None]
        else:
            self._costs = np.broadcast_to(tables.ranking_costs, (len(positions), *tables.ranking_costs.shape))
        if harm:
            of_route = self._costs - tables.cnots if meter.layout.needs_routes else np.zeros((len(positions), 1, 1, 1))
            self._prices, self._price_power = harm.of_family(tables.family, of_route), 1.0
        else:
            self._prices, self._price_power = self._costs, tables.cost_power
        cheapest = self._prices.min(axis=3) if harm or meter.layout.needs_routes else tables.ranking_costs.min(axis=2)

        measured_first = is_possible & tables.keeps_counts[:, None]
        self._measured_later = is_possible & ~measured_first
        self._gradients = meter.reveal(self._unpaid_gradients, measured_first)
        merits = gains(self._gradients, self._curvatures[:, :, None]).sum(axis=3) / cheapest
        # Symmetry makes many equal, and rounding errors must not decide between them.
        self.promises = merits.max(axis=2).round(12)
        """By position and flip."""

    def curvatures_by_flip(self) -> Iterator[tuple[int, np.ndarray]]:
        """Each is by position and pattern."""
        return zip(self._tables.family.flips, self._curvatures.swapaxes(0, 1), strict=True)

    def best_blocks(self, threshold: float, count: int) -> list[Candidate]:
        """Measure the rest of the flips and positions that promise so much. Gives the `count` best flips' best blocks.

        On a route all are kept, since routing them may change their order.
        """
        tables = self._tables
        is_routed = self._meter.layout.needs_routes
        is_chosen = self.promises >= threshold
        pairs = np.argwhere(is_chosen).tolist()

        # From here on, the first axis runs over these pairs of a position and a flip.
        later = self._meter.reveal(self._unpaid_gradients[is_chosen], self._measured_later[is_chosen])
        class_gradients = (self._gradients[is_chosen] + later) @ tables.signs
        class_curvatures = self._curvatures[is_chosen] @ abs(tables.signs)
        class_gains = gains(class_gradients, class_curvatures[:, None])
        block_gains = np.add.reduceat(class_gains, tables.shape_starts[:-1], axis=-1)
        merits = (block_gains / self._prices[is_chosen] ** self._price_power).round(12)

        found: dict[int, Candidate] = {}
        for k in np.argsort(-merits.max(axis=(1, 2)), kind="stable").tolist():
            position, flip = pairs[k]
            chain, shape = map(int, np.unravel_index(merits[k].argmax(), merits[k].shape))
            gain = block_gains[k, chain, shape]
            if gain > NO_GAIN and (is_routed or len(found) < count):
                its_classes = slice(*tables.shape_starts[shape : shape + 2])
                candidate = Candidate(
                    tables.family.block(flip, chain, shape),
                    gain,
                    self._positions[position],
                    scales(class_curvatures[k, its_classes]),
                    routed_cnots=self._costs[position, flip, chain, shape] if is_routed else None,
                )
                found.setdefault(k if is_routed else flip, candidate)
        return list(found.values())


def scan(
    families: Sequence[FamilyTables],
    meter: CircuitMeter,
    circuit: Circuit,
    angles: np.ndarray,
    positions: list[int],
    harm: Harm | None,
) -> list[FamilyScan]:
    """One for each family, all from one backward sweep through the circuit."""
    if not families:
        return []
    mask_count = max(len(tables.flips.masks[0]) for tables in families)
    flips = tuple(flip for tables in families for flip in tables.flips.flips)
    masks = tuple(own + (0,) * (mask_count - len(own)) for tables in families for own in tables.flips.masks)
    sums = meter.class_sums(circuit, angles, positions, Flips(flips, masks))
    sums = sums.reshape(len(positions), len(flips), -1, 2)

    family_ends = np.cumsum([len(tables.flips.flips) for tables in families])
    return [
        FamilyScan(tables, meter, circuit, positions, own[:, :, : tables.chains * tables.patterns], harm)
        for tables, own in zip(families, np.split(sums, family_ends[:-1], axis=1), strict=True)
    ]


def gains(gradients: np.ndarray, curvatures: np.ndarray) -> np.ndarray:
    return (np.sqrt(curvatures**2 + 4 * gradients**2) - curvatures) / 4


def scales(curvatures: np.ndarray) -> np.ndarray:
    return np.maximum(curvatures, _MIN_CURVATURE) ** -0.5


def _meetings(
    layout: Layout, blocks: Sequence[Block], positions: list[int], qubits: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """By position and flip: about the swaps for its qubits to meet, and the number of the order that they meet in.

    A qubit that no gate has touched can begin anywhere, so it counts as half a swap away. With only two that have been
    touched, the order is open, and its number is −1.
    """
    route = layout.route(blocks)
    size = qubits.shape[1]
    sites = np.array([route.legs[k].sites if k < len(blocks) else route.last for k in positions])[:, qubits]
    is_touched = np.isin(qubits, [qubit for block in blocks for qubit in Outline.of(block).meeting(True)])
    touched_counts = is_touched.sum(axis=1)

    swaps = np.zeros(sites.shape[:2])
    for count in range(2, size + 1):
        has_count = touched_counts == count
        touched_sites = sites[:, is_touched & has_count[:, None]].reshape(len(sites), -1, count)
        swaps[:, has_count] = swaps_to_meet(touched_sites) + (size - count) / 2
    orders = order_numbers(sites.reshape(-1, size)).reshape(swaps.shape)
    return swaps, np.where(touched_counts > 2, orders, -1)
