"""The candidates of an ADAPT step, and the rankings that several methods share."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from liepool.algebra.block import Block
from liepool.circuits.costs import cnots

MeasureGradients = Callable[[Sequence[Block]], np.ndarray]
"""Measures the gradients that some generators would have at the end of the present circuit."""

_NO_GRADIENT = 1e-5
"""A scaled gradient below this would gain less than 1e-10 Ha."""


class Candidate(NamedTuple):
    generator: Block
    gain: float
    """An estimate of the energy that it would gain."""
    position: int | None = None
    """The number of the generator that it goes before; None for the end."""
    scales: np.ndarray | None = None
    """Of its angles, where more is known of them than the orbital energies tell."""
    widens: Block | None = None
    """The generator at `position`, if this one takes over its angles and adds more."""
    routed_cnots: float | None = None
    """What it adds on a coupling graph."""
    harm: float | None = None
    """What it adds to the checked susceptibility, in a run that knows the gate error."""

    @property
    def merit(self) -> float:
        """Its gain over its price, which is its harm if it has one, and otherwise its CNOTs."""
        if self.harm is not None:
            return self.gain / self.harm
        added = self.routed_cnots
        if added is None:
            added = cnots(self.generator) - (cnots(self.widens) if self.widens else 0)
        return self.gain / max(1, added)


def ranked(
    pool: Sequence[Block], scaled_gradients: np.ndarray, merits: np.ndarray | None = None
) -> Iterator[Candidate]:
    """By falling merit, which by default is the scaled gradient.

    That is `|g|/√h`, for a gradient g and a curvature h. Half its square is the gain of a Newton step.
    """
    for k in descending(scaled_gradients if merits is None else merits, scaled_gradients):
        yield Candidate(pool[k], scaled_gradients[k] ** 2 / 2)


def descending(merits: np.ndarray, scaled_gradients: np.ndarray) -> list[int]:
    """The indices of those that have a gradient, by falling merit."""
    # Symmetry makes many merits equal, and rounding errors must not decide between them.
    with_gradient = np.flatnonzero(scaled_gradients > _NO_GRADIENT)
    return with_gradient[np.argsort(-merits[with_gradient].round(9), kind="stable")].tolist()


def by_merit(candidates: Iterable[Candidate]) -> list[Candidate]:
    return sorted(candidates, key=lambda candidate: -round(candidate.merit, 12))


def disjoint(candidates: Iterable[Candidate]) -> Iterator[Candidate]:
    """TETRIS (Anastasiou and others): pass over those that touch a qubit which a better one has taken."""
    taken = 0
    for candidate in candidates:
        if not candidate.generator.support & taken:
            taken |= candidate.generator.support
            yield candidate
