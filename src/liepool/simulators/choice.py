"""Choosing a simulator that fits the job, or refusing the job before it allocates, and building it on all ranks."""

import logging
from collections.abc import Collection
from pathlib import Path
from typing import Literal

from pydantic import BaseModel

from liepool.algebra import f2
from liepool.algebra.block import Block
from liepool.problems.base import Problem
from liepool.problems.sources import parse_stored
from liepool.simulators import orders
from liepool.simulators.base import Objective, Simulator
from liepool.simulators.dense.estimate import Estimate
from liepool.simulators.execution import Execution, SimulatorOptions
from liepool.simulators.ranks import ALONE, Ranks, free_memory
from liepool.simulators.selected.memory import bytes_a_state, default_bound, fixed_bytes, most_states
from liepool.system.errors import InputError
from liepool.system.machine import available_memory, format_bytes
from liepool.system.progress import stage

logger = logging.getLogger(__name__)

_FEWEST_DETERMINANTS = 1_000
_GUIDED_FROM = 19  # Sector qubits.
_GUIDED_SHARE, _MOST_IN_A_GUIDE = 1 / 8, 2**20  # Of the sector. With more, a guide is little faster than the exact one.


class Reach(BaseModel, frozen=True):
    """Where some generators can lead the state, which is all that a simulator must know of them beforehand."""

    flips: frozenset[int]
    keeps_counts: bool
    """Whether they keep the number of electrons of each spin."""

    @classmethod
    def of(cls, problem: Problem, generators: Collection[Block]) -> "Reach":
        is_kept = bool(problem.electrons) and all(block.count_keeping_patterns() is not None for block in generators)
        return cls(flips=frozenset(block.string.x for block in generators), keeps_counts=is_kept)

    def sector_qubits(self, problem: Problem) -> int:
        return f2.rank([*f2.null_space(problem.symmetries, problem.qubits), *self.flips])


class Choice(BaseModel):
    """A simulator that fits the job, with nothing left on `auto`."""

    execution: Execution
    determinants: int | None = None
    """The most that the selected simulator may hold; None for the exact one."""

    @property
    def name(self) -> Literal["exact", "selected"]:
        return "exact" if self.determinants is None else "selected"


class _Recipe(BaseModel):
    """With the problem, all that a rank needs to build its part."""

    reach: Reach
    choice: Choice
    objective: Objective


def exact_choice(estimate: Estimate, execution: Execution, ranks: Ranks) -> Choice:
    """Raises `InputError` if the job cannot hold it."""
    memory, kind = _memory(execution.device, ranks), execution.hamiltonian
    if kind == "auto":
        kind = estimate.preferred(memory, ranks.size, execution.device)
    estimate.require(kind, memory, ranks.size, execution.device)
    return Choice(execution=execution.model_copy(update={"hamiltonian": kind}))


def choose(
    problem: Problem,
    estimate: Estimate,
    wanted: SimulatorOptions,
    execution: Execution,
    ranks: Ranks,
    pool_bytes: int = 0,
) -> Choice:
    """`estimate` is that of the exact simulator. The bound is lowered to what the memory holds beside the pool."""
    device, memory = execution.device, _memory(execution.device, ranks)
    fits = estimate.is_within_limits("matrix-free") and estimate.memory("matrix-free", ranks.size, device) <= memory
    if wanted.simulator == "exact" or (wanted.simulator == "auto" and fits):
        return exact_choice(estimate, execution, ranks)
    if device == "cuda" and execution.hamiltonian == "matrix-free":
        raise InputError("on a GPU the selected simulator holds the Hamiltonian as CSR, not matrix-free")
    as_csr, memory = device == "cuda" or execution.hamiltonian == "csr", min(memory, _memory("cpu", ranks))
    most = most_states(problem, memory - pool_bytes, ranks.size, as_csr)
    if most < min(_FEWEST_DETERMINANTS, wanted.max_determinants or _FEWEST_DETERMINANTS):
        of_pool = f", {format_bytes(pool_bytes)} of it for the method's pool" if pool_bytes > memory // 10 else ""
        raise InputError(
            f"{problem.qubits} qubits need more than {format_bytes(fixed_bytes(problem) + pool_bytes)} of memory even "
            f"on selected determinants{of_pool}, and this job has {format_bytes(memory)}"
        )
    most = min(most, wanted.max_determinants or default_bound(problem, most))
    if wanted.simulator == "auto":
        logger.info(f"the exact simulator does not fit, so the selected one is used, with up to {most:,} determinants")
    kind = "csr" if as_csr else "matrix-free"
    return Choice(execution=execution.model_copy(update={"hamiltonian": kind}), determinants=most)


