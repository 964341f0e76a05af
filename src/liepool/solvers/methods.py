"""The methods, one entry each: its pool, its solver, its selection, its defaults, and the options that it ignores."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from liepool.pools.options import CONSTRUCTION_OPTIONS

MethodName = Literal["mb-adapt", "ni-ducc", "qeb-adapt", "ceo-adapt"]
MAX_BATCH = 10_000

_ADAPT_OPTIONS = frozenset(
    {
        "batch",
        "max_parameters",
        "selection",
        "growth",
        "tetris",
        "inner_iterations",
        "recycle_hessian",
        "prune",
        "kicks",
    }
)
_NOT_FOR_EXCITATIONS = CONSTRUCTION_OPTIONS | {"y_placement", "layers", "selection"}


@dataclass(frozen=True)
class Method:
    pool: Literal["strings", "excitations"]
    """A certified pool of Pauli strings, or all qubit excitations."""
    solver: Literal["adapt", "layers"]
    size: Literal["batch", "layers"] | None
    """The setting that labels its runs in tables."""
    ignores: frozenset[str]
    defaults: Mapping[str, Any] = field(default_factory=dict)
    selection: Literal["coupled exchange"] | None = None
    """How ADAPT chooses, where the user cannot."""
    settles_early: bool = False
    """An ADAPT step stops optimising once little is left to gain. The baselines stay as published."""


METHODS: dict[MethodName, Method] = {
    "mb-adapt": Method("strings", "adapt", "batch", ignores=frozenset({"layers"}), settles_early=True),
    "ni-ducc": Method("strings", "layers", "layers", ignores=_ADAPT_OPTIONS),
    "qeb-adapt": Method(
        "excitations", "adapt", "batch", ignores=_NOT_FOR_EXCITATIONS, defaults={"batch": 1, "prune": False, "kicks": 0}
    ),
    "ceo-adapt": Method(
        "excitations",
        "adapt",
        size=None,
        ignores=_NOT_FOR_EXCITATIONS,
        defaults={
            "batch": MAX_BATCH,
            "tetris": True,
            "recycle_hessian": True,
            "inner_iterations": 200,
            "prune": False,
            "kicks": 0,
        },
        selection="coupled exchange",
    ),
}
