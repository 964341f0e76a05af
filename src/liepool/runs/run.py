"""One run, from a molecule to a folder of results. The same call on the same folder resumes."""

import logging
import time
from collections.abc import Callable
from pathlib import Path

from threadpoolctl import threadpool_limits

from liepool.chemistry.fcidump import format_with_reference
from liepool.chemistry.reference import Reference
from liepool.runs import records
from liepool.runs.checkpoint import Checkpoint
from liepool.runs.inputs import Record
from liepool.runs.problem import Problem
from liepool.runs.records import Run
from liepool.runs.request import Request
from liepool.runs.run_folder import RunFolder
from liepool.runs.summary import Summary
from liepool.simulator.assembly import assemble
from liepool.simulator.fidelity import fidelity
from liepool.simulator.ranks import ALONE, Ranks
from liepool.simulator.resources import choose_hamiltonian, require_room_for
from liepool.solvers.journal import Journal
from liepool.solvers.meter import Meter
from liepool.solvers.settings import RunSettings
from liepool.solvers.solve import Position, solve, solver_for
from liepool.solvers.state import Row, State
from liepool.solvers.stopping import STOPPING_RULES
from liepool.system.errors import DamagedFile, InputError, concerning
from liepool.system.files import checksum_of, write_atomically, write_json
from liepool.system.folder import locked

logger = logging.getLogger(__name__)


def execute(request: Request, out: Path, ranks: Ranks = ALONE, on_row: Callable[[Row], None] = lambda row: None) -> Run:
    request.check(out)
    with concerning(request.molecule.source):
        require_room_for(request.molecule.qubits, request.execution, ranks)
    folder = RunFolder(out)
    with locked(out):
        record = _admit(request, folder)
        if record and (run := _finished(folder, record)):
            return run
        attempt = _Attempt(request, folder, record, ranks)
        # BLAS gains nothing on the optimiser's small matrices, and its threads would spin against ours.
        with threadpool_limits(1, "blas"):
            attempt.solve(on_row)
        return attempt.write_results()


def _admit(request: Request, folder: RunFolder) -> Record | None:
    """The record of the run to go on with, or None if a new one begins."""
    inputs = folder.as_format_1_knew(request.inputs, request.molecule)
    if request.extend:
        record = folder.stored()
        if record is None:
            raise InputError(f"{folder.path}: holds no run to extend")
        differences = record.differences(inputs)
        if differences and differences.keys() <= STOPPING_RULES and (kept := folder.extend(record, inputs)):
            logger.info(f"{folder.path}: the results so far are kept in {kept}")
    return folder.admit(inputs, request.replace, [request.molecule.source, request.reference_file])


def _finished(folder: RunFolder, record: Record) -> Run | None:
    try:
        return folder.finished(record)
    except DamagedFile as error:
        logger.warning(f"{error}; rebuilding the run, and keeping the files as they were in {folder.reopen(record)}")
        return None


