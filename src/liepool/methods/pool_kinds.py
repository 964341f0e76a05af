"""The kinds of pool, and what a run must know of each before it is built."""

from collections.abc import Sequence
from dataclasses import dataclass

from liepool.algebra.block import Block
from liepool.algebra.fermions import signed_excitation
from liepool.methods.options import POOL_OPTIONS, MethodSettings
from liepool.pools.blocks import generalised_excitations, qeb_pool
from liepool.pools.construction import target_of
from liepool.pools.placements import y_cycle
from liepool.problems.base import Problem
from liepool.system.errors import InputError


@dataclass(frozen=True)
class PoolKind:
    name: str
    """A warm start needs a run with the same one."""
    options: frozenset[str] = frozenset({"symmetries"})
    """The settings that decide what is in it."""
    is_certified_pool: bool = False
    """It is the paper's pool of Pauli strings, which a user's pool can replace."""
    needs_core: bool = False
    """It is made complete by the core of that pool."""
    has_z_chains: bool = True
    """Its generators carry the signs of fermions, so the router swaps qubits as fermions."""
    is_generalised: bool = False
    """It has the excitations between any qubits, whose number grows with the fourth power of the qubits."""
    keeps_point_group: bool = True
    needs_molecule: bool = False

    @property
    def has_strings(self) -> bool:
        """Pauli rotations do not keep the electron counts, so the simulator must hold all counts."""
        return self.is_certified_pool or self.needs_core


STRINGS = PoolKind("strings", options=POOL_OPTIONS, is_certified_pool=True)
QUBIT_EXCITATIONS = PoolKind("excitations", has_z_chains=False, is_generalised=True)
FERMIONIC_EXCITATIONS = PoolKind("fermionic excitations", is_generalised=True, needs_molecule=True)


def qubit_excitations(problem: Problem, settings: MethodSettings) -> list[Block]:
    """All singles and doubles without Z chains that keep Sz and the symmetries."""
    if not problem.keeps_excitation_number():
        raise InputError(f"{settings.method} needs a molecule, or a sum that keeps the number of qubits in state 1")
    return qeb_pool(target_of(problem, settings), has_spins=problem.electrons is not None)


def fermionic_excitations(problem: Problem, settings: MethodSettings) -> list[Block]:
    """The same with their Z chains."""
    excitations = generalised_excitations(target_of(problem, settings))
    return [signed_excitation(problem.qubits, excitation, fermionic=True) for excitation in excitations]


def cycled(pool: Sequence[Block], settings: MethodSettings, count: int) -> list[list[Block]]:
    """A pool of strings in up to so many placements of their Y, if the settings ask for that; or else as it is."""
    if settings.y_placement != "cycled":
        return [list(pool)]
    pools = y_cycle([generator.string for generator in pool], settings.seed, count)
    return [[Block(string) for string in strings] for strings in pools]
