"""A finished run on a noisy device: the figures of `liepool noise` for one step, and which of its steps is best."""

import functools
import logging
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from liepool.algebra.block import non_clifford_count
from liepool.chemistry.determinants import has_spin
from liepool.circuits.coupling import largest_connected
from liepool.noise.calibration import device_of
from liepool.noise.circuit import NoisyCircuit
from liepool.noise.estimate import EXTRAPOLATION, MAX_FAULTS, Figures, estimate
from liepool.noise.options import MAX_GATE_ERROR, NoiseOptions
from liepool.noise.states import check_lost
from liepool.problems.exact import CHEMICAL_ACCURACY, doubt_about_accuracy
from liepool.runs.export import circuit_of, circuit_on_device
from liepool.runs.progress import Row
from liepool.runs.results import StoredRun, read_trace
from liepool.runs.step_search import best_step
from liepool.runs.steps import FIRST_RUN_FORMAT, KeptSteps, step_of
from liepool.runs.summary import distance_from_state
from liepool.system.errors import InputError, concerning
from liepool.system.progress import stage

logger = logging.getLogger(__name__)

_LOST_PER_PRECISION = 0.1
"""Losing a weight w of a state changes a fault's effect by about the share w."""
_ROUGH_PRECISION = 0.05
"""Enough to rule most steps out."""
_CIRCUITS_KEPT = 4
_MAX_ROOT_STEPS = 30


class Best(NamedTuple):
    """The step with the least error at a gate error, with or without a mitigation."""

    step: int
    rise: float
    error: float | None
    """The size of its noiseless error plus that of its rise, so that the two never cancel by luck."""


