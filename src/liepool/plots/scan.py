"""Energies, errors and costs along a bond length, or along a coupling of a sum of Pauli strings."""

from collections.abc import Mapping, Sequence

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
    """Both tables have a `bond_length`. A run has its final energy, error and costs, and its costs if it was accurate.

    Only what some run has gets a panel. Where no run was accurate, or none could be judged, the costs are final ones.
    """
    looks = styles(runs)
    medians = {kind: _medians(own) for kind, own in runs.items()}
    labels = _panel_labels(list(medians.values()), unit)
    rows, columns = (2, 2) if len(labels) == 3 else (1, len(labels) + 1)
    figure, axes = canvas.grid(rows, columns, len(looks) + 3, share_y=False)
    curve, *others = axes.flat
    curves = _CURVES if unit else _CURVES | {"hf_energy": "reference", "fci_energy": "exact"}
    uncertainties = energies["exact_uncertainty"].astype(float)
    if energies["exact_method"].isin(["given", "selected-ci"]).any():
        curves = curves | {"fci_energy": "exact"}
    if uncertainties.any():
        exact = energies["fci_energy"].astype(float)
        curve.errorbar(energies["bond_length"], exact, uncertainties, fmt="none", ecolor="0.5", capsize=2, linewidth=1)
    for (key, name), dashes in zip(curves.items(), ("--", "-", ":", "-."), strict=True):
        if energies[key].notna().any():
            curve.plot(energies["bond_length"], energies[key].astype(float), color="0.5", linestyle=dashes, label=name)
    for kind, found in medians.items():
        curve.plot(found["final_energy"], **looks[kind] | {"linestyle": "", "fillstyle": "none", "markersize": 6})
    curve.set_ylabel(canvas.with_unit("energy", unit))
    for panel, (key, label) in zip(others, labels.items(), strict=True):
        for kind, found in medians.items():
            if found[key].notna().any():
                panel.plot(found[key], **looks[kind])
        if key == "final_error":
            if uncertainties.any():
                panel.plot(energies["bond_length"], uncertainties.replace(0, np.nan), **canvas.UNCERTAINTY)
            canvas.show_errors([panel], unit)
        else:
            panel.set_yscale("log")
            canvas.label_decades(panel.yaxis)
        panel.set_ylabel(label)
    for panel in figure.axes:
        panel.set(xlabel="bond length (Å)" if unit else "coupling", xlim=curve.get_xlim())
    canvas.set_title(curve, title)
    canvas.add_legend(figure, (kind.label for kind in looks))
    return figure


def _medians(runs: pd.DataFrame) -> pd.DataFrame:
    """Over the seeds, by bond length. A logarithmic axis has no place for a sign or a zero."""
    logarithmic = ["final_error", *_COSTS, *(f"final_{cost}" for cost in _COSTS)]
    keys = ["final_energy", *logarithmic]
    found = runs.astype(dict.fromkeys(keys, float)).groupby("bond_length")[keys].median()
    found[logarithmic] = found[logarithmic].abs().replace(0, np.nan)
    return found


def _panel_labels(medians: Sequence[pd.DataFrame], unit: str) -> dict[str, str]:
    """By column, for the panels beside that of the energy."""

    def is_known(key: str) -> bool:
        return any(found[key].notna().any() for found in medians)

    labels = {"final_error": canvas.with_unit("final error", unit)}
    if any(map(is_known, _COSTS)):
        labels |= {cost: f"{canvas.COSTS[cost]} at {canvas.accuracy(unit)}" for cost in _COSTS}
    else:
        labels |= {f"final_{cost}": f"final {canvas.COSTS[cost]}" for cost in _COSTS}
    return {key: label for key, label in labels.items() if is_known(key)}
