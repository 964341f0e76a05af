"""Exact energies by selected CI, beside PyCI"""

import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import liepool
from benchmarks.harness import ROOT, apart, duration, launch, table
from liepool.selected_ci.growth import Series
from liepool.selected_ci.reference import FIRST_SERIES, extrapolate
from liepool.system.files import read_json

WATER = ROOT / "config" / "water-48.xyz"
# Wang, Li and Lu, J. Chem. Theory Comput. 15, 3558 (2019).
EXACT = {"water": -76.2418601, "N2": -109.282173}
ACCURACY = 5e-5


def first_accurate(stages, in_a_row):
    """Of (seconds, determinants, energy) in turn: the first of so many that are all accurate."""
    accurate = []
    for stage in stages:
        accurate = [*accurate, stage] if abs(stage[2] - EXACT["water"]) <= ACCURACY else []
        if len(accurate) == in_a_row:
            return dict(zip(("seconds", "determinants", "energy"), accurate[0], strict=True))
    sys.exit("no stage is accurate")


def ours():
    integrals = liepool.load_molecule(WATER, basis="cc-pvdz").integrals
    loading = Series(integrals, integrals.start, 0, any_spin=False)  # Of the kernels.
    loading.grow_to(300)
    loading.natural_orbitals()

    def stages():
        start = time.perf_counter()
        first = Series(integrals, integrals.start, 0, any_spin=False)
        first.grow_to(FIRST_SERIES)
        series = first.in_natural_orbitals()
        for stage in series:
            yield time.perf_counter() - start, stage.determinants, extrapolate(series.stages)[0]

    with threadpool_limits(1, "blas"):
        return first_accurate(stages(), in_a_row=2)  # A lucky stage counts only for the peer.


def with_pyci(screening):
    """Heat-bath CI at thresholds that halve. It pays only for the last PT2, since it needs no extrapolation here."""
    import pyci

    integrals = liepool.load_molecule(WATER, basis="cc-pvdz").integrals  # In natural orbitals it takes longer.
    pyci.set_num_threads(int(os.environ["OMP_NUM_THREADS"]))

    def stages():
        start = time.perf_counter()
        physicists = np.ascontiguousarray(integrals.two_body.transpose(0, 2, 1, 3))
        hamiltonian = pyci.hamiltonian(integrals.constant, integrals.one_body, physicists)
        space = pyci.fullci_wfn(integrals.orbitals, integrals.alpha, integrals.beta)
        space.add_hartreefock_det()
        matrix = pyci.sparse_op(hamiltonian, space)
        energies, states = matrix.solve(n=1)
        for threshold in 8e-3 / 2 ** np.arange(7):
            added = len(space)
            while added > 0.05 * len(space):
                added = pyci.add_hci(hamiltonian, space, states[0], eps=threshold)
                matrix.update(hamiltonian, space)
                energies, states = matrix.solve(n=1, tol=1e-7)
            before = time.perf_counter()
            energy = pyci.compute_enpt2(hamiltonian, space, states[0], energies[0], screening)
            yield time.perf_counter() - start, len(space), energy
            start += time.perf_counter() - before

    return first_accurate(stages(), in_a_row=1)


def whole_command(name, molecule):
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "liepool", "integrals", molecule, "--basis", "cc-pvdz", "--out", out]
        _, taken, memory = launch(command)
        found = read_json(Path(out, "fci.json"), 4)["selected_ci"]
    error, uncertainty = found["energy"] - EXACT[name], found["uncertainty"]
    return name, f"{error:.1e}", f"{uncertainty:.1e}", f"{found['determinants']:,}", duration(taken), f"{memory:.1f} GB"


def main():
    found = {"liepool": apart(ours)}
    for screening in (1e-5, 1e-6):
        found[f"PyCI, PT2 screened at {screening:g}"] = apart(with_pyci, screening)

    def row(name, own):
        ratio, error = own["seconds"] / found["liepool"]["seconds"], own["energy"] - EXACT["water"]
        return name, duration(own["seconds"]), f"{ratio:.2g}×", f"{error:.1e}", f"{own['determinants']:,}"

    table(["program", "time", "against liepool", "error, Ha", "determinants"], *map(row, found, found.values()))
    with tempfile.TemporaryDirectory() as folder:
        nitrogen = Path(folder, "n2.xyz")
        nitrogen.write_text("N 0 0 0\nN 0 0 1.12079733\n")
        header = ["molecule", "error, Ha", "uncertainty", "determinants", "time", "peak memory"]
        table(header, whole_command("water", WATER), whole_command("N2", nitrogen))
