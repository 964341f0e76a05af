"""Computing the energies that runs are measured against, and keeping them in `fci.json` and `fci.npz`."""

import contextlib
import zipfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import TypeAdapter
from threadpoolctl import threadpool_limits

from liepool.algebra.tapering import Tapering
from liepool.chemistry.fci import ExactState, ExactStates, PyscfProducts, determinant_count, exact_root, solve_fci
from liepool.chemistry.integrals import Integrals
from liepool.chemistry.perturbation import METHODS, approximate_energies
from liepool.problems.base import Problem, Signature, reference_energy
from liepool.problems.exact import Extrapolation, KnownEnergies, WantedEnergies, is_same_problem
from liepool.problems.pauli_matrix import PauliMatrix, indices_with, lowest_eigenpairs
from liepool.problems.sources import HAMILTONIAN, INTEGRALS, read_stored
from liepool.runs import legacy
from liepool.simulators.dense.estimate import MAX_ORBITALS
from liepool.system.errors import DamagedFile, InputError
from liepool.system.files import as_archive, read_archive, read_json, write_atomically, write_json
from liepool.system.machine import available_memory
from liepool.system.progress import stage

FORMAT = 4
ENERGIES, EXACT_STATES = "fci.json", "fci.npz"
_WORTH_THE_KERNELS = 200_000  # Determinants. PySCF has solved fewer before our kernels are loaded.
_MOST_SECTOR_QUBITS = 25
_LANCZOS_BYTES = 400  # For each amplitude.
_USUAL = WantedEnergies()


def compute_energies(problem: Problem, wanted: WantedEnergies = _USUAL) -> KnownEnergies:
    """By FCI or, where that is too large, by selected CI. A molecule without FCI also gets the cheaper methods'."""
    at_rest, integrals = reference_energy(problem), problem.integrals
    states = extrapolation = None
    with threadpool_limits(1, "blas"):  # Its threads would spin against those of H·ψ, and halve their speed.
        if integrals is None:
            return KnownEnergies(at_rest, None, True) if wanted.skip_fci else _from_terms(problem)
        if not wanted.skip_fci and wanted.method != "selected-ci":
            states = _fci(integrals)
        if not wanted.skip_fci and wanted.method != "fci" and states is None:
            from liepool.selected_ci.reference import selected_ci  # It loads the compiler.

            extrapolation = selected_ci(integrals, available_memory(), wanted.any_spin)
    # They are of the lowest state.
    approximations = {} if states or integrals.state else approximate_energies(integrals)
    return KnownEnergies(at_rest, states, wanted.skip_fci, approximations, extrapolation=extrapolation)


def _fci(integrals: Integrals) -> ExactStates | None:
    if determinant_count(integrals) < _WORTH_THE_KERNELS or integrals.orbitals > MAX_ORBITALS:
        return solve_fci(integrals, available_memory(), PyscfProducts)
    from liepool.simulators.dense.assembly import DirectProducts

    return solve_fci(integrals, available_memory(), DirectProducts)


def _from_terms(problem: Problem) -> KnownEnergies:
    """By Lanczos's method, where the sector fits."""
    qubits = problem.qubits - len(problem.symmetries)
    at_rest = reference_energy(problem)
    if qubits > _MOST_SECTOR_QUBITS or _LANCZOS_BYTES << qubits > available_memory():
        return KnownEnergies(at_rest, None)
    lowest = _lowest_of_sector(problem.reduced(), count=problem.root + 2 if problem.root else 1)
    if problem.has_doubtful_sector(lowest[0][0]):
        return KnownEnergies(at_rest, None, is_withheld=True)
    reduced = exact_root(lowest, problem.root or 0)
    energy = problem.units.energy(reduced.energy)
    state = replace(reduced, energy=energy, sector_energy=energy)
    return KnownEnergies(at_rest, ExactStates(state, state), reduced_energy=reduced.energy)


@stage("exact energy")
def _lowest_of_sector(problem: Problem, count: int) -> list[tuple[float, np.ndarray]]:
    """Among the basis states with the reference's Z symmetries and particle numbers."""
    from liepool.simulators.dense.cpu.paulis import CpuPaulis

    tapering = Tapering.of(problem.qubits, problem.symmetries)
    matrix = PauliMatrix.of(problem.terms(), tapering, problem.reference)
    kernel = CpuPaulis(matrix)
    held = indices_with(problem.particles, tapering, problem.reference)
    ket = np.zeros(matrix.size)

    def multiply(amplitudes: np.ndarray) -> np.ndarray:
        ket[held], image = amplitudes, np.zeros(matrix.size)
        kernel.add(slice(0, len(matrix.flips)), 0, matrix.size, ket, image)
        return image[held]

    found = []
    for energy, amplitudes in lowest_eigenpairs(multiply, len(held), count, lift=3 * abs(matrix.values).sum()):
        ket[held] = amplitudes
        found.append((energy, ket.copy()))
    return found


