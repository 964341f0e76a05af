"""Widening: giving a block of the circuit an angle for more of its classes, which costs only the CNOTs that it adds.

The circuit is evaluated once with every block at its widest. That gives the gradient of each pattern of each block.
"""

import functools
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from liepool.algebra.block import Block
from liepool.circuits.routing import Outline, cnots_by_arrival
from liepool.methods.builtin.block_adapt.harm import Harm
from liepool.methods.builtin.block_adapt.scan import NO_GAIN, gains, scales
from liepool.methods.meter import CircuitMeter
from liepool.methods.selection import Candidate, by_merit
from liepool.pools.blocks import wider, widest
from liepool.simulators.base import Circuit


def widenings(
    meter: CircuitMeter,
    circuit: Circuit,
    angles: np.ndarray,
    positions: Sequence[int],
    curvatures: Mapping[int, np.ndarray],
    harm: Harm | None,
) -> Iterator[Candidate]:
    """The best of each block. `curvatures` are by flip, and then by each of the `positions` and by pattern."""
    blocks = circuit.generators
    narrow = [k for k, block in enumerate(blocks) if wider(block, harm is not None) and block.string.x in curvatures]
    if not narrow:
        return

    orbital_angles, *block_angles = np.split(angles, circuit.starts[:-1])
    trial = list(blocks)
    for k in narrow:
        trial[k] = widest(blocks[k])
        class_of_pattern = _membership(blocks[k]).argmax(axis=1)
        block_angles[k] = block_angles[k][class_of_pattern]
    widest_circuit = meter.compile(trial)
    measured = sum(len(trial[k].classes) for k in narrow)
    gradient = meter.trial_gradient(widest_circuit, np.concatenate([orbital_angles, *block_angles]), measured)
    _, *gradients = np.split(gradient, widest_circuit.starts[:-1])

    for k in narrow:
        nearest = np.argmin(abs(np.array(positions) - k))
        own_curvatures = curvatures[blocks[k].string.x][nearest]
        candidates = _wider_candidates(blocks[k], k, gradients[k], own_curvatures, meter.layout.needs_routes, harm)
        best = by_merit(candidates)[0]
        if best.gain > NO_GAIN:
            yield best


def cnots_on_a_line(block: Block) -> int:
    """At least, once its qubits have met."""
    return int(cnots_by_arrival(Outline.of(block)).min())


def _wider_candidates(
    block: Block, position: int, gradients: np.ndarray, curvatures: np.ndarray, is_routed: bool, harm: Harm | None
) -> Iterator[Candidate]:
    """Each wider block, with what it would gain beyond this one. The arrays are by pattern."""
    own_gain = gains(gradients @ _membership(block), curvatures @ _membership(block)).sum()
    for wide in wider(block, harm is not None):
        class_gradients = gradients @ _membership(wide)
        class_curvatures = curvatures @ _membership(wide)
        gain = gains(class_gradients, class_curvatures).sum() - own_gain
        added = 1 + cnots_on_a_line(wide) - cnots_on_a_line(block) if is_routed else None
        its_harm = harm.of_widening(wide, block) if harm else None
        yield Candidate(wide, gain, position, scales(class_curvatures), block, routed_cnots=added, harm=its_harm)


@functools.cache
def _membership(block: Block) -> np.ndarray:
    """A matrix of patterns by classes, with a 1 where the pattern belongs to the block's class."""
    return np.eye(len(block.classes))[widest(block).classes_within(block)]
