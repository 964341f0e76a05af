"""Run under mpiexec: every method on a small molecule, with all sizes scaled down until the ranks really share it.

Usage: shared_runs.py OUT cpu|cuda [NAME ...]
"""

import json
import sys
from pathlib import Path

from liepool.methods.settings import RunSettings
from liepool.runs.request import Request
from liepool.runs.run import execute
from liepool.simulators import choice
from liepool.simulators.dense import leading, simulator
from liepool.simulators.dense.cpu import backend, blocks, cosets, direct, direct_tables, fused
from liepool.simulators.dense.cuda import plan
from liepool.simulators.dense.mpi import exchange
from liepool.simulators.execution import Execution
from liepool.simulators.ranks import joined
from support.molecules import molecule

RUNS = {
    "ni-ducc": {"layers": 1, "max_evaluations": 3, "optimise_orbitals": True},
    "mb-adapt": {"batch": 8, "max_parameters": 12, "inner_iterations": 2, "hamiltonian": "csr"},
    "block-adapt": {"max_parameters": 6, "inner_iterations": 2, "optimise_orbitals": False},
    "tups": {"layers": 1, "max_evaluations": 3},
    "qeb-adapt": {"batch": 4, "max_parameters": 4, "inner_iterations": 2},
    "ceo-adapt": {"max_parameters": 3, "inner_iterations": 2},
}


def scale_down():
    cosets.COSET_BITS = fused.COSET_BITS = blocks.COSET_BITS = 5
    plan.COSET_BITS, plan.THREADS = 7, 32
    simulator._LARGE, leading._LARGEST, direct._ROUND_AMPLITUDES = 8, 200, 4000
    exchange.MAX_MESSAGE, backend._PIECE_LINES = 3000, 128
    direct_tables.panel_width = lambda columns: 32


def main(out, device, *names):
    scale_down()
    with joined(with_gpus=device == "cuda") as ranks:
        if ranks.rank:
            return choice.serve(ranks)
        loaded, built, build = molecule("H8" if device == "cpu" else "BeH2 bent"), [], choice._build
        choice._build = lambda *arguments: built.append(build(*arguments)) or built[-1]
        for name in names or RUNS:
            options = {"hamiltonian": "matrix-free"} | RUNS[name]
            execution = Execution(device=device, hamiltonian=options.pop("hamiltonian"))
            execute(Request(loaded, RunSettings.checked(options | {"method": name}), execution), Path(out, name), ranks)
            shared = built[-1].exchange
            Path(out, name, "share.json").write_text(json.dumps(shared.size / int(shared.cuts[-1])))
    return None


if __name__ == "__main__":
    main(*sys.argv[1:])
