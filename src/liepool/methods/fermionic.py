"""The two methods on fermionic excitations that every study compares with: UCCSD and ADAPT-VQE."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from liepool.algebra.block import Block
from liepool.algebra.fermions import signed_excitation
from liepool.chemistry.orbitals import SMALLEST_GAP
from liepool.methods import selection
from liepool.methods.adapt import Adapt
from liepool.methods.meter import BudgetSpent, Meter
from liepool.methods.ni_ducc import NiDucc
from liepool.methods.optimisers import Preconditioner, Scales
from liepool.methods.settings import RunSettings
from liepool.methods.state import State
from liepool.pools.blocks import generalised_excitations
from liepool.pools.construction import target_of
from liepool.problems.base import Problem
from liepool.problems.molecular import Molecular, as_molecule

_LIKELIEST = 2**11  # Determinants that the curvatures are summed over.
# An excitation that leaves the reference alone reaches many determinants with one angle, and gets none of them quite
# right. Most of its gain is taken from the excitations that must follow anyway, so only this share of it counts.
_INDIRECT_SHARE = 0.1
_LEAST_WEIGHT = 1e-4  # An excitation of less would get a scale at which the energy is no longer a parabola.


class Uccsd(NiDucc):
    """One Trotter step of `exp(T − T†)`: the doubles by falling MP2 amplitude, and then the singles."""

    def __init__(self, problem: Problem, pools: Sequence[Sequence[Block]], settings: RunSettings) -> None:
        molecule = as_molecule(problem, settings.method)
        doubles, singles = molecule.doubles(), molecule.singles()
        amplitudes = molecule.mp2_amplitudes(doubles)
        order = np.argsort(-abs(amplitudes).round(9), kind="stable")
        self._first_angles = np.append(amplitudes[order], np.zeros(len(singles)))
        excitations = [*(doubles[k] for k in order), *singles]
        super().__init__(problem, [[signed_excitation(problem.qubits, e, True) for e in excitations]], settings)

    def first_state(self, inherited: State | None) -> State:
        return super().first_state(inherited or State(generators=tuple(self._pools[0]), angles=self._first_angles))

    def with_layers(self, state: State, first: int) -> State:
        """Its own excitations, in a warm start's order if that has the same ones."""
        own, orbital_angles = self._pools[0], len(state.angles) - len(state.generators)
        if len(own) == len(state.generators) and set(own) == set(state.generators):
            return State(generators=state.generators, angles=state.angles)
        inherited = dict(zip(state.generators, state.angles[orbital_angles:], strict=True))
        angles = np.append(state.angles[:orbital_angles], [inherited.get(block, 0.0) for block in own])
        return State(generators=tuple(own), angles=angles)

    def _preconditioner(self, generators: Sequence[Block], meter: Meter) -> Preconditioner:
        return Preconditioner(self._scales(generators, meter.orbital_pairs))


class FermionicAdapt(Adapt):
    """ADAPT after Grimsley and others, on all singles and doubles, ranked by slope²/curvature or by slope alone."""

    def __init__(self, problem: Problem, pools: Sequence[Sequence[Block]], settings: RunSettings) -> None:
        self._molecule = as_molecule(problem, settings.method)
        moves = generalised_excitations(target_of(problem, settings))
        pool = [signed_excitation(problem.qubits, move, True) for move in moves]
        self._numbers = {block: number for number, block in enumerate(pool)}
        self._qubits = np.array([(e[0], e[-1], f[0], f[-1]) for e, f in moves], int).reshape(-1, 4)
        super().__init__(problem, [pool], settings)

    @property
    def _patience(self) -> int:
        """A few steps that each add a large share of the ansatz tell as much as many small ones."""
        return math.ceil(super()._patience / (1 + 10 * self._settings.growth))

    def step(self, state: State, meter: Meter) -> State:
        try:
            likeliest = meter.likeliest(meter.compile(state.generators), state.angles, _LIKELIEST)
        except BudgetSpent:
            return meter.next_state(stop_reason="max_evaluations")
        self._scales = _Curvatures(self._molecule, self._numbers, self._qubits, *likeliest)
        return super().step(state, meter)

    def _batch(self, state: State) -> int:
        return max(self._settings.batch, int(self._settings.growth * len(state.generators)))

    def _ranking(self) -> selection.Ranking:
        weights = np.ones(self.pool_size)
        if self._settings.preset != "paper":
            filled = self._molecule.integrals.occupations[self._qubits]
            moves_reference = abs(filled @ [1, 1, -1, -1]) == 2
            weights = self._scales(self._pools[0]) * np.where(moves_reference, 1.0, _INDIRECT_SHARE**0.5)
        return functools.partial(selection.by_weighted_gradient, weights)


class _Curvatures(Scales):
    """`1/sqrt(h)` for each excitation in one state, where `h = 2 Σ ψ_i² · (E_j − E_0)`.

    The sum is over the determinants i that it acts on, j is where it takes each, and the energies are sums of orbital
    levels. An excitation that acts only on excited determinants has a small weight and a large gap.
    """

    def __init__(
        self,
        molecule: Molecular,
        numbers: dict[Block, int],
        qubits: np.ndarray,
        states: np.ndarray,
        weights: np.ndarray,
    ) -> None:
        """`qubits` has the two that each excitation empties and the two that it fills, a single's twice each."""
        super().__init__(molecule)
        self._levels, self._numbers, self._qubits, self._weights = molecule.levels, numbers, qubits, weights
        self._filled = np.unpackbits(states.view(np.uint8), axis=1, count=molecule.qubits, bitorder="little")
        self._excited = (self._filled - molecule.integrals.occupations) @ self._levels

    def __call__(self, generators: Sequence[Block], orbital_pairs: Sequence[tuple[int, int]] = ()) -> np.ndarray:
        if len(generators) == len(self._numbers) and list(generators) == list(self._numbers):
            return np.append(super().__call__((), orbital_pairs), self._of_pool)
        # A warm start may bring excitations that this geometry's symmetry keeps out of the pool.
        own = [self._numbers.get(block, -1) for block in generators]
        return np.append(super().__call__((), orbital_pairs), np.append(self._of_pool, 1.0)[own])

    @functools.cached_property
    def _of_pool(self) -> np.ndarray:
        from scipy.sparse import csr_array

        (p, q, r, s), levels, filled = self._qubits.T, self._levels, self._filled.astype(bool)
        lower, upper = np.triu_indices(len(levels))
        pair = np.zeros((len(levels),) * 2, int)
        pair[lower, upper] = np.arange(len(lower))
        both_full = csr_array((filled[:, lower] & filled[:, upper]).T, dtype=np.float32)
        both_empty = (~filled[:, lower] & ~filled[:, upper]).astype(np.float32, order="C")

        def forth_and_back(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            sums = csr_array(both_full * values.astype(np.float32)) @ both_empty
            return sums[pair[p, q], pair[r, s]].astype(float), sums[pair[r, s], pair[p, q]].astype(float)

        (forth, back), gaps = forth_and_back(self._weights), levels[r] + levels[s] - levels[p] - levels[q]
        gaps /= 1 + (p == q)
        energies = np.add(*forth_and_back(self._weights * self._excited)) + gaps * (forth - back)
        least = SMALLEST_GAP * (forth + back)
        return (2 * np.maximum(energies, least) + 2 * _LEAST_WEIGHT * np.maximum(abs(gaps), 1.0)) ** -0.5
