"""Block-ADAPT, our method for short circuits: ADAPT on every block of two or four qubits, by expected gain per CNOT.

A *block* (`algebra/block.py`) is a group of Pauli rotations that flip the same qubits, and share their CNOTs. A step

1. scans all blocks, at the end of the circuit and at a few random positions inside it (`scan.py`);
2. also considers giving a block of the circuit more angles, which costs only the CNOTs that it adds (`widening.py`);
3. takes the candidates with the largest gain per CNOT, and then optimises and prunes as every ADAPT does.

On a coupling graph, the CNOTs are those that a block adds to the circuit's route.

With `gate_error`, a block's price is not its CNOTs but what their faults add to the energy after the symmetry check
(`harm.py`). Plain Pauli rotations then compete too, and the run stops at the first step that gains less than it harms.

The `step_factor` f trades some CNOTs for time where an evaluation is expensive. A step then takes f times the blocks
and 1/f of the iterations. It is 1 up to a sector of 16 qubits, and doubles with every two more.
With `surrogate`, a step optimises on the simulator's cheap model of the energy, and checks the result on the exact one.
"""

import functools
import itertools
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from liepool.algebra import f2
from liepool.algebra.block import Block
from liepool.circuits.costs import Layout
from liepool.methods.adapt import Adapt
from liepool.methods.base import Setup, Style
from liepool.methods.builtin.block_adapt.harm import FlipCosts, Harm
from liepool.methods.builtin.block_adapt.scan import NO_GAIN, FamilyScan, FamilyTables, scan
from liepool.methods.builtin.block_adapt.widening import cnots_on_a_line, widenings
from liepool.methods.growth import Start
from liepool.methods.meter import CircuitMeter
from liepool.methods.optimisers import Minimum
from liepool.methods.options import MethodSettings
from liepool.methods.pool_kinds import PoolKind
from liepool.methods.selection import Candidate, by_merit
from liepool.methods.state import State
from liepool.pools.blocks import families, outside_blocks
from liepool.pools.construction import target_of
from liepool.simulators.base import Circuit

_MIN_ANSATZ_SIZE = 50
"""A shorter ansatz grows as if it had so many blocks."""
_POSITIONS_INSIDE = 3
_POSITIONS_FOR_A_DEVICE = 8
"""More, since on a route the position decides the price, and with noise the cheap blocks have fewer angles to try."""
_FULL_MEASUREMENTS = 3
"""Flips whose classes are all measured, for each position and each block that the step takes."""
_ROUTED_CANDIDATES = 8
"""For so many, the whole circuit is routed again, to learn what they really add."""
_SURROGATE_FROM = 19
"""Sector qubits. Below, the exact simulator is about as fast as its model."""
_MAX_MODEL_ERROR = 0.05
"""Of all that the run has gained. On H12, a model that missed more began to mislead."""
_MIN_KEPT_GAIN = 0.5
"""Of what the model promised. A step that keeps less is taken again without it."""


