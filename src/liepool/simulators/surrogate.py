"""The exact simulator with the capability `Modelling`: a cheap model of its energy near one set of angles.

The selected simulator, on a small part of the sector, supplies the curvature. A linear term makes the model's value and
gradient at the *anchor* θ₀ the exact ones, so the optimiser finds little truncation to exploit:

    model(θ) = selected(θ) + (exact − selected)(θ₀) + ∇(exact − selected)(θ₀) · (θ − θ₀) + μ |θ − θ₀|² / 2

The selected simulator runs on rank 0's processor, whatever holds the exact state, so no machine changes the model.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from liepool.algebra.fermions import givens_rotations
from liepool.simulators.base import Circuit, Energies, Evaluation, Forecast, PastEnergy, SimulatorCore

_SHARE_OF_SECTOR = 1 / 8
"""With more determinants, the selected simulator is little faster than the exact one."""
_MAX_DETERMINANTS = 2**20
_MIN_EXPECTED_ANGLE = 0.02
"""Any angle may grow so large in a step."""
_COARSER = 4.0
"""Than the selected simulator would need alone, since only its curvature counts."""
_STIFFNESS = 1e-4
"""μ, in Hartree. The selected simulator has no curvature along an angle that rotates only what it left out."""


def determinants_for(sector_qubits: int) -> int:
    return max(1, min(round(_SHARE_OF_SECTOR * 2**sector_qubits), _MAX_DETERMINANTS))


class WithSurrogate:
    """Energies and gradients of a circuit with a forecast come from the model. All else is the exact simulator's."""

    def __init__(self, exact: SimulatorCore, selected: Any) -> None:
        self._exact = exact
        self._selected = selected
        self._model: _Model | None = None
        self.orbital_pairs = exact.orbital_pairs
        for name in ("compile", "pool_gradients", "likeliest", "amplitudes", "density_matrices", "class_sums"):
            setattr(self, name, getattr(exact, name))

    def local_model(
        self,
        circuit: Circuit,
        anchor: np.ndarray,
        expected: np.ndarray,
        history: Sequence[PastEnergy],
        target_error: float | None,
    ) -> Circuit:
        precision = self._selected.precision(history, target_error).current
        forecast = Forecast(circuit.generators, expected.copy(), precision)
        self._model = _Model(self._exact, self._selected, circuit, anchor.copy(), forecast)
        return circuit._replace(forecast=forecast)

    def energies(self, circuit: Circuit, angles: np.ndarray) -> Energies:
        if circuit.forecast is None:
            return self._exact.energies(circuit, angles)
        found = self.evaluate(circuit, angles)
        return Energies(found.energy, found.objective, found.uncertainty)

    def evaluate(self, circuit: Circuit, angles: np.ndarray) -> Evaluation:
        if circuit.forecast is None:
            return self._exact.evaluate(circuit, angles)
        assert self._model and self._model.forecast.angles is circuit.forecast.angles, "it is the latest model's"
        return self._model.evaluate(angles, circuit.forecast.kept)

    def observe(self, circuit: Circuit, angles: np.ndarray) -> Any:
        return self._exact.observe(circuit._replace(forecast=None), angles)


class _Model:
    def __init__(
        self, exact: SimulatorCore, selected: SimulatorCore, circuit: Circuit, anchor: np.ndarray, forecast: Forecast
    ) -> None:
        self.forecast = forecast
        self._exact = exact
        self._selected = selected
        self._circuit = circuit
        self._anchor = anchor

        # The selected simulator rotates the orbitals by gates after the circuit, one for each spin.
        pairs, qubits = exact.orbital_pairs, circuit.generators[0].string.qubits
        generators = (*circuit.generators, *(gate for pair in pairs for gate in givens_rotations(qubits, *pair)))
        self._sources = np.append(np.arange(len(pairs), len(anchor)), np.repeat(np.arange(len(pairs)), 2))
        """For each angle of that longer circuit, the one of ours that it equals."""
        expected = np.maximum(abs(forecast.angles[self._sources]), _MIN_EXPECTED_ANGLE)
        coarse = Forecast(generators, expected, _COARSER * forecast.precision)
        self._longer = selected.compile(generators)._replace(forecast=coarse)

    def evaluate(self, angles: np.ndarray, kept: np.ndarray | None) -> Evaluation:
        """`kept` marks the angles that are left after pruning. The uncertainty is the size of the correction."""
        places = slice(None) if kept is None else kept
        all_angles = np.zeros(len(self._anchor))
        all_angles[places] = angles
        found, correction = self._on_selected(all_angles), self._correction

        step = all_angles - self._anchor
        change = correction.gradient @ step + _STIFFNESS / 2 * step @ step
        gradient = found.gradient + correction.gradient + _STIFFNESS * step
        energy = found.energy + correction.energy + change
        objective = found.objective + correction.objective + change
        return Evaluation(energy, objective, gradient[places], abs(correction.objective))

    @cached_property
    def _correction(self) -> Evaluation:
        """exact − selected, at the anchor."""
        exact = self._exact.evaluate(self._circuit, self._anchor)
        rough = self._on_selected(self._anchor)
        return Evaluation(
            exact.energy - rough.energy, exact.objective - rough.objective, exact.gradient - rough.gradient
        )

    def _on_selected(self, angles: np.ndarray) -> Evaluation:
        found = self._selected.evaluate(self._longer, angles[self._sources])
        return found._replace(gradient=np.bincount(self._sources, found.gradient))
