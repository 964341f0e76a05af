"""How the error of runs falls with their costs."""

import itertools
import logging
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from liepool.chemistry.perturbation import METHODS
from liepool.methods.lookup import method_class, short_name
from liepool.methods.user.options import as_label
from liepool.plots import canvas
from liepool.plots.canvas import Kind, styles
from liepool.problems.options import is_molecule, unit_of
from liepool.system.errors import InputError

logger = logging.getLogger(__name__)

USUAL_COSTS = ("cnots", "evaluations", "parameters")
_LABELS = canvas.COSTS | {"shot_budget": "budget of shots, at the end of each run"}


class Geometry(NamedTuple):
    title: str
    traces: Mapping[Kind, Sequence[pd.DataFrame]]
    """One for each seed. Those with a column `shot_budget` may also be of several budgets."""
    energies: Mapping[str, Any]
    """Without FCI, those with the keys of `perturbation.METHODS` are drawn."""
    unit: str = " Ha"


@mpl.rc_context(canvas.STYLE)
def plot_convergence(geometries: Sequence[Geometry], against: Sequence[str] = USUAL_COSTS) -> Figure:
    """A row for each geometry and a column for each cost. Several seeds make a median and a band."""
    looks = styles(kind for geometry in geometries for kind in geometry.traces)
    figure, axes = canvas.grid(len(geometries), len(against), len(looks) + 1, share_y=True)
    for geometry, row in zip(geometries, axes, strict=True):
        has_errors = [trace["error"].notna().all() for traces in geometry.traces.values() for trace in traces]
        has_fci = all(has_errors) if has_errors else geometry.energies.get("fci_energy") is not None
        for cost, panel in zip(against, row, strict=True):
            for kind, traces in geometry.traces.items():
                if cost == "shot_budget":
                    _draw_by_budget(panel, traces, has_fci, looks[kind])
                    continue
                largest = max(map(_budget, traces))
                shown = [trace for trace in traces if _budget(trace) == largest]
                _draw(panel, [_points(trace, cost, has_fci) for trace in shown], looks[kind])
                for trace in traces:
                    _draw_truncation(panel, trace, cost, has_fci, looks[kind]["color"])
            panel.set_xlabel(_LABELS[cost])
            if panel.lines:
                panel.set_xscale("log")
                canvas.label_decades(panel.xaxis)
            else:
                panel.text(0.5, 0.5, "no results", ha="center", transform=panel.transAxes)
            for (key, name), dashes in zip(METHODS.items(), (":", "--"), strict=True):
                if not has_fci and geometry.energies.get(key) is not None:
                    panel.axhline(geometry.energies[key], color="0.4", linestyle=dashes, linewidth=1, label=name)
        if has_fci and (uncertainty := geometry.energies.get("exact_uncertainty")):
            for panel in row:
                panel.axhline(uncertainty, **canvas.UNCERTAINTY)
        if has_fci:
            canvas.show_errors(row, geometry.unit)
        row[0].set_ylabel(canvas.with_unit("error" if has_fci else "energy", geometry.unit))
        canvas.set_title(row[0], geometry.title)
    canvas.add_legend(figure, (kind.label for kind in looks))
    return figure


def _points(trace: pd.DataFrame, cost: str, has_fci: bool) -> tuple[np.ndarray, np.ndarray]:
    """A logarithmic axis has no place for a cost or an error of zero."""
    if cost not in trace:  # Only a run on finite shots has spent any.
        return np.zeros(0), np.zeros(0)
    x, y = trace[cost].to_numpy(float), (trace["error"].abs() if has_fci else trace["energy"]).to_numpy(float)
    is_shown = (x > 0) & (y != 0)
    return x[is_shown], y[is_shown]


def _draw(panel: Axes, curves: list[tuple[np.ndarray, np.ndarray]], look: dict[str, Any]) -> None:
    curves = [(x, y) for x, y in curves if len(x)]
    if not curves:
        return
    x, y = curves[0]
    if len(curves) > 1:
        # Each run's latest value at each cost, from where all have begun.
        x = np.unique(np.concatenate([xs for xs, _ in curves]))
        x = x[x >= max(xs[0] for xs, _ in curves)]
        values = [ys[np.searchsorted(np.maximum.accumulate(xs), x, "right") - 1] for xs, ys in curves]
        y = np.median(values, axis=0)
        panel.fill_between(
            x, np.min(values, axis=0), np.max(values, axis=0), color=look["color"], alpha=0.2, linewidth=0
        )
    panel.plot(x, y, markevery=[len(x) - 1], **look)


def _budget(trace: pd.DataFrame) -> int:
    return int(trace["shot_budget"].iloc[0]) if "shot_budget" in trace else 0


