"""The command line's jobs as functions. Their keywords are its options, with `_` for `-`."""

import logging
import shutil
import tempfile
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

from liepool.algebra.block import Block
from liepool.algebra.fermions import Excitation, signed_excitation
from liepool.algebra.pauli import PauliString, Strings
from liepool.methods.settings import RunSettings
from liepool.methods.user.objects import name_of
from liepool.pools import library
from liepool.pools.certificate import Certificate
from liepool.pools.options import PoolOptions
from liepool.problems.generators import as_gates
from liepool.problems.operators import is_operator
from liepool.problems.options import SourceOptions
from liepool.problems.pauli_file import parsed
from liepool.problems.sources import Source, load, load_unless_posed, problem_of
from liepool.runs.export import circuit_of
from liepool.runs.finished import Run, load_run, run_in
from liepool.runs.pool_folder import Pool, certified_pool
from liepool.runs.problem_folder import sizes
from liepool.runs.results import JOBS
from liepool.runs.steps import step_of
from liepool.simulators.execution import Execution
from liepool.system.errors import InputError, as_path, whole_number
from liepool.system.files import TemporaryFolder
from liepool.system.settings import Settings

logger = logging.getLogger(__name__)

_S = TypeVar("_S", bound=Settings)


def verify(pool: Pool | Strings, symmetries: Source | library.Symmetries = "spin") -> Certificate:
    """Decide whether a pool generates so(2^m) on the sector of its symmetries, which has m qubits.

    Args:
        pool: A `Pool`, or Pauli strings as text or as `PauliString`.
        symmetries: "spin", "none", "pool" (all that the pool keeps), a list of Z-strings, a molecule or a sum.

    Returns:
        The exact verdict with its reason, and the paper's test, rank Γ = 2N − 4.
    """
    return library.verify(pool, _symmetries(symmetries))


def repair(pool: Pool | Strings, symmetries: Source | library.Symmetries = "spin") -> list[PauliString]:
    """Make a pool complete.

    Args:
        pool: A `Pool`, or Pauli strings as text or as `PauliString`.
        symmetries: "spin", "none", "pool" (all that the pool keeps), a list of Z-strings, a molecule or a sum.

    Returns:
        The pool without its strings outside the target, and with as few more as make it complete.
    """
    return library.repair(pool, _symmetries(symmetries))


def build_pool(molecule: Any, **options: Any) -> Pool:
    """Build a complete pool from the ranked starters of a problem, and certify it.

    Args:
        molecule: A `Molecule`, a `PauliSum`, or anything that `load_molecule` or `load_hamiltonian` takes.
        **options: Those of `liepool pool`.

    Returns:
        The pool, with its core and its certificate.
    """
    loaded = _source(molecule, options) if _gives_source_options(options) else load_unless_posed(molecule)
    return certified_pool(loaded, _checked(PoolOptions, options))


def estimate(molecule: Any, **options: Any) -> dict[str, Any]:
    """Find the sizes of a problem without running it.

    Args:
        molecule: A `Molecule`, a `PauliSum`, or anything that `load_molecule` or `load_hamiltonian` takes.
        **options: Those of `liepool estimate`.

    Returns:
        Qubits, sector, pool size and bytes of memory, with the keys of `liepool estimate --json`. Those that depend
        on a machine or a site are left out.
    """
    loaded = _source(molecule, options)
    return sizes(problem_of(loaded), _checked(PoolOptions, options))


