"""Build and certify operator pools, and benchmark VQE methods with them.

The names here and in `liepool.algebra` are the public interface; docs/python.md describes it.
"""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.2.0"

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
    from liepool.interop.operators import hamiltonian_from as hamiltonian_from
    from liepool.interop.operators import hamiltonian_to as hamiltonian_to
    from liepool.interop.operators import pool_from as pool_from
    from liepool.interop.operators import pool_to as pool_to
    from liepool.pools.certificate import Certificate as Certificate
    from liepool.pools.library import build_core as build_core
    from liepool.pools.poolfile import read_pool as read_pool
    from liepool.runs.pool_building import Pool as Pool
    from liepool.runs.records import Run as Run
    from liepool.runs.records import load_run as load_run
    from liepool.simulator.workbench import Simulator as Simulator
    from liepool.system.errors import InputError as InputError

# Imported on first use, so that the command line and the workflow's driver start fast.
_HOMES = {
    "algebra.block": ["Block"],
    "algebra.pauli": ["PauliString"],
    "api": ["build_pool", "estimate", "excitation", "repair", "run", "to_qasm", "verify"],
    "chemistry.molecule": ["Molecule", "load_molecule"],
    "interop.operators": ["hamiltonian_from", "hamiltonian_to", "pool_from", "pool_to"],
    "pools.certificate": ["Certificate"],
    "pools.library": ["build_core"],
    "pools.poolfile": ["read_pool"],
    "simulator.workbench": ["Simulator"],
    "system.errors": ["InputError"],
    "runs.pool_building": ["Pool"],
    "runs.records": ["Run", "load_run"],
}
__all__ = sorted(name for names in _HOMES.values() for name in names)


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"liepool.{home}"), name)
    raise AttributeError(f"module 'liepool' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
