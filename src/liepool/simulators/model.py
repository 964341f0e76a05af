"""A cheap model of an exact simulator near one set of angles, on which an optimiser can take its steps.

A simulator that truncates, the *guide*, supplies the curvature. A linear term makes the model's value and gradient at
the *anchor* the exact ones, so the optimiser finds little truncation to exploit:

    model(θ) = guide(θ) + (exact − guide)(θ₀) + ∇(exact − guide)(θ₀) · (θ − θ₀) + μ |θ − θ₀|² / 2
"""

from functools import cached_property

import numpy as np

from liepool.algebra.fermions import givens_rotations
from liepool.simulators.base import Circuit, Evaluation, Outlook, Simulator

_LEAST_ANGLE = 0.02  # Any angle may grow so large in a step.
_COARSER = 4.0  # Than the guide would need alone, since only its curvature counts.
_STIFFNESS = 1e-4  # μ, in Hartree. The guide has no curvature along an angle that turns only what it left out.


class Model:
    """`circuit` has an outlook. The model also serves what is left of it after pruning."""

    def __init__(self, exact: Simulator, guide: Simulator, circuit: Circuit, anchor: np.ndarray) -> None:
        assert circuit.outlook
        self._exact, self._guide, self._circuit, self._anchor = exact, guide, circuit, anchor
        # The guide turns the orbitals by gates after the circuit, one for each spin.
        qubits, pairs = circuit.generators[0].string.qubits, exact.orbital_pairs
        generators = (*circuit.generators, *(gate for pair in pairs for gate in givens_rotations(qubits, *pair)))
        self._sources = np.append(np.arange(len(pairs), len(anchor)), np.repeat(np.arange(len(pairs)), 2))
        expected = np.maximum(abs(circuit.outlook.angles[self._sources]), _LEAST_ANGLE)
        self._taped = guide.compile(generators, Outlook(generators, expected, _COARSER * circuit.outlook.precision))

    def distance(self) -> float:
        """How far the guide's objective is from the exact one, at the anchor."""
        return abs(self._correction.objective)

    def evaluate(self, circuit: Circuit, angles: np.ndarray) -> Evaluation:
        kept = circuit.outlook.kept if circuit.outlook and circuit.outlook.kept is not None else slice(None)
        whole = np.zeros(len(self._anchor))
        whole[kept] = angles
        found, step, (energy, objective, slopes) = self._guided(whole), whole - self._anchor, self._correction
        change = slopes @ step + _STIFFNESS / 2 * step @ step
        gradient = found.gradient + slopes + _STIFFNESS * step
        return Evaluation(found.energy + energy + change, found.objective + objective + change, gradient[kept])

    def energies(self, circuit: Circuit, angles: np.ndarray) -> tuple[float, float]:
        return self.evaluate(circuit, angles)[:2]

    @cached_property
    def _correction(self) -> Evaluation:
        exact, guided = self._exact.evaluate(self._circuit, self._anchor), self._guided(self._anchor)
        return Evaluation(
            exact.energy - guided.energy, exact.objective - guided.objective, exact.gradient - guided.gradient
        )

    def _guided(self, angles: np.ndarray) -> Evaluation:
        found = self._guide.evaluate(self._taped, angles[self._sources])
        return found._replace(gradient=np.bincount(self._sources, found.gradient))
