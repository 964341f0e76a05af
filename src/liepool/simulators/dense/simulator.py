"""Energies and gradients from all the amplitudes of a sector, by the adjoint method."""

import functools
import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from liepool.algebra import f2
from liepool.algebra.block import Block, angle_count
from liepool.algebra.fermions import alpha_first_signs, determinants, givens_rotations
from liepool.algebra.tapering import local_order
from liepool.problems.base import Problem
from liepool.problems.molecular import as_molecule
from liepool.simulators.base import Circuit, Energies, Evaluation, Flips, LowerStates, Objective, Observation, largest
from liepool.simulators.dense.cpu.backend import pack
from liepool.simulators.dense.leading import class_sums, leading_places
from liepool.simulators.dense.mpi.exchange import Exchange
from liepool.simulators.dense.sector import Sector, Space
from liepool.simulators.dense.sweep import PACKED, Backend, Hamiltonian, Idle, PartlyIdle, Spin, Sweep, Vector
from liepool.system.progress import stage

_LARGE = 18  # Sector qubits from which memory traffic is most of a sweep's time.
_NEGLIGIBLE_WEIGHT = 1e-15
_STATES_AT_ONCE = 2**20
_POOLS_KEPT = 16  # With their plans. ADAPT cycles through a few.


class Parts(NamedTuple):
    sector: Sector
    space: Space
    """The amplitudes that are stored: the whole sector, or those with the reference's electron counts."""
    exchange: Exchange
    backend: Backend
    hamiltonian: Hamiltonian
    spin: Spin | None
    """None where the problem has no electrons."""