@stage("Hamiltonian")
def simulator_for(
    problem: Problem,
    generators: Collection[Block] | Reach,
    execution: Execution | None = None,
    ranks: Ranks = ALONE,
    objective: Objective | None = None,
    wanted: SimulatorOptions | None = None,
) -> Simulator:
    """For circuits of generators like these; the exact one unless another is `wanted`.

    It is called on rank 0, while the others `serve`.
    """
    reach = generators if isinstance(generators, Reach) else Reach.of(problem, generators)
    estimate = Estimate.of(problem, reach.sector_qubits(problem))
    estimate = estimate.keeping(problem.electrons if reach.keeps_counts else None)
    choice = choose(problem, estimate, wanted or SimulatorOptions(simulator="exact"), execution or Execution(), ranks)
    recipe = _Recipe(reach=reach, choice=choice, objective=objective or Objective())
    if ranks.size == 1:
        return _build(problem, recipe, ranks)
    with ranks.exchanging():
        orders.send(ranks, "build", recipe=recipe.model_dump_json(), problem=problem.text())
        return orders.Leader(_build(problem, recipe, ranks), ranks)


def guide_for(
    problem: Problem, reach: Reach, execution: Execution, ranks: Ranks, objective: Objective
) -> Simulator | None:
    """A selected simulator on rank 0 alone, for `model.py`. None where the exact one is fast, or fills the memory."""
    qubits = reach.sector_qubits(problem)
    if qubits < _GUIDED_FROM or execution.device != "cpu" or execution.hamiltonian == "auto":
        return None
    most = min(round(_GUIDED_SHARE * 2**qubits), _MOST_IN_A_GUIDE)
    taken = Estimate.of(problem, qubits).memory(execution.hamiltonian, ranks.size)
    if taken + most * bytes_a_state(problem) > _memory("cpu", ranks):
        return None
    choice = Choice(execution=Execution(hamiltonian="matrix-free"), determinants=most)
    return _build(problem, _Recipe(reach=reach, choice=choice, objective=objective), ALONE)


def serve(ranks: Ranks) -> None:
    """The whole life of a rank other than 0."""
    from liepool.simulators.kernels.jit import load_compiler

    load_compiler()  # While rank 0 prepares the problem.
    while order := orders.receive(ranks):
        if order["call"] == "build":
            problem = parse_stored(orders.text_of(order, "problem"), Path("from rank 0"))
            recipe = _Recipe.model_validate_json(orders.text_of(order, "recipe"))
            follower = orders.Follower(_build(problem, recipe, ranks))
        else:
            follower.obey(order)


def _memory(device: str, ranks: Ranks) -> int:
    return free_memory(ranks.gpu()) if device == "cuda" else available_memory() // ranks.local_size


def _build(problem: Problem, recipe: _Recipe, ranks: Ranks) -> Simulator:
    """Their imports load the compiler, so they wait until here."""
    reach, execution, objective = recipe.reach, recipe.choice.execution, recipe.objective
    if (most := recipe.choice.determinants) is None:
        from liepool.simulators.dense.assembly import assemble

        return assemble(problem, sorted(reach.flips), reach.keeps_counts, execution, ranks, objective)
    from liepool.simulators.selected.simulator import SelectedSimulator

    objective = objective._replace(holds_counts=objective.holds_counts and not reach.keeps_counts)
    return SelectedSimulator(problem, sorted(reach.flips), most, execution, ranks, objective)
