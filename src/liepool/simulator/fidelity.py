"""How much of the FCI state a simulated state holds."""

import numpy as np

from liepool.chemistry.integrals import Integrals
from liepool.simulator.sector import Sector


def fidelity(integrals: Integrals, sector: Sector, state: np.ndarray, fci_vector: np.ndarray) -> float:
    """|⟨FCI|ψ⟩|², where `fci_vector` has alpha strings as rows and beta strings as columns, both ascending."""
    strings = np.arange(1 << integrals.orbitals)
    rows, columns = np.nonzero(fci_vector)
    alpha = strings[np.bitwise_count(strings) == integrals.alpha][rows]
    beta = strings[np.bitwise_count(strings) == integrals.beta][columns]
    alpha_codes, beta_codes, crossings = sector.string_tables()
    amplitudes = (-1.0) ** np.bitwise_count(crossings[alpha] & beta) * state[alpha_codes[alpha] ^ beta_codes[beta]]
    return float(np.sum(amplitudes * fci_vector[rows, columns]) ** 2)
