"""One small problem on every path that this node offers, each compared with the plain CPU one."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from liepool.algebra.block import Block
from liepool.algebra.pauli import PauliString
from liepool.chemistry.molecule import load_molecule
from liepool.chemistry.scf import build_mole
from liepool.pools.blocks import families, qeb_pool
from liepool.pools.construction import construct, target_of
from liepool.pools.options import PoolOptions
from liepool.problems.molecular import Molecular
from liepool.problems.pauli_sum import PauliSum
from liepool.simulators.base import Flips, Objective, ScanningBlocks, capability
from liepool.simulators.choice import simulator_for
from liepool.simulators.execution import Execution
from liepool.simulators.ranks import ALONE, Ranks, free_memory
from liepool.system.errors import InputError
from liepool.system.machine import available_memory, available_threads, format_bytes

_TOLERANCE = 1e-10
_GPU = Execution(device="cuda", hamiltonian="matrix-free")


class Finding(NamedTuple):
    name: str
    passed: bool | None
    """None if it could not be tried."""
    detail: str


def examine(ranks: Ranks, device: Literal["cpu", "cuda"] | None, cuda_aware_mpi: bool) -> Iterator[Finding]:
    # Eight atoms make a sector larger than a GPU's block, so that cosets are exercised.
    molecule = _chain(8)
    expected = _measure(molecule, Execution(hamiltonian="csr"), ALONE)
    machine = f"{available_threads()} threads, {format_bytes(available_memory())}"
    yield _compare(f"CPU ({machine}), Hartree-Fock energy", expected[:1], np.array([molecule.integrals.hf_energy]))
    yield _compare("CPU, matrix-free", _measure(molecule, Execution(hamiltonian="matrix-free"), ALONE), expected)

    if ranks.size == 1:
        yield Finding("MPI", None, "one rank; start this under mpiexec or srun to check it")
    else:
        yield _compare(
            f"MPI, {ranks.size} ranks, csr", _measure(molecule, Execution(hamiltonian="csr"), ranks), expected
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
        found = _measure(molecule, Execution(device="cuda", hamiltonian=kind, cuda_aware_mpi=cuda_aware_mpi), ranks)
        yield _compare(f"GPU, {ranks.size} rank{'s' * (ranks.size > 1)}, {kind}", found, expected)
    shared = _of_excitations(molecule, _GPU.model_copy(update={"cuda_aware_mpi": cuda_aware_mpi}), ranks)
    yield _compare("GPU, fixed electron counts", shared, _of_excitations(molecule, Execution(), ALONE))
    yield _compare("GPU, block-ADAPT's sums", *(_of_blocks(molecule, own) for own in (_GPU, Execution())))
    if device:
        yield _kernel_times()


def _kernel_times() -> Finding:
    """On ever longer chains, for as long as the next, with 30 times the work, will take a second at most."""
    from liepool.simulators.dense.cuda.timing import table, timed_launches

    for atoms in (8, 10, 12, 14):
        molecule = _chain(atoms)
        bonds = [{k: letter, k + 1: letter} for k in range(2 * atoms - 3) for letter in "XYZ"]
        terms = [("a spin chain", PauliString.from_letters(2 * atoms - 2, letters), 1 + 0j) for letters in bonds]
        with timed_launches() as launches:
            _measure(molecule, _GPU, ALONE)
            _of_excitations(molecule, _GPU, ALONE)
            _of_blocks(molecule, _GPU)
            # A longer chain's matrix would take tens of gigabytes.
            for problem, kind in (
                (_chain(min(atoms, 10)), "csr"),
                (PauliSum.checked("a spin chain", terms), "matrix-free"),
            ):
                simulator = simulator_for(problem, [], _GPU.model_copy(update={"hamiltonian": kind}))
                simulator.energies(simulator.compile([]), np.zeros(0))
        if max(seconds for seconds, _ in launches["add_molecule"]) > 0.03 or free_memory(ALONE.gpu()) < 2**32:
            break
    return Finding("GPU, kernel times", True, f"on a chain of {atoms} hydrogens\n{table(launches)}")


def _chain(atoms: int) -> Molecular:
    return Molecular(
        load_molecule(build_mole([("H", (0.0, 0.0, 0.9 * k)) for k in range(atoms)], "sto-3g", 0, 0)).integrals
    )


def _measure(molecule: Molecular, execution: Execution, ranks: Ranks) -> np.ndarray:
    """The reference's energy, then everything that a solver asks for, of Pauli rotations and of excitations."""
    rotations = [Block(string) for string in construct(molecule, PoolOptions()).strings[::6]]
    excitations = qeb_pool(target_of(molecule, PoolOptions()))[::100]
    simulator = simulator_for(molecule, rotations, execution, ranks, Objective(spin_weight=0.1))
    found: list[float | None] = []
    found.append(simulator.observe(simulator.compile([]), np.zeros(0)).energy)
    for generators in (rotations, rotations + excitations):
        circuit, angles = simulator.compile(generators), np.sin(np.arange(1.0, len(generators) + 1))
        found += [*np.hstack(simulator.evaluate(circuit, angles)), *simulator.observe(circuit, angles)[:3]]
        found += [*simulator.pool_gradients(circuit, angles, generators)]
    return np.array(found, float)


def _of_excitations(molecule: Molecular, execution: Execution, ranks: Ranks) -> np.ndarray:
    pool = qeb_pool(target_of(molecule, PoolOptions()))
    generators = pool[:: len(pool) // 12]
    simulator = simulator_for(molecule, generators, execution, ranks, Objective(spin_weight=0.1))
    return np.hstack(simulator.evaluate(simulator.compile(generators), np.sin(np.arange(1.0, len(generators) + 1))))


def _of_blocks(molecule: Molecular, execution: Execution) -> np.ndarray:
    family = families(target_of(molecule, PoolOptions()))[-1]
    generators = [family.block(flip, 0, 0) for flip in range(0, len(family.flips), len(family.flips) // 8)]
    simulator = simulator_for(molecule, generators, execution)
    circuit, flips = simulator.compile(generators), Flips(tuple(family.flips), tuple(map(tuple, family.patterns)))
    angles = np.sin(np.arange(1.0, circuit.size + 1))
    return capability(simulator, ScanningBlocks).class_sums(circuit, angles, [len(generators)], flips)


def _compare(name: str, found: np.ndarray, expected: np.ndarray) -> Finding:
    difference = float(abs(found - expected).max())
    return Finding(name, difference < _TOLERANCE, f"differs by {difference:.1e}")
