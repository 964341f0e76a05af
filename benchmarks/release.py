"""Against the first release, run in turn: water in 6-31G from the XYZ file, excitations of H12, and FCI"""

import compileall
import json
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from unittest import mock

from benchmarks.harness import ROOT, WATER, agreement, duration, launch, table

RELEASE = "37b801a"
ACCURACY = 1.6e-3
NI_DUCC, MB_ADAPT = "--method ni-ducc --layers 2", "--method mb-adapt --batch 30"
TURNS = 5
# These two programs run under both versions, so they use only what both have.
EXCITATIONS = """
import json, time, numpy as np, liepool
from pyscf import gto
from liepool.algebra.tapering import Tapering
from liepool.pools.excitations import allowed_excitations
from liepool.pools.qubit_excitations import qubit_excitation
from liepool.simulator.assembly import assemble
integrals = liepool.load_molecule(gto.M(atom=[("H", (0, 0, 0.8 * k)) for k in range(12)])).integrals
tapering = Tapering.of(24, integrals.symmetries)
generators = [qubit_excitation(24, e) for n in (1, 2) for e in allowed_excitations(integrals, tapering, n)]
simulator, times = assemble(integrals, generators), []
circuit = simulator.compile(generators)
for turn in range(4):
    start = time.perf_counter()
    found = simulator.evaluate(circuit, 0.02 * np.sin(turn + np.arange(len(generators))))
    times.append(time.perf_counter() - start)
print(json.dumps({"seconds": np.median(times[1:]), "energy": found.energy}))
"""
FCI = f"""
import json, time, liepool
try:
    from liepool.runs.references import compute_reference
except ImportError:
    from liepool.chemistry.reference import Reference
    compute_reference = Reference.of
integrals = liepool.load_molecule({str(WATER)!r}, basis="6-31g").integrals
start = time.perf_counter()
energy = compute_reference(integrals).fci_energy
print(json.dumps({{"seconds": time.perf_counter() - start, "energy": energy}}))
"""


def whole_run(options):
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "liepool", "run", WATER, "--basis", "6-31g", *options.split(), "--out", out]
        _, taken, memory = launch([*command, "--target-error", ACCURACY])
        return json.loads(Path(out, "summary.json").read_text()) | {"seconds": taken, "memory": memory}


def program(text):
    output, _, memory = launch([sys.executable, "-c", text])
    return json.loads(output) | {"memory": memory}


def median_run(runs):
    return sorted(runs, key=lambda run: run["seconds"])[len(runs) // 2]


def main():
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(["git", "archive", RELEASE, "src"], cwd=ROOT, capture_output=True, check=True)
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        for source in (Path(folder, "src"), ROOT / "src"):
            compileall.compile_dir(source, quiet=1)

        def both(work, **environment):
            with mock.patch.dict(os.environ, environment):
                with mock.patch.dict(os.environ, PYTHONPATH=f"{folder}/src"):
                    before = work()
                return before, work()

        def row(name, work, turns=TURNS, tolerance=1e-9, **environment):
            before, now = map(median_run, zip(*(both(work, **environment) for _ in range(turns)), strict=True))
            times = duration(before["seconds"]), duration(now["seconds"]), f"{before['seconds'] / now['seconds']:.2f}×"
            return name, *times, f"{now['memory']:.2f} GB", agreement(now["energy"], before["energy"], tolerance)

        both(partial(whole_run, "--method ni-ducc --layers 1 --max-evaluations 2"))  # Compiles the kernels.
        table(
            ["work", "first release", "now", "gain", "peak memory", "energies differ by"],
            row(f"water, `{NI_DUCC}`", partial(whole_run, NI_DUCC)),
            # The two versions take different steps to the same target.
            row(f"water, `{MB_ADAPT}`", partial(whole_run, MB_ADAPT), turns=1, tolerance=1e-4),
            row(
                "an energy and gradient of H12's singles and doubles, one thread",
                partial(program, EXCITATIONS),
                turns=1,
                OMP_NUM_THREADS="1",
            ),
            row("FCI of water, with loading the kernels", partial(program, FCI)),
        )
