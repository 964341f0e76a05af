"""The commands `plot`, `export` and `shots`, for finished runs."""

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from liepool.cli.options import AsJson, RunPath
from liepool.system.errors import InputError

if TYPE_CHECKING:
    from liepool.runs.finished import Run


def plot(
    runs: Annotated[list[Path], typer.Argument(metavar="RUN...", help="The folders of finished runs.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The figure to write: .png, .pdf or .svg.")],
    against: Annotated[
        list[str] | None,
        typer.Option(
            metavar="COST",
            help="A column of trace.csv, or total_shots; repeat it.  [default: cnots, evaluations, parameters]",
        ),
    ] = None,
) -> None:
    """Plot how the errors of runs fall with their costs, with a row for each molecule."""
    from liepool.plots.convergence import plot_runs
    from liepool.runs.finished import load_run

    plot_runs([load_run(run) for run in runs], out, against or ())
    print(out)


def export(
    run: RunPath,
    out: Annotated[
        Path | None, typer.Option(help="The file to write, or - to print.  [default: RUN/circuit.qasm]")
    ] = None,
    compile: Annotated[bool, typer.Option("--compile", help="Shorten the circuit with Qiskit's synthesis.")] = False,
    hamiltonian: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write the Pauli strings to measure.")
    ] = None,
    coupling: Annotated[
        str | None, typer.Option(metavar="GRAPH", help="Route it on line, grid, heavy-hex, or a file of edges `a b`.")
    ] = None,
    step: Annotated[
        int | None, typer.Option(metavar="K", help="The circuit of this iteration of trace.csv, and not the last.")
    ] = None,
) -> None:
    """Write OpenQASM 2 that prepares a run's final state from |0…0⟩."""
    from liepool.runs.export import circuit_of, hamiltonian_text
    from liepool.runs.finished import load_run
    from liepool.runs.results import CIRCUIT
    from liepool.runs.steps import step_of
    from liepool.system.files import write_atomically

    finished, path = load_run(run), out or run / CIRCUIT
    spare_its_files(finished, path, hamiltonian)
    chosen = step_of(finished, step)
    circuit, reported = circuit_of(chosen, compile, coupling), chosen.cnots
    note = f"{circuit.costs.cnots:,} CNOTs at depth {circuit.costs.depth:,}"
    note += f", where the run reports {reported:,}" if circuit.costs.cnots != reported else ""
    if hamiltonian:
        write_atomically(hamiltonian, hamiltonian_text(chosen, circuit))
    if str(path) == "-":
        print(circuit.qasm, end="")
        print(note, file=sys.stderr)
    else:
        write_atomically(path, circuit.qasm)
        print(f"{path}: {note}")


def shots(
    run: RunPath,
    precision: Annotated[float, typer.Option(help="The standard error of one energy.")] = 1.6e-3,
    grouping: Annotated[
        Literal["qubit-wise", "commuting", "split"],
        typer.Option(
            case_sensitive=False, help="Which terms are measured together. `split` shares a term among groups."
        ),
    ] = "split",
    as_json: AsJson = False,
    out: Annotated[Path | None, typer.Option(metavar="PLAN", help="Write the groups to measure, as JSON.")] = None,
) -> None:
    """Say how many shots one energy of a run's final state takes, and the whole run."""
    from liepool.runs.finished import load_run
    from liepool.runs.shots import Measurement
    from liepool.system.files import write_json

    finished = load_run(run)
    spare_its_files(finished, out)
    measurement = Measurement(finished, grouping, precision)
    found = measurement.figures()
    if out:
        write_json(out, measurement.plan())
    if as_json:
        print(json.dumps(found, indent=1))
        return
    print(
        f"one energy     {found['shots']:,} shots for a standard error of {precision:g} (ε²M = {found['variance']:.4g})"
    )
    print(
        f"the whole run  {found['total_shots']:.2e} shots, for {finished.summary['shift_evaluations']:,} such energies"
        "\nthat is a price, and does not predict a run; `liepool run --shots` counts real shots"
    )
    print(f"groups         {found['groups']:,} ({grouping})")
    print(
        f"basis changes  {found['mean_basis_cnots']:.1f} CNOTs in the mean, and {found['most_basis_cnots']:,} at most"
    )


def spare_its_files(run: "Run", *outputs: Path | None) -> None:
    from liepool.runs.folder import RunFolder
    from liepool.runs.results import CIRCUIT, problem_file

    folder = RunFolder(run.folder, problem_file(run))
    taken = {(run.folder / name).resolve() for name in (folder.record_name, *folder.files) if name != CIRCUIT}
    for file in filter(None, outputs):
        if file.resolve() in taken:
            raise InputError(f"{file}: would overwrite a file of the run, or the circuit; choose another name")
        taken.add(file.resolve())
