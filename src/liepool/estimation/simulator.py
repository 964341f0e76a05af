"""The exact simulator with the capability `Estimating`, whose answers come from a device."""

import functools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Protocol, cast

import numpy as np

from liepool.algebra.block import Block
from liepool.circuits.costs import Layout
from liepool.estimation import shifts
from liepool.estimation.commutators import PoolExperiment, PoolPlan
from liepool.estimation.normal import NormalDevice
from liepool.estimation.observable import Observable
from liepool.estimation.shifts import ShiftExperiment
from liepool.problems.base import Problem
from liepool.simulators.base import Circuit, Estimates, Objective, SimulatorCore
from liepool.simulators.demand import Subspace
from liepool.simulators.dense.sector import Sector
from liepool.system.progress import stage

_PLANS_KEPT = 32
"""ADAPT cycles through a few pools, and measures some parts of each."""


class Device(Protocol):
    """`spent` is as in `Estimating`."""

    fewest_shots: int
    """That make a measurement worth its overhead."""

    def rounded(self, shots: np.ndarray) -> np.ndarray:
        """See `shifts.Rounding`."""

    def estimate(
        self, experiment: ShiftExperiment | PoolExperiment, circuit: Circuit, angles: np.ndarray, spent: int
    ) -> Estimates: ...

    def sample(self, circuit: Circuit, angles: np.ndarray, shots: int, spent: int) -> tuple[np.ndarray, np.ndarray]: ...


class DeviceSettings(NamedTuple):
    layout: Layout
    gate_error: float
    seed: int
    sampler: Any
    """None for the simulated device."""
    jobs: Path
    """Where a sampler's results are kept."""
    run: str
    """The hash of the run's inputs, which tells its results from those of an earlier run in that folder."""


@stage("planning the shots")
def on_device(
    problem: Problem, exact: SimulatorCore, subspace: Subspace, objective: Objective, settings: DeviceSettings
) -> SimulatorCore:
    sector = Sector.shared_by(problem, subspace.flips)
    observable = Observable(problem, objective, sector)
    device: Device
    if settings.sampler is None:
        device = NormalDevice(observable, sector, exact, settings.layout, settings.gate_error, settings.seed)
    else:
        from liepool.estimation.jobs import Jobs
        from liepool.estimation.sampler import SamplerDevice

        jobs = Jobs(settings.sampler, settings.jobs, settings.run)
        device = SamplerDevice(observable, jobs, settings.layout, settings.seed)
    return cast(SimulatorCore, ShotSimulator(exact, observable, device))


class ShotSimulator:
    """The exact simulator's own members serve the trace and the summary. No method gets to see them."""

    def __init__(self, exact: SimulatorCore, observable: Observable, device: Device) -> None:
        self.orbital_pairs = exact.orbital_pairs
        for name in ("compile", "energies", "evaluate", "pool_gradients", "observe", "amplitudes", "density_matrices"):
            setattr(self, name, getattr(exact, name))
        self.estimate = device.estimate
        self.sample = device.sample
        self._observable = observable
        self._rounded = device.rounded
        self._fewest = device.fewest_shots
        self._plan: Callable[[tuple[Block, ...], tuple[float, ...]], PoolPlan] = functools.lru_cache(_PLANS_KEPT)(
            lambda pool, scales: PoolPlan(observable, pool, np.array(scales))
        )

    def energy_experiment(self, shots: int) -> ShiftExperiment:
        return shifts.energy_experiment(self._observable, max(shots, self._fewest), self._rounded)

    def gradient_experiment(self, circuit: Circuit, scales: np.ndarray, shots: int) -> ShiftExperiment:
        shots = max(shots, self._fewest)
        return shifts.gradient_experiment(self._observable, circuit.generators, scales, shots, self._rounded)

    def pool_experiment(self, pool: Sequence[Block], scales: np.ndarray, shots: int) -> PoolExperiment:
        return self._plan(tuple(pool), tuple(scales.tolist())).experiment(max(shots, self._fewest), self._rounded)
