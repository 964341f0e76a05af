import sys
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from liepool.cli.options import MoleculePath, Out, Replace, with_settings
from liepool.methods.settings import RunSettings
from liepool.pools.options import PoolOptions
from liepool.problems.options import SourceOptions, describe_source, unit_of
from liepool.simulators.execution import Execution
from liepool.system.errors import interruptible

OPTION_GROUPS = {
    "Common options": "method options out target_error max_evaluations batch layers skip_fci help",
    "The molecule or Hamiltonian": " ".join(SourceOptions.model_fields),
    "Going on": "extend start_from replace",
    "More ways to stop": "max_parameters tolerance",
    "The state and its orbitals": "below any_spin spin_penalty orbitals optimise_orbitals",
    "The device": "shots coupling gate_error",
    "Large problems": "simulator max_determinants exact_method exact_energy",
    "The pool": " ".join(["pool", "pool_kind", *PoolOptions.model_fields]),
    "The solver": "selection growth tetris inner_iterations step_factor surrogate recycle_hessian prune kicks restarts",
    "The machine": " ".join([*Execution.model_fields, "ranks", "fci"]),
}


class RunCommand(TyperCommand):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        records = {parameter.name: parameter.get_help_record(ctx) for parameter in self.get_params(ctx)}
        for title, names in {"Arguments": "molecule", **OPTION_GROUPS}.items():
            with formatter.section(title):
                formatter.write_dl([record for name in names.split() if (record := records[name])])


@with_settings
def run(
    molecule: MoleculePath,
    *,
    out: Out,
    settings: RunSettings,
    pool: Annotated[
        Path | None, typer.Option(help="Use these strings, as they stand unless --y-placement cycled.")
    ] = None,
    source_options: SourceOptions,
    execution: Execution,
    ranks: Annotated[int | None, typer.Option(min=1, help="Fail unless MPI started this many ranks.")] = None,
    fci: Annotated[Path | None, typer.Option(help="An fci.json from `liepool integrals`, to spare the FCI.")] = None,
    start_from: Annotated[
        Path | None, typer.Option(metavar="RUN", help="Begin from this run's ansatz, as along a scan.")
    ] = None,
    below: Annotated[
        list[Path] | None,
        typer.Option(metavar="RUN", help="A run of a lower root; repeat it for each. By default they are made first."),
    ] = None,
    extend: Annotated[
        bool, typer.Option("--extend", help="Go on with the run in DIR; only its stopping rules may differ.")
    ] = False,
    replace: Replace = False,
) -> None:
    """Run one VQE. The same command on the same DIR resumes.

    Writes summary.json, trace.csv, ansatz.csv, steps.npz and integrals.fcidump or hamiltonian.txt.
    """
    try:
        with interruptible():
            from liepool.simulators.ranks import joined

            with joined(ranks, execution.device == "cuda") as world:
                if world.rank:
                    from liepool.simulators.choice import serve

                    return serve(world)
                from liepool.algebra.block import Block
                from liepool.chemistry.perturbation import describe_approximations
                from liepool.pools.poolfile import read_pool
                from liepool.problems.sources import load
                from liepool.runs.reporting import describe, describe_truncation
                from liepool.runs.request import Request
                from liepool.runs.run import execute

                loaded = load(molecule, source_options)
                strings = read_pool(pool, loaded.qubits, source_options.qiskit_order) if pool else None
                request = Request(
                    loaded,
                    settings,
                    execution,
                    pool=None if strings is None else [Block(string) for string in strings],
                    pool_file=pool,
                    energies_file=fci,
                    start_from=start_from,
                    below=below or (),
                    extend=extend,
                    replace=replace,
                )
                summary = execute(request, out, world).summary
    except KeyboardInterrupt as interruption:
        print(f"liepool: {str(interruption) or 'interrupted'}; the same command resumes from {out}", file=sys.stderr)
        raise typer.Exit(getattr(interruption, "exit_status", 130)) from None
    values = [summary[key] for key in ("energy", "error", "cnots", "parameters", "evaluations")]
    costs = describe(*values, unit=unit_of(loaded.description))  # type: ignore[misc]
    if summary["spin_squared"] is None:
        state = f"from |{summary['reference']}⟩"
        if species := summary.get("particles"):
            numbers = " + ".join(str(one["number"]) for one in species)
            state += f", in the sector of {numbers} particles, ⟨N⟩ {summary['electrons']:.4f}"
    else:
        state = f"⟨N⟩ {summary['electrons']:.4f}, ⟨S²⟩ {abs(summary['spin_squared']):.4f}"
    if summary.get("shots") is not None:
        costs += f", {summary['shots']:,} shots\nthat is the circuit's true energy, which the run itself never saw"
    if "molecule" in summary:
        print(describe_source(summary["molecule"]))
    if summary.get("determinants"):
        costs += f"\n{describe_truncation(summary['determinants'], summary['truncation_error'])}"
    if summary.get("root") is not None:
        state = f"root {summary['root']}" + (f" of {summary['irrep']}" if summary["irrep"] else "") + f", {state}"
    if summary.get("exact_method") == "selected-ci":
        exact = f"{summary['fci_energy']:.6f} ± {summary['exact_uncertainty']:.1e} Ha"
        costs += f"\nthe exact energy, by selected CI, is {exact}"
    elif approximations := describe_approximations(summary):
        costs += f"\nno FCI; for comparison, {approximations}"
    print(f"{costs}\n{state}; stopped by {summary['stop_reason']}; results in {out}")
    return None
