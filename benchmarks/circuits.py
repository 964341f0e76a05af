"""Block-ADAPT beside CEO-ADAPT at chemical accuracy and in equal orbitals, on molecules that neither was tuned on."""

import statistics
import tempfile

import liepool
from benchmarks import zoo
from benchmarks.harness import table

ACCURACY = 1.6e-3
METHODS = ("block-adapt", "ceo-adapt")
ORBITALS = {"orbitals": "natural", "optimise_orbitals": True}


def outcome(molecule, method):
    with tempfile.TemporaryDirectory() as out:
        return liepool.run(molecule, method, out, target_error=ACCURACY, max_parameters=1000, **ORBITALS).summary


def main():
    found = {name: [outcome(zoo.load(name), method) for method in METHODS] for name in zoo.NAMES}

    def shown(run):
        return f"{run['cnots']:,}" + ("" if run["stop_reason"] == "target_error" else f", missed: {run['error']:.1e}")

    table(["molecule", *METHODS], *([name, *map(shown, runs)] for name, runs in found.items()))
    # Where Hartree-Fock is accurate already, both need no gate.
    both = [
        runs for runs in found.values() if all(run["stop_reason"] == "target_error" and run["cnots"] for run in runs)
    ]
    for cost in ("cnots", "cnot_depth", "parameters", "evaluations", "shift_evaluations"):
        ratios = [ours[cost] / theirs[cost] for ours, theirs in both]
        mean, losses = statistics.geometric_mean(ratios), sum(ratio > 1 for ratio in ratios)
        print(f"{cost}: {mean:.2f} of CEO-ADAPT's in the geometric mean of {len(both)}, and more on {losses}")