class NoiseStudy:
    """It remembers what it has simulated, so several gate errors cost less together."""

    def __init__(self, run: StoredRun, options: NoiseOptions, calibration: Any = None) -> None:
        if options.gate_error is None and calibration is None:
            raise InputError("give a gate error, which may be 0, or a device's calibration")
        self._run = run
        self._is_exact = run.summary.get("simulator", "exact") == "exact"
        self._precision = options.precision
        self._seed = options.seed
        self._trace = read_trace(run)
        self._steps = KeptSteps(run, self._trace)
        replaced = {row.iteration - 1 for row in self._trace if row.is_replay}
        self._rows = [row for row in self._steps.rows if row.iteration not in replaced]
        """Those that may be the best step."""
        self._circuit = functools.lru_cache(_CIRCUITS_KEPT)(self._noisy_circuit)
        self._figures = functools.cache(self._estimate)

        self._device, self._coupling = device_of(options, calibration), None
        if self._device.calibration:
            last = circuit_of(run)
            if self._device.missing_edge(last.cnots):
                self._coupling = largest_connected(self._device.calibration.gate_errors)
                with concerning(self._device.calibration.source):
                    last = circuit_on_device(step_of(run), self._coupling)
                logger.warning(
                    f"{run.folder}: its circuit does not fit the device's working edges, so it is routed on them"
                )
            self._device = self._device.fitted_to(last.cnots)

    def report(self, step: int | None = None) -> dict[str, Any]:
        """With the keys of `liepool noise --json`."""
        row = (step_of(self._run, step).row if step is not None else None) or self._trace[-1]
        gate_error = self._device.gate_error
        found = self.energies(row.iteration, gate_error)
        found["rerouted"] = self._coupling is not None
        for name, rise in (("best_step", "rise"), ("checked_best_step", "checked_rise")):
            found[name] = self.best(gate_error, rise).step
        for name, is_checked in (("tolerable", False), ("checked_tolerable", True)):
            found[f"{name}_error"], found[f"{name}_step"] = self.tolerable(is_checked) or (None, None)
        if doubt := doubt_about_accuracy(self._run.summary.get("energy_unit", 1.0)):
            logger.warning(f"{self._run.folder}: as for the tolerable errors, {doubt}")
        if self._run.summary["format"] < FIRST_RUN_FORMAT:
            logger.warning(
                f"{self._run.folder}: is from a liepool that kept only its last step, so no others are tried"
            )
        return found

    def energies(self, step: int, gate_error: float) -> dict[str, Any]:
        """The figures of one step. Those of the check are None where too few shots pass it."""
        circuit = self._circuit(step)
        with concerning(self._run.folder):
            figures = self._figures(step, gate_error, self._precision, None)
            check_lost(circuit.states, circuit.max_lost)
        if not figures.is_precise:
            logger.warning(f"{self._run.folder}: the largest sample does not reach a precision of {self._precision:g}")
        noiseless, truncation_error = self._noiseless(self._trace[step], circuit)
        if truncation_error is None or truncation_error > figures.rise.error:
            size = "unknown" if truncation_error is None else f"{truncation_error:.1e}"
            logger.warning(
                f"{self._run.folder}: all energies of step {step} share the run's truncation error, which is {size}"
            )

        # Discarding shots divides a mean's variance by the acceptance. Two means best share the shots by their spreads.
        shares = figures.acceptance, figures.folded_acceptance
        spreads = [
            abs(weight) / math.sqrt(share or math.nan) for weight, share in zip(EXTRAPOLATION, shares, strict=True)
        ]
        found = {
            "gate_error": gate_error,
            "step": step,
            "cnots": len(circuit.circuit.cnots),
            "rotations": non_clifford_count(circuit.angles),
            "symmetries": len(circuit.symmetries),
            "exact_energy": self._run.summary["fci_energy"],
            "noiseless_energy": noiseless,
            "truncation_error": truncation_error,
            "energy": noiseless + figures.rise.value,
            "standard_error": figures.rise.error,
            "checked_energy": noiseless + figures.checked_rise.value,
            "checked_standard_error": figures.checked_rise.error,
            "acceptance": figures.acceptance,
            "checked_shot_factor": 1 / (figures.acceptance or math.nan),
            "mitigated_energy": noiseless + figures.mitigated_rise.value,
            "mitigated_standard_error": figures.mitigated_rise.error,
            "mitigated_shot_factor": sum(spreads) ** 2,
            "susceptibility": figures.susceptibility.value,
            "susceptibility_standard_error": figures.susceptibility.error,
            "checked_susceptibility": figures.checked_susceptibility.value,
            "checked_susceptibility_standard_error": figures.checked_susceptibility.error,
        }
        return {key: None if isinstance(value, float) and math.isnan(value) else value for key, value in found.items()}

    @stage("seeking the best step")
    def best(self, gate_error: float, rise: str) -> Best:
        """`rise` names one of `Figures`. Without an exact energy, errors count from the run's lowest energy."""
        lowest = min(row.energy for row in self._trace)

        def noiseless(row: Row) -> float:
            return row.energy - lowest if row.error is None else abs(row.error)

        def rise_of(row: Row, precision: float) -> float:
            if gate_error * row.cnots > MAX_FAULTS / 2:
                return math.nan
            return self._figure(row, rise, gate_error, precision)

        row, its_rise = self._search(self._rows, rise_of, lambda row, size: noiseless(row) + size)
        return Best(row.iteration, its_rise, None if row.error is None else noiseless(row) + abs(its_rise))

    @stage("seeking the tolerable error")
    def tolerable(self, is_checked: bool) -> tuple[float, int] | None:
        """The largest gate error at which some step is chemically accurate, and that step. None if there is none."""
        rise, susceptibility = ("checked_rise", "checked_susceptibility") if is_checked else ("rise", "susceptibility")
        rows = [row for row in self._rows if self._room(row) > 0]
        if not rows:
            return None

        # Misread bits do about the same to all accurate steps.
        of_readout = abs(self._figure(rows[-1], rise, 0.0, self._precision))
        rows = [row for row in rows if self._room(row) > of_readout]
        if not rows:
            return None
        row, _ = self._search(
            rows,
            lambda row, precision: self._figure(row, susceptibility, 0.0, precision),
            lambda row, size: size / (self._room(row) - of_readout),
        )

        def added_rise(gate_error: float) -> float:
            return abs(self._figure(row, rise, gate_error, self._precision)) - of_readout

        slope = abs(self._figure(row, susceptibility, 0.0, self._precision))
        largest = min(MAX_GATE_ERROR, MAX_FAULTS / 4 / max(1, row.cnots))
        room = self._room(row) - of_readout
        linear = min(room / slope, largest) if slope else largest
        return _crossing(added_rise, room, linear, largest, self._precision), row.iteration

    def _figure(self, row: Row, name: str, gate_error: float, precision: float) -> float:
        """One of a step's `Figures`, with no work spent on the others."""
        figures = self._figures(row.iteration, gate_error, precision, name)
        return getattr(figures, name).value

    def _noiseless(self, row: Row, circuit: NoisyCircuit) -> tuple[float, float | None]:
        """A step's energy, and its truncation error if that is known."""
        if self._is_exact:
            return row.energy, 0.0
        exact = circuit.noiseless_energy()
        return (row.energy, row.truncation_error) if exact is None else (exact, 0.0)

    def _room(self, row: Row) -> float:
        """By how much its energy may rise. Only a row that the tables would count as accurate has any."""
        summary = self._run.summary
        is_confirmed = row.is_replay or self._is_exact
        unpaired = (summary["alpha_electrons"] or 0) - (summary["beta_electrons"] or 0)
        any_spin = row.spin_squared is None or summary["settings"].get("any_spin")
        uncertainty = row.truncation_error if row.is_replay else 0.0
        if row.error is None or uncertainty is None or not is_confirmed:
            return 0.0
        if not any_spin and not has_spin(row.spin_squared or 0.0, unpaired):
            return 0.0
        distance = float(distance_from_state(summary, row.error, row.spin_squared, row.overlap))
        return CHEMICAL_ACCURACY - distance - uncertainty - (summary.get("exact_uncertainty") or 0.0)

    def _search(
        self, rows: Sequence[Row], noise_of: Callable[[Row, float], float], score: Callable[[Row, float], float]
    ) -> tuple[Row, float]:
        with concerning(self._run.folder):
            return best_step(rows, noise_of, score, max(_ROUGH_PRECISION, self._precision), self._precision)

    def _estimate(self, step: int, gate_error: float, precision: float, only: str | None) -> Figures:
        return estimate(self._circuit(step), gate_error, precision, self._seed, only)

    def _noisy_circuit(self, number: int) -> NoisyCircuit:
        step = self._steps[number]
        circuit = circuit_of(step) if self._coupling is None else circuit_on_device(step, self._coupling)
        if self._device.calibration and self._device.missing_edge(circuit.cnots):  # Though the last step fits.
            circuit = circuit_on_device(step, largest_connected(self._device.calibration.gate_errors))
        return NoisyCircuit(step.problem(), step.blocks, circuit, self._device, _LOST_PER_PRECISION * self._precision)


def _crossing(rise: Callable[[float], float], room: float, start: float, largest: float, precision: float) -> float:
    """The gate error at which a rise uses up the room, or else the `largest`. Its steps are secants in logarithms."""
    gate_error, exponent, before = start, 1.0, None
    for _ in range(_MAX_ROOT_STEPS):
        share = rise(gate_error) / room
        if math.isnan(share):  # Too few shots pass.
            gate_error /= 2
            largest = gate_error
            continue
        if share < 1 and gate_error == largest:
            break
        share = max(share, precision)
        if before:
            exponent = min(max(math.log(share / before[1]) / math.log(gate_error / before[0]), 0.25), 3.0)
        before = gate_error, share
        gate_error = min(gate_error / share ** (1 / exponent), largest)
        if abs(share - 1) < 2 * precision:
            break
    return gate_error
