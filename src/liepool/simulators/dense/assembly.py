"""Putting a dense simulator together from a space of amplitudes, a device, a Hamiltonian and the ranks."""

import logging
from collections.abc import Sequence

import numpy as np

from liepool.algebra import f2
from liepool.algebra.fermions import alpha_first_signs
from liepool.chemistry.determinants import spin_squared_of
from liepool.chemistry.integrals import Integrals
from liepool.problems.base import Problem
from liepool.problems.pauli_matrix import PauliMatrix
from liepool.simulators.base import Objective
from liepool.simulators.dense.cpu import cosets
from liepool.simulators.dense.cpu.backend import CpuBackend
from liepool.simulators.dense.cpu.csr import CsrHamiltonian, rows_of
from liepool.simulators.dense.cpu.direct import DirectCi
from liepool.simulators.dense.cpu.paulis import CpuPaulis
from liepool.simulators.dense.cpu.small import SMALL_SECTOR, SparseSpin
from liepool.simulators.dense.mpi.exchange import Exchange
from liepool.simulators.dense.mpi.hamiltonians import SharedCsr, SharedPaulis
from liepool.simulators.dense.sector import LINE_BITS, CountSpace, Sector, Space
from liepool.simulators.dense.simulator import DenseSimulator, Parts
from liepool.simulators.dense.sweep import Hamiltonian
from liepool.simulators.execution import Execution
from liepool.simulators.ranks import ALONE, Ranks

logger = logging.getLogger(__name__)


def assemble(
    problem: Problem, flips: Sequence[int], keeps_counts: bool, execution: Execution, ranks: Ranks, objective: Objective
) -> DenseSimulator:
    """This rank's part of a simulator for generators with these flips. `execution` names its kind of Hamiltonian."""
    sector = Sector.shared_by(problem, flips)
    space = CountSpace(sector) if keeps_counts and execution.hamiltonian != "csr" else sector
    if execution.device == "cpu":
        parts = _on_cpu(problem, sector, space, execution.hamiltonian == "csr", ranks, objective.rough_gradients)
    else:
        ranks.gpu()
        from liepool.simulators.dense.cuda.backend import on_gpu

        parts = on_gpu(problem, sector, space, execution, ranks)
    if ranks.size > 1 and not ranks.rank and not parts.exchange.is_shared:
        logger.info(f"a sector of {sector.sector_qubits} qubits is too small to share, so rank 0 holds it")
    return DenseSimulator(problem, parts, objective)


def _on_cpu(problem: Problem, sector: Sector, space: Space, is_csr: bool, ranks: Ranks, is_rough: bool) -> Parts:
    exchange = Exchange(ranks, space.cuts(ranks.size, LINE_BITS + cosets.COSET_BITS))
    backend = CpuBackend(space, exchange)
    is_small = is_csr and sector.sector_qubits <= SMALL_SECTOR and exchange.size == sector.size
    direct = None
    if problem.integrals is not None and not is_small:
        direct = DirectCi(problem.integrals, space, exchange, is_rough)
    hamiltonian: Hamiltonian
    if is_csr:
        hamiltonian = SharedCsr(rows_of(problem, sector), backend, exchange, CsrHamiltonian)
    elif direct:
        hamiltonian = direct
    else:
        matrix = PauliMatrix.of(problem.terms(), sector, sector.reference)
        hamiltonian = SharedPaulis(matrix, CpuPaulis(matrix), backend, exchange)
    return Parts(
        sector, space, exchange, backend, hamiltonian, SparseSpin(sector) if is_small and problem.electrons else direct
    )


class DirectProducts:
    """H·ψ and S²·ψ for FCI, several times as fast as PySCF's. See `fci.Products`."""

    def __init__(self, integrals: Integrals, symmetries: list[int], alpha: np.ndarray, beta: np.ndarray) -> None:
        first = f2.mask([*(2 * p for p in f2.set_bits(int(alpha[0]))), *(2 * p + 1 for p in f2.set_bits(int(beta[0])))])
        space = CountSpace(Sector(integrals.qubits, f2.null_space(symmetries, integrals.qubits), first))
        self._integrals, self._direct = integrals, DirectCi(integrals, space, Exchange(ALONE, [0, space.size]))
        self._indices = space.string_codes[0][alpha] ^ space.string_codes[1][beta]
        self._signs = alpha_first_signs(integrals.orbitals, alpha, beta)
        self._ket, self._out = np.zeros((2, space.size))

    def hamiltonian(self, state: np.ndarray) -> np.ndarray:
        self._ket[self._indices] = self._signs * state
        self._direct.apply(self._ket, self._out)
        return self._signs * self._out[self._indices] - self._integrals.constant * state

    def excess(self, state: np.ndarray) -> np.ndarray:
        own = spin_squared_of(self._integrals.alpha - self._integrals.beta)
        self._ket[self._indices], self._out[:] = self._signs * state, 0.0
        self._direct.add(1.0, np.full((self._integrals.orbitals + 1,) * 2, -own), self._ket, self._out)
        return self._signs * self._out[self._indices]