def run(
    molecule: Any,
    method: str | Callable[..., Any],
    out: str | Path | None = None,
    *,
    options: Mapping[str, Any] | None = None,
    pool: Pool | Strings | Iterable[Block] | None = None,
    start_from: Run | str | Path | None = None,
    below: Sequence[Run | str | Path] = (),
    extend: bool = False,
    replace: bool = False,
    **settings: Any,
) -> Run:
    """Run one VQE, which minimises `⟨ψ(θ)|H|ψ(θ)⟩`. The same call on the same `out` resumes it.

    Args:
        molecule: A `Molecule`, a `PauliSum`, or anything that `load_molecule` or `load_hamiltonian` takes.
        method: A built-in one's name, such as "mb-adapt"; or your own generator function, itself or as "FILE.py:NAME".
        out: The folder for its files. Without one they are temporary, and last as long as the `Run`.
        options: The keywords of your function.
        pool: Pauli strings or blocks, in place of the strings that it would build.
        start_from: A finished run, from whose ansatz this one begins.
        below: For a `root` above 0, finished runs of all lower roots. Without them it makes its own, in `out`.
        extend: Go on with the run in `out` under other stopping rules.
        replace: Overwrite a run with other inputs in `out`.
        **settings: The options of `liepool run`. With `shots`, `simulator` may also be any Qiskit `SamplerV2`.

    Returns:
        The finished run.
    """
    from liepool.runs.request import Request
    from liepool.runs.run import execute

    loaded = _source(molecule, settings)
    execution = _checked(Execution, _take(Execution, settings))
    sampler = None
    if not isinstance(settings.get("simulator", ""), str):
        from liepool.estimation.jobs import checked_sampler

        sampler = checked_sampler(settings.pop("simulator"))
    function = method if callable(method) else None
    settings["method"] = name_of(function) if function else method
    if options is not None and options != {}:
        settings["options"] = options
    if isinstance(below, Run | str | Path):
        below = [below]
    start = start_from.folder if isinstance(start_from, Run) else start_from
    request = Request(
        loaded,
        _checked(RunSettings, settings),
        execution,
        function=function,
        pool=None if pool is None else _pool_as_blocks(pool, loaded.qubits),
        pool_options=pool.options if isinstance(pool, Pool) else None,
        start_from=as_path("start_from", start) if start else None,
        below=[as_path("below", lower.folder if isinstance(lower, Run) else lower) for lower in below],
        extend=extend,
        replace=replace,
        sampler=sampler,
    )
    if out is not None:
        return execute(request, as_path("out", out))
    if extend:
        raise InputError("extend: needs the `out` folder of the run to go on with")
    temporary = TemporaryFolder()
    try:
        return run_in(temporary, execute(request, temporary.path).summary)
    except BaseException:
        if sampler is not None and (temporary.path / JOBS).exists():
            kept = shutil.move(temporary.path, tempfile.mkdtemp(prefix="liepool-"))
            logger.warning(f"the run and its paid shots are kept; go on with out={str(kept)!r}")
        temporary.remove()
        raise


def excitation(qubits: int, emptied: Sequence[int], filled: Sequence[int], fermionic: bool = True) -> Block:
    """Make the generator `exp(θ·(T − T†))` for `Simulator`, where `T = a†_a a†_b a_j a_i` or `T = a†_a a_i`.

    Args:
        qubits: Their number.
        emptied: The qubits (i, j), or (i,).
        filled: The qubits (a, b), or (a,).
        fermionic: If false, it lacks the Jordan-Wigner signs, and is a qubit excitation.

    Returns:
        A block with one angle.
    """
    qubits = whole_number("qubits", qubits)
    emptied, filled = (list(side) if isinstance(side, Iterable) else [side] for side in (emptied, filled))
    touched = [whole_number("a qubit", qubit) for qubit in (*emptied, *filled)]
    if (len(emptied), len(filled)) not in ((1, 1), (2, 2)) or len(set(touched) & set(range(qubits))) < len(touched):
        raise InputError(f"an excitation moves one or two electrons among different qubits, from 0 to {qubits - 1}")
    move = Excitation(tuple(touched[: len(emptied)]), tuple(touched[len(emptied) :]))
    return signed_excitation(qubits, move, fermionic)


def to_qasm(run: Run | str | Path, compile: bool = False, coupling: Any = None, *, step: int | None = None) -> str:
    """Write the circuit that prepares a run's final state from |0…0⟩.

    Args:
        run: A finished run, or its folder.
        compile: Shorten it if Qiskit can. Otherwise it has exactly the CNOTs that the run reports.
        coupling: Route it on this graph, in place of the run's own: a name, a file, edges or a NetworkX graph.
        step: Write the circuit of this `iteration` of the trace, and not the last.

    Returns:
        The text of an OpenQASM 2 file.
    """
    finished = run if isinstance(run, Run) else load_run(run)
    return circuit_of(step_of(finished, step), compile, coupling).qasm


def _source(given: Any, options: dict[str, Any]) -> Source:
    return load(given, _checked(SourceOptions, _take(SourceOptions, options)))


def _gives_source_options(options: dict[str, Any]) -> bool:
    return bool(options.keys() & SourceOptions.model_fields.keys())


def _pool_as_blocks(pool: Any, qubits: int) -> list[Block]:
    members = list(pool) if isinstance(pool, Iterable) and not isinstance(pool, str) else pool
    if isinstance(members, list) and any(isinstance(member, Block) for member in members):
        return as_gates(members, qubits, "pool")
    return [Block(string) for string in parsed(members)]


def _take(kind: type[Settings], options: dict[str, Any]) -> dict[str, Any]:
    return {key: options.pop(key) for key in kind.model_fields if key in options}


def _checked(kind: type[_S], options: dict[str, Any]) -> _S:
    return kind.checked(options, lambda location: ".".join(map(str, location[:1])))


def _symmetries(symmetries: Source | library.Symmetries) -> library.Symmetries:
    if isinstance(symmetries, Iterable) and not is_operator(symmetries):
        return symmetries
    problem = problem_of(load_unless_posed(symmetries))
    return [PauliString(problem.qubits, 0, mask) for mask in problem.symmetries]
