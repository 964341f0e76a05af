"""The methods, one entry each: its pool, its solver, its selection, its defaults, and the options that it ignores."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from liepool.pools.options import CONSTRUCTION_OPTIONS

MethodName = Literal["mb-adapt", "ni-ducc", "block-adapt", "tups", "qeb-adapt", "ceo-adapt", "uccsd", "fermionic-adapt"]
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
_NOT_FOR_EXCITATIONS = CONSTRUCTION_OPTIONS | {"y_placement", "layers", "selection", "restarts"}


@dataclass(frozen=True)
class Method:
    pool: Literal["strings", "excitations", "fermionic excitations", "blocks", "tiles"]
    """A certified pool of Pauli strings, excitations of either kind, all blocks with a certified core, or tiles."""
    solver: Literal["adapt", "block-adapt", "layers", "tups", "uccsd", "fermionic-adapt"]
    size: Literal["batch", "layers"] | None
    """The setting that labels its runs in tables."""
    ignores: frozenset[str]
    defaults: Mapping[str, Any] = field(default_factory=dict)
    selection: Literal["coupled exchange"] | None = None
    """How ADAPT chooses, where the user cannot."""
    needs_molecule: bool = False
    needs_exact_simulator: bool = False
    is_guided: bool = False
    """On a large sector it optimises on a model of the exact simulator."""
    is_baseline: bool = False
    """It has doubles of 13 CNOTs, no spin penalty, and no step ended for a small gain. The optimiser is ours."""

    @property
    def has_strings(self) -> bool:
        return self.pool in ("strings", "blocks")

    @property
    def has_all_excitations(self) -> bool:
        """Whether its pool has those between any qubits, and not only those out of the reference."""
        return self.pool in ("excitations", "fermionic excitations") and self.solver != "uccsd"

    @property
    def follows_coupling(self) -> bool:
        """It chooses its gates by what they cost on the coupling graph. The others are only counted there."""
        return self.pool in ("blocks", "tiles")

    def has_z_chains(self, in_strings: bool) -> bool:
        """Whether its generators carry the signs of fermions, when it runs on a molecule and a coupling graph."""
        return in_strings if self.pool == "strings" else self.pool != "excitations"


METHODS: dict[MethodName, Method] = {
    "mb-adapt": Method("strings", "adapt", "batch", ignores=frozenset({"layers", "restarts"})),
    "ni-ducc": Method("strings", "layers", "layers", ignores=_ADAPT_OPTIONS | {"restarts"}),
    "block-adapt": Method(
        "blocks",
        "block-adapt",
        size=None,
        needs_molecule=True,
        needs_exact_simulator=True,
        is_guided=True,
        ignores=_NOT_FOR_EXCITATIONS | {"tetris"},
        defaults={"batch": 1, "growth": 0.02, "inner_iterations": 40, "orbitals": "natural", "optimise_orbitals": True},
    ),
    "tups": Method(
        "tiles",
        "tups",
        "layers",
        ignores=(_ADAPT_OPTIONS - {"max_parameters", "prune"}) | CONSTRUCTION_OPTIONS | {"y_placement", "symmetries"},
        defaults={"prune": False, "max_parameters": 300, "orbitals": "local", "optimise_orbitals": True},
        needs_molecule=True,
        needs_exact_simulator=True,
    ),
    "qeb-adapt": Method(
        "excitations",
        "adapt",
        "batch",
        ignores=_NOT_FOR_EXCITATIONS,
        defaults={"batch": 1, "prune": False, "kicks": 0},
        is_baseline=True,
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
        is_baseline=True,
    ),
    "uccsd": Method(
        "fermionic excitations",
        "uccsd",
        size=None,
        ignores=_NOT_FOR_EXCITATIONS | _ADAPT_OPTIONS | {"symmetries"},
        needs_molecule=True,
        is_baseline=True,
    ),
    "fermionic-adapt": Method(
        "fermionic excitations",
        "fermionic-adapt",
        "batch",
        ignores=_NOT_FOR_EXCITATIONS - {"preset"},
        defaults={"growth": 1 / 3, "max_parameters": 30_000, "recycle_hessian": False, "prune": False, "kicks": 0},
        needs_molecule=True,
        is_baseline=True,
    ),
}
