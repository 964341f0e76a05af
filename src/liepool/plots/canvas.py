"""What all figures share: their grid, axes, legend and files, and how each run is drawn.

A run has a hue and a marker for its method, a shade for its size, and dashes for all else.
"""

import io
import itertools
import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

from liepool.methods.base import Style
from liepool.methods.lookup import method_class
from liepool.problems.exact import CHEMICAL_ACCURACY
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
UNCERTAINTY: dict[str, Any] = {
    "color": "0.3",
    "linestyle": (0, (1, 3)),
    "linewidth": 1.2,
    "label": "uncertainty of the exact energy",
}
COSTS = {
    "cnots": "CNOTs",
    "cnot_depth": "CNOT depth",
    "evaluations": "evaluations",
    "shift_evaluations": "evaluations by parameter shift",
    "total_shots": "total shots (a price)",
    "shots": "shots spent",
    "parameters": "parameters",
    "iteration": "iterations",
}
_LEGEND_COLUMNS = 4
_METADATA: dict[str, dict[str, Any]] = {"png": {}, "pdf": {"CreationDate": None}, "svg": {"Date": None}}
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
# For users' methods, which have no style of their own.
_SPARE_COLOURS = ("#882255", "#332288", "#117733", "#EE3377", "#44AA99", "#AA4499", "#663300")
_SPARE_MARKERS = ("p", "h", "<", ">", "d")
_DASHES = ("-", (0, (4, 1.5)), (0, (1, 1)), (0, (5, 1.5, 1, 1.5)), (0, (8, 2)), (0, (3, 1, 1, 1, 1, 1)))


def grid(rows: int, columns: int, labels: int, share_y: bool) -> tuple[Figure, Any]:
    legend_height = 0.2 * math.ceil(labels / _LEGEND_COLUMNS)
    figure = Figure(figsize=(max(9, 3 * columns), 2.7 * rows + legend_height + 0.2), layout="constrained")
    return figure, figure.subplots(rows, columns, sharey="row" if share_y else False, squeeze=False)


def set_title(panel: Axes, text: str) -> None:
    """It may run on above the next panels, so it must not widen its own."""
    panel.set_title(" ", loc="right")
    panel.annotate(text, (0, 1), (0, 6), "axes fraction", "offset points", fontweight="bold", in_layout=False)


def with_unit(label: str, unit: str) -> str:
    return f"{label} ({unit.strip()})" if unit else label


def accuracy(unit: str) -> str:
    return "chemical accuracy" if unit else f"an error of {CHEMICAL_ACCURACY:g}"


def show_errors(panels: Sequence[Axes], unit: str) -> None:
    """On a logarithmic axis that they share, with chemical accuracy shaded."""
    panels[0].set_yscale("log", nonpositive="mask")
    low, high = panels[0].get_ylim() if any(panel.lines for panel in panels) else (CHEMICAL_ACCURACY,) * 2
    if not unit and high < CHEMICAL_ACCURACY / 1e3:  # A sum in a small unit, whose curves the band would flatten.
        for panel in panels:
            label_decades(panel.yaxis, most=7)
        return
    low, high = min(low, CHEMICAL_ACCURACY / 2.5), max(high, 7 * CHEMICAL_ACCURACY)
    for panel in panels:
        panel.axhspan(low, CHEMICAL_ACCURACY, color="0.92", zorder=0, label=accuracy(unit))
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


class Kind(NamedTuple):
    """Runs of one kind differ only in their seed, and share a curve."""

    label: str
    method: str
    size: int
    """The batch or the layers; 0 if the method has neither."""
    variant: str
    """What else tells it from others of its method and size."""


def styles(kinds: Iterable[Kind]) -> dict[Kind, dict[str, Any]]:
    """Matplotlib's keywords, in the order of the legend."""
    kinds, found = list(dict.fromkeys(kinds)), {}
    of_methods = _method_styles({kind.method for kind in kinds})
    for method, (_, colour, marker) in of_methods.items():
        own = [kind for kind in kinds if kind.method == method]
        sizes = sorted({kind.size for kind in own})
        tones = dict(zip(sizes, np.linspace(0.55, -0.5, len(sizes)) if len(sizes) > 1 else [0.0], strict=False))
        for dashes, variant in zip(itertools.cycle(_DASHES), dict.fromkeys(kind.variant for kind in own), strict=False):
            for kind in sorted(kind for kind in own if kind.variant == variant):
                found[kind] = {"color": _shade(colour, tones[kind.size]), "linestyle": dashes, "marker": marker}
    ordered = sorted(found, key=lambda kind: (of_methods[kind.method].place_in_legend, kind.variant, kind.size))
    return {kind: found[kind] | {"label": kind.label, "markersize": 4, "linewidth": 1.3} for kind in ordered}


def _method_styles(methods: set[str]) -> dict[str, Style]:
    own = {method: style for method in methods if (style := method_class(method).style)}
    first_place = 1 + max((style.place_in_legend for style in own.values()), default=0)
    spare = map(Style, itertools.count(first_place), itertools.cycle(_SPARE_COLOURS), itertools.cycle(_SPARE_MARKERS))
    return own | dict(zip(sorted(methods - own.keys()), spare, strict=False))


def _shade(colour: str, tone: float) -> tuple[float, ...]:
    """Towards white for a positive tone, and towards black for a negative one."""
    return tuple(channel + tone * (1 - channel) if tone > 0 else channel * (1 + tone) for channel in to_rgb(colour))
