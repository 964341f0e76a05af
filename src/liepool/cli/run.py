import contextlib
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from liepool.chemistry.options import MoleculeOptions, describe_molecule
from liepool.cli.options import MoleculePath, Out, QiskitOrder, Replace, with_settings
from liepool.simulator.execution import Execution
from liepool.solvers.settings import RunSettings
from liepool.system.interruption import interruptible

if TYPE_CHECKING:
    from liepool.solvers.state import Row


@with_settings
def run(
    molecule: MoleculePath,
    *,
    out: Out,
    settings: RunSettings,
    pool: Annotated[
        Path | None, typer.Option(help="Use these strings, as they stand unless --y-placement cycled.")
    ] = None,
    qiskit_order: QiskitOrder = False,
    options: MoleculeOptions,
    execution: Execution,
    ranks: Annotated[int | None, typer.Option(min=1, help="Fail unless MPI started this many ranks.")] = None,
    fci: Annotated[Path | None, typer.Option(help="An fci.json from `liepool integrals`, to spare the FCI.")] = None,
    start_from: Annotated[
        Path | None, typer.Option(metavar="RUN", help="Begin from this run's ansatz, as along a scan.")
    ] = None,
    extend: Annotated[
        bool, typer.Option("--extend", help="Go on with the run in DIR; only its stopping rules may differ.")
    ] = False,
    replace: Replace = False,
) -> None:
    """Run one VQE. The same command on the same DIR resumes.

    Writes summary.json, trace.csv, ansatz.csv and integrals.fcidump.
    """
    try:
        with interruptible():
            from liepool.simulator.ranks import joined

            with joined(ranks) as world:
                if world.rank:
                    from liepool.simulator.assembly import serve

                    return serve(world)
                from liepool.chemistry.molecule import load_molecule
                from liepool.pools.poolfile import read_pool
                from liepool.runs.request import Request
                from liepool.runs.run import execute

                loaded = load_molecule(molecule, **options.model_dump())
                request = Request(
                    loaded,
                    settings,
                    execution,
                    pool=read_pool(pool, loaded.qubits, qiskit_order) if pool else None,
                    pool_file=pool,
                    reference_file=fci,
                    start_from=start_from,
                    extend=extend,
                    replace=replace,
                )
                with _progress() as show:
                    summary = execute(request, out, world, show).summary
    except KeyboardInterrupt as interruption:
        print(f"liepool: {str(interruption) or 'interrupted'}; the same command resumes from {out}", file=sys.stderr)
        raise typer.Exit(getattr(interruption, "exit_status", 130)) from None
    costs = _describe(*(summary[key] for key in ("energy", "error", "cnots", "parameters", "evaluations")))
    state = f"⟨N⟩ {summary['electrons']:.4f}, ⟨S²⟩ {abs(summary['spin_squared']):.4f}"
    if "molecule" in summary:
        print(describe_molecule(summary["molecule"]))
    print(f"{costs}\n{state}; stopped by {summary['stop_reason']}; results in {out}")
    return None


def _describe(energy: float, error: float | None, cnots: int, parameters: int, evaluations: int) -> str:
    from_fci = "" if error is None else f", error {error:.2e}"
    return f"energy {energy:.8f} Ha{from_fci}, {cnots:,} CNOTs, {parameters:,} parameters, {evaluations:,} evaluations"


@contextlib.contextmanager
def _progress() -> Iterator[Callable[["Row"], None]]:
    """A live line on a terminal, and a line now and then in a log."""
    from rich.console import Console

    console = Console(stderr=True)

    def show(row: "Row") -> None:
        text = _describe(row.energy, row.error, row.cnots, row.parameters, row.evaluations)
        if console.is_terminal:
            status.update(text)
        elif row.iteration.bit_count() == 1 or row.iteration % 50 == 0:
            print(f"iteration {row.iteration}: {text}", file=sys.stderr, flush=True)

    status = console.status("integrals, FCI, pool and kernels")
    with status if console.is_terminal else contextlib.nullcontext():
        yield show
