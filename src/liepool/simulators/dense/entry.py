"""How the exact simulator is chosen and built. See `choice.Entry`."""

from dataclasses import replace

from liepool.problems.base import Problem
from liepool.simulators.base import SimulatorCore
from liepool.simulators.demand import Choice, Demand, Recipe, memory_of_a_rank
from liepool.simulators.dense.estimate import Estimate
from liepool.simulators.execution import Execution, SimulatorOptions
from liepool.simulators.ranks import Ranks


def fit(problem: Problem, demand: Demand, wanted: SimulatorOptions, execution: Execution, ranks: Ranks) -> Choice:
    electrons = problem.electrons if demand.keeps_counts else None
    estimate = Estimate.of(problem, demand.sector_qubits).keeping(electrons)
    return exact_choice(replace(estimate, surrogate_bytes=demand.surrogate_bytes), execution, ranks)


def exact_choice(estimate: Estimate, execution: Execution, ranks: Ranks) -> Choice:
    """Raises `InputError` if the job cannot hold it."""
    memory = memory_of_a_rank(execution.device, ranks)
    kind = execution.hamiltonian
    if kind == "auto":
        kind = estimate.preferred(memory, ranks.size, execution.device)
    estimate.require(kind, memory, ranks.size, execution.device)
    return Choice(name="exact", execution=execution.model_copy(update={"hamiltonian": kind}))


def build(problem: Problem, recipe: Recipe, ranks: Ranks) -> SimulatorCore:
    from liepool.simulators.dense.assembly import assemble  # It loads the compiler.

    flips = sorted(recipe.subspace.flips)
    return assemble(problem, flips, recipe.subspace.keeps_counts, recipe.choice.execution, ranks, recipe.objective)
