"""How an ADAPT step chooses its generators, and puts them in so that the state and its known curvature stay."""

import dataclasses
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from liepool.algebra.block import Block
from liepool.circuits.costs import cnots
from liepool.methods.meter import Meter
from liepool.methods.optimisers import Scales
from liepool.methods.state import State
from liepool.pools.blocks import coupled_exchange
from liepool.pools.placements import chain_variants, y_placements
from liepool.simulators.base import Circuit

Gradients = Callable[[Sequence[Block]], np.ndarray]
"""Measures the gradients of some generators in the present state."""

_NO_GRADIENT = 1e-5  # It would gain less than 1e-10 Ha.
_NO_EXCHANGE_GRADIENT = 1e-8
_NEW = -1


class Candidate(NamedTuple):
    generator: Block
    gain: float
    """An estimate, in Hartree."""
    position: int | None = None
    """The number of the generator that it goes before; None for the end."""
    scales: np.ndarray | None = None
    """Of its angles, where more is known of them than the orbital energies tell."""
    widens: Block | None = None
    """The generator at `position`, if this one takes over its angles and adds more."""
    routed_cnots: float | None = None
    """What it adds on a coupling graph."""
    overlaps: np.ndarray | None = None
    """Of a twin of the generator at `position`: how much of that one's turn each of its angles repeats."""

    @property
    def gain_per_cnot(self) -> float:
        if self.routed_cnots is not None:
            return self.gain / max(1, self.routed_cnots)
        return self.gain / max(1, cnots(self.generator) - (cnots(self.widens) if self.widens else 0))


def by_merit(candidates: Iterable[Candidate]) -> list[Candidate]:
    return sorted(candidates, key=lambda candidate: -round(candidate.gain_per_cnot, 12))


Ranking = Callable[[Sequence[Block], Gradients, Scales, int], Iterator[Candidate]]


def by_weighted_gradient(
    weights: np.ndarray, pool: Sequence[Block], gradients: Gradients, scales: Scales, batch: int
) -> Iterator[Candidate]:
    """By each slope times its weight."""
    slopes, own_scales = abs(gradients(pool)), scales(pool)
    order = _descending(slopes * weights, slopes * own_scales)
    return (Candidate(pool[k], (slopes[k] * own_scales[k]) ** 2 / 2) for k in order)


def by_gradient(pool: Sequence[Block], gradients: Gradients, scales: Scales, batch: int) -> Iterator[Candidate]:
    slopes = abs(gradients(pool)) * scales(pool)
    return (Candidate(pool[k], slopes[k] ** 2 / 2) for k in _descending(slopes, slopes))


def by_gain(pool: Sequence[Block], gradients: Gradients, scales: Scales, batch: int) -> Iterator[Candidate]:
    slopes = abs(gradients(pool)) * scales(pool)
    merits = slopes / np.sqrt([max(1, cnots(generator)) for generator in pool])
    # The variants of one excitation would all claim the same gain.
    return _distinct(Candidate(pool[k], slopes[k] ** 2 / 2) for k in _descending(merits, slopes))


def by_gain_of_variants(pool: Sequence[Block], gradients: Gradients, scales: Scales, batch: int) -> Iterator[Candidate]:
    """Each string competes with and without its Z chains, and the leaders then in every Y placement."""

    def ranked(generators: Sequence[Block]) -> Iterator[Candidate]:
        return by_gain(generators, gradients, scales, batch)

    # Variant by variant, since neighbours with different flips fuse better.
    columns = itertools.zip_longest(*(chain_variants(generator.string) for generator in pool))
    variants = list(dict.fromkeys(string for column in columns for string in column if string))
    leaders = {c.generator.string.x for c in itertools.islice(ranked([*map(Block, variants)]), 2 * batch)}
    columns = itertools.zip_longest(*(y_placements(string) for string in variants if string.x in leaders))
    placed = dict.fromkeys(string for column in columns for string in column if string)
    return ranked([*map(Block, placed)]) if placed else iter(())