class DenseSimulator:
    """Holds at most four vectors, whatever the depth: ψ and H·ψ, and copies for the backward sweep to consume.

    Rotating the orbitals is the same as rotating the state by Givens rotations after the circuit, so the Hamiltonian
    never changes.

    A generator that leaves the sector has no gradient in a state of the sector, and must keep angles of zero.
    """

    def __init__(self, problem: Problem, parts: Parts, objective: Objective) -> None:
        self.sector, self.space, self.exchange, self._backend, self._hamiltonian, self._spin = parts
        self._problem = problem
        self._is_large = self.sector.sector_qubits >= _LARGE
        self._packs = objective.rough_gradients and self._is_large
        """Whether the backward sweep may hold both vectors in one, in single precision."""

        self._spin_weight = objective.spin_weight
        self._particle_weight = objective.particle_weight
        if self.space is not self.sector:  # It stores no other electron counts.
            objective = objective._replace(holds_counts=False)
        self._count_penalty = objective.diagonal_penalty(problem, self.sector.flips)

        self._ket, self._bra, self._spare_ket, self._spare_bra = map(self._backend.empty, [self.exchange.size] * 4)
        self._bra.fill(0.0)  # H·ψ leaves the padding of a count space alone.
        self._keeps = functools.cache(self.sector.keeps)
        self._pool_sweeps: dict[tuple[Block, ...], tuple[Sweep, np.ndarray]] = {}

        self.orbital_pairs = self.sector.orbital_pairs() if objective.rotates_orbitals else []
        orbital_gates = [gate for pair in self.orbital_pairs for gate in givens_rotations(problem.qubits, *pair)]
        self._orbital_sweep = self._sweep(orbital_gates)
        self._orbital_sweep.is_followed = True

        self._lower: LowerStates | None = None
        """This rank's part. Its `states` are places in the vectors."""

        # What the vectors hold now, and what is known of that state.
        self._prepared: tuple[Any, bytes] | None = None
        self._observed: Observation | None = None
        self._energy = self._objective = 0.0

    def compile(self, generators: Sequence[Block]) -> Circuit:
        starts = np.cumsum([len(self.orbital_pairs), *(len(generator.classes) for generator in generators)])
        return Circuit(tuple(generators), starts, self._sweep(generators))

    def energies(self, circuit: Circuit, angles: np.ndarray) -> Energies:
        self._prepare(circuit, angles)
        return Energies(self._energy, self._objective)

    def evaluate(self, circuit: Circuit, angles: np.ndarray) -> Evaluation:
        """By the adjoint method: a forward sweep, one H·ψ and a backward sweep.

        The backward sweep undoes each gate on both |ψ⟩ and |λ⟩ = H|ψ⟩, and reads `∂E/∂θ = 2·⟨λ|iP|ψ⟩` on its way.
        """
        self._prepare(circuit, angles)
        gate_angles = angles[circuit.starts[0] :]
        orbital_angles = self._for_both_spins(angles)
        can_pack = circuit.plan.can_pack and (self._orbital_sweep.can_pack or not len(orbital_angles))
        if gate_angles.any() and self._packs and can_pack:
            # Only the residual has a gradient, and it is small, so it loses little in single precision.
            both = self._spare_ket
            pack(self._bra, self._ket, self._objective, both)
            of_orbitals = self._orbital_sweep.run(PACKED, -orbital_angles, both, both)
            of_gates = circuit.plan.run(PACKED, -gate_angles, both, both)
        else:
            of_orbitals = self._before_orbitals(angles)
            if gate_angles.any():
                of_gates = circuit.plan.backward(gate_angles, self._spare_bra, self._spare_ket)
            else:
                of_gates = circuit.plan.overlaps(self._spare_bra, self._spare_ket)
        of_both_spins = of_orbitals.reshape(-1, 2).sum(axis=1)
        return Evaluation(self._energy, self._objective, 2 * np.append(of_both_spins, of_gates))

    def pool_gradients(self, circuit: Circuit, angles: np.ndarray, pool: Sequence[Block]) -> np.ndarray:
        self._prepare(circuit, angles)
        key = tuple(pool)
        if key not in self._pool_sweeps:
            if len(self._pool_sweeps) == _POOLS_KEPT:
                del self._pool_sweeps[next(iter(self._pool_sweeps))]
            self._pool_sweeps[key] = self._plan_pool(key)
        sweep, places = self._pool_sweeps[key]
        if not self.orbital_pairs:
            return 2 * sweep.overlaps(self._bra, self._ket)[places]
        self._before_orbitals(angles)
        return 2 * sweep.overlaps(self._spare_bra, self._spare_ket)[places]

    def observe(self, circuit: Circuit, angles: np.ndarray) -> Observation:
        self._prepare(circuit, angles)
        if self._observed is None:
            electrons = spin_squared = None
            if self._problem.particles.species:
                surplus = self._backend.dot(self._ket, self._times_ket(self._surplus[0]))
                electrons = sum(self._problem.particles.numbers) + surplus
            elif self._spin:
                electrons, spin_squared = self._spin.electrons_and_spin(self._ket)
            overlap = float(np.sum(self._overlaps(self._lower) ** 2)) if self._lower else None
            self._observed = Observation(self._energy, electrons, spin_squared, overlap=overlap)
        return self._observed

    # The capabilities `Deflating`, `ScanningBlocks`, `Sampling` and `HoldingState`.

    def keep_away_from(self, lower: LowerStates) -> None:
        places, is_here = self._own_places(lower.states)
        self._lower = lower._replace(states=places, amplitudes=lower.amplitudes[:, is_here])

    def class_sums(self, circuit: Circuit, angles: np.ndarray, positions: Sequence[int], flips: Flips) -> np.ndarray:
        self._prepare(circuit, angles)
        bra, ket = self._spare_bra, self._spare_ket
        # Only the residual has a gradient. The rest would cancel, but not in a sum over the largest amplitudes alone.
        bra[:] = self._ket
        bra *= -self._objective
        bra += self._bra
        ket[:] = self._ket
        self._orbital_sweep.backward(self._for_both_spins(angles), bra, ket)
        integrals = as_molecule(self._problem, "a scan of blocks").turned(self.orbital_pairs, angles).integrals

        found = []
        for stop, start in itertools.pairwise([len(circuit.generators), *positions]):
            between = angles[circuit.starts[start] : circuit.starts[stop]]
            self._sweep(circuit.generators[start:stop]).backward(between, bra, ket)
            found.append(class_sums(self._backend, self.sector, integrals, flips, self.exchange, bra, ket))
        return np.array(found)

    def likeliest(self, circuit: Circuit, angles: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        self._prepare(circuit, angles)
        self._before_orbitals(angles)
        count = min(count, self.space.size)
        places = leading_places(self._backend.arrays, self._spare_ket, count + 1)
        weights = (self._backend.take(self._spare_ket, places) ** 2).round(12)

        # Each rank offers its largest, and the largest that it holds back.
        own = largest(weights, count)
        ranks = self.exchange.ranks
        offers = np.zeros((ranks.size, 2, count + 1))
        offers[ranks.rank, :, : len(own)] = self.exchange.first + places[own], weights[own]
        offers[ranks.rank, 1, count] = np.delete(weights, own).max(initial=0.0)

        indices, weights = np.hstack(list(self.exchange.total(offers)))
        largest_held_back = weights[count :: count + 1].max()
        chosen = largest(weights, count)
        chosen = chosen[weights[chosen] > largest_held_back]
        return self.space.states_at(indices[chosen].astype(np.int64)), weights[chosen]

    def amplitudes(self, circuit: Circuit, angles: np.ndarray, states: np.ndarray) -> np.ndarray:
        self._prepare(circuit, angles)
        (places, is_here), found = self._own_places(states), np.zeros(len(states))
        found[is_here] = self._backend.take(self._ket, places)
        return self.exchange.total(found)

    @stage("density matrices")
    def density_matrices(self, circuit: Circuit, angles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """They keep the electron counts, so each pair of counts adds its own."""
        from pyscf.fci.cistring import make_strings
        from pyscf.fci.direct_spin1 import make_rdm12

        n, space = self.sector.qubits // 2, self.space
        one, two = np.zeros((n, n)), np.zeros((n, n, n, n))
        for counts in itertools.product(range(n + 1), repeat=2) if isinstance(space, Sector) else [space.counts]:
            rows, columns = (make_strings(range(n), count) for count in counts)
            is_held = space.holds(rows[:, None], columns)
            alpha, beta = (strings[own] for strings, own in zip((rows, columns), np.nonzero(is_held), strict=True))
            found = self.amplitudes(circuit, angles, determinants(n, alpha, beta)) if len(alpha) else np.zeros(0)
            if found @ found > _NEGLIGIBLE_WEIGHT:
                matrix = np.zeros(is_held.shape)
                matrix[is_held] = alpha_first_signs(n, alpha, beta) * found
                own_one, own_two = make_rdm12(matrix, n, counts)
                one, two = one + own_one, two + own_two
        return one, two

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
        """Leave the state in `_ket`, with its orbitals rotated, and the objective's operator on it in `_bra`."""
        # Rotations by zero at the end change no bit, so ADAPT's new generators cost no new H·ψ.
        nonzero = np.trim_zeros(angles, "b")
        used = int(np.searchsorted(circuit.starts[:-1], len(nonzero)))
        wanted: tuple[Any, bytes] = circuit.generators[:used], nonzero.tobytes()
        if self._is_large and isinstance(self.space, Sector) and any(g.masks for g in circuit.generators[:used]):
            wanted = _effect(circuit, angles), angles[: circuit.starts[0]].tobytes()
        if wanted == self._prepared:
            return
        self._prepared = self._observed = None
        self._ket.fill(0.0)
        self._ket[:1].fill(float(self.exchange.first == 0))
        if used:
            circuit.plan.forward_from_reference(angles[circuit.starts[0] :], self._ket)
        self._orbital_sweep.forward(self._for_both_spins(angles), self._ket)
        self._hamiltonian.apply(self._ket, self._bra)
        self._energy = self._objective = self._backend.dot(self._bra, self._ket)
        if self._spin and (self._spin_weight or self._count_penalty.any()):
            self._spin.add(self._spin_weight, self._count_penalty, self._ket, self._bra)
            self._objective = self._backend.dot(self._bra, self._ket)
        if self._particle_weight:
            penalty = self._times_ket(self._surplus[1])
            penalty *= self._particle_weight
            self._bra += penalty
            self._objective = self._backend.dot(self._bra, self._ket)
        if lower := self._lower:
            on_device = self._backend.arrays.asarray
            self._bra[on_device(lower.states)] += on_device(lower.weight * self._overlaps(lower) @ lower.amplitudes)
            self._objective = self._backend.dot(self._bra, self._ket)
        self._prepared = wanted

    def _own_places(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where this rank holds those basis states that it has, and which they are."""
        indices = self.space.indices_of(states) - self.exchange.first
        is_here = (indices >= 0) & (indices < self.exchange.size)
        return indices[is_here], is_here

    def _overlaps(self, lower: LowerStates) -> np.ndarray:
        """`⟨φ_j|ψ⟩` of each."""
        own = self._backend.take(self._ket, lower.states)
        return np.array([self.exchange.exact_total(root * own) for root in lower.amplitudes])

    @functools.cached_property
    def _surplus(self) -> tuple[Vector, Vector]:
        """`Particles.surplus` of each amplitude that this rank holds."""
        first, size = self.exchange.first, self.exchange.size
        both = np.empty((2, size), np.int16)
        for start in range(0, size, _STATES_AT_ONCE):
            places = np.arange(start, min(size, start + _STATES_AT_ONCE))
            both[:, places] = self._problem.particles.surplus(self.space.states_at(first + places))
        return self._backend.arrays.asarray(both[0]), self._backend.arrays.asarray(both[1])

    def _times_ket(self, diagonal: Vector) -> Vector:
        """In a spare vector."""
        self._spare_ket[:] = self._ket
        self._spare_ket *= diagonal
        return self._spare_ket

    def _before_orbitals(self, angles: np.ndarray) -> np.ndarray:
        """Put both vectors in the spare ones as they are at the circuit's end. Returns the orbitals' overlaps."""
        self._spare_bra[:], self._spare_ket[:] = self._bra, self._ket
        return self._orbital_sweep.backward(self._for_both_spins(angles), self._spare_bra, self._spare_ket)

    def _for_both_spins(self, angles: np.ndarray) -> np.ndarray:
        return np.repeat(angles[: len(self.orbital_pairs)], 2)


def _effect(circuit: Circuit, angles: np.ndarray) -> list[Any]:
    """What its blocks do, so that the same state is known again after one was widened, or put in at angles of zero."""
    found: list[Any] = []
    for block, own in zip(circuit.generators, np.split(angles, circuit.starts[:-1])[1:], strict=True):
        if own.any():
            masks = functools.reduce(int.__or__, block.masks, block.string.x)
            if masks != block.string.x or masks.bit_count() > 4:
                found.append((block, own.tolist()))
                continue
            by_class = dict(zip(block.classes, own.tolist(), strict=True))
            found.append((block.string, [by_class.get(number, 0.0) for number in _classes_of_patterns(block)]))
    return found


@functools.lru_cache(2**12)
def _classes_of_patterns(block: Block) -> list[int]:
    qubits = [1 << qubit for qubit in f2.set_bits(block.string.x)]
    return [block.class_of(f2.combine(qubits, pattern)) for pattern in range(1 << len(qubits))]


_fusing_order = functools.lru_cache(32)(local_order)
