"""One small problem on every path that this node offers, each compared with the plain CPU one."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from liepool.algebra.block import Block
from liepool.chemistry.integrals import Integrals
from liepool.chemistry.molecule import load_molecule
from liepool.chemistry.scf import build_mole
from liepool.pools.construction import construct, target_of
from liepool.pools.options import PoolOptions
from liepool.pools.qubit_excitations import qeb_pool
from liepool.pools.starters import mp2_amplitudes
from liepool.simulator.assembly import assemble
from liepool.simulator.execution import Execution
from liepool.simulator.sharing.ranks import ALONE, Ranks
from liepool.simulator.simulator import Objective
from liepool.system.errors import InputError
from liepool.system.machine import available_memory, available_threads, format_bytes

_TOLERANCE = 1e-10


class Finding(NamedTuple):
    name: str
    passed: bool | None
    """None if it could not be tried."""
    detail: str


def examine(ranks: Ranks, device: Literal["cpu", "cuda"] | None, cuda_aware_mpi: bool) -> Iterator[Finding]:
    # Eight atoms make a sector larger than a GPU's block, so that cosets are exercised.
    integrals = _chain(8)
    expected = _measure(integrals, Execution(hamiltonian="csr"), ALONE)
    machine = f"{available_threads()} threads, {format_bytes(available_memory())}"
    yield _compare(f"CPU ({machine}), Hartree-Fock energy", expected[:1], np.array([integrals.hf_energy]))
    yield _compare("CPU, matrix-free", _measure(integrals, Execution(hamiltonian="matrix-free"), ALONE), expected)

    if ranks.size == 1:
        yield Finding("MPI", None, "one rank; start this under mpiexec or srun to check it")
    else:
        yield _compare(
            f"MPI, {ranks.size} ranks, csr", _measure(integrals, Execution(hamiltonian="csr"), ranks), expected
        )
        large, direct = _chain(10), Execution(hamiltonian="matrix-free")  # Enough for the ranks to share the state.
        name = f"MPI, {ranks.size} ranks, matrix-free"
        yield _compare(name, _measure(large, direct, ranks), _measure(large, direct, ALONE))

    if device == "cpu":
        return
    try:
        ranks.gpu()
    except InputError as error:
        yield Finding("GPU", False if device else None, str(error))
        return
    for kind in ("csr", "matrix-free"):
        found = _measure(integrals, Execution(device="cuda", hamiltonian=kind, cuda_aware_mpi=cuda_aware_mpi), ranks)
        yield _compare(f"GPU, {ranks.size} rank{'s' * (ranks.size > 1)}, {kind}", found, expected)


def _chain(atoms: int) -> Integrals:
    return load_molecule(build_mole([("H", (0.0, 0.0, 0.9 * k)) for k in range(atoms)], "sto-3g", 0, 0)).integrals


def _measure(integrals: Integrals, execution: Execution, ranks: Ranks) -> np.ndarray:
    """The reference's energy, then everything that a solver asks for, of Pauli rotations and of excitations."""
    rotations = [Block(string) for string in construct(integrals, PoolOptions(), mp2_amplitudes).strings[::6]]
    excitations = qeb_pool(target_of(integrals, PoolOptions()))[::100]
    simulator, found = assemble(integrals, rotations, execution, ranks, Objective(spin_weight=0.1)), []
    found.append(simulator.observe(simulator.compile([]), np.zeros(0)).energy)
    for generators in (rotations, rotations + excitations):
        circuit, angles = simulator.compile(generators), np.sin(np.arange(1.0, len(generators) + 1))
        found += [*np.hstack(simulator.evaluate(circuit, angles)), *simulator.observe(circuit, angles)]
        found += [*simulator.pool_gradients(circuit, angles, generators)]
    return np.array(found)


def _compare(name: str, found: np.ndarray, expected: np.ndarray) -> Finding:
    difference = float(abs(found - expected).max())
    return Finding(name, difference < _TOLERANCE, f"differs by {difference:.1e}")
