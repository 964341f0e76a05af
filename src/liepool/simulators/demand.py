"""What a job asks of a simulator, and what a simulator answers before it allocates anything."""

import functools
from collections.abc import Collection
from typing import NamedTuple, Self

from pydantic import BaseModel

from liepool.algebra import f2
from liepool.algebra.block import Block
from liepool.problems.base import Problem
from liepool.simulators.base import Objective
from liepool.simulators.execution import Execution
from liepool.simulators.ranks import Ranks, free_memory
from liepool.system.errors import InputError
from liepool.system.machine import available_memory


class Subspace(BaseModel, frozen=True):
    """Where some generators can lead the state, which is all that a simulator must know of them beforehand."""

    flips: frozenset[int]
    keeps_counts: bool = False
    """Whether they keep the number of electrons of each spin."""

    @classmethod
    def of(cls, problem: Problem, generators: Collection[Block]) -> Self:
        flips = frozenset(block.string.x for block in generators)
        return cls(flips=flips, keeps_counts=keep_counts(problem, generators))

    def basis(self, problem: Problem) -> list[int]:
        """Of the flips that keep all symmetries that both the problem and the generators keep."""
        return list(_basis(problem.qubits, tuple(problem.symmetries), self.flips))

    def sector_qubits(self, problem: Problem) -> int:
        return len(self.basis(problem))

    def check_keeps_state(self, problem: Problem) -> None:
        """Outside its irrep or its sector, nothing would keep a chosen state from falling to a lower one."""
        symmetries = problem.symmetries if problem.integrals is None else problem.integrals.ci_symmetries
        if problem.root is not None and any(f2.parity(flip & mask) for flip in self.flips for mask in symmetries):
            raise InputError(
                "the method has generators that break the symmetry of the chosen state, so it could fall to a lower "
                "one; use a pool that keeps all symmetries"
            )


class Demand(NamedTuple):
    sector_qubits: int
    keeps_counts: bool
    pool_bytes: int = 0
    """That the method's pool takes of the job's memory."""
    surrogate_bytes: int = 0


class Choice(BaseModel):
    """A simulator that fits the job, with nothing left on `auto`."""

    name: str
    execution: Execution
    determinants: int | None = None
    """The most that it may hold, if it has such a bound."""


class Recipe(BaseModel):
    """With the problem, all that a rank needs to build its part of a simulator."""

    subspace: Subspace
    choice: Choice
    objective: Objective = Objective()
    has_surrogate: bool = False
    """On rank 0 alone."""


@functools.lru_cache(1)  # A large pool takes a while, and a run asks several times.
def _basis(qubits: int, symmetries: tuple[int, ...], own_flips: frozenset[int]) -> list[int]:
    flips = [*f2.null_space(symmetries, qubits), *sorted(own_flips)]
    return [flips[k] for k in f2.independent(flips)]


def keep_counts(problem: Problem, generators: Collection[Block]) -> bool:
    """Whether the problem has electrons, and all these generators keep those of each spin."""
    return bool(problem.electrons) and all(block.count_keeping_patterns() is not None for block in generators)


def memory_of_a_rank(device: str, ranks: Ranks) -> int:
    if device == "cuda":
        return free_memory(ranks.gpu())
    return available_memory() // ranks.local_size
