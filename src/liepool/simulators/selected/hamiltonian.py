"""The Hamiltonian and the penalties among the determinants of a table, divided among threads and ranks.

Every rank has the same table, which is a tape's or a replay's sample, and each of its threads a *part* of H's entries.
A part is built piece by piece as it is used, and so serves one product, unless it is `kept`.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from liepool.algebra import f2
from liepool.problems.base import Problem
from liepool.simulators.base import LowerStates, Objective
from liepool.simulators.execution import Execution
from liepool.simulators.kernels.threads import in_parallel, workers_for
from liepool.simulators.ranks import Ranks
from liepool.simulators.selected.paulis import PauliCouplings
from liepool.simulators.selected.residues import Residues, spin_counts, times_spin_squared
from liepool.simulators.selected.table import Table, keys_of

_WORK_PER_STATE = 256


class Part(Protocol):
    """Some of the entries of H among the states of a table."""

    def add_product(self, ket: np.ndarray, out: np.ndarray) -> None: ...


class StoredHamiltonian(NamedTuple):
    """What this rank keeps of H on a table, for many products."""

    table: Table
    parts: dict[int, Any]
    """By their numbers."""
    diagonal: np.ndarray
    """What the parts leave out."""
    penalty: np.ndarray | None
    """On each state's electron counts or particle numbers."""


class Residual(NamedTuple):
    energy: float
    objective: float
    vector: np.ndarray
    """`(O − ⟨O⟩)·ψ`, where O is the objective's operator."""


