"""The simulator's H·ψ and S²·ψ for FCI, where they are several times as fast as PySCF's."""

import numpy as np

from liepool.algebra import f2
from liepool.chemistry.integrals import Integrals
from liepool.chemistry.spin import spin_squared_of
from liepool.simulator.count_space import CountSpace
from liepool.simulator.cpu.direct import DirectCi
from liepool.simulator.sector import Sector, alpha_first_signs
from liepool.simulator.sharing.exchange import Exchange
from liepool.simulator.sharing.ranks import ALONE


class DirectProducts:
    """On the determinants with these strings, which are all those that share the first one's `symmetries`."""

    def __init__(self, integrals: Integrals, symmetries: list[int], alpha: np.ndarray, beta: np.ndarray) -> None:
        first = f2.mask([*(2 * p for p in f2.set_bits(int(alpha[0]))), *(2 * p + 1 for p in f2.set_bits(int(beta[0])))])
        space = CountSpace(Sector(integrals.qubits, f2.null_space(symmetries, integrals.qubits), first))
        self._integrals, self._direct = integrals, DirectCi(integrals, space, Exchange(ALONE, [0, space.size]))
        self._indices = space.string_codes[0][alpha] ^ space.string_codes[1][beta]
        self._signs = alpha_first_signs(integrals.orbitals, alpha, beta)
        self._ket, self._out = np.zeros((2, space.size))

    def hamiltonian(self, state: np.ndarray) -> np.ndarray:
        self._ket[self._indices] = self._signs * state
        self._direct.apply(self._ket, self._out)
        return self._signs * self._out[self._indices] - self._integrals.constant * state

    def excess(self, state: np.ndarray) -> np.ndarray:
        own = spin_squared_of(self._integrals.alpha - self._integrals.beta)
        self._ket[self._indices], self._out[:] = self._signs * state, 0.0
        self._direct.add(1.0, np.full((self._integrals.orbitals + 1,) * 2, -own), self._ket, self._out)
        return self._signs * self._out[self._indices]