def _draw_by_budget(panel: Axes, traces: Sequence[pd.DataFrame], has_fci: bool, look: dict[str, Any]) -> None:
    """The median of the last rows, with a bar from the least to the most."""
    ends = pd.concat([trace.tail(1) for trace in traces])
    by_budget = (ends["error"].abs() if has_fci else ends["energy"]).groupby(ends["shot_budget"].to_numpy())
    median = by_budget.median()
    panel.vlines(median.index, by_budget.min(), by_budget.max(), color=look["color"], alpha=0.5, linewidth=1)
    panel.plot(median.index, median, **look)


def _draw_truncation(panel: Axes, trace: pd.DataFrame, cost: str, has_fci: bool, colour: Any) -> None:
    """A bar on each row that a replay has confirmed. On a logarithmic axis it ends a decade below its point.

    A run whose last replay has no estimate gets a word instead.
    """
    if "truncation_error" not in trace or cost not in trace:
        return
    last = trace.iloc[-1]
    if pd.isna(last["truncation_error"]) and last[cost] > 0:
        point = last[cost], abs(last["error"]) if has_fci else last["energy"]
        panel.annotate(
            "unreliable", point, (0, -14), textcoords="offset points", ha="center", color=colour, size="small"
        )
    rows = trace[trace["truncation_error"].notna() & (trace[cost] > 0)]
    y, size = (
        (rows["error"].abs() if has_fci else rows["energy"]).to_numpy(float),
        rows["truncation_error"].to_numpy(float),
    )
    if len(rows):
        below = np.minimum(size, 0.9 * y) if has_fci else size
        panel.errorbar(rows[cost], y, [below, size], fmt="none", ecolor=colour, capsize=3, linewidth=1)


class Finished(Protocol):
    """As much of a run as its figure needs."""

    @property
    def folder(self) -> Path: ...

    @property
    def summary(self) -> dict[str, Any]: ...

    @property
    def trace(self) -> pd.DataFrame: ...

    @property
    def shots(self) -> int: ...


def plot_runs(runs: Sequence[Finished], out: str | Path | None = None, against: Sequence[str] = ()) -> Figure:
    """A row for each molecule. Runs of one method and size are told apart by their folders."""
    for cost in set(against) - set(canvas.COSTS):
        raise InputError(f"against: {cost!r} is not one of {', '.join(canvas.COSTS)}")
    rows: dict[Any, list[Finished]] = {}
    for run in {run.folder.resolve(): run for run in runs}.values():
        rows.setdefault((run.summary["qubits"], round(run.summary["hf_energy"], 6), _identity(run)), []).append(run)
    figure = plot_convergence(
        [
            Geometry(_title(own[0]), _traces(own, against), own[0].summary, unit_of(own[0].summary.get("molecule", {})))
            for own in rows.values()
        ],
        against or USUAL_COSTS,
    )
    if out is not None:
        canvas.save(figure, Path(out))
    return figure


def _traces(runs: list[Finished], against: Sequence[str]) -> dict[Kind, list[pd.DataFrame]]:
    kinds = [_kind(run) for run in runs]
    counts, exact = Counter(kinds), next(filter(None, (run.summary["fci_energy"] for run in runs)), None)
    found = {}
    for kind, run in zip(kinds, runs, strict=True):
        own = kind._replace(label=f"{kind.label} ({run.folder})", variant=str(run.folder)) if counts[kind] > 1 else kind
        trace = run.trace
        if "shots" in against and "shots" not in trace:
            logger.warning(f"{run.folder}: was run without --shots, so it has spent none; total_shots is its price")
        if "total_shots" in against:
            trace["total_shots"] = trace["shift_evaluations"] * float(run.shots)
        found[own] = [
            trace if exact is None or run.summary["error"] is not None else trace.assign(error=trace["energy"] - exact)
        ]
    return found


def _identity(run: Finished) -> str:
    """Sums of Pauli strings that differ only in what they flip have the same reference energy."""
    description = run.summary.get("molecule", {})
    return "" if is_molecule(description) else description["fingerprint"]


def _kind(run: Finished) -> Kind:
    settings = run.summary["settings"]
    method, options = settings["method"], as_label(settings.get("options", {}))
    key = method_class(method).size_option
    size = key and settings[key]
    label = ", ".join(filter(None, [short_name(method).lstrip("_"), size and f"{key} {size}", options]))
    return Kind(label, method, size or 0, options)


def _title(run: Finished) -> str:
    molecule = run.summary.get("molecule")
    if not molecule:
        return str(run.folder)
    if not molecule["atoms"]:
        return molecule["source"]
    places = [[float(word) for word in atom.split()[1:]] for atom in molecule["atoms"]]
    shortest = min(itertools.starmap(math.dist, itertools.combinations(places, 2)), default=0)
    bond = f", shortest bond {shortest:.4g} Å" if shortest else ""
    return f"{molecule['formula']} ({molecule['source']}){bond}, {molecule['basis']}"
