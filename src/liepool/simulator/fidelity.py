"""How much of the FCI state a simulated state holds."""

import numpy as np

from liepool.chemistry.integrals import Integrals
from liepool.simulator.sector import Sector, xor_table


def fidelity(integrals: Integrals, sector: Sector, state: np.ndarray, fci_vector: np.ndarray) -> float:
    """|⟨FCI|ψ⟩|², where `fci_vector` has alpha strings as rows and beta strings as columns, both ascending."""
    strings = np.arange(1 << integrals.orbitals)
    rows, columns = np.nonzero(fci_vector)
    alpha = strings[np.bitwise_count(strings) == integrals.alpha][rows]
    beta = strings[np.bitwise_count(strings) == integrals.beta][columns]
    moved_alpha, moved_beta = alpha ^ (1 << integrals.alpha) - 1, beta ^ (1 << integrals.beta) - 1
    codes = sector.qubit_codes
    index = xor_table(codes[0::2])[moved_alpha] ^ xor_table(codes[1::2])[moved_beta]
    crossings = xor_table((1 << np.arange(integrals.orbitals)) - 1)[alpha] & beta
    return float(np.sum((-1.0) ** np.bitwise_count(crossings) * state[index] * fci_vector[rows, columns]) ** 2)
