"""What a simulated state holds: its amplitudes, its density matrices, and its overlap with FCI."""

import itertools

import numpy as np

from liepool.chemistry.integrals import Integrals
from liepool.simulator.sector import alpha_first_signs, xor_table
from liepool.simulator.simulator import Circuit, Simulator
from liepool.system.errors import InputError
from liepool.system.machine import available_memory, format_bytes
from liepool.system.progress import stage

_NEGLIGIBLE_WEIGHT = 1e-15


def whole_state(simulator: Simulator, circuit: Circuit, angles: np.ndarray) -> np.ndarray:
    """On all qubits; bit k of an index is qubit k."""
    qubits = simulator.sector.qubits
    if 12 * 2**qubits > available_memory():
        raise InputError(
            f"a state of all {qubits} qubits takes {format_bytes(8 * 2**qubits)}, for which there is no room"
        )
    on_even_qubits, state = xor_table(1 << np.arange(0, qubits, 2)), np.zeros(2**qubits)
    for alpha, beta in _determinants_by_counts(simulator).values():
        state[on_even_qubits[alpha] | on_even_qubits[beta] << 1] = simulator.amplitudes(circuit, angles, alpha, beta)
    return state


@stage("density matrices")
def density_matrices(simulator: Simulator, circuit: Circuit, angles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Spin-summed, as PySCF's `make_rdm12`. They keep the electron counts, so each pair of counts adds its own."""
    from pyscf.fci.direct_spin1 import make_rdm12

    n = simulator.sector.qubits // 2
    one, two = np.zeros((n, n)), np.zeros((n, n, n, n))
    for counts, strings in _determinants_by_counts(simulator).items():
        matrix = _with_alpha_first(simulator, circuit, angles, *strings)
        if np.vdot(matrix, matrix) > _NEGLIGIBLE_WEIGHT:
            own_one, own_two = make_rdm12(matrix, n, counts)
            one, two = one + own_one, two + own_two
    return one, two


def fidelity(
    integrals: Integrals, simulator: Simulator, circuit: Circuit, angles: np.ndarray, fci_vector: np.ndarray
) -> float:
    """|⟨FCI|ψ⟩|², where `fci_vector` has alpha strings as rows and beta strings as columns, both ascending."""
    rows, columns = np.nonzero(fci_vector)
    alpha, beta = (
        _strings(integrals.orbitals, integrals.alpha)[rows],
        _strings(integrals.orbitals, integrals.beta)[columns],
    )
    return float(np.sum(_with_alpha_first(simulator, circuit, angles, alpha, beta) * fci_vector[rows, columns]) ** 2)


def _with_alpha_first(
    simulator: Simulator, circuit: Circuit, angles: np.ndarray, alpha: np.ndarray, beta: np.ndarray
) -> np.ndarray:
    """Amplitudes with PySCF's signs."""
    signs = alpha_first_signs(simulator.sector.qubits // 2, alpha, beta)
    return signs * simulator.amplitudes(circuit, angles, alpha, beta)


def _determinants_by_counts(simulator: Simulator) -> dict[tuple[int, int], tuple[np.ndarray, np.ndarray]]:
    """For each alpha and beta count that the state may have: a column of alpha strings, and a row of beta strings."""
    n, found = simulator.sector.qubits // 2, {}
    for counts in itertools.product(range(n + 1), repeat=2):
        alpha, beta = _strings(n, counts[0])[:, None], _strings(n, counts[1])
        if simulator.space.holds(alpha, beta).any():
            found[counts[0], counts[1]] = alpha, beta
    return found


def _strings(orbitals: int, electrons: int) -> np.ndarray:
    return np.flatnonzero(np.bitwise_count(np.arange(1 << orbitals)) == electrons)
