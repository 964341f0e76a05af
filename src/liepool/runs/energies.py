"""Computing the energies that runs are measured against, and keeping them in `fci.json` and `fci.npz`."""

import zipfile
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from liepool.algebra.tapering import Tapering
from liepool.chemistry.fci import ExactState, ExactStates, PyscfProducts, determinant_count, solve_fci
from liepool.chemistry.perturbation import METHODS, approximate_energies
from liepool.problems.base import Problem, reference_energy
from liepool.problems.exact import KnownEnergies
from liepool.problems.molecular import Molecular
from liepool.problems.pauli_matrix import PauliMatrix, lowest_eigenpair
from liepool.runs import legacy
from liepool.simulators.dense.estimate import MAX_ORBITALS
from liepool.system.errors import DamagedFile, InputError
from liepool.system.files import as_archive, read_json, write_atomically, write_json
from liepool.system.machine import available_memory
from liepool.system.progress import stage

FORMAT = 2
ENERGIES, EXACT_STATES = "fci.json", "fci.npz"
_WORTH_THE_KERNELS = 200_000  # Determinants. PySCF has solved fewer before our kernels are loaded.
_MOST_SECTOR_QUBITS = 25
_LANCZOS_BYTES = 400  # For each amplitude.


def compute_energies(problem: Problem, skip_fci: bool = False) -> KnownEnergies:
    """The exact ones or, for a molecule where those are skipped or too large, the cheaper methods'."""
    with threadpool_limits(1, "blas"):  # Its threads would spin against those of H·ψ, and halve their speed.
        states = None if skip_fci else _fci(problem) if isinstance(problem, Molecular) else _lowest_of_sector(problem)
    approximations = approximate_energies(problem.integrals) if isinstance(problem, Molecular) and not states else {}
    return KnownEnergies(reference_energy(problem), states, skip_fci, approximations)


def _fci(molecule: Molecular) -> ExactStates | None:
    integrals = molecule.integrals
    if determinant_count(integrals) < _WORTH_THE_KERNELS or integrals.orbitals > MAX_ORBITALS:
        return solve_fci(integrals, available_memory(), PyscfProducts)
    from liepool.simulators.dense.assembly import DirectProducts

    return solve_fci(integrals, available_memory(), DirectProducts)


@stage("exact energy")
def _lowest_of_sector(problem: Problem) -> ExactStates | None:
    from liepool.simulators.dense.cpu.paulis import CpuPaulis

    tapering = Tapering.of(problem.qubits, problem.symmetries)
    if tapering.sector_qubits > _MOST_SECTOR_QUBITS or _LANCZOS_BYTES << tapering.sector_qubits > available_memory():
        return None
    matrix = PauliMatrix.of(problem.terms(), tapering, problem.reference)
    kernel = CpuPaulis(matrix)

    def multiply(ket: np.ndarray) -> np.ndarray:
        kernel.add(
            slice(0, len(matrix.flips)), 0, matrix.size, np.ascontiguousarray(ket), image := np.zeros(matrix.size)
        )
        return image

    energy, vector = lowest_eigenpair(multiply, matrix.size)
    return ExactStates(*[ExactState(energy, energy, vector)] * 2)


def write_energies(path: Path, known: KnownEnergies) -> None:
    """JSON, with the states in a `.npz` file of the same name."""
    energies: dict[str, Any] = {"fci_energy": known.fci_energy, "any_spin_energy": known.any_spin_energy}
    if known.states:
        right, other = known.states
        addresses = np.flatnonzero((right.vector != 0) | (other.vector != 0))
        arrays: dict[str, Any] = {"values": right.vector.ravel()[addresses]}
        if not np.array_equal(right.vector, other.vector):
            arrays["any_spin_values"] = other.vector.ravel()[addresses]
        write_atomically(path.with_suffix(".npz"), as_archive(shape=right.vector.shape, addresses=addresses, **arrays))
        energies |= {"sector_energy": right.sector_energy, "any_spin_sector_energy": other.sector_energy}
    else:
        energies |= {"skipped_fci": known.skipped_fci, **known.approximations}
    write_json(path, {"format": FORMAT, "hf_energy": known.hf_energy, **energies})


def read_energies(path: Path, problem: Problem) -> KnownEnergies | None:
    """None if they are outdated."""
    found = read_json(path, FORMAT)
    try:
        vectors = None if found["fci_energy"] is None else _read_vectors(path.with_suffix(".npz"))
        stored = legacy.upgraded_energies(found, problem, vectors[0] if vectors else None)
        if stored is None:
            return None
        if not np.isclose(stored["hf_energy"], reference_energy(problem), rtol=1e-12, atol=1e-8):
            raise InputError(f"{path}: belongs to another molecule: its Hartree-Fock energy differs")
        if vectors is None:
            approximations = {key: float(stored[key]) for key in METHODS if key in stored}
            return KnownEnergies(stored["hf_energy"], None, bool(stored.get("skipped_fci")), approximations)
        right = ExactState(float(stored["fci_energy"]), float(stored["sector_energy"]), vectors[0])
        other = ExactState(float(stored["any_spin_energy"]), float(stored["any_spin_sector_energy"]), vectors[1])
        return KnownEnergies(stored["hf_energy"], ExactStates(right, other))
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, OSError, EOFError, zipfile.BadZipFile) as error:
        raise DamagedFile(f"{path}: it or the .npz file beside it is damaged ({error})") from None


def _read_vectors(path: Path) -> tuple[np.ndarray, np.ndarray]:
    with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:

        def unpacked(name: str) -> np.ndarray:
            vector = np.zeros(archive["shape"])
            vector.ravel()[archive["addresses"]] = archive[name]
            return vector

        right = unpacked("values")
        return right, unpacked("any_spin_values") if "any_spin_values" in archive else right