def by_coupled_exchange(pool: Sequence[Block], gradients: Gradients, scales: Scales, batch: int) -> Iterator[Candidate]:
    """CEO-ADAPT, over a pool of qubit excitations: an exchange's gradient is the sum or difference of two of theirs.

    As published, it ranks by the plain gradient. A one-parameter exchange is added only when one excitation on
    its qubits has a gradient, and then the sum and the difference tie; we take the sum.
    """
    measured = abs(gradients(pool))
    on_qubits: dict[int, list[int]] = {}
    for k in _descending(measured, np.ones(len(pool))):
        on_qubits.setdefault(pool[k].support, []).append(k)
    families = list(on_qubits.values())
    largest = np.array([measured[family[:2]].sum() for family in families])
    for number in _descending(largest, largest):
        family = families[number]
        alive = sorted(k for k in family if measured[k] > _NO_EXCHANGE_GRADIENT)
        if len(alive) == 1 and len(family) > 1:
            chosen = coupled_exchange(pool[family[0]], pool[family[1]])
        else:
            chosen = dataclasses.replace(pool[family[0]], classes=tuple(pool[k].classes[0] for k in alive))
        yield Candidate(chosen, (largest[number] * scales([chosen])[0]) ** 2 / 2)


RANKINGS: dict[str, Ranking] = {
    "gradient": by_gradient,
    "gain": by_gain_of_variants,
    "coupled exchange": by_coupled_exchange,
}


def disjoint(candidates: Iterable[Candidate]) -> Iterator[Candidate]:
    """TETRIS: pass over those that touch a qubit which a better one has taken."""
    taken = 0
    for candidate in candidates:
        if not candidate.generator.support & taken:
            taken |= candidate.generator.support
            yield candidate


def _distinct(candidates: Iterable[Candidate]) -> Iterator[Candidate]:
    seen = set()
    for candidate in candidates:
        if (flip := candidate.generator.string.x) not in seen:
            seen.add(flip)
            yield candidate


def _descending(merits: np.ndarray, slopes: np.ndarray) -> list[int]:
    # Symmetry makes many merits equal, and rounding errors must not decide between them.
    order = np.argsort(-merits.round(9), kind="stable")
    return order[slopes[order] > _NO_GRADIENT].tolist()


class Start(NamedTuple):
    """Where an optimisation begins."""

    circuit: Circuit
    angles: np.ndarray
    scales: np.ndarray
    sources: np.ndarray
    """For each angle, the one of the step before that it goes on from. A widened block has several for each."""
    earlier: np.ndarray
    """The inverse Hessian of the step before, or an empty one."""
    expected: np.ndarray
    """About how large each angle will be."""
    twins: Sequence[tuple[int, int, float]] = ()
    """An angle of a twin, the one of its block that moves against it, and by how much."""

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
        for twin, block, overlap in self.twins:
            inverse[block] -= overlap * inverse[twin]
            inverse[:, block] -= overlap * inverse[:, twin]
        return inverse


def grown(state: State, chosen: Sequence[Candidate], meter: Meter, scales: Scales) -> Start:
    """New generators begin at angles of zero, and widened ones at the angles that they had."""
    end, orbital_angles = len(state.generators), len(meter.orbital_pairs)
    generators: list[Block] = []
    sources = list(range(orbital_angles))
    known: dict[int, float] = {}
    gains: dict[int, float] = {}
    by_position: dict[int, list[Candidate]] = {}
    for candidate in chosen:
        by_position.setdefault(end if candidate.position is None else candidate.position, []).append(candidate)

    def add(generator: Block, own_sources: Iterable[int], own_scales: np.ndarray | None = None) -> None:
        if own_scales is not None:
            known.update(enumerate(own_scales, len(sources)))
        generators.append(generator)
        sources.extend(own_sources)

    first = orbital_angles
    twins: list[tuple[int, int, float]] = []
    for position in range(end + 1):
        here = by_position.get(position, [])
        for new in (candidate for candidate in here if not candidate.widens):
            gains.update(enumerate([new.gain] * len(new.generator.classes), len(sources)))
            if new.overlaps is not None:
                twins += [(len(sources) + k, first + k, overlap) for k, overlap in enumerate(new.overlaps)]
            add(new.generator, [_NEW] * len(new.generator.classes), new.scales)
        if position < end:
            old, wider = state.generators[position], next((candidate for candidate in here if candidate.widens), None)
            if wider:
                add(wider.generator, (first + c for c in wider.generator.classes_within(old)), wider.scales)
            else:
                add(old, range(first, first + len(old.classes)))
            first += len(old.classes)

    own_scales = scales(generators, meter.orbital_pairs)
    own_scales[list(known)] = list(known.values())
    angles = np.append(state.angles, 0.0)[sources]
    expected = angles.copy()
    expected[list(gains)] = np.minimum(np.sqrt(2 * np.abs([*gains.values()])) * own_scales[list(gains)], 0.5)
    twins = [(twin, sources.index(source), overlap) for twin, source, overlap in twins]
    circuit = meter.compile(generators, expected)
    return Start(circuit, angles, own_scales, np.array(sources, int), state.inverse_hessian, expected, twins)
