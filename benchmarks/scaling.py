"""Whole commands on threads and ranks, the share of them that is serial, and the memory of a rank"""

import os
import resource
import statistics
import sys
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np

from benchmarks.commands import timed
from benchmarks.harness import WATER, agreement, duration, launch, launcher, table
from benchmarks.selected import LARGE_WATER, N2_ATOMS, N2_EXACT, WATER_EXACT
from liepool import cli

NODE_CORES = 40
ADAPT = "--basis cc-pvdz --method fermionic-adapt"


def on_cores(molecule, options, repeats):
    """The median seconds on one thread, on two, and on two one-thread ranks. They take turns, and must agree."""
    seconds, energies = [], []
    for threads, ranks in repeats * [(1, 1), (2, 1), (1, 2)]:
        with mock.patch.dict(os.environ, OMP_NUM_THREADS=str(threads)):
            summary, taken, _ = timed(molecule, options, launcher(ranks), repeats=1)
        seconds.append(taken)
        energies.append(summary["energy"])
    agreement(energies, energies[0], 0)
    return [statistics.median(seconds[k::3]) for k in range(3)]


def row(name, alone, threads, ranks):
    """By Amdahl's law, n cores take s + (1 − s)/n of the time. Whatever two cores do not halve counts as serial."""
    serial, serial_on_ranks = (2 * shared / alone - 1 for shared in (threads, ranks))
    on_a_node = 1 / (serial + (1 - serial) / NODE_CORES)
    on_four = 1 / (serial_on_ranks + (1 - serial_on_ranks) / (4 * NODE_CORES))
    times = map(duration, (alone, threads, ranks))
    ratios = (
        f"{alone / threads:.2f}×",
        f"{ranks / threads:.2f}",
        f"{serial:.0%}",
        f"{on_a_node:.1f}×",
        f"{on_four:.1f}×",
    )
    print(name, alone, threads, ranks, file=sys.stderr, flush=True)
    return name, *times, *ratios


def run_and_note_the_peak():
    """The command line, after which each rank leaves its peak memory in the folder that comes first."""
    folder = Path(sys.argv.pop(1))
    try:
        cli.main()
    finally:
        (folder / f"{os.getpid()}.peak").write_text(str(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024))


def peaks(molecule, options, ranks):
    """In gigabytes, the largest first."""
    with tempfile.TemporaryDirectory() as folder, mock.patch.dict(os.environ, OMP_NUM_THREADS="1"):
        program = [sys.executable, "-m", "benchmarks.scaling", folder]
        launch([*launcher(ranks), *program, "run", molecule, *options.split(), "--out", Path(folder, "run")])
        return np.sort([int(path.read_text()) / 1e9 for path in Path(folder).glob("*.peak")])[::-1]


def memory_table(n2, options):
    """An idle process makes the same run in a basis so small that the state takes no memory to speak of."""
    idle = "--basis sto-3g --method fermionic-adapt --simulator selected --skip-fci --max-parameters 20"
    found = {ranks: peaks(n2, options, ranks) for ranks in (1, 4)}
    held = {ranks: (own - peaks(n2, idle, ranks)).max() for ranks, own in found.items()}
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
            timed(molecule, options, launcher(2), repeats=1)  # So that the kernels are compiled.
        times = ["one thread", "two threads", "two ranks"]
        table(
            ["run", *times, "two threads gain", "ranks over threads", "serial", "40 cores gain", "4 such nodes gain"],
            row("48-qubit water to 6e-4 Ha", *on_cores(LARGE_WATER, water, repeats=3)),
            row("56-qubit N2 to 1.6e-3 Ha", *on_cores(n2, nitrogen, repeats=1)),
            row("26-qubit water, exact", *on_cores(WATER, f"{exact} 12", repeats=1)),
        )
        memory_table(n2, nitrogen)


if __name__ == "__main__":
    run_and_note_the_peak()
