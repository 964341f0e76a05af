"""Plots of errors and dissociation curves, as PDF and PNG."""

import io
import itertools
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from liepool.campaign.jobs import RunJob
from liepool.chemistry.reference import CHEMICAL_ACCURACY
from liepool.system.files import write_atomically

# Okabe and Ito's palette, which colour-blind readers can tell apart. Markers and dashes repeat the distinction.
_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#000000")
_MARKERS = "os^DvP<X>"
_DASHES = ("-", "--", ":", "-.")
_STYLE: dict[Any, Any] = {"font.size": 9, "axes.spines.top": False, "axes.spines.right": False, "pdf.fonttype": 42}
_AXIS_NAMES = {
    "cnots": "CNOTs",
    "cnot_depth": "CNOT depth",
    "shift_evaluations": "evaluations by parameter shift",
    "iteration": "iterations",
}
_SMALLEST_ERROR = 1e-7
_LEGEND_COLUMNS = 4
_ACCURACY_LABEL = "chemical accuracy"


@mpl.rc_context(_STYLE)
def plot_errors(path: Path, jobs: Sequence[RunJob], convergence: pd.DataFrame, against: Sequence[str]) -> None:
    """A row a geometry and a column a cost. Runs that differ only in their seed share a median and a band."""
    finished = set(zip(convergence["molecule"], convergence["geometry"], convergence["run"], strict=True))
    jobs = [job for job in jobs if (job.geometry.molecule, job.geometry.name, job.name) in finished] or jobs[:1]
    geometries = list({job.geometry.id: job.geometry for job in jobs}.values())
    styles = _styles(jobs)
    figure, axes = _grid(len(geometries), len(against), len(styles))
    for geometry, row in zip(geometries, axes, strict=True):
        names = [job.name for job in jobs if job.geometry.id == geometry.id]
        here = convergence[(convergence["molecule"] == geometry.molecule) & (convergence["geometry"] == geometry.name)]
        here = here[here["run"].isin(names)]
        has_fci = here["error"].notna().any()
        here = here.assign(y=here["error"].abs().clip(lower=_SMALLEST_ERROR) if has_fci else here["energy"])
        for cost, panel in zip(against, row, strict=True):
            for family, runs in here[here[cost] > 0].groupby("family", sort=False):
                _draw_family(panel, runs, cost, styles[str(family)])
            panel.set_xlabel(_AXIS_NAMES.get(cost, cost))
            if panel.lines:
                panel.set_xscale("log")
                panel.xaxis.set_minor_formatter("")
                low, high = panel.get_xlim()
                if high < 10 * low:  # Less than a decade might show no tick.
                    panel.set_xlim(10 ** math.floor(math.log10(low)), 10 ** math.ceil(math.log10(high)))
            else:
                panel.text(0.5, 0.5, "no results", ha="center", transform=panel.transAxes)
        if has_fci:
            _shade_accuracy(row)
        row[0].set_ylabel("error (Ha)" if has_fci else "energy (Ha)")
        length = f", {geometry.bond_length} Å" if geometry.bond_length else ""
        row[0].set_title(geometry.molecule + length, loc="left", fontweight="bold")
    _save(figure, path)


@mpl.rc_context(_STYLE)
def plot_scan(path: Path, jobs: Sequence[RunJob], costs: pd.DataFrame, energies: pd.DataFrame) -> None:
    """The dissociation curve, and each method's final error along it."""
    molecule, styles = jobs[0].geometry.molecule, _styles(jobs)
    figure, ((curve, errors),) = _grid(1, 2, len(styles) + 2, share_y=False)
    exact = energies[energies["molecule"] == molecule]
    curve.plot(exact["bond_length"], exact["hf_energy"], color="0.6", linestyle="--", label="Hartree-Fock")
    curve.plot(exact["bond_length"], exact["fci_energy"].astype(float), color="0.3", label="FCI")
    for family, runs in costs[costs["molecule"] == molecule].groupby("family", sort=False):
        final = runs.groupby("bond_length")[["final_energy", "final_error"]].median().astype(float)
        curve.plot(
            final["final_energy"], **styles[str(family)] | {"linestyle": "", "fillstyle": "none", "markersize": 6}
        )
        errors.plot(final["final_error"].abs().clip(lower=_SMALLEST_ERROR), **styles[str(family)])
    _shade_accuracy([errors])
    curve.set(xlabel="bond length (Å)", ylabel="energy (Ha)")
    errors.set(xlabel="bond length (Å)", ylabel="final error (Ha)")
    curve.set_title(molecule, loc="left", fontweight="bold")
    _save(figure, path)


def _styles(jobs: Sequence[RunJob]) -> dict[str, dict[str, Any]]:
    families = dict.fromkeys(job.family for job in jobs)
    looks = zip(
        itertools.cycle(itertools.product(_DASHES, _COLOURS)), itertools.cycle(_MARKERS), families, strict=False
    )
    return {
        family: {
            "color": colour,
            "linestyle": dashes,
            "marker": marker,
            "markersize": 4,
            "linewidth": 1.2,
            "label": family,
        }
        for (dashes, colour), marker, family in looks
    }


def _grid(rows: int, columns: int, labels: int, share_y: bool = True) -> tuple[Figure, Any]:
    legend_height = 0.2 * math.ceil((labels + 1) / _LEGEND_COLUMNS)
    figure = Figure(figsize=(9, 2.7 * rows + legend_height + 0.2), layout="constrained")
    return figure, figure.subplots(rows, columns, sharey="row" if share_y else False, squeeze=False)


def _draw_family(panel: Axes, runs: pd.DataFrame, cost: str, style: dict[str, Any]) -> None:
    traces = [(run[cost].to_numpy(float), run["y"].to_numpy(float)) for _, run in runs.groupby("run")]
    x, y = traces[0]
    if len(traces) > 1:
        x = np.unique(runs[cost].to_numpy(float))
        # Each run's latest value at each cost.
        values = [ys[np.maximum(np.searchsorted(np.maximum.accumulate(xs), x, "right") - 1, 0)] for xs, ys in traces]
        y = np.median(values, axis=0)
        panel.fill_between(
            x, np.min(values, axis=0), np.max(values, axis=0), color=style["color"], alpha=0.2, linewidth=0
        )
    panel.plot(x, y, markevery=[len(x) - 1], **style)


def _shade_accuracy(panels: Sequence[Axes]) -> None:
    panels[0].set_yscale("log")
    low, high = panels[0].get_ylim()
    low, high = min(low, CHEMICAL_ACCURACY / 2.5), max(high, 7 * CHEMICAL_ACCURACY)
    for panel in panels:
        panel.axhspan(low, CHEMICAL_ACCURACY, color="0.9", zorder=0, label=_ACCURACY_LABEL)
        panel.set_ylim(low, high)
        panel.yaxis.set_minor_formatter("")


def _save(figure: Figure, path: Path) -> None:
    handles = {
        label: handle for panel in figure.axes for handle, label in zip(*panel.get_legend_handles_labels(), strict=True)
    }
    if handles:
        handles = dict(sorted(handles.items(), key=lambda item: item[0] == _ACCURACY_LABEL))
        figure.legend(
            handles.values(), handles.keys(), loc="outside lower center", ncols=_LEGEND_COLUMNS, frameon=False
        )
    for kind, metadata in (("png", {}), ("pdf", {"CreationDate": None})):
        image = io.BytesIO()
        figure.savefig(image, format=kind, dpi=160, metadata=metadata)
        write_atomically(path.with_name(f"{path.name}.{kind}"), image.getvalue())
