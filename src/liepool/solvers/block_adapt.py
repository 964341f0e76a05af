"""Block-ADAPT: the ADAPT loop on the pool of blocks, which it may also put inside the circuit."""

import functools
import itertools
import math
from collections.abc import Sequence

import numpy as np

from liepool.algebra.block import Block
from liepool.chemistry.integrals import Integrals
from liepool.pools.blocks import families, outside_blocks
from liepool.pools.construction import target_of
from liepool.solvers import selection
from liepool.solvers.adapt import Adapt, haste
from liepool.solvers.block_selection import BlockSelection
from liepool.solvers.meter import Meter
from liepool.solvers.selection import Candidate
from liepool.solvers.settings import RunSettings
from liepool.solvers.state import State

_LEAST_BASIS = 50


class BlockAdapt(Adapt):
    """`pools` holds one pool of strings, a certified core. Those that no block holds compete as plain rotations."""

    _settled = 0.0002  # Classes that hold little of the state need large angles, which come late.

    def __init__(self, integrals: Integrals, pools: Sequence[Sequence[Block]], settings: RunSettings) -> None:
        # A block without its Z chain gives wrong signs, which a run in haste has no time to mend.
        self._blocks = BlockSelection(families(target_of(integrals, settings)), chain_weight=haste(integrals) ** -2)
        self._rotations = [Block(string) for string in outside_blocks([generator.string for generator in pools[0]])]
        super().__init__(integrals, [[*self._blocks.one_of_each_flip(), *self._rotations]], settings)

    @property
    def _iterations(self) -> int:
        return math.ceil(self._settings.inner_iterations / haste(self._integrals))

    def _choose(self, state: State, meter: Meter) -> list[Candidate]:
        circuit = meter.compile(state.generators)
        basis = haste(self._integrals) * max(len(state.generators), _LEAST_BASIS)
        batch = max(self._settings.batch, int(self._settings.growth * basis))
        chance = np.random.default_rng([self._settings.seed, state.step, 1])
        candidates = self._blocks.best(meter, circuit, state.angles, batch, chance)
        if self._rotations:
            gradients = functools.partial(meter.pool_gradients, circuit, state.angles)
            candidates += itertools.islice(
                selection.by_gradient(self._rotations, gradients, self._scales, batch), batch
            )
        return sorted(candidates, key=lambda candidate: -round(candidate.gain_per_cnot, 12))[:batch]
