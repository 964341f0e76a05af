"""Putting a simulator together from a device and a Hamiltonian that fit this job."""

from collections.abc import Collection
from typing import Literal

from liepool.algebra.generator import Generator
from liepool.chemistry.integrals import Integrals
from liepool.simulator.estimate import Estimate
from liepool.simulator.sector import Sector
from liepool.system.machine import available_memory
from liepool.simulator.cpu.backend import CpuBackend
from liepool.simulator.cpu.csr import build_blocks, count_entries
from liepool.simulator.cpu.direct import MatrixFreeHamiltonian
from liepool.simulator.penalty import number_penalty
from liepool.simulator.simulator import Simulator
from liepool.simulator.terms import terms_of


def assemble(integrals: Integrals, generators: Collection[Generator], kind: str = "auto") -> Simulator:
    sector = Sector.shared_by(integrals, generators)
    estimate = Estimate.of(integrals, sector.sector_qubits)
    kind = estimate.preferred() if kind == "auto" else kind
    backend = CpuBackend(sector)
    if kind == "csr":
        terms, determinants = terms_of(integrals, sector.qubit_codes), sector.determinants()
        hamiltonian = backend.csr(build_blocks(terms, determinants, count_entries(terms, determinants), 0))
    else:
        hamiltonian = MatrixFreeHamiltonian(integrals, sector)
    return Simulator(sector, backend, hamiltonian, number_penalty(integrals, sector))
