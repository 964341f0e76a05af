"""Whole commands on threads and ranks, the share of them that is serial, and the memory of a rank"""

import json
import os
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np

import liepool
from benchmarks.harness import WATER, agreement, duration, launch, launcher, table
from benchmarks.selected import LARGE_WATER, N2_ATOMS, N2_EXACT, WATER_EXACT

NODE_CORES = 40
ADAPT = "--basis cc-pvdz --method fermionic-adapt"


def on_cores(molecule, options, repeats):
    """The median seconds on one thread, on two, on two one-thread ranks, and of the two-thread run's serial part.

    They take turns, and must agree.
    """
    seconds, energies = [], []
    for _ in range(repeats):
        alone, threads, ranks = (watched(molecule, options, *cores) for cores in [(1, 1), (2, 1), (1, 2)])
        seconds.append([alone.seconds, threads.seconds, ranks.seconds, threads.seconds - threads.shared_seconds])
        energies += [alone.energy, threads.energy, ranks.energy]
    agreement(energies, energies[0], 0)
    return np.median(seconds, axis=0)


def row(name, alone, threads, ranks, serial):
    """By Amdahl's law, more cores shorten only the shared part. What two ranks add to two threads stays too."""
    shared_on_one_core = 2 * (threads - serial)
    on_a_node = serial + shared_on_one_core / NODE_CORES
    on_four = serial + max(0, ranks - threads) + shared_on_one_core / (4 * NODE_CORES)
    times = map(duration, (alone, threads, ranks))
    ratios = (
        f"{alone / threads:.2f}×",
        f"{ranks / threads:.2f}",
        f"{duration(serial)}, {serial / alone:.0%}",
        f"{alone / on_a_node:.1f}×",
        f"{alone / on_four:.1f}×",
    )
    print(name, alone, threads, ranks, serial, file=sys.stderr, flush=True)
    return name, *times, *ratios


class Watched(NamedTuple):
    energy: float
    seconds: float
    shared_seconds: float
    """In which more than one thread was at work."""
    peaks: np.ndarray
    """Of the ranks, in gigabytes, the largest first."""


def watched(molecule, options, threads, ranks):
    with tempfile.TemporaryDirectory() as folder, mock.patch.dict(os.environ, OMP_NUM_THREADS=str(threads)):
        program, out = [sys.executable, "-m", "benchmarks.note_taker", folder], Path(folder, "run")
        _, seconds, _ = launch([*launcher(ranks), *program, "run", molecule, *options.split(), "--out", out])
        shared, peaks = np.array([json.loads(path.read_text()) for path in Path(folder).glob("*.notes")]).T
        return Watched(liepool.load_run(out).energy, seconds, shared.max(), np.sort(peaks)[::-1] / 1e9)


def memory_table(n2, options):
    """An idle process makes the same run in a basis so small that the state takes no memory to speak of."""
    idle = "--basis sto-3g --method fermionic-adapt --simulator selected --skip-fci --max-parameters 20"
    found = {ranks: watched(n2, options, 1, ranks).peaks for ranks in (1, 4)}
    held = {ranks: (own - watched(n2, idle, 1, ranks).peaks).max() for ranks, own in found.items()}
    table(
        ["ranks", "peaks for N2, GB", "the fullest, less an idle one", "of a lone rank's"],
        *(
            (ranks, ", ".join(f"{peak:.2f}" for peak in own), f"{held[ranks]:.2f} GB", f"{held[ranks] / held[1]:.2f}")
            for ranks, own in found.items()
        ),
    )


def main():
    water = f"{ADAPT} --exact-energy={WATER_EXACT} --target-error 6e-4"
    nitrogen = f"{ADAPT} --exact-energy={N2_EXACT} --target-error 1.6e-3"
    exact = "--basis 6-31g --method ni-ducc --layers 6 --max-evaluations"
    with tempfile.TemporaryDirectory() as folder:
        n2 = Path(folder, "n2.xyz")
        n2.write_text(N2_ATOMS)
        for molecule, options in ((LARGE_WATER, f"{water} --max-parameters 20"), (WATER, f"{exact} 1")):
            watched(molecule, options, 1, 2)  # So that the kernels are compiled.
        times = ["one thread", "two threads", "two ranks"]
        table(
            ["run", *times, "two threads gain", "ranks over threads", "serial", "40 cores gain", "4 such nodes gain"],
            row("48-qubit water to 6e-4 Ha", *on_cores(LARGE_WATER, water, repeats=3)),
            row("56-qubit N2 to 1.6e-3 Ha", *on_cores(n2, nitrogen, repeats=1)),
            row("26-qubit water, exact", *on_cores(WATER, f"{exact} 12", repeats=1)),
        )
        memory_table(n2, nitrogen)
