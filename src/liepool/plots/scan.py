"""Energies, errors and costs along a bond length, or along a coupling of a sum of Pauli strings."""

from collections.abc import Mapping

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from liepool.chemistry.perturbation import METHODS
from liepool.plots import canvas
from liepool.plots.canvas import Kind, styles

_CURVES = {"hf_energy": "Hartree-Fock", "fci_energy": "FCI", **METHODS}
_COSTS = ["cnots", "evaluations"]


@mpl.rc_context(canvas.STYLE)
def plot_scan(title: str, runs: Mapping[Kind, pd.DataFrame], energies: pd.DataFrame, unit: str = " Ha") -> Figure:
    """Both tables have a `bond_length`. A run has its final energy and error, and its costs if it was accurate."""
    looks = styles(runs)
    figure, ((curve, errors), costs) = canvas.grid(2, 2, len(looks) + 3, share_y=False)
    curves = _CURVES if unit else _CURVES | {"hf_energy": "reference", "fci_energy": "exact"}
    for (key, name), dashes in zip(curves.items(), ("--", "-", ":", "-."), strict=True):
        if energies[key].notna().any():
            curve.plot(energies["bond_length"], energies[key].astype(float), color="0.5", linestyle=dashes, label=name)
    for kind, own in runs.items():
        found = own.astype(dict.fromkeys(["final_energy", "final_error", *_COSTS], float))
        found = found.groupby("bond_length")[["final_energy", "final_error", *_COSTS]].median()
        curve.plot(found["final_energy"], **looks[kind] | {"linestyle": "", "fillstyle": "none", "markersize": 6})
        shown = found.drop(columns="final_energy").abs().replace(0, np.nan)
        for panel, key in zip([errors, *costs], shown, strict=True):
            if shown[key].notna().any():
                panel.plot(shown[key], **looks[kind])
    canvas.show_errors([errors], unit)
    for panel, cost in zip(costs, _COSTS, strict=True):
        panel.set_ylabel(f"{canvas.COSTS[cost]} at {canvas.accuracy(unit)}")
        if panel.lines:
            panel.set_yscale("log")
            canvas.label_decades(panel.yaxis)
    curve.set_ylabel(canvas.with_unit("energy", unit))
    errors.set_ylabel(canvas.with_unit("final error", unit))
    for panel in figure.axes:
        panel.set(xlabel="bond length (Å)" if unit else "coupling", xlim=curve.get_xlim())
    canvas.set_title(curve, title)
    canvas.add_legend(figure, (kind.label for kind in looks))
    return figure
