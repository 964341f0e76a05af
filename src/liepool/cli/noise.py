"""The commands `noise`, `sample` and `measure`, for a finished run on a noisy device."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from liepool.cli.options import AsJson, RunPath, with_settings
from liepool.cli.results import spare_its_files
from liepool.noise.options import NoiseOptions, SampleOptions
from liepool.problems.options import format_energy, unit_of
from liepool.system.errors import InputError

CalibrationPath = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="IBM's backend properties as JSON: an error for each edge, in place of one P."),
]
_NOT_MODELLED = (
    "errors of one-qubit gates, idle qubits, crosstalk, coherent errors, leakage, and the CNOTs of basis changes"
)


@with_settings
def noise(
    run: RunPath,
    *,
    options: NoiseOptions,
    calibration: CalibrationPath = None,
    step: Annotated[
        int | None, typer.Option(metavar="K", help="The circuit of this iteration of trace.csv, and not the last.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Simulate a run's circuit with Pauli errors after its CNOTs, with and without mitigation."""
    from liepool.runs.finished import load_run
    from liepool.runs.noise import NoiseStudy

    finished = load_run(run)
    found = NoiseStudy(finished, options, calibration).report(step)
    if as_json:
        print(json.dumps(found, indent=1))
        return

    unit, exact = unit_of(finished.summary.get("molecule", {})), found["exact_energy"]
    mean = "a mean" if calibration else "a"
    print(
        f"step {found['step']}: {found['cnots']:,} CNOTs at {mean} gate error of {found['gate_error']:.3g}, "
        f"and {found['rotations']:,} non-Clifford rotations"
    )
    print(f"noiseless        {_energy(found['noiseless_energy'], None, exact, unit)}")
    print(f"noisy            {_energy(found['energy'], found['standard_error'], exact, unit)}")
    for title, name in (("checked", "checked"), ("and extrapolated", "mitigated")):
        line = _energy(found[f"{name}_energy"], found[f"{name}_standard_error"], exact, unit)
        if found[f"{name}_energy"] is not None:
            line += f", for {found[f'{name}_shot_factor']:.3g} times the shots"
        print(f"{title:<16} {line}")
    print(f"the check        {found['acceptance']:.2%} of the shots pass (symmetries: {found['symmetries']})")
    print(f"dE/dp            {found['susceptibility']:.4g}{unit}, and {found['checked_susceptibility']:.4g} checked")
    plain, checked = _tolerable(found, "tolerable"), _tolerable(found, "checked_tolerable")
    print(f"tolerable error  {plain}, and {checked} checked, to stay within 1.6e-3{unit}")
    if found["checked_tolerable_error"] is None:
        misreads = calibration if options.readout_error is None else options.readout_error
        print(f"                 {_why_none_is_tolerable(exact, bool(misreads))}")
    print(f"best step        {found['best_step']}, and {found['checked_best_step']} checked")
    print(f"not modelled     {_NOT_MODELLED}")


@with_settings
def sample(
    run: RunPath,
    *,
    options: SampleOptions,
    out: Annotated[Path, typer.Option(metavar="COUNTS", help="The JSON file to write.")],
    plan: Annotated[
        Path | None, typer.Option("--plan", metavar="PLAN", help="Sample each group of this plan of `liepool shots`.")
    ] = None,
    calibration: CalibrationPath = None,
) -> None:
    """Write the counts that a noisy device would give for a run's circuit, with qubit 0 on the right."""
    from liepool.runs import counts
    from liepool.runs.finished import load_run
    from liepool.system.files import write_atomically

    finished = load_run(run)
    spare_its_files(finished, out)
    if out.resolve() in {file.resolve() for file in (plan, calibration) if file}:
        raise InputError(f"{out}: is an input, and would be overwritten; choose another --out")
    found = counts.sample(finished, options, calibration, plan)
    write_atomically(out, json.dumps(found, indent=1) + "\n")
    print(f"{out}: {options.shots:,} shots ({'groups' if plan else 'different outcomes'}: {len(found):,})")


def measure(
    run: RunPath,
    counts: Annotated[
        Path, typer.Argument(metavar="COUNTS", help="JSON: a list of Qiskit's counts, one for each group of the plan.")
    ],
    plan: Annotated[Path, typer.Option("--plan", metavar="PLAN", help="The plan of `liepool shots` that was run.")],
    as_json: AsJson = False,
) -> None:
    """Turn a device's counts for a plan into an energy, with and without the symmetry check."""
    from liepool.runs.finished import load_run

    finished = load_run(run)
    found = finished.measure(counts, plan)
    if as_json:
        print(json.dumps(found, indent=1))
        return
    unit, exact = unit_of(finished.summary.get("molecule", {})), finished.summary["fci_energy"]
    print(f"measured   {_energy(found['energy'], found['standard_error'], exact, unit)}")
    print(f"checked    {_energy(found['checked_energy'], found['checked_standard_error'], exact, unit)}")
    print(f"the check  {found['acceptance']:.2%} of {found['shots']:,} shots pass")


def _energy(energy: float | None, standard_error: float | None, exact: float | None, unit: str) -> str:
    if energy is None:
        return "unknown, since too few shots pass the check"
    spread = "" if standard_error is None else f" ± {standard_error:.1e}"
    return f"{format_energy(energy)}{spread}{unit}" + ("" if exact is None else f", error {energy - exact:.2e}")


def _why_none_is_tolerable(exact: float | None, has_readout_errors: bool) -> str:
    if exact is None:
        return "the run has no exact energy"
    cause = "no step is within 1.6e-3 of the exact energy, even with perfect gates"
    return f"{cause}; try --readout-error 0" if has_readout_errors else cause


def _tolerable(found: dict[str, Any], name: str) -> str:
    gate_error = found[f"{name}_error"]
    return "none" if gate_error is None else f"{gate_error:.2e} at step {found[f'{name}_step']}"