def write_energies(path: Path, known: KnownEnergies, problem: Problem) -> None:
    """JSON, with the states in a `.npz` file of the same name."""
    energies: dict[str, Any] = {"fci_energy": known.fci_energy, "any_spin_energy": known.any_spin_energy}
    energies |= {"exact_method": known.exact_method, "exact_uncertainty": known.exact_uncertainty}
    if known.states:
        right, other = known.states
        addresses = np.flatnonzero((right.vector != 0) | (other.vector != 0))
        arrays: dict[str, Any] = {"values": right.vector.ravel()[addresses]}
        if not np.array_equal(right.vector, other.vector):
            arrays["any_spin_values"] = other.vector.ravel()[addresses]
        write_atomically(path.with_suffix(".npz"), as_archive(shape=right.vector.shape, addresses=addresses, **arrays))
        energies |= {"sector_energy": right.sector_energy, "any_spin_sector_energy": other.sector_energy}
        energies["is_degenerate"] = right.is_degenerate
    else:
        energies |= {"skipped_fci": known.skipped_fci, **known.approximations}
    if known.extrapolation:
        energies["selected_ci"] = known.extrapolation._asdict()
    if problem.integrals is None:
        energies |= {"reduced_energy": known.reduced_energy, "is_withheld": known.is_withheld}
    write_json(path, {"format": FORMAT, "hf_energy": known.hf_energy, **energies, "signature": problem.signature})


def read_energies(path: Path, problem: Problem) -> KnownEnergies | None:
    """None if they are outdated, or if nothing says whose they are."""
    found = read_json(path, FORMAT)
    try:
        signature = found["signature"] if found["format"] > 2 else _signature_beside(path)
        if signature is None and problem.integrals is None:
            return None
        if signature is not None and not is_same_problem(signature, problem.signature):
            kind = "Hamiltonian, reference or root" if problem.integrals is None else "molecule or state"
            raise InputError(f"{path}: belongs to another {kind}")
        extrapolation = TypeAdapter(Extrapolation | None).validate_python(found.get("selected_ci"))
        vectors = None if extrapolation or found["fci_energy"] is None else _read_vectors(path.with_suffix(".npz"))
        stored = legacy.upgraded_energies(found, problem, vectors[0] if vectors else None)
        if stored is None:
            return None
        if not np.isclose(stored["hf_energy"], reference_energy(problem), rtol=1e-12, atol=1e-8):
            raise InputError(f"{path}: belongs to another molecule: its Hartree-Fock energy differs")
        if vectors is None:
            approximations = {key: float(stored[key]) for key in METHODS if key in stored}
            skipped, is_withheld = bool(stored.get("skipped_fci")), bool(stored.get("is_withheld"))
            return KnownEnergies(stored["hf_energy"], None, skipped, approximations, None, is_withheld, extrapolation)
        is_degenerate = bool(stored.get("is_degenerate"))
        right = ExactState(float(stored["fci_energy"]), float(stored["sector_energy"]), vectors[0], is_degenerate)
        other = ExactState(float(stored["any_spin_energy"]), float(stored["any_spin_sector_energy"]), vectors[1])
        return KnownEnergies(
            stored["hf_energy"], ExactStates(right, other), reduced_energy=stored.get("reduced_energy")
        )
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, OSError, EOFError, zipfile.BadZipFile) as error:
        raise DamagedFile(f"{path}: it or the .npz file beside it is damaged ({error})") from None


def _signature_beside(path: Path) -> Signature | None:
    """For a file that has none of its own: that of the problem in its folder."""
    for name in (HAMILTONIAN, INTEGRALS):
        with contextlib.suppress(InputError):
            return read_stored(path.with_name(name)).signature
    return None


def _read_vectors(path: Path) -> tuple[np.ndarray, np.ndarray]:
    archive = read_archive(path)

    def unpacked(name: str) -> np.ndarray:
        vector = np.zeros(archive["shape"])
        vector.ravel()[archive["addresses"]] = archive[name]
        return vector

    right = unpacked("values")
    return right, unpacked("any_spin_values") if "any_spin_values" in archive else right
