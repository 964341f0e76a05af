"""How the selected simulator is chosen and built. See `choice.Entry`."""

import logging

from liepool.problems.base import Problem
from liepool.simulators.base import SimulatorCore
from liepool.simulators.demand import Choice, Demand, Recipe, memory_of_a_rank
from liepool.simulators.execution import Execution, SimulatorOptions
from liepool.simulators.ranks import Ranks
from liepool.simulators.selected.memory import default_bound, fixed_bytes, states_that_fit
from liepool.system.errors import InputError
from liepool.system.machine import format_bytes

logger = logging.getLogger(__name__)

_MIN_DETERMINANTS = 1_000


def fit(problem: Problem, demand: Demand, wanted: SimulatorOptions, execution: Execution, ranks: Ranks) -> Choice:
    """The bound on the determinants is lowered to what the memory holds beside the pool."""
    is_on_gpu = execution.device == "cuda"
    if is_on_gpu and execution.hamiltonian == "matrix-free":
        raise InputError("on a GPU the selected simulator holds the Hamiltonian as CSR, not matrix-free")
    as_csr = is_on_gpu or execution.hamiltonian == "csr"
    memory = min(memory_of_a_rank(execution.device, ranks), memory_of_a_rank("cpu", ranks))

    room = states_that_fit(problem, memory - demand.pool_bytes, ranks.size, as_csr)
    if room < min(_MIN_DETERMINANTS, wanted.max_determinants or _MIN_DETERMINANTS):
        needed = format_bytes(fixed_bytes(problem) + demand.pool_bytes)
        has_large_pool = demand.pool_bytes > memory // 10
        of_pool = f", {format_bytes(demand.pool_bytes)} of it for the method's pool" if has_large_pool else ""
        raise InputError(
            f"{problem.qubits} qubits need more than {needed} of memory even on selected determinants{of_pool}, "
            f"and this job has {format_bytes(memory)}"
        )

    bound = min(room, wanted.max_determinants or default_bound(problem, room))
    if wanted.simulator == "auto":
        logger.info(f"the exact simulator does not fit, so the selected one is used, with up to {bound:,} determinants")
    execution = execution.model_copy(update={"hamiltonian": "csr" if as_csr else "matrix-free"})
    return Choice(name="selected", execution=execution, determinants=bound)


def build(problem: Problem, recipe: Recipe, ranks: Ranks) -> SimulatorCore:
    from liepool.simulators.selected.simulator import SelectedSimulator  # It loads the compiler.

    choice, objective = recipe.choice, recipe.objective
    assert choice.determinants, "`fit` gives a bound"
    if recipe.subspace.keeps_counts:
        objective = objective._replace(holds_counts=False)
    basis = recipe.subspace.basis(problem)
    return SelectedSimulator(problem, basis, choice.determinants, choice.execution, ranks, objective)
