"""Build and certify operator pools, and benchmark VQE methods with them.

The names here and in `liepool.algebra` are the public interface; the manual's API reference lists them all.
"""

import importlib
import os
import sys
from typing import TYPE_CHECKING, Any

from liepool.system import VERSION

__version__ = VERSION

if TYPE_CHECKING:
    from liepool.algebra.block import Block as Block
    from liepool.algebra.pauli import PauliString as PauliString
    from liepool.api import build_pool as build_pool
    from liepool.api import estimate as estimate
    from liepool.api import excitation as excitation
    from liepool.api import repair as repair
    from liepool.api import run as run
    from liepool.api import to_qasm as to_qasm
    from liepool.api import verify as verify
    from liepool.chemistry.molecule import Molecule as Molecule
    from liepool.chemistry.molecule import load_molecule as load_molecule
    from liepool.fci_solver import FciSolver as FciSolver
    from liepool.methods.user.meter import Meter as Meter
    from liepool.pools.certificate import Certificate as Certificate
    from liepool.pools.library import build_core as build_core
    from liepool.pools.poolfile import read_pool as read_pool
    from liepool.problems.operators import hamiltonian_from as hamiltonian_from
    from liepool.problems.operators import hamiltonian_to as hamiltonian_to
    from liepool.problems.operators import pool_from as pool_from
    from liepool.problems.operators import pool_to as pool_to
    from liepool.problems.pauli_sum import PauliSum as PauliSum
    from liepool.problems.sources import load_hamiltonian as load_hamiltonian
    from liepool.runs.finished import Run as Run
    from liepool.runs.finished import load_run as load_run
    from liepool.runs.pool_folder import Pool as Pool
    from liepool.simulators.workbench import Simulator as Simulator
    from liepool.system.errors import InputError as InputError

# Imported on first use, so that the command line and the workflow's driver start fast.
_HOMES = {
    "algebra.block": ["Block"],
    "algebra.pauli": ["PauliString"],
    "api": ["build_pool", "estimate", "excitation", "repair", "run", "to_qasm", "verify"],
    "chemistry.molecule": ["Molecule", "load_molecule"],
    "fci_solver": ["FciSolver"],
    "methods.user.meter": ["Meter"],
    "problems.operators": ["hamiltonian_from", "hamiltonian_to", "pool_from", "pool_to"],
    "pools.certificate": ["Certificate"],
    "pools.library": ["build_core"],
    "pools.poolfile": ["read_pool"],
    "problems.pauli_sum": ["PauliSum"],
    "problems.sources": ["load_hamiltonian"],
    "simulators.workbench": ["Simulator"],
    "system.errors": ["InputError"],
    "runs.pool_folder": ["Pool"],
    "runs.finished": ["Run", "load_run"],
}
__all__ = sorted(name for names in _HOMES.values() for name in names)


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"liepool.{home}"), name)
    raise AttributeError(f"module 'liepool' has no attribute {name!r}")


def _after_fork() -> None:
    """GNU OpenMP would wait for ever for the threads that stayed in the parent."""
    if pyscf := sys.modules.get("pyscf.lib"):
        pyscf.num_threads(1)


os.register_at_fork(after_in_child=_after_fork)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