class _Attempt:
    """One process's work on a run: it prepares the problem, solves it, and writes the results."""

    def __init__(self, request: Request, folder: RunFolder, record: Record | None, ranks: Ranks) -> None:
        self._started = time.monotonic()
        self._request, self._folder, self._ranks = request, folder, ranks
        molecule = request.molecule
        # A run goes on under the settings that it began with, whatever the defaults are now.
        self._settings = settings = _settings_of(record or Record.of(request.inputs))
        stored = record and Problem.stored(folder.path, record, settings)
        problem = stored or Problem.posed(molecule, settings, request.pool, request.start)
        shared = Reference.read(request.reference_file, molecule.integrals) if request.reference_file else None
        with concerning(molecule.source):
            sector_qubits = problem.sector_qubits(settings)
            self._execution = choose_hamiltonian(
                problem.integrals, sector_qubits, request.execution, ranks, keeps_counts=not settings.traits.has_strings
            )
            self._problem = problem.with_pool(settings)
        request.warn_of_ignored()

        # Every check has passed, so the folder may change now.
        record = record or folder.claim(request.inputs)
        self._record = record if stored else self._problem.store(folder, record, settings)
        self._reference = self._problem.reference(folder.path, shared, molecule)
        self._reference.warn(molecule.source, settings.any_spin)
        self._exact = self._reference.aim(settings.any_spin)
        self._solver = solver_for(self._problem.integrals, self._problem.pools(settings), settings)

    def solve(self, on_row: Callable[[Row], None]) -> None:
        stored, start = self._folder.checkpoint(self._record), self._request.start
        inherited = start.state.generators if start else ()
        generators = {*self._solver.generators(), *inherited, *(stored.state.generators if stored else ())}
        objective = self._record.spin_weight or 0.0, self._settings.optimise_orbitals
        self._simulator = simulator = assemble(
            self._problem.integrals, generators, self._execution, self._ranks, *objective
        )
        self._checkpoint = resumed = stored or self._first_checkpoint()
        if resumed.state.trace:
            self._check_reproduces(resumed.state)
        if resumed.state.stop_reason:
            return
        if resumed.state.step or resumed.measurements:
            place = f"step {resumed.state.step} and {len(resumed.measurements)} measurements after it"
            logger.info(f"{self._folder.path}: resuming from {place}")

        def new_meter(state: State, journal: Journal) -> Meter:
            return Meter(simulator, self._settings, self._exact.energy if self._exact else None, state, journal, on_row)

        def save(position: Position) -> None:
            seconds, extensions = resumed.seconds + time.monotonic() - self._started, len(self._record.earlier_stops)
            self._checkpoint = Checkpoint(
                self._record.hash, position.state, position.journal.entries, seconds, extensions
            )
            self._checkpoint.save(self._folder.path)
            records.write_trace(self._folder.path, position.meter.trace)

        solve(self._solver, new_meter, resumed.state, resumed.measurements, save, self._execution.checkpoint_seconds)

    def write_results(self) -> Run:
        """The summary comes last, since it marks the run as finished."""
        out, state, integrals = self._folder.path, self._checkpoint.state, self._problem.integrals
        records.write_trace(out, state.trace)
        records.write_ansatz(out, state)
        last, exact, simulator = state.trace[-1], self._exact, self._simulator
        if self._settings.optimise_orbitals:
            write_atomically(out / records.INTEGRALS, format_with_reference(simulator.integrals_at(state.angles)))
        certificate = self._problem.certificate(self._settings)
        amplitudes = simulator.state(simulator.compile(state.generators), state.angles)
        summary = Summary(
            **last._asdict() | {"evaluations": state.evaluations, "shift_evaluations": state.shift_evaluations},
            molecule=self._record.molecule or dict(self._request.inputs.description),
            hf_energy=self._reference.hf_energy,
            fci_energy=exact.energy if exact else None,
            any_spin_energy=self._reference.any_spin_energy,
            spin_weight=simulator.spin_weight,
            qubits=integrals.qubits,
            sector_qubits=simulator.sector.sector_qubits,
            alpha_electrons=integrals.alpha,
            beta_electrons=integrals.beta,
            fidelity=fidelity(integrals, simulator.sector, amplitudes, exact.vector) if exact else None,
            stop_reason=state.stop_reason,
            pool_size=self._solver.pool_size,
            pool_is_complete=certificate.complete if certificate else None,
            block_sizes=[1 << len(generator.masks) for generator in state.generators],
            qubit_places=list(state.places),
            settings=self._settings.model_dump(),
            chosen_settings=self._record.chosen,
            execution=self._execution.model_dump() | {"ranks": self._ranks.size},
            seconds=round(self._checkpoint.seconds, 2),
            inputs=self._record.model_dump(),
            checksums={name: checksum_of(out / name) for name in (records.TRACE, records.ANSATZ, records.INTEGRALS)},
        )
        for doubt in summary.doubts():
            logger.warning(f"{out}: {doubt}")
        write_json(out / records.SUMMARY, summary.model_dump())
        return Run(out, summary.model_dump())

    def _first_checkpoint(self) -> Checkpoint:
        start = self._request.start
        return Checkpoint(
            self._record.hash,
            start.first_state(self._solver, len(self._simulator.orbital_pairs))
            if start
            else self._solver.first_state(None),
        )

    def _check_reproduces(self, state: State) -> None:
        energy = self._simulator.observe(self._simulator.compile(state.generators), state.angles).energy
        if abs(energy - state.trace[-1].energy) > 1e-7:
            raise InputError(
                f"{self._folder.path / records.INTEGRALS}: is not the Hamiltonian of the checkpoint beside it; "
                "put the original back, or move the folder away to begin again"
            )


def _settings_of(record: Record) -> RunSettings:
    return RunSettings.checked({key: value for key, value in record.inputs.items() if key in RunSettings.model_fields})
