"""Two ways to refine a block that is already in the circuit. One backward sweep gives the slopes of all.

A *widening* gives it more classes, and costs only the CNOTs that it adds. A *twin* is its own strings with another Z
chain, put right before it. A block with the wrong chain turns those determinants the wrong way in which earlier blocks
have moved an odd number of electrons onto or off the chain, and a twin gives them an angle of their own.
"""

import functools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from liepool.algebra import f2
from liepool.algebra.block import Block, angle_count
from liepool.algebra.fermions import z_chain
from liepool.algebra.pauli import PauliString
from liepool.circuits.routing import Outline, cnots_by_arrival
from liepool.methods.block_slopes import NO_GAIN, gains, scales
from liepool.methods.meter import Meter
from liepool.methods.selection import Candidate, by_merit
from liepool.pools.blocks import jordan_wigner_chains, wider, widest
from liepool.simulators.base import Circuit, Flips

_LEAST_TWIN_CURVATURE = 0.005


def refinements(
    meter: Meter,
    circuit: Circuit,
    angles: np.ndarray,
    positions: Sequence[int],
    curvatures: Mapping[int, np.ndarray],
    twinned: int,
    rng: np.random.Generator,
) -> Iterator[Candidate]:
    """The best of each block, with twins tried for `twinned` of them.

    `curvatures` are by flip, and then by position, parities of the chains and pattern. A widening takes the nearest.
    """
    blocks, (of_orbitals, *own_angles) = circuit.generators, np.split(angles, circuit.starts[:-1])
    near = {
        k: curvatures[block.string.x][np.argmin(abs(np.array(positions) - k))]
        for k, block in enumerate(blocks)
        if block.masks and block.string.x.bit_count() == 4 and block.string.x in curvatures
    }
    twins = {k: _twins(blocks[k]) for k in _drawn(blocks, own_angles, near, twinned, rng)}
    near |= _curvatures_in_place(meter, circuit, angles, sorted(twins, reverse=True))
    trial: list[Block] = []
    pieces, numbers, tried = [of_orbitals], {}, 0
    for k, (block, own) in enumerate(zip(blocks, own_angles, strict=True)):
        if k in twins or (k in near and wider(block)):
            before = [*twins.get(k, {}).values()]
            numbers[k], tried = len(trial), tried + angle_count([*before, widest(block)])
            trial += [*before, widest(block)]
            pieces += [np.zeros(angle_count(before)), own[_merging(block).argmax(axis=1)]]
        else:
            trial.append(block)
            pieces.append(own)
    if not tried:
        return
    opened = meter.compile(trial)
    slopes = np.split(meter.slopes(opened, np.concatenate(pieces), tried), opened.starts[:-1])[1:]

    for k, first in numbers.items():
        *of_twins, of_patterns = slopes[first : first + len(twins.get(k, ())) + 1]
        options = list(_widenings(blocks[k], k, of_patterns, near[k].sum(axis=0), meter.layout.needs_routes))
        merging = _merging(blocks[k])
        for (chains, twin), own in zip(twins.get(k, {}).items(), of_twins, strict=True):
            options.append(_as_twin(twin, k, chains, own, of_patterns @ merging, near[k] @ merging))
        if (best := by_merit(options)[0]).gain > NO_GAIN:
            yield best


def cnots_on_a_line(block: Block) -> int:
    """At least, once its qubits have met."""
    return int(cnots_by_arrival(Outline.of(block)).min())


def _widenings(
    block: Block, position: int, slopes: np.ndarray, curvatures: np.ndarray, is_routed: bool
) -> Iterator[Candidate]:
    already = gains(slopes @ _merging(block), curvatures @ _merging(block)).sum()
    for option in wider(block):
        slope, curvature = slopes @ _merging(option), curvatures @ _merging(option)
        added = 1 + cnots_on_a_line(option) - cnots_on_a_line(block) if is_routed else None
        yield Candidate(option, gains(slope, curvature).sum() - already, position, scales(curvature), block, added)


def _drawn(
    blocks: Sequence[Block],
    angles: Sequence[np.ndarray],
    near: Mapping[int, np.ndarray],
    count: int,
    rng: np.random.Generator,
) -> list[int]:
    """Of the blocks with room for a chain. The more one gains, the likelier it is drawn."""
    worth = {
        k: round(own.sum(axis=0) @ _merging(blocks[k]) @ angles[k] ** 2, 12) / rng.exponential()
        for k, own in near.items()
        if count and z_chain(blocks[k].string.x)
    }
    return sorted(worth, key=worth.__getitem__, reverse=True)[:count]


def _curvatures_in_place(
    meter: Meter, circuit: Circuit, angles: np.ndarray, positions: list[int]
) -> dict[int, np.ndarray]:
    """Of these blocks' flips, just before each. What lies on a chain depends much on the position."""
    if not positions:
        return {}
    blocks = [widest(circuit.generators[k]) for k in positions]
    masks = tuple((*block.masks, *jordan_wigner_chains(block.string.x)) for block in blocks)
    sums = meter.class_sums(circuit, angles, positions, Flips(tuple(block.string.x for block in blocks), masks))
    by_block = sums.reshape(len(blocks), len(blocks), 4, -1, 2)
    return {k: by_block[number, number, ..., 1] for number, k in enumerate(positions)}


def _twins(block: Block) -> dict[int, Block]:
    """By which of the flip's two chains they change."""
    string, chains = block.string, jordan_wigner_chains(block.string.x)
    return {
        changed: replace(block, string=PauliString(string.qubits, string.x, string.z ^ f2.combine(chains, changed)))
        for changed in (1, 2, 3)
        if all(chains[k] for k in f2.set_bits(changed))
    }


def _as_twin(
    twin: Block, position: int, changed: int, slopes: np.ndarray, block_slopes: np.ndarray, curvatures: np.ndarray
) -> Candidate:
    """Alone it would promise nothing, since it turns all the rest too. So the block is taken to turn that back."""
    whole = curvatures.sum(axis=0) + 1e-12
    overlaps = f2.signs(np.arange(4) & changed) @ curvatures / whole
    curvature = np.maximum(whole * (1 - overlaps**2), _LEAST_TWIN_CURVATURE)
    gain = ((slopes - overlaps * block_slopes) ** 2 / curvature).sum() / 2
    return Candidate(twin, gain, position, curvature**-0.5, overlaps=overlaps)


@functools.cache
def _merging(block: Block) -> np.ndarray:
    """Which of the block's classes each pattern of its flip belongs to."""
    return np.eye(len(block.classes))[widest(block).classes_within(block)]
