"""What all figures share: their grid, axes, legend and files."""

import io
import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from liepool.chemistry.reference import CHEMICAL_ACCURACY
from liepool.system.errors import InputError
from liepool.system.files import write_atomically

STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "pdf.fonttype": 42,
    "text.parse_math": False,  # Names are users' text.
}
COSTS = {
    "cnots": "CNOTs",
    "cnot_depth": "CNOT depth",
    "evaluations": "evaluations",
    "shift_evaluations": "evaluations by parameter shift",
    "parameters": "parameters",
    "iteration": "iterations",
}
_LEGEND_COLUMNS = 4
_METADATA: dict[str, dict[str, Any]] = {"png": {}, "pdf": {"CreationDate": None}, "svg": {"Date": None}}
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def grid(rows: int, columns: int, labels: int, share_y: bool) -> tuple[Figure, Any]:
    legend_height = 0.2 * math.ceil(labels / _LEGEND_COLUMNS)
    figure = Figure(figsize=(9, 2.7 * rows + legend_height + 0.2), layout="constrained")
    return figure, figure.subplots(rows, columns, sharey="row" if share_y else False, squeeze=False)


def set_title(panel: Axes, text: str) -> None:
    """It may run on above the next panels, so it must not widen its own."""
    panel.set_title(" ", loc="right")
    panel.annotate(text, (0, 1), (0, 6), "axes fraction", "offset points", fontweight="bold", in_layout=False)


def show_errors(panels: Sequence[Axes]) -> None:
    """On a logarithmic axis that they share, with chemical accuracy shaded."""
    panels[0].set_yscale("log", nonpositive="mask")
    low, high = panels[0].get_ylim() if any(panel.lines for panel in panels) else (CHEMICAL_ACCURACY,) * 2
    low, high = min(low, CHEMICAL_ACCURACY / 2.5), max(high, 7 * CHEMICAL_ACCURACY)
    for panel in panels:
        panel.axhspan(low, CHEMICAL_ACCURACY, color="0.92", zorder=0, label="chemical accuracy")
        panel.set_ylim(low, high)
        label_decades(panel.yaxis, most=7)


def label_decades(axis: Axis, most: int = 5) -> None:
    """Give a logarithmic axis at least three labelled ticks, however little or much it spans."""
    low, high = axis.get_view_interval()
    decades = 10.0 ** np.arange(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    for steps in ([1], [1, 3], [1, 2, 5], [1, 1.5, 2, 3, 5, 7]):
        ticks = [tick for tick in np.outer(decades, steps).ravel() if low <= tick <= high]
        if len(ticks) >= 3:
            break
    else:
        ticks = [tick for tick in mpl.ticker.MaxNLocator(4).tick_values(low, high) if low <= tick <= high]
    ticks = ticks[:: math.ceil(len(ticks) / most)]
    is_plain = ticks[0] >= 0.1 and ticks[-1] < 1e5
    axis.set_ticks(ticks, [f"{tick:,g}" if is_plain else _as_power(tick) for tick in ticks])
    axis.set_minor_formatter("")


def add_legend(figure: Figure, first: Iterable[str]) -> None:
    handles = {
        name: handle for panel in figure.axes for handle, name in zip(*panel.get_legend_handles_labels(), strict=True)
    }
    names = [name for name in dict.fromkeys([*first, *handles]) if name in handles]
    if names:
        figure.legend(
            [handles[name] for name in names], names, loc="outside lower center", ncols=_LEGEND_COLUMNS, frameon=False
        )


@mpl.rc_context(STYLE)
def save(figure: Figure, path: Path) -> None:
    kind, image = kind_of(path), io.BytesIO()
    figure.savefig(image, format=kind, dpi=160, metadata=_METADATA[kind])
    write_atomically(path, image.getvalue())


def kind_of(path: Path) -> str:
    if (kind := path.suffix.lower().lstrip(".")) not in _METADATA:
        raise InputError(f"{path}: should end in {', '.join(f'.{known}' for known in _METADATA)}")
    return kind


def _as_power(value: float) -> str:
    mantissa, exponent = f"{value:.2e}".split("e")
    return f"{float(mantissa):g}×10{str(int(exponent)).translate(_SUPERSCRIPTS)}".removeprefix("1×")
