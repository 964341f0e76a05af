"""Twins: a block's own strings with another Z chain, put right before it.

A block with the wrong chain turns some determinants the wrong way: those in which earlier blocks have moved an odd
number of electrons onto or off the chain. With a twin, those get an angle of their own. Alone, a twin would promise
nothing, since it also turns all the rest. So its gain is estimated with the block taking that back.
"""

import dataclasses
from collections.abc import Iterator, Sequence

import numpy as np

from liepool.algebra import f2
from liepool.algebra.block import MAX_MASKS, Block
from liepool.algebra.pauli import PauliString
from liepool.pools.blocks import jordan_wigner_chains
from liepool.simulator.cpu.class_sums import Flips
from liepool.simulator.simulator import Circuit
from liepool.solvers.meter import Meter
from liepool.solvers.selection import Candidate

_PARITIES = np.arange(4)  # Under the lower chain and the upper.
_LEAST_CURVATURE = 0.005


def best_twins(meter: Meter, circuit: Circuit, angles: np.ndarray, places: Sequence[int]) -> Iterator[Candidate]:
    """Of the block at each of these places, given last first. Each must have room for a chain."""
    blocks = [circuit.generators[place] for place in places]
    flips = Flips(np.array([block.string.x for block in blocks]), np.array([*map(_masks, blocks)]))
    measurements = 2 * len(_PARITIES) * max(len(block.classes) for block in blocks)
    sums = meter.class_sums(circuit, angles, places, flips, measurements)
    sums = sums.reshape(len(places), len(blocks), len(_PARITIES), 2, 1 << MAX_MASKS, 2)
    for k, (place, block) in enumerate(zip(places, blocks, strict=True)):
        plus, minus = sums[k, k][:, :, list(block.classes)].swapaxes(0, 1)
        twins = _twins(block, place, (plus - minus)[..., 0], (plus + minus)[..., 1])
        yield max(twins, key=lambda twin: round(twin.gain_per_cnot, 12))


def _masks(block: Block) -> list[int]:
    """Their parities give a determinant's class, the sign of the block's string, and the signs of the two chains."""
    x, z = block.string.x, block.string.z
    return [*block.masks, *[0] * (MAX_MASKS - len(block.masks)), z ^ x & -x, *jordan_wigner_chains(x)]


def _twins(block: Block, place: int, slopes: np.ndarray, curvatures: np.ndarray) -> Iterator[Candidate]:
    """The slopes and curvatures are the block's own, by the parities of the chains and by class."""
    string, whole = block.string, curvatures.sum(axis=0) + 1e-12
    for selection in (1, 2, 3):
        if chain := f2.combine(jordan_wigner_chains(string.x), selection):
            signs = (-1.0) ** np.bitwise_count(_PARITIES & selection)
            overlaps = signs @ curvatures / whole
            slope = signs @ slopes - overlaps * slopes.sum(axis=0)
            curvature = np.maximum(whole * (1 - overlaps**2), _LEAST_CURVATURE)
            twin = dataclasses.replace(block, string=PauliString(string.qubits, string.x, string.z ^ chain))
            yield Candidate(twin, (slope**2 / curvature).sum() / 2, place, curvature**-0.5, overlaps=overlaps)
