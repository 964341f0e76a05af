"""One run, from a molecule to a folder of results. The same call on the same folder resumes."""

import hashlib
import logging
import time
from collections.abc import Callable, Sequence
from pathlib import Path

from threadpoolctl import threadpool_limits

from liepool.algebra import f2
from liepool.algebra.generator import Generator
from liepool.algebra.pauli import PauliString
from liepool.chemistry.fcidump import format_fcidump, parse_fcidump
from liepool.chemistry.integrals import Integrals
from liepool.chemistry.molecule import Molecule
from liepool.chemistry.reference import FILE as REFERENCE
from liepool.chemistry.reference import STATE_FILE, Reference
from liepool.pools.construction import target_of
from liepool.pools.cycle import y_cycle
from liepool.pools.poolfile import read_pool, write_pool
from liepool.pools.qubit_excitations import qeb_pool
from liepool.runs import checkpoint, records
from liepool.runs.pool_building import construct_pool
from liepool.simulator.assembly import assemble
from liepool.simulator.execution import Execution
from liepool.simulator.fidelity import fidelity
from liepool.simulator.ranks import ALONE, Ranks
from liepool.simulator.resources import choose_hamiltonian, require_room_for
from liepool.simulator.simulator import Simulator
from liepool.solvers.adapt import Adapt
from liepool.solvers.journal import Journal
from liepool.solvers.meter import Meter
from liepool.solvers.ni_ducc import NiDucc
from liepool.solvers.preconditioner import Scales
from liepool.solvers.settings import STRING_METHODS, RunSettings
from liepool.solvers.solve import solve
from liepool.solvers.state import Row, State
from liepool.system.errors import InputError
from liepool.system.files import read_text, write_atomically, write_json
from liepool.system.folder import OutputFolder

logger = logging.getLogger(__name__)

_POOL = "run_pool.txt"
_FILES = (
    records.SUMMARY,
    records.TRACE,
    records.ANSATZ,
    records.INTEGRALS,
    checkpoint.NEWEST,
    checkpoint.PREVIOUS,
    _POOL,
    REFERENCE,
    STATE_FILE,
)


def execute(
    molecule: Molecule,
    settings: RunSettings,
    out: Path,
    execution: Execution,
    *,
    pool: Sequence[PauliString] | None = None,
    reference_file: Path | None = None,
    replace: bool = False,
    ranks: Ranks = ALONE,
    on_row: Callable[[Row], None] = lambda row: None,
) -> records.Run:
    started = time.monotonic()
    if pool is not None:
        settings = _for_given_pool(settings)
    require_room_for(molecule.qubits, execution, ranks, molecule.source)
    pool_hash = None if pool is None else hashlib.sha256(" ".join(map(str, pool)).encode()).hexdigest()
    inputs = {"molecule": molecule.fingerprint, "pool": pool_hash, **settings.model_dump()}
    folder = OutputFolder(out, "inputs.json", _FILES, inputs, replace, [molecule.source, reference_file])
    with folder.locked():
        if folder.resumes and all((out / name).exists() for name in (records.SUMMARY, records.TRACE, records.ANSATZ)):
            return records.load_run(out)
        # A resumed run reads back what it began with: another machine's SCF would differ in the last digits.
        stored = folder.resumes and (out / records.INTEGRALS).exists()
        integrals = (
            parse_fcidump(read_text(out / records.INTEGRALS), str(out / records.INTEGRALS))
            if stored
            else molecule.integrals
        )
        kept = target_of(integrals, settings).tapering.flips if pool is None else [string.x for string in pool]
        sector_qubits = f2.rank([*kept, *f2.null_space(integrals.symmetries, integrals.qubits)])
        execution = choose_hamiltonian(integrals, sector_qubits, execution, ranks, molecule.source)
        reference = Reference.read(reference_file, integrals) if reference_file else None

        folder.claim()
        if not stored:
            write_atomically(out / records.INTEGRALS, format_fcidump(integrals))
        reference = reference or _reference(out / REFERENCE, integrals)
        reference.warn(molecule.source)
        pools = _pools(out / _POOL, integrals, settings, pool, molecule.source)
        resume = checkpoint.load_checkpoint(out, folder.hash)
        if resume[0].step or resume[1]:
            logger.info(f"{out}: resuming from step {resume[0].step} and {len(resume[1])} measurements after it")

        def save(state: State, meter: Meter, journal: Journal) -> None:
            checkpoint.save_checkpoint(out, folder.hash, state, journal.entries)
            records.write_trace(out, meter.trace)

        def new_meter(state: State, journal: Journal) -> Meter:
            return Meter(simulator, settings, reference.fci_energy, state, journal, on_row)

        # BLAS gains nothing on the optimiser's small matrices, and its threads would spin against ours.
        with threadpool_limits(1, "blas"):
            simulator = assemble(integrals, {g for pool in pools for g in pool}, execution, ranks)
            scales, layered = Scales(integrals), settings.method == "ni-ducc"
            solver = NiDucc(simulator, pools, scales, settings) if layered else Adapt(pools, scales, settings)
            state = solve(solver, new_meter, resume, save, execution.checkpoint_seconds)
        summary = _summary(state, integrals, reference, simulator, molecule.source) | {
            "pool_size": len(pools[0]),
            "settings": settings.model_dump(),
            "chosen_settings": sorted(settings.model_fields_set),
            "execution": execution.model_dump() | {"ranks": ranks.size},
            "seconds": round(time.monotonic() - started, 2),
            "versions": records.versions(),
        }
        records.write_ansatz(out, state)
        write_json(out / records.SUMMARY, summary)
    return records.Run(out, summary)


