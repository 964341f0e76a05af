"""The selected simulator on 48-qubit water: a step of UCCSD against its determinants, and a run on two ranks"""

import time

import numpy as np

import liepool
from benchmarks.commands import on_two_ranks
from benchmarks.harness import apart, duration, table
from benchmarks.selected import LARGE_WATER, WATER_EXACT
from liepool.methods.base import Setup
from liepool.methods.builtin.uccsd import Uccsd
from liepool.methods.settings import RunSettings
from liepool.problems.molecular import Molecular
from liepool.simulators.base import Forecast
from liepool.simulators.choice import simulator_for
from liepool.simulators.execution import SimulatorOptions

EVALUATIONS = 7


def step(precision):
    """Selecting the determinants, building H among them, and some energies with their gradients."""
    problem = Molecular(liepool.load_molecule(LARGE_WATER, basis="cc-pvdz").integrals)
    start = Uccsd(Setup(problem, RunSettings(method="uccsd"))).first_state()
    simulator = simulator_for(problem, start.generators, wanted=SimulatorOptions(simulator="selected"))
    for own in (1.0, precision):  # The first turn loads the kernels.
        circuit = simulator.compile(start.generators)._replace(forecast=Forecast(start.generators, start.angles, own))
        began = time.perf_counter()
        for turn in range(EVALUATIONS):
            simulator.evaluate(circuit, start.angles * (1 + turn / 100))
    _, (recorder, *_), space = simulator._taped
    entries = sum(int((np.diff(share.starts).astype(np.int64) ** 2).sum()) for share in space.parts.values())
    return {"seconds": time.perf_counter() - began, "determinants": recorder.size, "entries": entries}


def main():
    def row(found):
        size = found["determinants"]
        return (
            f"{size:,}",
            duration(found["seconds"]),
            f"{found['seconds'] / size * 1e6:.1f} µs",
            f"{found['entries'] / size:.0f}",
            f"{found['memory']:.2f} GB",
        )

    table(
        ["determinants", "time", "for each", "entries of H for each", "peak memory"],
        *(row(apart(step, p)) for p in (1e-3, 2e-4, 3e-5, 1e-5)),
    )
    options = f"--basis cc-pvdz --method fermionic-adapt --exact-energy={WATER_EXACT} --target-error 1.6e-3"
    print(on_two_ranks(LARGE_WATER, options, repeats=1))