class BlockAdapt(Adapt):
    options = (Adapt.options - {"tetris"}) | {"step_factor", "surrogate", "gate_error"}
    pool_kind = PoolKind("blocks", needs_core=True, needs_molecule=True)
    size_option = None
    style = Style(3, "#009E73", "D")
    needs_exact_simulator = True
    follows_coupling = True

    @classmethod
    def defaults(cls, given: dict[str, Any]) -> dict[str, Any]:
        return {"batch": 1, "growth": 0.02, "inner_iterations": 40, "orbitals": "natural", "optimise_orbitals": True}

    @classmethod
    def defaults_for(cls, sector_qubits: int, settings: MethodSettings) -> dict[str, Any]:
        defaults = super().defaults_for(sector_qubits, settings)
        if settings.surrogate is None:
            defaults["surrogate"] = sector_qubits >= _SURROGATE_FROM and settings.simulator == "auto"
        return defaults

    @classmethod
    def follows_gradients(cls, settings: MethodSettings) -> bool:
        return False

    def __init__(self, setup: Setup) -> None:
        self._step_factor = setup.settings.step_factor or 1.0
        target = target_of(setup.problem, setup.settings)
        self._flip_costs: FlipCosts | None = None
        if setup.settings.gate_error is not None:
            self.syndromes = tuple(f2.transpose(target.symmetries, target.qubits))
            self._flip_costs = FlipCosts(setup.problem, self.syndromes, is_routed=bool(setup.settings.coupling))
        all_families = families(target, with_rotations=self._flip_costs is not None)
        self._tables = [FamilyTables(family, self._step_factor) for family in all_families]
        # The strings of the certified core that no block holds compete as plain rotations, so the pool is complete.
        self._rotations = [Block(string) for string in outside_blocks([block.string for block in setup.pool])]
        one_of_each_flip = [family.block(flip, 0, 0) for family in all_families for flip in range(len(family.flips))]
        super().__init__(setup, [[*one_of_each_flip, *self._rotations]])

    def choose(self, state: State, meter: CircuitMeter) -> list[Candidate]:
        circuit = meter.compile(state.generators)
        batch = self.batch_size(state)
        positions = self._positions(state, meter.layout)

        harm = self._harm(meter)
        scans = scan(self._tables, meter, circuit, state.angles, positions, harm)
        threshold = self._promise_threshold(scans, len(positions) * _FULL_MEASUREMENTS * batch)
        candidates = [candidate for family in scans for candidate in family.best_blocks(threshold, batch)]

        curvatures = {flip: own for family in scans for flip, own in family.curvatures_by_flip()}
        candidates += widenings(meter, circuit, state.angles, positions, curvatures, harm)

        if self._rotations:
            measure = functools.partial(meter.pool_gradients, circuit, state.angles)
            candidates += itertools.islice(self.rank(self._rotations, measure, batch), batch)

        candidates = _with_harm(candidates, harm)
        if meter.layout.needs_routes:
            if batch == 1:
                leaders = by_merit(candidates)[:_ROUTED_CANDIDATES]
            else:
                leaders = _best_of_each_flip(candidates)[: _ROUTED_CANDIDATES + batch]
            candidates = _with_harm([_routed(candidate, state.generators, meter.layout) for candidate in leaders], harm)
        return _best_of_each_flip(candidates)[:batch]

    def batch_size(self, state: State) -> int:
        size = self._step_factor * max(len(state.generators), _MIN_ANSATZ_SIZE)
        return max(self.settings.batch, int(self.settings.growth * size))

    def optimise(
        self, state: State, meter: CircuitMeter, start: Start, chosen: Sequence[Candidate], iterations: int
    ) -> tuple[Circuit, Minimum]:
        if self.settings.surrogate and (found := self._optimise_on_a_model(state, meter, start, chosen, iterations)):
            return found
        return super().optimise(state, meter, start, chosen, math.ceil(iterations / self._step_factor))

    def prices(self, circuit: Circuit, meter: CircuitMeter) -> np.ndarray:
        harm = self._harm(meter)
        return harm.of_circuit(circuit.generators, meter.layout) if harm else super().prices(circuit, meter)

    def does_harm(self, state: State, meter: CircuitMeter, circuit: Circuit, objective: float) -> bool:
        if not (harm := self._harm(meter)):
            return False
        before, after = (harm.of_circuit(own, meter.layout).sum() for own in (state.generators, circuit.generators))
        gain = max(state.objectives[-1] - objective, 0.0)
        return (self.settings.gate_error or 0.0) * (after - before) > gain

    @property
    def min_gain_share(self) -> float:
        return 2e-4  # Classes that hold little of the state need large angles, which come late.

    def _harm(self, meter: CircuitMeter) -> Harm | None:
        if self._flip_costs is None:
            return None
        history = meter.context.history
        return Harm(self._flip_costs, history[0].energy - history[-1].energy, self.problem.qubits)

    def _optimise_on_a_model(
        self, state: State, meter: CircuitMeter, start: Start, chosen: Sequence[Candidate], iterations: int
    ) -> tuple[Circuit, Minimum] | None:
        """None if the simulator's model is too rough here, or turns out to have misled.

        Checking it is free, since a device would have no model.
        """
        if not start.circuit.generators:
            return None
        modelled = meter.context.local_model(start.circuit, start.angles, start.expected)
        history = meter.context.history
        allowed = _MAX_MODEL_ERROR * abs(history[0].energy - history[-1].energy) + 1e-9
        if meter.energies_for_the_record(modelled, start.angles).uncertainty >= allowed:
            return None

        # Its iterations are cheap, so the step factor does not divide them.
        on_model = start._replace(circuit=modelled)
        circuit, minimum = super().optimise(state, meter, on_model, chosen, math.ceil(iterations / 2))
        if minimum.objective is None:
            return None

        circuit = circuit._replace(forecast=None)
        before = state.objectives[-1]
        after = meter.energies_for_the_record(circuit, minimum.angles).objective
        if before - after <= _MIN_KEPT_GAIN * (before - minimum.objective):
            return None
        reason = None if minimum.stop_reason == "target_error" else minimum.stop_reason  # Only the exact row can tell.
        return circuit, minimum._replace(objective=after, stop_reason=reason)

    def _positions(self, state: State, layout: Layout) -> list[int]:
        """The numbers of the generators before which a block may go, last first."""
        end = len(state.generators)
        rng = np.random.default_rng([self.settings.seed, state.step, 1])
        count = _POSITIONS_FOR_A_DEVICE if layout.needs_routes or layout.syndromes else _POSITIONS_INSIDE
        inside = rng.permutation(end)[:count].tolist()
        return [end, *sorted(inside, reverse=True)]

    def _promise_threshold(self, scans: Sequence[FamilyScan], count: int) -> float:
        """The promise of the `count`-th best pair of a flip and a position.

        The classes that are not yet measured may have the only gradients, so all pass before the run gives up.
        """
        promises = np.sort(np.concatenate([[0.0], *(family.promises.ravel() for family in scans)]))[-count:]
        has_no_promise = promises[-1] < self.settings.tolerance / 100 + NO_GAIN
        return 0.0 if has_no_promise else promises[0]


def _best_of_each_flip(candidates: Iterable[Candidate]) -> list[Candidate]:
    """Best first. A flip would claim the same gain at each position, but each widening has a gain of its own."""
    best: dict[tuple[int, int | None], Candidate] = {}
    for candidate in by_merit(candidates):
        widened = candidate.position if candidate.widens else None
        best.setdefault((candidate.generator.string.x, widened), candidate)
    return list(best.values())


def _with_harm(candidates: list[Candidate], harm: Harm | None) -> list[Candidate]:
    """A widening has its own already."""
    if harm is None:
        return candidates
    return [
        one if one.widens else one._replace(harm=harm.of_block(one.generator, one.routed_cnots)) for one in candidates
    ]


def _routed(candidate: Candidate, blocks: Sequence[Block], layout: Layout) -> Candidate:
    """With the CNOTs that it adds to the route of the whole circuit."""
    position = len(blocks) if candidate.position is None else candidate.position
    after = position + 1 if candidate.widens else position
    with_it = [*blocks[:position], candidate.generator, *blocks[after:]]
    added = layout.route(with_it).cnots - layout.route(blocks).cnots
    # A route that just happens to be better than the last says little of the block.
    at_least = 0 if candidate.widens else cnots_on_a_line(candidate.generator) / 2
    return candidate._replace(routed_cnots=max(added, at_least))


METHOD = BlockAdapt
