"""Putting new generators into an ansatz, so that its state and its known curvature stay as they were."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from liepool.algebra.block import Block
from liepool.methods.meter import CircuitMeter
from liepool.methods.preconditioning import Scales
from liepool.methods.selection import Candidate
from liepool.methods.state import State
from liepool.simulators.base import Circuit

NEW = -1
"""The source of an angle that the last step did not have."""
_MAX_EXPECTED_ANGLE = 0.5


class Start(NamedTuple):
    """Where an optimisation begins."""

    circuit: Circuit
    angles: np.ndarray
    scales: np.ndarray
    sources: np.ndarray
    """For each angle, the one of the step before that it goes on from. A widened block has several for each."""
    earlier_inverse_hessian: np.ndarray
    """Empty if there is none."""
    expected: np.ndarray
    """About how large each angle will be."""

    def inverse_hessian(self) -> np.ndarray:
        """The earlier one for the old angles, and the squares of their scales for the new ones."""
        inverse = np.diag(self.scales**2)
        if not len(self.earlier_inverse_hessian):
            return inverse
        old = np.flatnonzero(self.sources != NEW)
        sources = self.sources[old]
        inverse[np.ix_(old, old)] = self.earlier_inverse_hessian[np.ix_(sources, sources)]
        # The angles that share a source have only moved together so far, and may now move apart.
        for source in np.flatnonzero(np.bincount(sources) > 1):
            shared = old[sources == source]
            moving_apart = np.eye(len(shared)) - 1 / len(shared)
            inverse[np.ix_(shared, shared)] += np.mean(self.scales[shared] ** 2) * moving_apart
        return inverse


def grown(state: State, chosen: Sequence[Candidate], meter: CircuitMeter, scales: Scales) -> Start:
    """New generators begin at angles of zero, and widened ones at the angles that they had."""
    end = len(state.generators)
    insertions: dict[int, list[Candidate]] = defaultdict(list)
    widenings: dict[int, Candidate] = {}
    for candidate in chosen:
        position = end if candidate.position is None else candidate.position
        if candidate.widens:
            widenings.setdefault(position, candidate)
        else:
            insertions[position].append(candidate)

    generators: list[Block] = []
    sources = list(range(len(meter.orbital_pairs)))
    known_scales: dict[int, float] = {}
    gains: dict[int, float] = {}

    def append(generator: Block, its_sources: Iterable[int], its_scales: np.ndarray | None = None) -> None:
        if its_scales is not None:
            known_scales.update(enumerate(its_scales, len(sources)))
        generators.append(generator)
        sources.extend(its_sources)

    old_start = len(meter.orbital_pairs)
    for position in range(end + 1):
        for new in insertions.get(position, ()):
            size = len(new.generator.classes)
            gains.update(enumerate([new.gain] * size, len(sources)))
            append(new.generator, [NEW] * size, new.scales)
        if position == end:
            break
        old = state.generators[position]
        if wider := widenings.get(position):
            append(wider.generator, (old_start + c for c in wider.generator.classes_within(old)), wider.scales)
        else:
            append(old, range(old_start, old_start + len(old.classes)))
        old_start += len(old.classes)

    all_scales = scales(generators, meter.orbital_pairs)
    all_scales[list(known_scales)] = list(known_scales.values())
    angles = np.append(state.angles, 0.0)[sources]  # `NEW` picks the zero.

    # A gain of g²/2h comes at the angle g/h.
    expected, new_indices = angles.copy(), list(gains)
    newton_steps = np.sqrt(2 * np.abs(list(gains.values()))) * all_scales[new_indices]
    expected[new_indices] = np.minimum(newton_steps, _MAX_EXPECTED_ANGLE)
    circuit = meter.compile(generators, expected)
    return Start(circuit, angles, all_scales, np.array(sources, int), state.inverse_hessian, expected)
