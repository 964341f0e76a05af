"""One run, from a request to a folder of results. The same call on the same folder resumes."""

import contextlib
import functools
import logging
import math
import time
from dataclasses import replace
from pathlib import Path

from threadpoolctl import threadpool_limits

from liepool.circuits.coupling import graph_of
from liepool.problems.exact import CHEMICAL_ACCURACY
from liepool.problems.options import active_electrons, is_molecule
from liepool.problems.sources import stored_name
from liepool.runs.checkpoint import Checkpoint
from liepool.runs.context import RunConstants
from liepool.runs.finish import write_results
from liepool.runs.finished import Run, load_run
from liepool.runs.folder import EXTENDABLE, RunFolder
from liepool.runs.job import Job
from liepool.runs.pool_folder import cost_of_ranking
from liepool.runs.progress import Progress
from liepool.runs.record import Record, record_in
from liepool.runs.reporting import reporting
from liepool.runs.request import Request, folder_of_root
from liepool.runs.results import SUMMARY, write_trace
from liepool.runs.solve import StepInProgress, solve
from liepool.simulators.choice import Provider
from liepool.simulators.dense.entry import exact_choice
from liepool.simulators.dense.estimate import Estimate
from liepool.simulators.ranks import ALONE, Ranks
from liepool.system.errors import DamagedFile, InputError, concerning
from liepool.system.files import locked

logger = logging.getLogger(__name__)


def execute(request: Request, out: Path, ranks: Ranks = ALONE) -> Run:
    started = time.monotonic()
    request.check(out)
    _require_room(request, ranks)
    folder = RunFolder(out, stored_name(request.source.description))
    with locked(out), request.running_users_code():
        record = _record_to_resume(request, folder)
        if record and (run := _finished(folder, record)):
            return run
        job = Job(request, folder, record, ranks, functools.partial(_runs_below, request, out, ranks))
        # BLAS gains nothing on the optimiser's small matrices, and its threads would spin against ours.
        with threadpool_limits(1, "blas"):
            provider, checkpoint = _begin(job)
            if not checkpoint.progress.state.stop_reason:  # Or it only needs its results written again.
                checkpoint = _solve(job, provider, checkpoint, started + job.seconds_below)
        return write_results(job, provider, checkpoint)


def _runs_below(request: Request, out: Path, ranks: Ranks) -> list[Run]:
    """Those that were given, or else its own, which it makes or resumes now."""
    if request.below:
        return [load_run(folder) for folder in request.below]
    runs = []
    for root in range(request.source.description["root"]):
        logger.info(f"{folder_of_root(out, root)}: root {root} comes first")
        runs.append(execute(request.for_lower_root(root, out), folder_of_root(out, root), ranks))
    return runs


def _require_room(request: Request, ranks: Ranks) -> None:
    """What can be refused before the SCF."""
    source, settings = request.source, request.settings
    if request.execution.device == "cuda":
        ranks.gpu()
    if settings.coupling:
        with concerning(source.source):
            graph_of(settings.coupling, source.qubits)
    if is_molecule(source.description) and (settings.simulator == "exact" or settings.needing_exact_simulator()):
        kept = None if settings.pool.has_strings else active_electrons(source.description)
        execution = request.execution.model_copy(update={"hamiltonian": "matrix-free"})
        with concerning(source.source):
            exact_choice(Estimate.at_least(source.qubits).keeping(kept), execution, ranks)


def _record_to_resume(request: Request, folder: RunFolder) -> Record | None:
    """The record of the run to go on with, or None if a new one begins."""
    wanted = folder.recognised(request.record, request.source)
    if request.function and not (folder.path / SUMMARY).exists():
        wanted = _with_stored_values(wanted, record_in(folder.record_path))
    if request.extend:
        record = folder.stored()
        if record is None:
            raise InputError(f"{folder.path}: holds no run to extend")
        differences = record.differences(wanted)
        if differences and differences.keys() <= EXTENDABLE:
            if "shots" in differences:
                _check_new_budget(request, differences["shots"], folder.path)
            return record.extended(wanted)
    return folder.admit(wanted, request.replace, [request.source.source, request.energies_file])


def _check_new_budget(request: Request, before: int, out: Path) -> None:
    if (request.settings.shots or 0) < before:
        raise InputError(f"{out}: has a budget of {before:,} shots, and --extend needs a larger one")
    if not request.settings.definition.resumes_from_state:
        raise InputError(
            f"{out}: your own method would share out another budget differently from its start, so it cannot be "
            "extended; begin a new run with --start-from"
        )


