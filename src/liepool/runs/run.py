"""One run, from a molecule to a folder of results. The same call on the same folder resumes."""

import logging
import time
from collections.abc import Callable
from pathlib import Path

from threadpoolctl import threadpool_limits

from liepool.runs import records
from liepool.runs.checkpoint import Checkpoint
from liepool.runs.inputs import Record
from liepool.runs.records import Run
from liepool.runs.reporting import reporting
from liepool.runs.request import Request
from liepool.runs.results import write_results
from liepool.runs.run_folder import RunFolder
from liepool.runs.work import Work
from liepool.simulator.assembly import assemble
from liepool.simulator.resources import require_room_for
from liepool.simulator.sharing.ranks import ALONE, Ranks
from liepool.simulator.simulator import Objective, Simulator
from liepool.solvers.journal import Journal
from liepool.solvers.meter import Meter
from liepool.solvers.solve import Position, solve
from liepool.solvers.state import Row, State
from liepool.solvers.stopping import STOPPING_RULES
from liepool.system.errors import DamagedFile, InputError, concerning
from liepool.system.folder import locked

logger = logging.getLogger(__name__)


def execute(request: Request, out: Path, ranks: Ranks = ALONE) -> Run:
    started = time.monotonic()
    request.check(out)
    with concerning(request.molecule.source):
        require_room_for(request.molecule.qubits, request.execution, ranks)
    folder = RunFolder(out)
    with locked(out):
        record = _admit(request, folder)
        if record and (run := _finished(folder, record)):
            return run
        work = Work.prepare(request, folder, record, ranks)
        # BLAS gains nothing on the optimiser's small matrices, and its threads would spin against ours.
        with threadpool_limits(1, "blas"):
            simulator, checkpoint = _assemble(work)
            first_error = work.reference.hf_energy - work.exact.energy if work.exact else None
            with reporting(work.settings, first_error) as on_row:
                checkpoint = _solve(work, simulator, checkpoint, started, on_row)
        return write_results(work, simulator, checkpoint)


def _admit(request: Request, folder: RunFolder) -> Record | None:
    """The record of the run to go on with, or None if a new one begins."""
    inputs = folder.as_format_1_knew(request.inputs, request.molecule)
    if request.extend:
        record = folder.stored()
        if record is None:
            raise InputError(f"{folder.path}: holds no run to extend")
        differences = record.differences(inputs)
        if differences and differences.keys() <= STOPPING_RULES:
            return record.extended(inputs)
    return folder.admit(inputs, request.replace, [request.molecule.source, request.reference_file])


def _finished(folder: RunFolder, record: Record) -> Run | None:
    if record != folder.stored():  # It is to be extended.
        return None
    try:
        return folder.finished(record)
    except DamagedFile as error:
        logger.warning(f"{error}; rebuilding the run")
        return None


def _assemble(work: Work) -> tuple[Simulator, Checkpoint]:
    """The simulator, and where to go on from: the last checkpoint, a warm start or the reference."""
    stored = work.folder.checkpoint(work.record)
    start = None if stored else work.request.start_for(work.record)
    inherited = [generator for earlier in (stored, start) if earlier for generator in earlier.state.turned()]
    objective = Objective(work.record.spin_weight or 0.0, work.settings.optimise_orbitals, rough_gradients=True)
    generators = {*work.solver.generators(), *inherited}
    simulator = assemble(work.problem.integrals, generators, work.execution, work.ranks, objective)
    if stored is None:
        first = start.first_state(work.solver, len(simulator.orbital_pairs)) if start else work.solver.first_state(None)
        return simulator, Checkpoint(work.record.hash, first)
    if stored.state.trace and not _reproduces(simulator, stored.state):
        raise InputError(
            f"{work.folder.path / records.INTEGRALS}: is not the Hamiltonian of the checkpoint beside it; "
            "put the original back, or move the folder away to begin again"
        )
    return simulator, stored


def _reproduces(simulator: Simulator, state: State) -> bool:
    circuit = simulator.compile(state.generators)
    return (
        circuit.size == len(state.angles)
        and abs(simulator.observe(circuit, state.angles).energy - state.trace[-1].energy) < 1e-7
    )


def _solve(
    work: Work, simulator: Simulator, resumed: Checkpoint, started: float, on_row: Callable[[Row], None]
) -> Checkpoint:
    """Returns the last checkpoint. A run that has stopped already only gets its results written again."""
    if resumed.state.stop_reason:
        return resumed
    out, latest = work.folder.path, resumed
    if resumed.state.trace or resumed.measurements:
        logger.info(
            f"{out}: resuming from step {resumed.state.step} and {len(resumed.measurements)} measurements after it"
        )

    def new_meter(state: State, journal: Journal) -> Meter:
        return Meter(simulator, work.settings, work.exact.energy if work.exact else None, state, journal, on_row)

    def save(position: Position) -> None:
        nonlocal latest
        seconds, extensions = resumed.seconds + time.monotonic() - started, len(work.record.earlier_stops)
        latest = Checkpoint(work.record.hash, position.state, position.journal.entries, seconds, extensions)
        latest.save(out)
        records.write_trace(out, position.meter.trace)

    solve(work.solver, new_meter, resumed.state, resumed.measurements, save, work.execution.checkpoint_seconds)
    return latest
