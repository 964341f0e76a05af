"""The shots of one energy, as ε²M in Ha², by grouping; and the time of a plan for 26-qubit water"""

import json
import math
import sys
import tempfile

from pyscf import gto

import liepool
from benchmarks.harness import duration, launch, table, water
from liepool.runs.shots import Measurement

GROUPINGS = ("qubit-wise", "commuting", "split")
X, Z = math.sin(math.radians(107.6 / 2)), math.cos(math.radians(107.6 / 2))
MOLECULES = {
    "H2": "H 0 0 0; H 0 0 1",
    "LiH": "Li 0 0 0; H 0 0 1",
    "BeH2": "H 0 0 -1; Be 0 0 0; H 0 0 1",
    "H2O, 107.6°": f"O 0 0 0; H {X} 0 {Z}; H {-X} 0 {Z}",
}


def row(name, atoms):
    run = liepool.run(gto.M(atom=atoms), "fermionic-adapt", target_error=2e-6)
    found = [Measurement(run, grouping).figures() for grouping in GROUPINGS]
    return (
        name,
        *(f"{own['variance']:.3f}" for own in found),
        found[-1]["groups"],
        f"{found[-1]['mean_basis_cnots']:.1f}",
    )


def main():
    table(["molecule", *GROUPINGS, "groups", "CNOTs of a mean basis change"], *map(row, MOLECULES, MOLECULES.values()))
    with tempfile.TemporaryDirectory() as out:
        liepool.run(water(), "ni-ducc", out, layers=2, target_error=1.6e-3)
        command = [sys.executable, "-m", "liepool", "shots", out, "--json", "--out", f"{out}/plan.json"]
        output, taken, memory = launch(command)
    print(f"Water, after NI-DUCC: {json.loads(output)}, in {duration(taken)} and {memory:.1f} GB.")
