"""Energies and gradients of an ansatz. The solvers see this and nothing below it."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from liepool.algebra.generator import Generator
from liepool.algebra.locality import local_order
from liepool.chemistry.spin import spin_squared_of
from liepool.simulator.backend import Backend, Hamiltonian
from liepool.simulator.sector import Sector
from liepool.simulator.sweep import Sweep

_LARGE = 18  # Sector qubits from which reordering a pool costs less than it saves.


class Circuit(NamedTuple):
    generators: tuple[Generator, ...]
    sweep: Sweep


class Evaluation(NamedTuple):
    energy: float
    objective: float
    """The energy plus the penalties on the electron counts and on the spin."""
    gradient: np.ndarray
    """Of the objective."""


class Observation(NamedTuple):
    energy: float
    electrons: float
    spin_squared: float


class Simulator:
    """Holds four vectors, whatever the depth: ψ and H·ψ, and copies for the backward sweep to consume."""

    def __init__(
        self,
        sector: Sector,
        backend: Backend,
        hamiltonian: Hamiltonian,
        penalty: np.ndarray | None,
        spin_weight: float = 0.0,
    ) -> None:
        self.sector, self.spin_weight = sector, spin_weight
        self.unpaired = sector.unpaired
        self._backend, self._hamiltonian = backend, hamiltonian
        self._penalty = None if penalty is None else backend.from_host(penalty)
        self._ket, self._bra, self._spare_ket, self._spare_bra = (backend.empty() for _ in range(4))
        self._prepared: tuple[tuple[Generator, ...], bytes] | None = None
        self._energy = self._objective = 0.0
        self._fusing_order = functools.lru_cache(32)(local_order if sector.sector_qubits >= _LARGE else _given_order)

    def compile(self, generators: Sequence[Generator]) -> Circuit:
        return Circuit(tuple(generators), self._backend.sweep(generators))

    def evaluate(self, circuit: Circuit, angles: np.ndarray) -> Evaluation:
        """By the adjoint method: a forward sweep, one H·ψ and a backward sweep."""
        self._prepare(circuit, angles)
        self._spare_bra[:], self._spare_ket[:] = self._bra, self._ket
        gradient = 2 * circuit.sweep.backward(angles, self._spare_bra, self._spare_ket)
        return Evaluation(self._energy, self._objective, gradient)

    def pool_gradients(self, circuit: Circuit, angles: np.ndarray, pool: Sequence[Generator]) -> np.ndarray:
        """The slope of the objective along each generator of the pool, if it were applied last."""
        self._prepare(circuit, angles)
        # Overlaps can be read in any order, so take one that fuses well.
        order = self._fusing_order(tuple(generator.string.x for generator in pool))
        gradients = np.empty(len(pool))
        gradients[order] = 2 * self._backend.sweep([pool[k] for k in order]).overlaps(self._bra, self._ket)
        return gradients

    def observe(self, circuit: Circuit, angles: np.ndarray) -> Observation:
        self._prepare(circuit, angles)
        return Observation(self._energy, *self._backend.electrons_and_spin(self._ket))

    def state(self, circuit: Circuit, angles: np.ndarray) -> np.ndarray:
        """The amplitudes, valid until the next call."""
        self._prepare(circuit, angles)
        return self._backend.to_host(self._ket)

    def _prepare(self, circuit: Circuit, angles: np.ndarray) -> None:
        # Rotations by zero at the end change no bit, so ADAPT's new generators cost no new H·ψ.
        used = len(np.trim_zeros(angles, "b"))
        wanted = circuit.generators[:used], angles[:used].tobytes()
        if wanted == self._prepared:
            return
        self._prepared = None
        self._ket.fill(0.0)
        self._ket[:1].fill(1.0)
        if used:
            circuit.sweep.forward(angles, self._ket)
        self._hamiltonian.apply(self._ket, self._bra)
        self._energy = self._objective = self._backend.dot(self._bra, self._ket)
        if self._penalty is not None:
            self._spare_ket[:] = self._ket
            self._spare_ket *= self._penalty
            self._bra += self._spare_ket
        if self.spin_weight:
            self._backend.add_spin(self.spin_weight, spin_squared_of(self.unpaired), self._ket, self._bra)
        if self.spin_weight or self._penalty is not None:
            self._objective = self._backend.dot(self._bra, self._ket)
        self._prepared = wanted


def _given_order(flips: Sequence[int]) -> list[int]:
    return list(range(len(flips)))
