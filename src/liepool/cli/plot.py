from pathlib import Path
from typing import Annotated

import typer


def plot(
    runs: Annotated[list[Path], typer.Argument(metavar="RUN...", help="The folders of finished runs.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The figure to write: .png, .pdf or .svg.")],
    against: Annotated[
        list[str] | None,
        typer.Option(
            metavar="COST", help="A column of trace.csv; repeat it for more.  [default: cnots, evaluations, parameters]"
        ),
    ] = None,
) -> None:
    """Plot how the errors of runs fall with their costs, with a row for each molecule."""
    from liepool.runs.plotting import plot_runs
    from liepool.runs.records import load_run

    plot_runs([load_run(run) for run in runs], out, against or ())
    print(out)
