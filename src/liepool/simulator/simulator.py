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
from liepool.simulator.backend import Backend, Hamiltonian, Spin
from liepool.simulator.count_space import Space
from liepool.simulator.cpu.class_sums import Flips, class_sums
from liepool.simulator.cpu.vectors import pack
from liepool.simulator.penalty import number_penalty
from liepool.simulator.sector import Sector
from liepool.simulator.sharing.exchange import Exchange
from liepool.simulator.sweep import PACKED, Idle, PartlyIdle, Sweep

_LARGE = 18  # Sector qubits from which memory traffic is most of a sweep's time.
_POOLS_KEPT = 16  # With their plans. ADAPT goes round a few.


class Parts(NamedTuple):
    sector: Sector
    space: Space
    """The amplitudes that are stored: the whole sector, or those with the reference's electron counts."""
    exchange: Exchange
    backend: Backend
    hamiltonian: Hamiltonian
    spin: Spin


class Objective(NamedTuple):
    """What is minimised, and over what."""

    spin_weight: float = 0.0
    turns_orbitals: bool = False
    rough_gradients: bool = False
    """A large state may be swept backward in single precision, which leaves a gradient good to about 1e-7."""
    holds_counts: bool = True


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
    """Holds at most four vectors, whatever the depth: ψ and H·ψ, and copies for the backward sweep to consume.

    A vector of angles has one for each of `orbital_pairs`, and then those of the circuit. Turning the orbitals is the
    same as turning the state by Givens rotations after the circuit, so the Hamiltonian never changes.

    A generator that leaves the sector has no gradient in a state of the sector, and must keep angles of zero.
    """

    def __init__(self, integrals: Integrals, parts: Parts, objective: Objective) -> None:
        self.sector, self.space, self.exchange, self._backend, self._hamiltonian, self._spin = parts
        self.spin_weight, self.unpaired = objective.spin_weight, integrals.alpha - integrals.beta
        self.orbital_pairs = self.sector.orbital_pairs() if objective.turns_orbitals else []
        self._integrals, self._is_large = integrals, self.sector.sector_qubits >= _LARGE
        self._packs = objective.rough_gradients and self._is_large
        self._by_counts = np.full((integrals.orbitals + 1,) * 2, -self.spin_weight * spin_squared_of(self.unpaired))
        if objective.holds_counts and self.space is self.sector:
            self._by_counts += number_penalty(integrals, self.sector)
        self._ket, self._bra, self._spare_ket, self._spare_bra = map(self._backend.empty, [self.exchange.size] * 4)
        self._bra.fill(0.0)  # H·ψ leaves the padding of a count space alone.
        self._keeps = functools.cache(self.sector.keeps)
        self._pool_sweeps: dict[tuple[Block, ...], tuple[Sweep, np.ndarray]] = {}
        self._orbital_sweep = self._sweep(
            [g for pair in self.orbital_pairs for g in givens_rotations(integrals.qubits, *pair)]
        )
        self._prepared: tuple[tuple[Block, ...], bytes] | None = None
        self._observed: Observation | None = None
        self._energy = self._objective = 0.0
        self._orbital_gradient = np.zeros(0)

    def compile(self, generators: Sequence[Block]) -> Circuit:
        starts = np.cumsum([len(self.orbital_pairs), *(len(generator.classes) for generator in generators)])
        return Circuit(tuple(generators), self._sweep(generators), starts)

    def evaluate(self, circuit: Circuit, angles: np.ndarray) -> Evaluation:
        """By the adjoint method: a forward sweep, one H·ψ and a backward sweep."""
        self._prepare(circuit, angles)
        own = angles[circuit.starts[0] :]
        if not own.any():
            overlaps = circuit.sweep.overlaps(self._bra, self._ket)
        elif self._packs and circuit.sweep.can_pack:
            # Only the residual has a slope, and it is small, so it loses little in single precision.
            pack(self._bra, self._ket, self._objective, self._spare_ket)
            overlaps = circuit.sweep.run(PACKED, -own, self._spare_ket, self._spare_ket)
        else:
            self._spare_bra[:], self._spare_ket[:] = self._bra, self._ket
            overlaps = circuit.sweep.backward(own, self._spare_bra, self._spare_ket)
        return Evaluation(self._energy, self._objective, np.append(self._orbital_gradient, 2 * overlaps))

    def energies(self, circuit: Circuit, angles: np.ndarray) -> tuple[float, float]:
        """The energy and the objective, without the backward sweep."""
        self._prepare(circuit, angles)
        return self._energy, self._objective

    def pool_gradients(self, circuit: Circuit, angles: np.ndarray, pool: Sequence[Block]) -> np.ndarray:
        """The slope of the objective along each angle of each generator of the pool, if it were applied last."""
        self._prepare(circuit, angles)
        if (key := tuple(pool)) not in self._pool_sweeps:
            self._pool_sweeps = dict(list(self._pool_sweeps.items())[1 - _POOLS_KEPT :]) | {key: self._plan_pool(key)}
        sweep, places = self._pool_sweeps[key]
        return 2 * sweep.overlaps(self._bra, self._ket)[places]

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
            self._sweep(circuit.generators[start:stop]).backward(between, self._spare_bra, self._spare_ket)
            bra, ket = map(self._backend.to_host, (self._spare_bra, self._spare_ket))
            found.append(class_sums(self.sector, integrals, flips, self.exchange, bra, ket))
        return np.array(found)

    def observe(self, circuit: Circuit, angles: np.ndarray) -> Observation:
        self._prepare(circuit, angles)
        self._observed = self._observed or Observation(self._energy, *self._spin.electrons_and_spin(self._ket))
        return self._observed

    def amplitudes(self, circuit: Circuit, angles: np.ndarray, alpha: np.ndarray, beta: np.ndarray) -> np.ndarray:
        """Of the determinants with these strings of orbitals, in the orbitals that the simulator began with."""
        self._prepare(circuit, angles)
        self._spare_ket[:] = self._ket
        self._orbital_sweep.forward(self._for_both_spins(angles), self._spare_ket)
        alpha_codes, beta_codes = self.space.string_codes
        places = (alpha_codes[alpha] ^ beta_codes[beta]) - self.exchange.first
        is_here = self.space.holds(alpha, beta) & (places >= 0) & (places < self.exchange.size)
        found = np.zeros(places.shape)
        found[is_here] = self._backend.to_host(self._spare_ket)[places[is_here]]
        return self.exchange.total(found)

    def integrals_at(self, angles: np.ndarray) -> Integrals:
        """In the orbitals that the angles lead to, where the circuit alone gives the energy."""
        if not self.orbital_pairs:
            return self._integrals
        turns = angles[: len(self.orbital_pairs)].tolist()
        return self._integrals.rotated(givens_product(self._integrals.orbitals, self.orbital_pairs, turns))

    def _sweep(self, generators: Sequence[Block]) -> Sweep:
        if not self.exchange.size and not self.exchange.is_shared:  # This rank holds only rows of H.
            return Idle(angle_count(generators))
        acting = [self._keeps(generator.string.x) for generator in generators]
        sweep = self._backend.sweep(list(itertools.compress(generators, acting))) if any(acting) else Idle(0)
        if all(acting):
            return sweep
        return PartlyIdle(sweep, np.repeat(acting, [len(generator.classes) for generator in generators]))

    def _plan_pool(self, pool: tuple[Block, ...]) -> tuple[Sweep, np.ndarray]:
        """Overlaps can be read in any order, so rotations take one that fuses well. Also gives each angle's place."""
        if not self._is_large or any(generator.masks for generator in pool):
            return self._sweep(pool), np.arange(angle_count(pool))
        order = _fusing_order(tuple(generator.string.x for generator in pool))
        return self._sweep([pool[k] for k in order]), np.argsort(order)

    def _prepare(self, circuit: Circuit, angles: np.ndarray) -> None:
        """Leave the circuit's state in `_ket`, and the objective's operator on it in `_bra`."""
        # Rotations by zero at the end change no bit, so ADAPT's new generators cost no new H·ψ.
        nonzero = np.trim_zeros(angles, "b")
        used = int(np.searchsorted(circuit.starts[:-1], len(nonzero)))
        wanted = circuit.generators[:used], nonzero.tobytes()
        if wanted == self._prepared:
            return
        self._prepared = self._observed = None
        self._ket.fill(0.0)
        self._ket[:1].fill(float(self.exchange.first == 0))
        if used:
            circuit.sweep.forward_from_reference(angles[circuit.starts[0] :], self._ket)
        self._orbital_sweep.forward(self._for_both_spins(angles), self._ket)
        self._hamiltonian.apply(self._ket, self._bra)
        self._energy = self._objective = self._backend.dot(self._bra, self._ket)
        if self.spin_weight or self._by_counts.any():
            self._spin.add(self.spin_weight, self._by_counts, self._ket, self._bra)
            self._objective = self._backend.dot(self._bra, self._ket)
        if self.orbital_pairs:
            slopes = self._orbital_sweep.backward(self._for_both_spins(angles), self._bra, self._ket)
            self._orbital_gradient = 2 * slopes.reshape(-1, 2).sum(axis=1)
        self._prepared = wanted

    def _for_both_spins(self, angles: np.ndarray) -> np.ndarray:
        return np.repeat(angles[: len(self.orbital_pairs)], 2)


_fusing_order = functools.lru_cache(32)(local_order)
