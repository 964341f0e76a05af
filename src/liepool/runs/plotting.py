"""A figure of finished runs, whichever folders they come from."""

import itertools
import math
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
from matplotlib.figure import Figure

from liepool.plots import canvas
from liepool.plots.convergence import USUAL_COSTS, Geometry, plot_convergence
from liepool.plots.looks import Kind
from liepool.solvers.methods import METHODS
from liepool.system.errors import InputError

if TYPE_CHECKING:
    from liepool.runs.records import Run


def plot_runs(runs: Sequence["Run"], out: str | Path | None = None, against: Sequence[str] = ()) -> Figure:
    """A row for each molecule. Runs of one method and size are told apart by their folders."""
    for cost in set(against) - set(canvas.COSTS):
        raise InputError(f"against: {cost!r} is not one of {', '.join(canvas.COSTS)}")
    rows: dict[Any, list[Run]] = {}
    for run in {run.folder.resolve(): run for run in runs}.values():
        rows.setdefault((run.summary["qubits"], round(run.summary["hf_energy"], 6)), []).append(run)
    figure = plot_convergence(
        [Geometry(_title(own[0]), _traces(own), own[0].summary) for own in rows.values()], against or USUAL_COSTS
    )
    if out is not None:
        canvas.save(figure, Path(out))
    return figure


def _traces(runs: list["Run"]) -> dict[Kind, list[pd.DataFrame]]:
    kinds = [_kind(run) for run in runs]
    counts, exact = Counter(kinds), next(filter(None, (run.summary["fci_energy"] for run in runs)), None)
    found = {}
    for kind, run in zip(kinds, runs, strict=True):
        own = kind._replace(label=f"{kind.label} ({run.folder})", variant=str(run.folder)) if counts[kind] > 1 else kind
        trace = run.trace
        found[own] = [trace if exact is None or run.error is not None else trace.assign(error=trace["energy"] - exact)]
    return found


def _kind(run: "Run") -> Kind:
    settings = run.summary["settings"]
    key = METHODS[settings["method"]].size
    size = key and settings[key]
    return Kind(settings["method"] + (f", {key} {size}" if size else ""), settings["method"], size or 0, "")


def _title(run: "Run") -> str:
    molecule = run.summary.get("molecule")
    if not molecule:
        return str(run.folder)
    if not molecule["atoms"]:
        return molecule["source"]
    places = [[float(word) for word in atom.split()[1:]] for atom in molecule["atoms"]]
    shortest = min(itertools.starmap(math.dist, itertools.combinations(places, 2)), default=0)
    bond = f", shortest bond {shortest:.4g} Å" if shortest else ""
    return f"{molecule['formula']} ({molecule['source']}){bond}, {molecule['basis']}"
