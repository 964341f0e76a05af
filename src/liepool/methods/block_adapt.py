"""Block-ADAPT: every block of the pool, at a few positions in the circuit, competes by its estimated gain per CNOT.

A block that is already in the circuit may also be refined. On a coupling graph, the CNOTs are those
that a block adds to the circuit's route.
"""

import functools
import itertools
import math
from collections.abc import Iterable, Sequence

import numpy as np

from liepool.algebra.block import Block
from liepool.circuits.costs import Layout
from liepool.methods import selection
from liepool.methods.adapt import Adapt, size_factor
from liepool.methods.block_refinements import cnots_on_a_line, refinements
from liepool.methods.block_slopes import NO_GAIN, Look, Tables, looks_at
from liepool.methods.meter import Meter
from liepool.methods.selection import Candidate, by_merit
from liepool.methods.settings import RunSettings
from liepool.methods.state import State, has_stalled
from liepool.pools.blocks import families, outside_blocks
from liepool.pools.construction import target_of
from liepool.problems.base import Problem
from liepool.simulators.base import Circuit

_LEAST_BASIS = 50
_POSITIONS_INSIDE, _POSITIONS_ON_A_ROUTE = 3, 8  # On a route, the position also decides the price.
_LOOKS = 3  # Flips that get a close look, for each position and each block that the step takes.
_ROUTED = 8  # Candidates for which the whole circuit is routed again, to learn what they really add.
_SLOW_STEPS = 4


class BlockAdapt(Adapt):
    """`pools` holds one pool of strings, a certified core. Those that no block holds compete as plain rotations."""

    _settled = 0.0002  # Classes that hold little of the state need large angles, which come late.

    def __init__(self, problem: Problem, pools: Sequence[Sequence[Block]], settings: RunSettings) -> None:
        kinds = families(target_of(problem, settings))
        self._tables = [Tables(family, size_factor(problem)) for family in kinds]
        self._rotations = [Block(string) for string in outside_blocks([generator.string for generator in pools[0]])]
        one_of_each_flip = [family.block(flip, 0, 0) for family in kinds for flip in range(len(family.flips))]
        super().__init__(problem, [[*one_of_each_flip, *self._rotations]], settings)

    def _iterations(self, circuit: Circuit) -> int:
        """Fewer on a large sector, but half of them on a model, where they are cheap."""
        return math.ceil(self._settings.inner_iterations / (2 if circuit.outlook else size_factor(self._problem)))

    def _choose(self, state: State, meter: Meter) -> list[Candidate]:
        circuit, end, layout = meter.compile(state.generators), len(state.generators), meter.layout
        basis = size_factor(self._problem) * max(end, _LEAST_BASIS)
        batch = max(self._settings.batch, int(self._settings.growth * basis))
        rng = np.random.default_rng([self._settings.seed, state.step, 1])
        inside = rng.permutation(end)[: _POSITIONS_ON_A_ROUTE if layout.needs_routes else _POSITIONS_INSIDE]
        positions = [end, *sorted(inside.tolist(), reverse=True)]

        looks = looks_at(self._tables, meter, circuit, state.angles, positions)
        least = self._least_promise(state, looks, len(positions) * _LOOKS * batch)
        candidates = [candidate for look in looks for candidate in look.closer(least, batch)]
        curvatures = {flip: own for look in looks for flip, own in look.curvatures_by_flip()}
        # Small steps mend wrong signs by themselves. Twins save a sixth of the CNOTs where the steps are large.
        twinned = 2 * batch if size_factor(self._problem) > 1 and not layout.needs_routes else 0
        candidates += refinements(meter, circuit, state.angles, positions, curvatures, twinned, rng)
        if self._rotations:
            gradients = functools.partial(meter.pool_gradients, circuit, state.angles)
            candidates += itertools.islice(
                selection.by_gradient(self._rotations, gradients, self._scales, batch), batch
            )
        if layout.needs_routes:
            leaders = by_merit(candidates)[:_ROUTED] if batch == 1 else _different(candidates)[: _ROUTED + batch]
            candidates = [_routed(candidate, state.generators, layout) for candidate in leaders]
        return _different(candidates)[:batch]

    def _least_promise(self, state: State, looks: Sequence[Look], count: int) -> float:
        """That earns a close look. Other classes may have the only slopes, so all get one before the run gives up."""
        promises = np.sort(np.concatenate([[0.0], *(look.promises.ravel() for look in looks)]))[-count:]
        tolerance = self._settings.tolerance
        is_slow = promises[-1] < tolerance / 100 + NO_GAIN or has_stalled(state.objectives, _SLOW_STEPS, tolerance)
        return 0.0 if is_slow else promises[0]


def _different(candidates: Iterable[Candidate]) -> list[Candidate]:
    """By merit, and each flip at its best position only, since it would claim the same gain at each."""
    best: dict[tuple[int, int | None], Candidate] = {}
    for candidate in by_merit(candidates):
        refined = candidate.position if candidate.widens or candidate.overlaps is not None else None
        best.setdefault((candidate.generator.string.x, refined), candidate)
    return list(best.values())


def _routed(candidate: Candidate, blocks: Sequence[Block], layout: Layout) -> Candidate:
    position = len(blocks) if candidate.position is None else candidate.position
    with_it = [*blocks[:position], candidate.generator, *blocks[position + bool(candidate.widens) :]]
    added = layout.route(with_it).cnots - layout.route(blocks).cnots
    # A route that just happens to be better than the last says little of the block.
    return candidate._replace(
        routed_cnots=max(added, 0 if candidate.widens else cnots_on_a_line(candidate.generator) / 2)
    )
