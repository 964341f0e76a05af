"""Block-ADAPT with a gate error, beside its default and MB-ADAPT by gain, on molecules that none was tuned on."""

import statistics

import liepool
from benchmarks import zoo
from benchmarks.harness import table
from liepool.noise.options import NoiseOptions
from liepool.runs.noise import NoiseStudy

COMMON = {"target_error": 1.6e-3, "max_parameters": 1000, "orbitals": "natural", "optimise_orbitals": True}
RUNS = {
    # So small a gate error lets each run arrive.
    "with --gate-error": {"method": "block-adapt", "gate_error": 1e-7},
    "block-adapt": {"method": "block-adapt"},
    "mb-adapt by gain": {"method": "mb-adapt", "selection": "gain"},
}
PRICES = ("susceptibility", "cnots", "cnot_depth", "rotations", "shift_evaluations")


def outcome(molecule, options):
    run = liepool.run(molecule, **COMMON, **options)
    return run.summary | NoiseStudy(run, NoiseOptions(gate_error=0)).energies(len(run.trace) - 1, 0.0)


def main():
    found = {name: [outcome(zoo.load(name), options) for options in RUNS.values()] for name in zoo.NAMES}

    def shown(run):
        missed = "" if run["stop_reason"] == "target_error" else f", missed: {run['error']:.1e}"
        return f"{run['checked_susceptibility']:.3g}{missed}"

    table(["checked dE/dp", *RUNS], *([name, *map(shown, runs)] for name, runs in found.items()))
    # Where Hartree-Fock is accurate already, no gate is needed.
    arrived = [runs for runs in found.values() if all(r["stop_reason"] == "target_error" and r["cnots"] for r in runs)]
    ratios = [
        ours["checked_susceptibility"] / min(r["checked_susceptibility"] for r in rest) for ours, *rest in arrived
    ]
    print(
        f"checked dE/dp: {statistics.geometric_mean(ratios):.2f} of the better of the two in the geometric mean of "
        f"{len(ratios)}, more on {sum(ratio > 1 for ratio in ratios)}, and at most {max(ratios):.2f}\n"
    )
    keys = ("checked_susceptibility", *PRICES)
    means = [[statistics.geometric_mean(runs[k][key] for runs in arrived) for key in keys] for k in range(len(RUNS))]
    table(
        ["geometric mean", *keys],
        *([name, *(f"{mean:,.1f}" for mean in own)] for name, own in zip(RUNS, means, strict=True)),
    )
