"""How an ADAPT step chooses what to append."""

import dataclasses
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from liepool.algebra.block import Block
from liepool.circuits.costs import cnots
from liepool.pools.excitations import chain_variants, y_placements
from liepool.pools.qubit_excitations import coupled_exchange
from liepool.solvers.preconditioner import Scales

Gradients = Callable[[Sequence[Block]], np.ndarray]
"""Measures the gradients of some generators in the present state."""

_NO_GRADIENT = 1e-5  # It would gain less than 1e-10 Ha.
_NO_EXCHANGE_GRADIENT = 1e-8


class Candidate(NamedTuple):
    generator: Block
    gain: float
    """An estimate, in Hartree."""
    place: int | None = None
    """The number of the generator that it goes before; None for the end."""
    scales: np.ndarray | None = None
    """Of its angles, where more is known of them than the orbital energies tell."""
    widens: Block | None = None
    """The generator at `place`, if this one takes over its angles and adds more."""
    overlaps: np.ndarray | None = None
    """For each angle, how much of its effect the same angle of the generator at `place` has too."""

    @property
    def gain_per_cnot(self) -> float:
        return self.gain / max(1, cnots(self.generator) - (cnots(self.widens) if self.widens else 0))


def by_gradient(pool: Sequence[Block], gradients: Gradients, scales: Scales, batch: int) -> Iterator[Candidate]:
    slopes = abs(gradients(pool)) * scales(pool)
    return (Candidate(pool[k], slopes[k] ** 2 / 2) for k in _descending(slopes, slopes))


def by_gain(pool: Sequence[Block], gradients: Gradients, scales: Scales, batch: int) -> Iterator[Candidate]:
    """Each string competes with and without its Z chains, and the leaders then in every Y placement."""

    def ranked(generators: Sequence[Block]) -> Iterator[Candidate]:
        slopes = abs(gradients(generators)) * scales(generators)
        merits = slopes / np.sqrt([max(1, cnots(generator)) for generator in generators])
        # The variants of one excitation would all claim the same gain.
        return _distinct(Candidate(generators[k], slopes[k] ** 2 / 2) for k in _descending(merits, slopes))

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


RANKINGS = {"gradient": by_gradient, "gain": by_gain, "coupled exchange": by_coupled_exchange}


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
