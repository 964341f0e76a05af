"""Choosing a simulator that fits the job, or refusing the job before it allocates, and building it on all ranks."""

import importlib
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Protocol, cast

from liepool.algebra import f2
from liepool.algebra.block import Block
from liepool.problems.base import Problem
from liepool.problems.sources import parse_stored
from liepool.simulators import orders, surrogate
from liepool.simulators.base import Approximating, Deflating, LowerStates, Objective, SimulatorCore, capability
from liepool.simulators.demand import Choice, Demand, Recipe, Subspace, keep_counts
from liepool.simulators.execution import SIMULATORS, Execution, SimulatorOptions
from liepool.simulators.ranks import ALONE, Ranks
from liepool.system.errors import InputError
from liepool.system.progress import stage

OnShots = Callable[[SimulatorCore, Subspace, Objective], SimulatorCore]


class Entry(Protocol):
    """The `entry.py` of a simulator's folder."""

    def fit(
        self, problem: Problem, demand: Demand, wanted: SimulatorOptions, execution: Execution, ranks: Ranks
    ) -> Choice:
        """From its own estimate of its memory. Raises `InputError`, with what would help, if the job cannot hold it."""

    def build(self, problem: Problem, recipe: Recipe, ranks: Ranks) -> SimulatorCore:
        """This rank's part."""


def choose(problem: Problem, demand: Demand, wanted: SimulatorOptions, execution: Execution, ranks: Ranks) -> Choice:
    """With `auto`, the exact simulator if it fits in any form, and otherwise the selected one."""
    name: str = wanted.simulator
    if name == "auto":
        leanest = execution.model_copy(update={"hamiltonian": "matrix-free"})
        try:
            name = _entry("exact").fit(problem, demand, wanted, leanest, ranks).name
        except InputError:
            name = "selected"
    return _entry(name).fit(problem, demand, wanted, execution, ranks)


@stage("Hamiltonian")
def simulator_for(
    problem: Problem,
    generators: Collection[Block] | Subspace,
    execution: Execution | None = None,
    ranks: Ranks = ALONE,
    objective: Objective | None = None,
    wanted: SimulatorOptions | None = None,
    lower: LowerStates | None = None,
) -> SimulatorCore:
    """For circuits of generators like these; the exact one unless another is `wanted`.

    It is called on rank 0, while the others `serve`.
    """
    subspace = generators if isinstance(generators, Subspace) else Subspace.of(problem, generators)
    demand = Demand(subspace.sector_qubits(problem), subspace.keeps_counts)
    choice = choose(problem, demand, wanted or SimulatorOptions(simulator="exact"), execution or Execution(), ranks)
    recipe = Recipe(subspace=subspace, choice=choice, objective=objective or Objective())
    if ranks.size == 1:
        return _build(problem, recipe, ranks, lower)
    with ranks.exchanging():
        orders.send(ranks, "build", recipe.model_dump_json(), problem.text(), *(lower or ()))
        return cast(SimulatorCore, orders.Leader(_build(problem, recipe, ranks, lower), ranks))


def serve(ranks: Ranks) -> None:
    """The whole life of a rank other than 0."""
    from liepool.simulators.kernels.jit import load_compiler

    load_compiler()  # While rank 0 prepares the problem.
    follower: orders.Follower | None = None
    while order := orders.receive(ranks):
        call, arguments = order
        if call == "build":
            recipe, text, *fields = arguments
            lower = LowerStates(*fields) if fields else None
            follower = None  # The memory of the last simulator is needed.
            problem = parse_stored(text, Path("from rank 0"))
            follower = orders.Follower(_build(problem, Recipe.model_validate_json(recipe), ranks, lower))
        else:
            assert follower, "rank 0 builds before it calls"
            follower.obey(call, arguments)


class Provider:
    """Holds a run's simulator, and builds a larger one if a method brings generators that leave its subspace.

    `on_shots` makes of each one the simulator of a run with `--shots`.
    """

    def __init__(
        self,
        problem: Problem,
        recipe: Recipe,
        ranks: Ranks = ALONE,
        on_shots: OnShots | None = None,
        lower: LowerStates | None = None,
    ) -> None:
        self.lower = lower
        self._on_shots = on_shots
        self._problem = problem
        self._recipe = recipe
        self._ranks = ranks
        self._build(recipe.subspace)
        self.is_approximate = isinstance(self.simulator, Approximating)

    def make_room_for(self, generators: Collection[Block], pool: Collection[Block] = ()) -> bool:
        """Get ready to apply these generators and to measure this pool. Returns whether the simulator is a new one.

        A pool needs no larger sector, since a generator that breaks a symmetry of the state has no gradient.
        """
        breaking = {block.string.x for block in generators if block.string.x not in self._flips}
        loses_counts = self._subspace.keeps_counts and not keep_counts(self._problem, [*generators, *pool])
        if not breaking and not loses_counts:
            return False
        if breaking and self._recipe.objective.rotates_orbitals:
            raise InputError(
                "with --optimise-orbitals, every generator must keep the symmetries of the pool; "
                "--symmetries spin keeps only the two spin parities"
            )
        keeps_counts = self._subspace.keeps_counts and not loses_counts
        del self.simulator  # Its memory is needed.
        self._build(Subspace(flips=self._subspace.flips | breaking, keeps_counts=keeps_counts))
        return True

    def _build(self, subspace: Subspace) -> None:
        problem, choice = self._problem, self._recipe.choice
        wanted = SimulatorOptions(simulator=choice.name, max_determinants=choice.determinants)
        subspace.check_keeps_state(problem)
        objective = self._recipe.objective
        self.simulator = simulator_for(problem, subspace, choice.execution, self._ranks, objective, wanted, self.lower)
        if self._recipe.has_surrogate:
            self.simulator = self._with_surrogate(subspace)
        if self._on_shots:
            self.simulator = self._on_shots(self.simulator, subspace, self._recipe.objective)
        self._subspace = subspace
        self._flips = f2.Span(subspace.basis(problem))

    def _with_surrogate(self, subspace: Subspace) -> SimulatorCore:
        determinants = surrogate.determinants_for(subspace.sector_qubits(self._problem))
        choice = Choice(name="selected", execution=Execution(hamiltonian="matrix-free"), determinants=determinants)
        recipe = Recipe(subspace=subspace, choice=choice, objective=self._recipe.objective)
        selected = _build(self._problem, recipe, ALONE, self.lower)
        return cast(SimulatorCore, surrogate.WithSurrogate(self.simulator, selected))


def _entry(name: str) -> Entry:
    return cast(Entry, importlib.import_module(f"liepool.simulators.{SIMULATORS[name]}.entry"))


def _build(problem: Problem, recipe: Recipe, ranks: Ranks, lower: LowerStates | None) -> SimulatorCore:
    simulator = _entry(recipe.choice.name).build(problem, recipe, ranks)
    if lower:
        capability(simulator, Deflating).keep_away_from(lower)
    return simulator
