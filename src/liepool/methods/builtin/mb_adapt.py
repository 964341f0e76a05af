"""MB-ADAPT-VQE, ADAPT in batches on a complete pool of Pauli strings (Viswanathan and others, arXiv 2511.22593).

Each step measures the pool once and appends a whole `batch` of strings, which divides the measurements by about that
number. They are those with the largest |g|/√h, for the gradient g and a curvature h from the orbital energies. The
paper ranks by |g| alone.

An excitation is a sum of eight strings that differ in where they have their Y, and one of them alone leaks into wrong
electron counts. Unless `y_placement` is fixed, the steps cycle through these placements, so that the leaks cancel.

With `selection` gain, strings are ranked by their expected gain per CNOT, and compete with their cheaper variants.
"""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from liepool.algebra.block import Block
from liepool.algebra.pauli import PauliString
from liepool.circuits.costs import cnots
from liepool.methods import selection
from liepool.methods.adapt import Adapt
from liepool.methods.base import Setup, Style
from liepool.methods.pool_kinds import cycled
from liepool.methods.selection import Candidate, MeasureGradients
from liepool.pools.placements import PERIOD, chain_variants, y_placements

_MAX_GAIN_SHARE = 0.1
"""However expensive an evaluation is, a step goes on while an iteration promises this share of its gain."""


class MbAdapt(Adapt):
    options = Adapt.options | {"selection", "step_factor"}
    style = Style(1, "#0072B2", "o")
    runs_on_shots = True

    @classmethod
    def defaults(cls, given: dict[str, Any]) -> dict[str, Any]:
        if given.get("selection") == "gain":
            return {"batch": 1, "growth": 0.03, "prune": True, "recycle_hessian": True}
        return {}

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup, cycled(setup.pool, setup.settings, PERIOD))
        self._may_vary_strings = not setup.is_pool_given or setup.settings.y_placement == "cycled"

    def rank(self, pool: Sequence[Block], measure: MeasureGradients, batch: int) -> Iterator[Candidate]:
        if self.settings.selection == "gradient":
            return super().rank(pool, measure, batch)
        if not self._may_vary_strings:
            return self._by_gain_per_cnot(pool, measure)

        # Each string competes with and without its Z chains, and the leaders then in every placement of their Y.
        variants = _interleaved(chain_variants(generator.string) for generator in pool)
        leaders = itertools.islice(self._by_gain_per_cnot(variants, measure), 2 * batch)
        flips = {candidate.generator.string.x for candidate in leaders}
        placed = _interleaved(y_placements(variant.string) for variant in variants if variant.string.x in flips)
        return self._by_gain_per_cnot(placed, measure) if placed else iter(())

    @property
    def min_gain_share(self) -> float:
        """Where an evaluation is expensive, a step ends sooner."""
        return min(super().min_gain_share * (self.settings.step_factor or 1.0) ** 2, _MAX_GAIN_SHARE)

    def _by_gain_per_cnot(self, pool: Sequence[Block], measure: MeasureGradients) -> Iterator[Candidate]:
        """Only the best of the strings that flip the same qubits, since all would claim the same gain."""
        scaled_gradients = abs(measure(pool)) * self.scales(pool)
        merits = scaled_gradients / np.sqrt([max(1, cnots(generator)) for generator in pool])
        seen = set()
        for candidate in selection.ranked(pool, scaled_gradients, merits):
            flip = candidate.generator.string.x
            if flip not in seen:
                seen.add(flip)
                yield candidate


def _interleaved(groups: Iterable[Sequence[PauliString]]) -> list[Block]:
    """The first of each group, then the second of each, and so on. The simulator is faster on such an order."""
    columns = itertools.zip_longest(*groups)
    strings = dict.fromkeys(string for column in columns for string in column if string)
    return [Block(string) for string in strings]


METHOD = MbAdapt
