"""k-UpCCGSD (Lee and others, arXiv 1810.02327): a fixed ansatz, and so a method that yields once.

Each of its k layers has a paired double and a single of each spin for every pair of orbitals, one Trotter step each.
"""

import itertools

import liepool


def k_upccgsd(meter, *, k=2, spread=0.05, iterations=500, warm_start=None):
    qubits = meter.problem.qubits
    pairs = list(itertools.combinations(range(qubits // 2), 2))
    # Orbital p has the qubits 2p (alpha) and 2p + 1 (beta).
    doubles = [liepool.excitation(qubits, [2 * p, 2 * p + 1], [2 * q, 2 * q + 1]) for p, q in pairs]
    singles = [liepool.excitation(qubits, [2 * p + spin], [2 * q + spin]) for p, q in pairs for spin in (0, 1)]
    generators = k * (doubles + singles)

    # At angles of zero the layers have equal gradients and would stay equal, so they start apart.
    angles = spread * meter.rng.normal(size=len(generators))
    if warm_start and warm_start[0] == generators:
        angles = warm_start[1]
    yield generators, meter.minimise(generators, angles, iterations, record=True, shots=meter.shots_left)