def check_pool(pool: Sequence[PauliString], qubits: int, source: str) -> None:
    for number, string in enumerate(pool, 1):
        if string.qubits != qubits:
            raise InputError(f"{source}: string {number} has {string.qubits} qubits, but the molecule has {qubits}")
        if not string.has_odd_y:
            raise InputError(f"{source}: string {number} ({string}) has an even number of Y, so it is no real rotation")


def _for_given_pool(settings: RunSettings) -> RunSettings:
    """A user's strings are used as they stand, unless cycling was asked for."""
    if settings.method not in STRING_METHODS:
        raise InputError(
            f"--pool: {settings.method} has a pool of its own; a pool of strings is for mb-adapt and ni-ducc"
        )
    return (
        settings if "y_placement" in settings.model_fields_set else settings.model_copy(update={"y_placement": "fixed"})
    )


def _reference(path: Path, integrals: Integrals) -> Reference:
    if not path.exists():
        Reference.of(integrals).write(path)
    return Reference.read(path, integrals)


def _pools(
    path: Path, integrals: Integrals, settings: RunSettings, given: Sequence[PauliString] | None, source: str
) -> list[list[Generator]]:
    """The pools that the solver draws from, in turn."""
    if settings.method not in STRING_METHODS:
        return [qeb_pool(target_of(integrals, settings))]
    if not path.exists():
        write_pool(
            path, construct_pool(integrals, settings, source).strings if given is None else given, integrals.qubits
        )
    strings = read_pool(path, integrals.qubits)
    pools = y_cycle(strings, settings.seed) if settings.y_placement == "cycled" else [strings]
    return [[Generator(string) for string in pool] for pool in pools]


def _summary(
    state: State, integrals: Integrals, reference: Reference, simulator: Simulator, source: str
) -> dict[str, object]:
    last, exact = state.trace[-1], reference.exact
    if abs(last.electrons - integrals.alpha - integrals.beta) > 0.05:
        logger.warning(
            f"{source}: the final state has {last.electrons:.3f} electrons, not {integrals.alpha + integrals.beta}"
        )
    amplitudes = simulator.state(simulator.compile(state.generators), state.angles)
    return {
        "format": records.FORMAT,
        "energy": last.energy,
        "hf_energy": reference.hf_energy,
        "fci_energy": reference.fci_energy,
        "error": last.error,
        "qubits": integrals.qubits,
        "sector_qubits": simulator.sector.sector_qubits,
        "alpha_electrons": integrals.alpha,
        "beta_electrons": integrals.beta,
        "parameters": last.parameters,
        "cnots": last.cnots,
        "cnot_depth": last.cnot_depth,
        "evaluations": state.evaluations,
        "shift_evaluations": state.shift_evaluations,
        "electrons": last.electrons,
        "spin_squared": last.spin_squared,
        "fidelity": exact and fidelity(integrals, simulator.sector, amplitudes, exact.vector),
        "stop_reason": state.stop_reason,
    }
