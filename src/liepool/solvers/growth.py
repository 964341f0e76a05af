"""Putting new generators into an ansatz, so that its state and what is known of its curvature stay as they are."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from liepool.algebra.block import Block
from liepool.simulator.simulator import Circuit
from liepool.solvers.meter import Meter
from liepool.solvers.preconditioner import Scales
from liepool.solvers.selection import Candidate
from liepool.solvers.state import State

_NEW = -1


class Start(NamedTuple):
    """Where an optimisation begins."""

    circuit: Circuit
    angles: np.ndarray
    scales: np.ndarray
    sources: np.ndarray
    """For each angle, the one of the step before that it goes on from. A widened block has several for each."""
    overlaps: Mapping[int, tuple[int, float]]
    """For some new angles, an angle of the step before that does nearly the same, and how much of it."""
    earlier: np.ndarray
    """The inverse Hessian of the step before, or an empty one."""

    def inverse_hessian(self) -> np.ndarray:
        inverse = np.diag(self.scales**2)
        if len(self.earlier):
            kept = np.flatnonzero(self.sources != _NEW)
            sources = self.sources[kept]
            inverse[np.ix_(kept, kept)] = self.earlier[np.ix_(sources, sources)]
            # The angles that share a source have only moved together so far, and may now move apart.
            for source in np.flatnonzero(np.bincount(sources) > 1):
                own = kept[sources == source]
                inverse[np.ix_(own, own)] += np.mean(self.scales[own] ** 2) * (np.eye(len(own)) - 1 / len(own))
        # An old angle takes back what a new one does alike.
        for new, (alike, overlap) in self.overlaps.items():
            old, weight = np.flatnonzero(self.sources == alike), self.scales[new] ** 2
            inverse[np.ix_(old, old)] += overlap**2 * weight
            inverse[new, old] = inverse[old, new] = -overlap * weight
        return inverse


def grown(state: State, chosen: Sequence[Candidate], meter: Meter, scales: Scales) -> Start:
    """New generators begin at angles of zero, and widened ones at the angles that they had."""
    end, orbital_angles = len(state.generators), len(meter.orbital_pairs)
    generators: list[Block] = []
    sources = list(range(orbital_angles))
    known: dict[int, float] = {}
    overlaps: dict[int, tuple[int, float]] = {}
    by_place: dict[int, list[Candidate]] = {}
    for candidate in chosen:
        by_place.setdefault(end if candidate.place is None else candidate.place, []).append(candidate)

    def add(generator: Block, own_sources: Iterable[int], own_scales: np.ndarray | None = None) -> None:
        if own_scales is not None:
            known.update(enumerate(own_scales, len(sources)))
        generators.append(generator)
        sources.extend(own_sources)

    first = orbital_angles
    for place in range(end + 1):
        here = by_place.get(place, [])
        for new in (candidate for candidate in here if not candidate.widens):
            if new.overlaps is not None:
                overlaps |= {len(sources) + c: (first + c, overlap) for c, overlap in enumerate(new.overlaps)}
            add(new.generator, [_NEW] * len(new.generator.classes), new.scales)
        if place < end:
            old, wider = state.generators[place], next((candidate for candidate in here if candidate.widens), None)
            if wider:
                add(wider.generator, (first + c for c in wider.generator.classes_within(old)), wider.scales)
            else:
                add(old, range(first, first + len(old.classes)))
            first += len(old.classes)

    own_scales = scales(generators, meter.orbital_pairs)
    own_scales[list(known)] = list(known.values())
    angles = np.append(state.angles, 0.0)[sources]
    return Start(meter.compile(generators), angles, own_scales, np.array(sources, int), overlaps, state.inverse_hessian)