def _with_stored_values(wanted: Record, stored: Record | None) -> Record:
    """An unfinished run may go on with other values in its method's variables.

    It resumes from its start, and takes from the journal only what it asks for again, so nothing stale gets in.
    """
    if stored is None or "method_values" not in stored.inputs:
        return wanted
    return wanted.model_copy(update={"inputs": wanted.inputs | {"method_values": stored.inputs["method_values"]}})


def _finished(folder: RunFolder, record: Record) -> Run | None:
    if record != folder.stored():  # It is to be extended.
        return None
    try:
        return folder.finished(record)
    except DamagedFile as error:
        logger.warning(f"{error}; rebuilding the run")
        return None


def _begin(job: Job) -> tuple[Provider, Checkpoint]:
    """The simulator, and where to go on from: the last checkpoint, a warm start or the reference."""
    stored = job.folder.checkpoint(job.record)
    start = None if stored else job.request.start_for(job.record)
    inherited = stored.resumed_from.state if stored else start.state if start else None
    recipe = job.recipe(inherited.active_generators() if inherited else ())
    lower = job.lower and job.lower._replace(weight=job.target.overlap_weight)
    provider = Provider(job.reduced, recipe, job.ranks, job.on_shots if job.settings.shots else None, lower)
    if inherited and job.method.brings_generators:
        provider.make_room_for(inherited.generators)

    if stored and stored.origin and job.is_posed_anew:  # Its journal may be of orbitals with other signs.
        return provider, replace(stored, progress=stored.origin, measurements=())
    if stored and stored.origin and job.has_new_values:  # Even a stop no longer holds.
        return provider, replace(stored, progress=stored.origin)
    if stored:
        if not provider.is_approximate and not _reproduces(provider, stored):
            raise InputError(
                f"{job.folder.path / stored_name(job.record.molecule)}: is not the Hamiltonian of the checkpoint "
                "beside it; put the original back, or move the folder away to begin again"
            )
        return provider, stored

    orbital_angles = len(provider.simulator.orbital_pairs)
    state = start.first_state(job.method, orbital_angles) if start else job.method.first_state()
    first = Progress(state, cost_of_ranking(job.problem, job.request.built_with))
    origin = None if job.method.resumes_from_state else first
    return provider, Checkpoint(job.record.hash, first, units=job.units, origin=origin)


def _reproduces(provider: Provider, stored: Checkpoint) -> bool:
    """Whether the simulator gives the energy that the checkpoint has."""
    state, trace = stored.resumed_from.state, stored.resumed_from.trace
    if not trace:
        return True
    circuit = provider.simulator.compile(state.generators)
    if circuit.size != len(state.angles):
        return False
    energy = provider.simulator.observe(circuit, state.angles).energy
    return math.isclose(energy, trace[-1].energy, rel_tol=1e-12, abs_tol=1e-7)


def _solve(job: Job, provider: Provider, resumed: Checkpoint, started: float) -> Checkpoint:
    """Returns the last checkpoint."""
    out, latest = job.folder.path, resumed
    extensions = len(job.record.earlier_stops)
    first, measurements = resumed.resumed_from, resumed.measurements
    if resumed.origin and measurements:
        logger.info(f"{out}: resuming from its start, with {len(measurements):,} measurements from the checkpoint")
    elif first.trace or measurements:
        logger.info(f"{out}: resuming from step {first.state.step} and {len(measurements)} measurements after it")
    should_repeat_itself = resumed.origin is not None
    absolute_out = out.absolute()  # A user's code may change the working folder.

    def save(current: StepInProgress) -> None:
        nonlocal latest, should_repeat_itself
        if should_repeat_itself and current.journal.diverged_at is not None:
            should_repeat_itself = False
            logger.warning(
                f"{out}: {job.settings.method} did not repeat its measurement {current.journal.diverged_at + 1}, so "
                "the run was made again from there. To resume exactly, draw random numbers only from meter.rng"
            )
        seconds = resumed.seconds + time.monotonic() - started
        entries = current.journal.entries
        latest = Checkpoint(job.record.hash, current.progress, entries, seconds, extensions, job.units, resumed.origin)
        latest.save(absolute_out)
        write_trace(absolute_out, [row.for_user(job.units) for row in current.context.trace])

    with reporting(job) as on_row, contextlib.chdir(Path.cwd()) if resumed.origin else contextlib.nullcontext():
        constants = RunConstants(provider, job.target, job.layout, CHEMICAL_ACCURACY / job.units.unit, on_row)
        has_warm_start = bool(job.record.inputs.get("start"))
        solve(job.method, constants, first, measurements, save, job.choice.execution.checkpoint_seconds, has_warm_start)
    return latest
