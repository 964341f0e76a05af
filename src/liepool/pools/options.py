"""The choices that decide what is in a pool."""

from typing import Any, Literal

from pydantic import Field

from liepool.system.settings import Settings

PAPER = {"symmetries": "spin", "z_chains": False, "y_placement": "fixed", "singles": False, "amplitudes": "vqe"}
CONSTRUCTION_OPTIONS = frozenset(
    {"z_chains", "singles", "amplitudes", "integral_threshold", "amplitude_threshold", "contents", "pool_size"}
)
"""Those that matter only while a pool of strings is built."""


class PoolOptions(Settings):
    preset: Literal["default", "paper"] = "default"
    """`paper` sets the paper's choices for the options that are not given."""
    symmetries: Literal["all", "spin"] = "all"
    """The symmetries that the pool keeps: all of the Hamiltonian's, or the two spin parities."""
    z_chains: bool = True
    """Keep the Jordan-Wigner Z chains, which cost CNOTs and carry the fermionic signs."""
    y_placement: Literal["fixed", "varied", "cycled"] = "cycled"
    """One pattern of X and Y for all starters, one for each, or one for each and each layer or step."""
    singles: bool = True
    """Add every symmetry-allowed single excitation."""
    amplitudes: Literal["mp2", "vqe"] = "mp2"
    """Where the amplitudes t that rank and screen the starters come from."""
    integral_threshold: float = Field(0.0, ge=0)
    """Keep starters with |v| at least this, in Hartree."""
    amplitude_threshold: float = Field(0.0, ge=0)
    """Keep starters with |v·t| at least this, in Hartree."""
    contents: Literal["full", "core", "small", "starters", "random"] = "full"
    """The paper's controls: the core alone, a small complete pool, the starters alone, or one of random UCCSD terms."""
    pool_size: int | None = Field(None, ge=1)
    """Of a small pool (twice the core if not given) or a random one (the core's size)."""
    seed: int = Field(0, ge=0)
    """Seeds every random choice."""

    @property
    def is_complete(self) -> bool:
        """Whether the construction promises it."""
        return self.contents != "starters"

    @classmethod
    def implied_by(cls, given: dict[str, Any]) -> dict[str, Any]:
        return dict(PAPER) if given.get("preset") == "paper" else {}
