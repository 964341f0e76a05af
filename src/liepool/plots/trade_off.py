"""One cost against another, for the runs that reached chemical accuracy, or where they stopped."""

import math
from collections.abc import Container, Mapping, Sequence

import matplotlib as mpl
import pandas as pd
from matplotlib.figure import Figure

from liepool.plots import canvas
from liepool.plots.canvas import Kind, styles

_COLUMNS = 3
_LABELS = canvas.COSTS | {
    "rotations": "non-Clifford rotations",
    "tolerable_error": "tolerable gate error",
    "checked_tolerable_error": "tolerable gate error, checked",
}


@mpl.rc_context(canvas.STYLE)
def plot_trade_off(
    panels: Mapping[str, Mapping[Kind, pd.DataFrame]],
    against: Sequence[str],
    graph: str | None = None,
    final: Container[str] = (),
) -> Figure:
    """A panel for each title. A table has a row for each seed, and the two costs among its columns.

    `final` holds the titles that have no exact energy, and whose costs are those at which the runs stopped.
    """
    labels = [_LABELS[cost] + f" ({graph})" * (bool(graph) and "cnot" in cost) for cost in against]
    looks, columns = styles(kind for runs in panels.values() for kind in runs), min(len(panels), _COLUMNS)
    figure, axes = canvas.grid(math.ceil(len(panels) / columns), columns, len(looks), share_y=False)
    for panel in axes.flat[len(panels) :]:
        panel.remove()
    for (title, runs), panel in zip(panels.items(), axes.flat, strict=False):
        for kind, costs in runs.items():
            points = costs.reindex(columns=list(against)).astype(float)
            if len(points := points[(points > 0).all(axis="columns")]):
                # Dashes cannot tell single points apart, so the variants of a method are hollow.
                fill = "full" if looks[kind]["linestyle"] == "-" else "none"
                panel.plot(*points.to_numpy().T, **looks[kind] | {"linestyle": "", "markersize": 7, "fillstyle": fill})
        when = "final " * (title in final)
        panel.set(xlabel=when + labels[0], ylabel=when + labels[1])
        if panel.lines:
            panel.set(xscale="log", yscale="log")
            panel.margins(0.12)
            canvas.label_decades(panel.xaxis)
            canvas.label_decades(panel.yaxis)
        else:
            panel.text(0.5, 0.5, "no results", ha="center", transform=panel.transAxes)
        canvas.set_title(panel, title)
    canvas.add_legend(figure, (kind.label for kind in looks))
    return figure
