"""The least error that each run can give at each gate error, with and without mitigation."""

from collections.abc import Mapping

import matplotlib as mpl
import pandas as pd
from matplotlib.figure import Figure

from liepool.plots import canvas
from liepool.plots.canvas import Kind, styles

_PANELS = {"": "no mitigation", "checked_": "symmetry check", "mitigated_": "check and extrapolation"}


@mpl.rc_context(canvas.STYLE)
def plot_noise(geometries: Mapping[str, Mapping[Kind, pd.DataFrame]], units: Mapping[str, str]) -> Figure:
    """A row for each title. The tables are rows of `noise.csv`, and several seeds make a median.

    Without an exact energy, it shows how far the last circuit's energy rises.
    """
    looks = styles(kind for runs in geometries.values() for kind in runs)
    figure, axes = canvas.grid(len(geometries), len(_PANELS), len(looks) + 1, share_y=True)
    for (title, runs), row in zip(geometries.items(), axes, strict=True):
        has_errors = any(table["best_error"].notna().any() for table in runs.values())
        for (mitigation, name), panel in zip(_PANELS.items(), row, strict=True):
            for kind, table in runs.items():
                rises = table[f"{mitigation}energy"].astype(float) - table["noiseless_energy"].astype(float)
                sizes = table[f"{mitigation}best_error"].astype(float) if has_errors else rises.abs()
                curve = sizes.groupby(table["gate_error"]).median()
                # A logarithmic axis has no place for zero.
                if len(curve := curve[(curve > 0) & (curve.index > 0)]):
                    panel.plot(curve.index, curve, **looks[kind])
            panel.set_xlabel(f"gate error, {name}")
            if panel.lines:
                panel.set_xscale("log")
                canvas.label_decades(panel.xaxis)
            else:
                panel.text(0.5, 0.5, "no results", ha="center", transform=panel.transAxes)
        canvas.show_errors(row, units[title])
        row[0].set_ylabel(canvas.with_unit("error of the best step" if has_errors else "rise", units[title]))
        canvas.set_title(row[0], title)
    canvas.add_legend(figure, (kind.label for kind in looks))
    return figure
