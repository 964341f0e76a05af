"""The exact ground state, from PySCF. It measures errors and steers nothing."""

import logging
import math
from dataclasses import dataclass
from functools import reduce
from operator import xor

import numpy as np

from liepool.chemistry.integrals import Integrals

logger = logging.getLogger(__name__)

MAX_DETERMINANTS = 50_000_000
_BYTES_A_DETERMINANT = 400  # Davidson's subspace and its images.
_DENSE_SIZE = 500


@dataclass(frozen=True, eq=False)
class ExactState:
    energy: float
    """The lowest at the molecule's electron counts, over all irreps."""
    sector_energy: float
    """The lowest with the symmetry of the reference determinant."""
    vector: np.ndarray
    """The state of `sector_energy`, alpha strings by beta strings, in PySCF's order and signs."""


def solve_fci(integrals: Integrals, memory: int) -> ExactState | None:
    """None where the determinants are too many, or too many for `memory` bytes."""
    n = integrals.orbitals
    determinants = math.comb(n, integrals.alpha) * math.comb(n, integrals.beta)
    # PySCF's symmetric solver knows the three generators of D2h; it finds the lowest state under any more.
    irreps = (integrals.irreps & 7).astype(np.int32)
    share = determinants / 2 ** min(3, len(integrals.spatial_symmetries))
    if n > 63 or determinants > MAX_DETERMINANTS or share * _BYTES_A_DETERMINANT > memory:
        return None
    own = reduce(xor, irreps[integrals.beta : integrals.alpha].tolist(), 0)
    sector_energy, vector = _lowest(integrals, irreps, own, 1e-11)
    energy = sector_energy
    for irrep in set(range(2 ** int(irreps.max()).bit_length())) - {own}:
        # A rough solution is enough to rule out a state that lies far above.
        if _lowest(integrals, irreps, irrep, 1e-3)[0] < sector_energy + 0.05:
            energy = min(energy, _lowest(integrals, irreps, irrep, 1e-11)[0])
    return ExactState(energy, sector_energy, vector)


def in_other_orbitals(vector: np.ndarray, integrals: Integrals, rotation: np.ndarray) -> np.ndarray:
    """The same state, in the orbitals that are the columns of `rotation`."""
    from pyscf.fci.addons import transform_ci

    return transform_ci(vector, (integrals.alpha, integrals.beta), rotation)


def _lowest(integrals: Integrals, irreps: np.ndarray, irrep: int, tolerance: float) -> tuple[float, np.ndarray]:
    from pyscf import lib
    from pyscf.fci import cistring, direct_spin1, direct_spin1_symm

    n, electrons = integrals.orbitals, (integrals.alpha, integrals.beta)
    h, v = integrals.one_body, integrals.two_body
    shape = tuple(math.comb(n, count) for count in electrons)
    allowed = np.hstack(direct_spin1_symm.sym_allowed_indices(electrons, irreps, irrep))
    vector = np.zeros(shape)
    if not len(allowed):
        return math.inf, vector

    # The exact solution among the lowest determinants: the answer itself, if they are all.
    diagonal = direct_spin1.make_hdiag(h, v, n, electrons)
    ranking = np.full(diagonal.size, np.inf)
    ranking[allowed] = diagonal[allowed]
    addresses, block = direct_spin1.pspace(h, v, n, electrons, ranking, min(len(allowed), _DENSE_SIZE))
    energies, states = np.linalg.eigh(block)
    vector.ravel()[addresses] = states[:, 0]
    if len(addresses) == len(allowed):
        return float(energies[0]) + integrals.constant, vector

    absorbed = direct_spin1.absorb_h1e(h, v, n, electrons, 0.5)
    links = [cistring.gen_linkstr_index_trilidx(range(n), count) for count in electrons]

    def multiply(state: np.ndarray) -> np.ndarray:
        return direct_spin1_symm.contract_2e(absorbed, state, n, electrons, links, irreps, irrep)

    # Davidson keeps the spin and any higher symmetry of its start, so mix in the next states.
    vector.ravel()[addresses] += 0.02 * states[:, 1:12].sum(axis=1)
    diagonal = diagonal[allowed]
    converged, (energy,), (state,) = lib.davidson1(
        lambda states: [multiply(state) for state in states],
        vector.ravel()[allowed],
        lambda residual, energy, _: residual / np.maximum(abs(diagonal - energy), 1e-2),
        tol=tolerance,
        max_cycle=2000,
        max_space=20 if len(allowed) > 10**5 else 100,
        lindep=1e-18,
        max_memory=math.inf,
        verbose=0,
    )
    if not converged[0]:
        logger.warning("FCI did not converge, so errors are measured from an upper bound")
    vector.ravel()[allowed] = state
    return float(energy) + integrals.constant, vector
