"""The command line's jobs as functions. Their keywords are its options, with `_` for `-`."""

import operator
import shutil
import tempfile
import weakref
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeVar

from liepool.algebra.block import Block
from liepool.algebra.pauli import PauliString, Strings
from liepool.chemistry.molecule import Molecule, load_molecule
from liepool.chemistry.options import MoleculeOptions
from liepool.interop.export import circuit_of
from liepool.pools import library
from liepool.pools.certificate import Certificate
from liepool.pools.excitations import Excitation
from liepool.pools.options import PoolOptions
from liepool.pools.qubit_excitations import signed_excitation
from liepool.runs.pool_building import Pool, certified_pool
from liepool.runs.records import Run
from liepool.runs.sizes import sizes
from liepool.simulator.execution import Execution
from liepool.solvers.methods import MethodName
from liepool.solvers.settings import RunSettings
from liepool.system.errors import InputError
from liepool.system.settings import Settings

_S = TypeVar("_S", bound=Settings)


def verify(pool: Pool | Strings, symmetries: Molecule | library.Symmetries = "spin") -> Certificate:
    """The paper's rank test and the exact verdict.

    `symmetries` is "spin", "none", "pool" (all that the pool keeps), a list of Z-strings, or a molecule.
    """
    return library.verify(_strings(pool), _symmetries(symmetries))


def repair(pool: Pool | Strings, symmetries: Molecule | library.Symmetries = "spin") -> list[PauliString]:
    """The pool without its strings outside the target, and with as few more as make it complete."""
    return library.repair(_strings(pool), _symmetries(symmetries))


def build_pool(molecule: Any, **options: Any) -> Pool:
    """A molecule's certified pool. `molecule` is a `Molecule`, or anything that `load_molecule` takes."""
    loaded = _molecule(molecule, options)
    return certified_pool(loaded, _checked(PoolOptions, options))


def estimate(molecule: Any, **options: Any) -> dict[str, Any]:
    """Qubits, sector, pool size and bytes of memory, with the keys of `liepool estimate --json`."""
    loaded = _molecule(molecule, options)
    return sizes(loaded.integrals, _checked(PoolOptions, options))


def run(
    molecule: Any,
    method: MethodName,
    out: str | Path | None = None,
    *,
    pool: Pool | Strings | None = None,
    start_from: Run | str | Path | None = None,
    extend: bool = False,
    replace: bool = False,
    **options: Any,
) -> Run:
    """Run one VQE into the folder `out`. The same call again resumes it.

    Without `out`, the files go to a temporary folder, which lasts as long as the `Run` that is returned.

    With `extend`, the run in `out` goes on under other stopping rules. With `start_from`, a new run begins from
    that run's ansatz.
    """
    from liepool.runs.request import Request
    from liepool.runs.run import execute

    loaded = _molecule(molecule, options)
    execution = _checked(Execution, _take(Execution, options))
    settings = _checked(RunSettings, options | {"method": method})
    strings = None if pool is None else library.parsed(_strings(pool))
    start = start_from.folder if isinstance(start_from, Run) else Path(start_from) if start_from else None
    request = Request(loaded, settings, execution, strings, start_from=start, extend=extend, replace=replace)
    if out is not None:
        return execute(request, Path(out))
    if extend:
        raise InputError("extend: needs the `out` folder of the run to go on with")
    folder = tempfile.mkdtemp(prefix="liepool-")
    try:
        finished = execute(request, Path(folder))
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    weakref.finalize(finished, shutil.rmtree, folder, ignore_errors=True)
    return finished


def excitation(qubits: int, emptied: Sequence[int], filled: Sequence[int], fermionic: bool = True) -> Block:
    """A generator for `Simulator` with one angle, which moves electrons from one or two qubits to as many others.

    It is `exp(θ·(T − T†))`, where `T = a†_a a†_b a_j a_i` for `emptied` (i, j) and `filled` (a, b). Unless `fermionic`,
    it lacks the Jordan-Wigner signs, and is a qubit excitation.
    """
    touched = [operator.index(qubit) for qubit in (*emptied, *filled)]
    if (len(emptied), len(filled)) not in ((1, 1), (2, 2)) or len(set(touched) & set(range(qubits))) < len(touched):
        raise InputError(f"an excitation moves one or two electrons among different qubits, from 0 to {qubits - 1}")
    move = Excitation(tuple(touched[: len(emptied)]), tuple(touched[len(emptied) :]))
    return signed_excitation(qubits, move, fermionic)


def to_qasm(run: Run, compile: bool = False) -> str:
    """OpenQASM 2 that prepares the run's final state from |0…0⟩: with the CNOTs that it reports, or compiled."""
    return circuit_of(run, compile).qasm


def _molecule(molecule: Any, options: dict[str, Any]) -> Molecule:
    given = _take(MoleculeOptions, options)
    if not isinstance(molecule, Molecule):
        return load_molecule(molecule, **_checked(MoleculeOptions, given).model_dump())
    if given:
        raise InputError(f"{min(given)}: give it to load_molecule, since this molecule is already loaded")
    return molecule


def _take(kind: type[Settings], options: dict[str, Any]) -> dict[str, Any]:
    return {key: options.pop(key) for key in kind.model_fields if key in options}


def _checked(kind: type[_S], options: dict[str, Any]) -> _S:
    return kind.checked(options, lambda location: ".".join(map(str, location[:1])))


def _strings(pool: Pool | Strings) -> Strings:
    return pool.strings if isinstance(pool, Pool) else pool


def _symmetries(symmetries: Molecule | library.Symmetries) -> library.Symmetries:
    if isinstance(symmetries, Molecule):
        return [PauliString(symmetries.qubits, 0, mask) for mask in symmetries.integrals.symmetries]
    return symmetries
