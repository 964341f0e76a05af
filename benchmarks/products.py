"""H·ψ among a million selected determinants of 48-qubit water, beside SBD, Fulqrum and PyCI"""

import json
import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import liepool
from benchmarks.harness import ROOT, agreement, apart, duration, launch, table
from benchmarks.selected import LARGE_WATER
from liepool.algebra import f2
from liepool.methods.base import Setup
from liepool.methods.builtin.uccsd import Uccsd
from liepool.methods.settings import RunSettings
from liepool.problems.molecular import Molecular
from liepool.simulators.base import Objective
from liepool.simulators.execution import Execution
from liepool.simulators.ranks import ALONE
from liepool.simulators.selected.hamiltonian import SelectedHamiltonian
from liepool.simulators.selected.selection import select
from liepool.simulators.selected.table import Table
from liepool.simulators.selected.tape import Gates

PEERS = {"sbd": "SBD", "fulqrum": "Fulqrum", "pyci": "PyCI"}


def water():
    return Molecular(liepool.load_molecule(LARGE_WATER, basis="cc-pvdz").integrals)


def write_input(problem, size, path):
    """The largest determinants of UCCSD at MP2's angles."""
    start = Uccsd(Setup(problem, RunSettings(method="uccsd"))).first_state()
    gates = Gates.of(start.generators, problem.qubits)
    found = select(problem, gates, start.angles, 1e-4, max_states=2**25, min_states=size, is_replay=True)
    held, ket = found.state.whole()
    largest = np.sort(np.argsort(-abs(ket), kind="stable")[:size])
    integrals = {name: getattr(problem.integrals, name) for name in ("constant", "one_body", "two_body")}
    np.savez(path, states=held.states[largest], ket=ket[largest] / np.linalg.norm(ket[largest]), **integrals)


def ours(path):
    problem, given = water(), np.load(path)
    states, ket = given["states"], given["ket"]
    flips = f2.null_space(problem.symmetries, problem.qubits)
    for size in (1000, len(ket)):  # The first turn loads the kernels.
        start = time.perf_counter()
        hamiltonian = SelectedHamiltonian(problem, flips, Execution(), ALONE, Objective(holds_counts=False))
        stored = hamiltonian.store(Table.of(states[:size], problem.qubits))
        built = time.perf_counter()
        image = hamiltonian.apply(stored, ket[:size])
    return {"set_up": built - start, "product": time.perf_counter() - built, "energy": float(ket @ image)}


def theirs(peer, path):
    """SBD and Fulqrum are compiled from source, and SBD against a system's MPI, so they may live apart."""
    python = sys.executable if peer == "pyci" else os.environ.get("PEERS_PYTHON", sys.executable)
    output, _, memory = launch([python, ROOT / "benchmarks" / "product_peers.py", peer, path])
    return json.loads(output.splitlines()[-1]) | {"memory": memory}


def rows(problem, size, peers):
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder, "input.npz"))
        write_input(problem, size, path)
        found = {"liepool": apart(ours, path)} | {PEERS[peer]: theirs(peer, path) for peer in peers}
    us = found["liepool"]
    for name, own in found.items():
        ratio = (own["set_up"] + own["product"]) / (us["set_up"] + us["product"])
        times = duration(own["set_up"]), duration(own["product"]), f"{ratio:.3g}×"
        yield f"{size:,}", name, *times, f"{own['memory']:.1f} GB", agreement(own["energy"], us["energy"])


def main():
    problem = water()
    table(
        [
            "determinants",
            "program",
            "set-up",
            "a product",
            "both, against us",
            "peak memory",
            "energies differ by",
        ],
        *rows(problem, 10**5, PEERS),
        *rows(problem, 10**6, ["sbd", "fulqrum"]),  # PyCI, the slowest, would take many minutes.
    )
