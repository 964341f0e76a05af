"""Energies and gradients of an ansatz. The solvers see this and nothing below it."""

import functools
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from liepool.algebra.block import Block, angle_count
from liepool.algebra.fermions import givens_rotations
from liepool.algebra.locality import local_order
from liepool.chemistry.integrals import Integrals
from liepool.chemistry.orbitals import givens_product
from liepool.chemistry.spin import spin_squared_of
from liepool.simulator.backend import Backend, Hamiltonian
from liepool.simulator.cpu.class_sums import Flips, class_sums
from liepool.simulator.penalty import number_penalty
from liepool.simulator.sector import Sector
from liepool.simulator.sweep import Sweep

_LARGE = 18  # Sector qubits from which reordering a pool costs less than it saves.


class Circuit(NamedTuple):
    generators: tuple[Block, ...]
    sweep: Sweep
    starts: np.ndarray
    """Where each generator's angles start among all the angles, and then where they end."""

    @property
    def size(self) -> int:
        return int(self.starts[-1])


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
    """Holds four vectors, whatever the depth: ψ and H·ψ, and copies for the backward sweep to consume.

    A vector of angles has one for each of `orbital_pairs`, and then those of the circuit. Turning the orbitals is the
    same as turning the state by Givens rotations after the circuit, so the Hamiltonian never changes.
    """

    def __init__(
        self,
        integrals: Integrals,
        sector: Sector,
        backend: Backend,
        hamiltonian: Hamiltonian,
        spin_weight: float = 0.0,
        orbital_pairs: Sequence[tuple[int, int]] = (),
    ) -> None:
        self.sector, self.spin_weight, self.orbital_pairs = sector, spin_weight, orbital_pairs
        self.unpaired = integrals.alpha - integrals.beta
        self._integrals, self._backend, self._hamiltonian = integrals, backend, hamiltonian
        penalty = number_penalty(integrals, sector)
        self._penalty = None if penalty is None else backend.from_host(penalty)
        self._ket, self._bra, self._spare_ket, self._spare_bra = (backend.empty() for _ in range(4))
        self._orbital_sweep = backend.sweep(
            [g for pair in orbital_pairs for g in givens_rotations(sector.qubits, *pair)]
        )
        self._prepared: tuple[tuple[Block, ...], bytes] | None = None
        self._energy = self._objective = 0.0
        self._orbital_gradient = np.zeros(0)
        self._fusing_order = functools.lru_cache(32)(local_order if sector.sector_qubits >= _LARGE else _given_order)

    def compile(self, generators: Sequence[Block]) -> Circuit:
        starts = np.cumsum([len(self.orbital_pairs), *(len(generator.classes) for generator in generators)])
        return Circuit(tuple(generators), self._backend.sweep(generators), starts)

    def evaluate(self, circuit: Circuit, angles: np.ndarray) -> Evaluation:
        """By the adjoint method: a forward sweep, one H·ψ and a backward sweep."""
        self._prepare(circuit, angles)
        self._spare_bra[:], self._spare_ket[:] = self._bra, self._ket
        gradient = 2 * circuit.sweep.backward(angles[circuit.starts[0] :], self._spare_bra, self._spare_ket)
        return Evaluation(self._energy, self._objective, np.append(self._orbital_gradient, gradient))

    def pool_gradients(self, circuit: Circuit, angles: np.ndarray, pool: Sequence[Block]) -> np.ndarray:
        """The slope of the objective along each angle of each generator of the pool, if it were applied last."""
        self._prepare(circuit, angles)
        if angle_count(pool) > len(pool):
            return 2 * self._backend.sweep(pool).overlaps(self._bra, self._ket)
        # Overlaps can be read in any order, so take one that fuses well.
        order = self._fusing_order(tuple(generator.string.x for generator in pool))
        gradients = np.empty(len(pool))
        gradients[order] = 2 * self._backend.sweep([pool[k] for k in order]).overlaps(self._bra, self._ket)
        return gradients

    def class_sums(self, circuit: Circuit, angles: np.ndarray, places: Sequence[int], flips: Flips) -> np.ndarray:
        """Slopes and curvatures for a block put before each of these generators, given last first.

        The shape is (places, flips, bins, 2); see `cpu/class_sums.py`.
        """
        self._prepare(circuit, angles)
        # Only the residual has a slope. The rest would cancel, but not in a sum over the largest amplitudes alone.
        self._spare_bra[:], self._spare_ket[:] = self._ket, self._ket
        self._spare_bra *= -self._objective
        self._spare_bra += self._bra
        integrals, found = self.integrals_at(angles), []
        for stop, start in itertools.pairwise([len(circuit.generators), *places]):
            between = angles[circuit.starts[start] : circuit.starts[stop]]
            self._backend.sweep(circuit.generators[start:stop]).backward(between, self._spare_bra, self._spare_ket)
            bra, ket = map(self._backend.to_host, (self._spare_bra, self._spare_ket))
            found.append(class_sums(self.sector, integrals, flips, bra, ket))
        return np.array(found)

    def observe(self, circuit: Circuit, angles: np.ndarray) -> Observation:
        self._prepare(circuit, angles)
        return Observation(self._energy, *self._backend.electrons_and_spin(self._ket))

    def state(self, circuit: Circuit, angles: np.ndarray) -> np.ndarray:
        """The amplitudes in the orbitals that the simulator began with, valid until the next call."""
        self._prepare(circuit, angles)
        self._spare_ket[:] = self._ket
        self._orbital_sweep.forward(self._for_both_spins(angles), self._spare_ket)
        return self._backend.to_host(self._spare_ket)

    def integrals_at(self, angles: np.ndarray) -> Integrals:
        """In the orbitals that the angles lead to, where the circuit alone gives the energy."""
        if not self.orbital_pairs:
            return self._integrals
        turns = angles[: len(self.orbital_pairs)].tolist()
        return self._integrals.rotated(givens_product(self._integrals.orbitals, self.orbital_pairs, turns))

    def _prepare(self, circuit: Circuit, angles: np.ndarray) -> None:
        """Leave the circuit's state in `_ket`, and the objective's operator on it in `_bra`."""
        # Rotations by zero at the end change no bit, so ADAPT's new generators cost no new H·ψ.
        nonzero = np.trim_zeros(angles, "b")
        used = int(np.searchsorted(circuit.starts[:-1], len(nonzero)))
        wanted = circuit.generators[:used], nonzero.tobytes()
        if wanted == self._prepared:
            return
        self._prepared = None
        self._ket.fill(0.0)
        self._ket[:1].fill(1.0)
        if used:
            circuit.sweep.forward(angles[circuit.starts[0] :], self._ket)
        if self.orbital_pairs:
            self._orbital_sweep.forward(self._for_both_spins(angles), self._ket)
        self._apply_objective()
        if self.orbital_pairs:
            slopes = self._orbital_sweep.backward(self._for_both_spins(angles), self._bra, self._ket)
            self._orbital_gradient = 2 * slopes.reshape(-1, 2).sum(axis=1)
        self._prepared = wanted

    def _apply_objective(self) -> None:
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

    def _for_both_spins(self, angles: np.ndarray) -> np.ndarray:
        return np.repeat(angles[: len(self.orbital_pairs)], 2)


def _given_order(flips: Sequence[int]) -> list[int]:
    return list(range(len(flips)))
