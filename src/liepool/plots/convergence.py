"""How the error of runs falls with their costs."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from liepool.chemistry.perturbation import METHODS
from liepool.plots import canvas
from liepool.plots.looks import Kind, styles

USUAL_COSTS = ("cnots", "evaluations", "parameters")


class Geometry(NamedTuple):
    title: str
    traces: Mapping[Kind, Sequence[pd.DataFrame]]
    """One for each seed."""
    energies: Mapping[str, Any]
    """Without FCI, those with the keys of `perturbation.METHODS` are drawn."""


@mpl.rc_context(canvas.STYLE)
def plot_convergence(geometries: Sequence[Geometry], against: Sequence[str] = USUAL_COSTS) -> Figure:
    """A row for each geometry and a column for each cost. Several seeds make a median and a band."""
    looks = styles(kind for geometry in geometries for kind in geometry.traces)
    figure, axes = canvas.grid(len(geometries), len(against), len(looks) + 1, share_y=True)
    for geometry, row in zip(geometries, axes, strict=True):
        has_fci = all(trace["error"].notna().all() for traces in geometry.traces.values() for trace in traces)
        for cost, panel in zip(against, row, strict=True):
            for kind, traces in geometry.traces.items():
                _draw(panel, [_points(trace, cost, has_fci) for trace in traces], looks[kind])
            panel.set_xlabel(canvas.COSTS[cost])
            if panel.lines:
                panel.set_xscale("log")
                canvas.label_decades(panel.xaxis)
            else:
                panel.text(0.5, 0.5, "no results", ha="center", transform=panel.transAxes)
            for (key, name), dashes in zip(METHODS.items(), (":", "--"), strict=True):
                if not has_fci and geometry.energies.get(key) is not None:
                    panel.axhline(geometry.energies[key], color="0.4", linestyle=dashes, linewidth=1, label=name)
        if has_fci:
            canvas.show_errors(row)
        row[0].set_ylabel("error (Ha)" if has_fci else "energy (Ha)")
        canvas.set_title(row[0], geometry.title)
    canvas.add_legend(figure, (kind.label for kind in looks))
    return figure


def _points(trace: pd.DataFrame, cost: str, has_fci: bool) -> tuple[np.ndarray, np.ndarray]:
    """A logarithmic axis has no place for a cost or an error of zero."""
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
