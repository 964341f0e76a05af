"""One state on several ranks: the time of water and the memory of H14"""

import os
import resource
import tempfile
import time
from pathlib import Path
from unittest import mock

import numpy as np

import liepool
from benchmarks.harness import agreement, apart, assemble, chain, duration, launcher, layered_ansatz, table, water
from liepool.methods.settings import RunSettings
from liepool.runs.request import Request
from liepool.runs.run import execute
from liepool.simulators.base import Objective
from liepool.simulators.choice import serve
from liepool.simulators.execution import Execution
from liepool.simulators.ranks import joined


def on_ranks(count, function, *arguments):
    with mock.patch.dict(os.environ, OMP_NUM_THREADS="1"):
        return apart(function, *arguments, launcher=launcher(count))


def evaluations_of_water():
    with joined() as ranks:
        if ranks.rank:
            return serve(ranks)
        molecule = water()
        generators, angles = layered_ansatz(molecule, 2)
        simulator = assemble(molecule.integrals, generators, None, ranks, Objective(rough_gradients=True))
        circuit, times = simulator.compile(generators), []
        for turn in range(8):
            start = time.perf_counter()
            found = simulator.evaluate(circuit, angles + 1e-3 * turn)
            times.append(time.perf_counter() - start)
        return {"seconds": np.median(times[1:]), "answer": np.hstack(found)}


def run_of_a_chain(atoms, folder):
    """Each rank leaves its peak memory in the folder."""
    with joined() as ranks:
        if ranks.rank:
            serve(ranks)
        else:
            settings = RunSettings(method="ni-ducc", layers=1, max_evaluations=2, skip_fci=True)
            execute(Request(chain(atoms), settings, Execution(hamiltonian="matrix-free")), Path(folder, "run"), ranks)
    Path(folder, f"{ranks.rank}.peak").write_text(str(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024))
    return None if ranks.rank else {"energy": liepool.load_run(Path(folder, "run")).energy}


def peaks(atoms, count):
    with tempfile.TemporaryDirectory() as folder:
        found = on_ranks(count, run_of_a_chain, atoms, folder)
        return found | {"peaks": np.array([int(Path(folder, f"{rank}.peak").read_text()) for rank in range(count)])}


def main():
    found = {count: on_ranks(count, evaluations_of_water) for count in (1, 2)}
    table(
        ["one-thread ranks", "an evaluation of water", "gain", "answers differ by"],
        *(
            (
                count,
                duration(own["seconds"]),
                f"{found[1]['seconds'] / own['seconds']:.2f}×",
                agreement(own["answer"], found[1]["answer"], 0),
            )
            for count, own in found.items()
        ),
    )
    # An idle process is one that makes the same run on a state of no size to speak of.
    found = {count: (peaks(14, count), peaks(8, count)["peaks"]) for count in (1, 2, 4)}
    held = {count: (own["peaks"] - idle).max() for count, (own, idle) in found.items()}
    table(
        ["ranks", "peaks for H14, GB", "the fullest, less an idle one", "of a lone rank's", "energies differ by"],
        *(
            (
                count,
                ", ".join(f"{peak / 1e9:.2f}" for peak in own["peaks"]),
                f"{held[count] / 1e9:.2f} GB",
                f"{held[count] / held[1]:.2f}",
                agreement(own["energy"], found[1][0]["energy"], 0),
            )
            for count, (own, _) in found.items()
        ),
    )