class SelectedHamiltonian:
    def __init__(
        self,
        problem: Problem,
        flips: Sequence[int],
        execution: Execution,
        ranks: Ranks,
        objective: Objective,
    ) -> None:
        """`flips` are a basis of the sector."""
        self._problem = problem
        self._execution = execution
        self._ranks = ranks
        self._objective = objective
        self._count_penalty = objective.diagonal_penalty(problem, flips)
        self._lower: LowerStates | None = None
        """Its `states` are their keys."""
        self.residues: Residues | None = None
        """The couplings of a problem with integrals."""
        if problem.integrals is not None:
            self.residues = Residues(problem.integrals, f2.null_space(flips, problem.qubits))
        self._couplings = self.residues or PauliCouplings(problem.terms(), problem.qubits)

    def store(self, table: Table, allow_csr: bool = True) -> StoredHamiltonian:
        """Its parts become CSR matrices if the device or the user asks for that."""
        numbers, total = self._own_parts(table)
        parts: dict[int, Any] = {}

        def build(worker: int, workers: int) -> None:
            for number in numbers[worker::workers]:
                parts[number] = self._couplings.share(table, number, total).kept()

        in_parallel(build, _WORK_PER_STATE * len(table.keys))
        is_on_gpu = self._execution.device == "cuda"
        if allow_csr and (is_on_gpu or self._execution.hamiltonian == "csr"):
            for number in numbers:
                matrix = parts[number].sparse(len(table.keys))
                parts[number] = _GpuCsr(matrix, self._ranks) if is_on_gpu else _HostCsr(matrix)
        diagonal = self.residues.diagonal(table.states) if self.residues else np.zeros(len(table.keys))
        return StoredHamiltonian(table, parts, diagonal, self._penalty(table))

    def apply(self, stored: StoredHamiltonian, ket: np.ndarray) -> np.ndarray:
        """H·ψ, without penalties."""
        image = self._summed(stored.table, lambda number, _: _product(stored.parts[number], ket))
        image += stored.diagonal * ket
        if self.residues:
            self.residues.add_lone_product(stored.table, ket, image)
        return image

    def residual(self, stored: StoredHamiltonian, ket: np.ndarray) -> Residual:
        table, image = stored.table, self.apply(stored, ket)
        energy = objective = float(image @ ket)
        if stored.penalty is not None:
            image += stored.penalty * ket
        if stored.penalty is not None or self._lower:
            self.add_penalties(table, ket, image)
            objective = float(image @ ket)
        return Residual(energy, objective, image - objective * ket)

    def apply_once(self, table: Table, ket: np.ndarray) -> np.ndarray:
        """H·ψ. Each piece is dropped once it is used, so this serves more states than `store` in the same memory."""
        image = self._summed(table, lambda number, total: _product(self._couplings.share(table, number, total), ket))
        if self.residues:
            image += self.residues.diagonal(table.states) * ket
            self.residues.add_lone_product(table, ket, image)
        return image

    def diagonal(self, table: Table) -> np.ndarray:
        return self._couplings.diagonal(table.states)

    def keep_away_from(self, lower: LowerStates) -> None:
        self._lower = lower._replace(states=keys_of(lower.states, self._problem.qubits))

    def lower_roots_on(self, table: Table) -> np.ndarray | None:
        """A row for each."""
        if self._lower is None:
            return None
        found = np.zeros((len(self._lower.amplitudes), len(table.keys) + 1))
        found[:, table.find(self._lower.states)] = self._lower.amplitudes  # An absent state has the place −1.
        return found[:, :-1]

    def add_penalties(self, table: Table, ket: np.ndarray, image: np.ndarray) -> None:
        """Add those that are not diagonal: w·S²·ψ, and β·φ⟨φ|ψ⟩ for each lower root."""
        if self._lower and (roots := self.lower_roots_on(table)) is not None:
            image += self._lower.weight * (roots @ ket) @ roots
        if self._objective.spin_weight:
            image += self._objective.spin_weight * times_spin_squared(table, self._problem.qubits, ket)

    def transition_densities(self, stored: StoredHamiltonian, bra: np.ndarray, ket: np.ndarray) -> tuple[Any, ...]:
        """Of a molecule, from parts that are no CSR matrices."""
        assert self.residues, "only a molecule has them"
        transitions = self._summed(stored.table, lambda number, _: stored.parts[number].transitions(bra, ket))
        return self.residues.densities(stored.table, bra, ket, transitions)

    def density_matrices(self, table: Table, ket: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        residues = self.residues
        assert residues, "only a molecule has them"
        transitions = self._summed(table, lambda *part: residues.share(table, *part).transitions(ket, ket))
        return residues.density_matrices(table, ket, transitions)

    def _penalty(self, table: Table) -> np.ndarray | None:
        if self._objective.particle_weight:
            _, distance = self._problem.particles.surplus(table.states)
            return self._objective.particle_weight * distance
        if self._objective.spin_weight or self._count_penalty.any():
            return self._count_penalty[spin_counts(table)]
        return None

    def _own_parts(self, table: Table) -> tuple[range, int]:
        """The numbers of this rank's parts, and how many all ranks have."""
        ranks = self._ranks
        each = self.threads if _WORK_PER_STATE * len(table.keys) >= 2**20 else 1
        return range(each * ranks.rank, each * (ranks.rank + 1)), each * ranks.size

    @functools.cached_property
    def threads(self) -> int:
        """The mean over the ranks, since they must agree on how the work is divided."""
        own = np.array([float(workers_for(2**60))])
        return max(1, round(self._ranks.total(own)[0] / self._ranks.size))

    def _summed(self, table: Table, of_part: Callable[[int, int], np.ndarray]) -> np.ndarray:
        """Over the parts of all threads and ranks. Unless they are CSR, terms lie on a grid, so no order matters."""
        numbers, total = self._own_parts(table)
        sums = {}

        def add(worker: int, workers: int) -> None:
            if own := numbers[worker::workers]:
                sums[worker] = functools.reduce(np.add, (of_part(number, total) for number in own))

        in_parallel(add, _WORK_PER_STATE * len(table.keys))
        return self._ranks.total(functools.reduce(np.add, (sums[worker] for worker in sorted(sums))))


class _HostCsr:
    def __init__(self, matrix: Any) -> None:
        self._matrix = matrix

    def add_product(self, ket: np.ndarray, out: np.ndarray) -> None:
        out += self._matrix @ ket


class _GpuCsr:
    def __init__(self, matrix: Any, ranks: Ranks) -> None:
        from liepool.simulators.dense.cuda.operators import CudaCsr
        from liepool.simulators.dense.sweep import CsrBlock

        self._ranks = ranks
        block = CsrBlock(0, matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data)
        self._matrix = CudaCsr([block])

    def add_product(self, ket: np.ndarray, out: np.ndarray) -> None:
        import cupy

        self._ranks.gpu()  # Each thread has a current device of its own.
        image = cupy.zeros(len(ket))
        self._matrix.apply(cupy.asarray(ket), image)
        out += cupy.asnumpy(image)


def _product(part: Part, ket: np.ndarray) -> np.ndarray:
    out = np.zeros(len(ket))
    part.add_product(ket, out)
    return out
