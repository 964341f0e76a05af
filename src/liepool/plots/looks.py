"""How each run is drawn: a hue and a marker for its method, a shade for its size, and dashes for all else."""

import itertools
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from matplotlib.colors import to_rgb

# Okabe and Ito's palette, which colour-blind readers can tell apart.
_METHODS = {
    "mb-adapt": ("#0072B2", "o"),
    "ni-ducc": ("#D55E00", "s"),
    "block-adapt": ("#009E73", "D"),
    "tups": ("#CC79A7", "v"),
    "qeb-adapt": ("#404040", "^"),
    "ceo-adapt": ("#E69F00", "P"),
}
_DASHES = ("-", (0, (4, 1.5)), (0, (1, 1)), (0, (5, 1.5, 1, 1.5)), (0, (8, 2)), (0, (3, 1, 1, 1, 1, 1)))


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
    for method, (colour, marker) in _METHODS.items():
        own = [kind for kind in kinds if kind.method == method]
        sizes = sorted({kind.size for kind in own})
        tones = dict(zip(sizes, np.linspace(0.55, -0.5, len(sizes)) if len(sizes) > 1 else [0.0], strict=False))
        for dashes, variant in zip(itertools.cycle(_DASHES), dict.fromkeys(kind.variant for kind in own), strict=False):
            for kind in sorted(kind for kind in own if kind.variant == variant):
                found[kind] = {"color": _shade(colour, tones[kind.size]), "linestyle": dashes, "marker": marker}
    ordered = sorted(found, key=lambda kind: (list(_METHODS).index(kind.method), kind.variant, kind.size))
    return {kind: found[kind] | {"label": kind.label, "markersize": 4, "linewidth": 1.3} for kind in ordered}


def _shade(colour: str, tone: float) -> tuple[float, ...]:
    """Towards white for a positive tone, and towards black for a negative one."""
    return tuple(channel + tone * (1 - channel) if tone > 0 else channel * (1 + tone) for channel in to_rgb(colour))
