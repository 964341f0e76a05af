"""The state of three layers of tUPS on H12"""

import numpy as np

from benchmarks.harness import apart, assemble, chain, compare, multiply_adds_a_second, seconds
from liepool.algebra.fermions import Excitation, determinants, givens_rotations, qubit_excitation

ORBITALS, ELECTRONS = 12, (6, 6)
HALF_LAYERS = [range(first, ORBITALS - 1, 2) for first in (0, 1)] * 3
ANGLES = np.random.default_rng(0).normal(scale=0.4, size=(len(HALF_LAYERS), ORBITALS, 3))
PROBES = slice(None, None, 7)


def ours():
    generators, angles = [], []
    for places, own in zip(HALF_LAYERS, ANGLES, strict=True):
        for p in places:
            givens = givens_rotations(2 * ORBITALS, p, p + 1)
            double = qubit_excitation(2 * ORBITALS, Excitation((2 * p, 2 * p + 1), (2 * p + 2, 2 * p + 3)))
            generators += [*givens, double, *givens]
            angles += own[p, [0, 0, 1, 2, 2]].tolist()
    simulator, angles = assemble(chain(ORBITALS).integrals, generators), np.array(angles)
    circuit, strings = simulator.compile(generators), np.flatnonzero(np.bitwise_count(np.arange(2**ORBITALS)) == 6)
    alpha, beta = np.meshgrid(strings[PROBES], strings[PROBES], indexing="ij")
    amplitudes = simulator.amplitudes(circuit, angles, determinants(ORBITALS, alpha.ravel(), beta.ravel())).reshape(
        alpha.shape
    )
    ket = np.random.default_rng(0).normal(size=simulator.space.size)
    # A Givens rotation turns 252 × 924 pairs and a double 252², with four multiplications each.
    operations = 4 * len(generators) / 5 * (4 * 252 * 924 + 252**2)
    return {
        "answer": abs(amplitudes).ravel(),
        "seconds": seconds(lambda: circuit.plan.forward(angles, ket)),
        "limit": operations / multiply_adds_a_second(),
    }


def with_ffsim():
    """It has no paired double. That is exp(iθ(X·Y + Y·X)/2) in the hopping operators of the two spins, so two of its
    rotated Coulomb evolutions make all those of a half layer at once."""
    import ffsim

    def on_tiles(places, matrix_of):
        whole = np.eye(ORBITALS, dtype=complex)
        for p in places:
            whole[p : p + 2, p : p + 2] = matrix_of(p)
        return whole

    def givens(places, angles):
        return on_tiles(
            places, lambda p: np.cos(angles[p]) * np.eye(2) + np.sin(angles[p]) * np.array([[0, 1], [-1, 0]])
        )

    def state():
        ket, pending = ffsim.hartree_fock_state(ORBITALS, ELECTRONS), np.array([np.eye(ORBITALS, dtype=complex)] * 2)
        for places, own in zip(HALF_LAYERS, ANGLES, strict=True):
            x, y = (on_tiles(places, lambda _, k=k: np.array([[1, 1], [k, -k]]) / 2**0.5) for k in (1, 1j))
            coulomb = on_tiles(places, lambda p, own=own: own[p, 1] / 2 * np.array([[1, -1], [-1, 1]])).real
            coulomb -= on_tiles(places, lambda _: 0).real  # Nothing for an orbital outside the tiles.
            pending = givens(places, own[:, 0]) @ pending  # Neighbouring rotations are merged into one.
            for basis in (np.array([x, y]), np.array([y, x])):
                rotation = tuple(basis.conj().transpose(0, 2, 1) @ pending)
                ket = ffsim.apply_orbital_rotation(ket, rotation, ORBITALS, ELECTRONS, copy=False)
                ket = ffsim.apply_diag_coulomb_evolution(
                    ket, (None, coulomb, None), 1.0, ORBITALS, ELECTRONS, copy=False
                )
                pending = basis
            pending = givens(places, own[:, 2]) @ pending
        return ffsim.apply_orbital_rotation(ket, tuple(pending), ORBITALS, ELECTRONS, copy=False)

    return {"answer": abs(state()).reshape(924, 924)[PROBES, PROBES].ravel(), "seconds": seconds(state, 3, False)}


def main():
    us = apart(ours)
    compare({"liepool": us, "ffsim": apart(with_ffsim)})
    print(f"liepool takes {us['seconds'] / us['limit']:.0f} times what the machine's multiply-add rate allows.")
