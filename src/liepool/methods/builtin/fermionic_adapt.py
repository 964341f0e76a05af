"""ADAPT-VQE on fermionic excitations, a baseline (Grimsley and others, Nat. Commun. 10, 3007), here in batches.

The pool has the singles and doubles between any spin orbitals. A step ranks them by their expected gain g²/2h, from
the gradient g and a curvature h in the present state, and adds a third as many as the ansatz has, so that
large molecules need few steps. With the preset `paper` it chooses as its authors do: one a step, by the gradient alone.
"""

import functools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from liepool.algebra.block import Block
from liepool.algebra.fermions import signed_excitation
from liepool.chemistry.orbitals import SMALLEST_GAP
from liepool.methods import selection
from liepool.methods.adapt import PATIENCE, Adapt
from liepool.methods.base import Setup, Style
from liepool.methods.meter import BudgetSpent, CircuitMeter
from liepool.methods.pool_kinds import FERMIONIC_EXCITATIONS
from liepool.methods.preconditioning import OrbitalPairs, Scales
from liepool.methods.selection import Candidate, MeasureGradients
from liepool.methods.state import State
from liepool.pools.blocks import generalised_excitations
from liepool.pools.construction import target_of
from liepool.problems.molecular import Molecular, as_molecule

_SAMPLED_DETERMINANTS = 2**11
"""The likeliest, over which the curvatures are summed."""
_INDIRECT_SHARE = 0.1
"""An excitation that annihilates the reference is ranked at this share of its gain.

The excitations out of the reference, which must be added anyway, would recover most of that gain.
"""
_MIN_WEIGHT = 1e-4
"""An excitation that acts on less of the state would get a scale at which the energy is no longer a parabola."""


class FermionicAdapt(Adapt):
    pool_kind = FERMIONIC_EXCITATIONS
    style = Style(8, "#56B4E9", "*")
    runs_on_shots = True
    is_baseline = True

    @classmethod
    def defaults(cls, given: dict[str, Any]) -> dict[str, Any]:
        defaults = {"growth": 1 / 3, "max_parameters": 30_000, "recycle_hessian": False, "prune": False, "kicks": 0}
        if given.get("preset") == "paper":
            defaults |= {"batch": 1, "growth": 0.0, "inner_iterations": 200}
        if str(given.get("batch")) == "1":
            defaults["growth"] = 0.0
        return defaults

    def __init__(self, setup: Setup) -> None:
        self._molecule = as_molecule(setup.problem, "fermionic-adapt")
        excitations = generalised_excitations(target_of(setup.problem, setup.settings))
        pool = [signed_excitation(setup.problem.qubits, excitation, fermionic=True) for excitation in excitations]
        super().__init__(setup, [pool])
        self._numbers = {block: number for number, block in enumerate(pool)}
        rows = [(emptied[0], emptied[-1], filled[0], filled[-1]) for emptied, filled in excitations]
        self._qubits = np.array(rows, int).reshape(-1, 4)
        """The two that each excitation empties and the two that it fills. A single has each of its own twice."""

    def step(self, state: State, meter: CircuitMeter) -> State:
        try:
            determinants, weights = meter.likeliest(
                meter.compile(state.generators), state.angles, _SAMPLED_DETERMINANTS
            )
        except BudgetSpent:
            return state.stopped("max_evaluations")
        self.scales = _ScalesInState(self._molecule, self._numbers, self._qubits, determinants, weights)
        return super().step(state, meter)

    def rank(self, pool: Sequence[Block], measure: MeasureGradients, batch: int) -> Iterator[Candidate]:
        gradients, scales = abs(measure(pool)), self.scales(pool)
        if self.settings.preset == "paper":
            return selection.ranked(pool, gradients * scales, merits=gradients)
        leading = [self._molecule.occupations]
        if len(set(self._molecule.electrons)) == 1:  # Half of an open-shell singlet has all spins reversed.
            leading.append(leading[0].reshape(-1, 2)[:, ::-1].ravel())
        acts_on_reference = (abs(np.array(leading)[:, self._qubits] @ [1, 1, -1, -1]) == 2).any(axis=0)
        weights = scales * np.where(acts_on_reference, 1.0, _INDIRECT_SHARE**0.5)
        return selection.ranked(pool, gradients * scales, merits=gradients * weights)

    def batch_size(self, state: State) -> int:
        return max(self.settings.batch, int(self.settings.growth * len(state.generators)))

    @property
    def patience(self) -> int:
        """A few steps that each add a large share of the ansatz tell as much as many small ones."""
        return math.ceil(PATIENCE / (1 + 10 * self.settings.growth))


class _ScalesInState(Scales):
    """`1/√h` for each excitation in one state, with the curvature `h = 2 Σ_i ψ_i² · (E_j − E_0)`.

    The sum is over the determinants i that it acts on, j is where it takes each, and the energies are sums of orbital
    levels. An excitation that acts only on excited determinants has a small weight and a large gap.
    """

    def __init__(
        self,
        molecule: Molecular,
        numbers: dict[Block, int],
        qubits: np.ndarray,
        determinants: np.ndarray,
        weights: np.ndarray,
    ) -> None:
        super().__init__(molecule)
        self._levels = molecule.levels
        self._numbers = numbers
        self._qubits = qubits
        self._weights = weights
        self._filled = np.unpackbits(determinants.view(np.uint8), axis=1, count=molecule.qubits, bitorder="little")
        self._excitation_energies = (self._filled - molecule.occupations) @ self._levels

    def __call__(self, generators: Sequence[Block], orbital_pairs: OrbitalPairs = ()) -> np.ndarray:
        of_orbitals = super().__call__((), orbital_pairs)
        if len(generators) == len(self._numbers) and list(generators) == list(self._numbers):
            return np.append(of_orbitals, self._of_pool)
        # A warm start may bring excitations that this geometry's symmetry keeps out of the pool. They get a 1.
        numbers = [self._numbers.get(block, -1) for block in generators]
        return np.append(of_orbitals, np.append(self._of_pool, 1.0)[numbers])

    @functools.cached_property
    def _of_pool(self) -> np.ndarray:
        from liepool.methods.acting import sums_where_acting  # It loads the compiler.

        values = np.column_stack([self._weights, self._weights * self._excitation_energies])
        forward, forward_energies = sums_where_acting(self._qubits, self._filled, values).T
        reverse, reverse_energies = sums_where_acting(self._qubits[:, ::-1], self._filled, values).T

        p, q, r, s = self._qubits.T
        gaps = self._levels[r] + self._levels[s] - self._levels[p] - self._levels[q]
        gaps /= 1 + (p == q)  # A single's qubits are listed twice.
        # E_j − E_0 is the energy of i, plus or minus the gap.
        energies = forward_energies + reverse_energies + gaps * (forward - reverse)
        energies = np.maximum(energies, SMALLEST_GAP * (forward + reverse))
        curvatures = 2 * energies + 2 * _MIN_WEIGHT * np.maximum(abs(gaps), 1.0)
        return curvatures**-0.5


METHOD = FermionicAdapt
