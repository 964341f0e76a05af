"""One run, from a request to a folder of results. The same call on the same folder resumes."""

import contextlib
import logging
import math
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from threadpoolctl import threadpool_limits

from liepool.algebra import f2
from liepool.algebra.pauli import as_bits
from liepool.circuits.costs import Layout
from liepool.circuits.coupling import graph_of
from liepool.methods.meter import Journal, Meter
from liepool.methods.solve import Position, solve
from liepool.methods.state import Row, State
from liepool.pools.certificate import certify
from liepool.pools.construction import target_of
from liepool.problems.molecular import Molecular
from liepool.problems.options import active_electrons, format_energy, is_molecule, unit_of
from liepool.problems.sources import stored_name
from liepool.runs.checkpoint import Checkpoint
from liepool.runs.folder import EXTENDABLE, RunFolder
from liepool.runs.job import Job
from liepool.runs.pool_folder import with_ranking_charged
from liepool.runs.record import Record
from liepool.runs.request import Request
from liepool.runs.results import ANSATZ, SUMMARY, TRACE, Run, Species, Summary, write_ansatz, write_trace
from liepool.simulators.base import Objective, Simulator
from liepool.simulators.choice import Reach, exact_choice, guide_for, simulator_for
from liepool.simulators.dense.estimate import Estimate
from liepool.simulators.execution import SimulatorOptions
from liepool.simulators.ranks import ALONE, Ranks
from liepool.system.errors import DamagedFile, InputError, concerning
from liepool.system.files import checksum_of, locked, write_json
from liepool.system.progress import stage

logger = logging.getLogger(__name__)


def execute(request: Request, out: Path, ranks: Ranks = ALONE) -> Run:
    started = time.monotonic()
    request.check(out)
    _require_room(request, ranks)
    folder = RunFolder(out, stored_name(request.source.description))
    with locked(out):
        record = _admit(request, folder)
        if record and (run := _finished(folder, record)):
            return run
        job = Job(request, folder, record, ranks)
        # BLAS gains nothing on the optimiser's small matrices, and its threads would spin against ours.
        with threadpool_limits(1, "blas"):
            simulator, guide, checkpoint = _begin(job)
            with _reporting(job) as on_row:
                checkpoint = _solve(job, simulator, guide, checkpoint, started, on_row)
        return _write_results(job, simulator, checkpoint)


def describe(energy: float, error: float | None, cnots: int, parameters: int, evaluations: int, unit: str) -> str:
    from_exact = "" if error is None else f", error {error:.2e}"
    costs = f"{cnots:,} CNOTs, {parameters:,} parameters, {evaluations:,} evaluations"
    return f"energy {format_energy(energy)}{unit}{from_exact}, {costs}"


def describe_truncation(determinants: int | None, error: float | None) -> str:
    if error is None:
        return f"on {determinants:,} selected determinants, too few for an estimate of the truncation error"
    return f"on {determinants:,} selected determinants, with a truncation error of {error:.1e}"


def _require_room(request: Request, ranks: Ranks) -> None:
    """What can be refused before the SCF."""
    source, settings = request.source, request.settings
    if request.execution.device == "cuda":
        ranks.gpu()
    if settings.coupling:
        with concerning(source.source):
            graph_of(settings.coupling, source.qubits)
    if is_molecule(source.description) and (settings.simulator == "exact" or settings.needing_exact_simulator()):
        kept = None if settings.traits.has_strings else active_electrons(source.description)
        execution = request.execution.model_copy(update={"hamiltonian": "matrix-free"})
        with concerning(source.source):
            exact_choice(Estimate.at_least(source.qubits).keeping(kept), execution, ranks)


def _admit(request: Request, folder: RunFolder) -> Record | None:
    """The record of the run to go on with, or None if a new one begins."""
    wanted = folder.recognised(request.record, request.source)
    if request.extend:
        record = folder.stored()
        if record is None:
            raise InputError(f"{folder.path}: holds no run to extend")
        differences = record.differences(wanted)
        if differences and differences.keys() <= EXTENDABLE:
            return record.extended(wanted)
    return folder.admit(wanted, request.replace, [request.source.source, request.energies_file])


def _finished(folder: RunFolder, record: Record) -> Run | None:
    if record != folder.stored():  # It is to be extended.
        return None
    try:
        return folder.finished(record)
    except DamagedFile as error:
        logger.warning(f"{error}; rebuilding the run")
        return None


def _begin(job: Job) -> tuple[Simulator, Simulator | None, Checkpoint]:
    """The simulator, any guide to it, and where to go on from: the last checkpoint, a warm start or the reference."""
    stored = job.folder.checkpoint(job.record)
    start = None if stored else job.request.start_for(job.record)
    inherited = [generator for earlier in (stored, start) if earlier for generator in earlier.state.turned()]
    objective = Objective(
        job.aim.spin_weight,
        job.settings.optimise_orbitals,
        rough_gradients=True,
        particle_weight=job.units.reduced(job.record.particle_weight or 0.0),
    )
    flips = frozenset(generator.string.x for generator in (*job.solver.generators(), *inherited))
    reach = Reach(flips=flips, keeps_counts=bool(job.problem.electrons) and not job.settings.traits.has_strings)
    wanted = SimulatorOptions(simulator=job.choice.name, max_determinants=job.choice.determinants)
    simulator = simulator_for(job.reduced, reach, job.choice.execution, job.ranks, objective, wanted)
    is_guided = job.settings.traits.is_guided and job.settings.simulator == "auto"
    guide = guide_for(job.reduced, reach, job.choice.execution, job.ranks, objective) if is_guided else None
    if stored is None:
        first = start.first_state(job.solver, len(simulator.orbital_pairs)) if start else job.solver.first_state(None)
        first = with_ranking_charged(first, job.problem, job.request.built_with)
        return simulator, guide, Checkpoint(job.record.hash, first, units=job.units)
    if stored.state.trace and simulator.is_exact and not _reproduces(simulator, stored.state):
        raise InputError(
            f"{job.folder.path / stored_name(job.record.molecule)}: is not the Hamiltonian of the checkpoint "
            "beside it; put the original back, or move the folder away to begin again"
        )
    return simulator, guide, stored


def _reproduces(simulator: Simulator, state: State) -> bool:
    circuit = simulator.compile(state.generators)
    return circuit.size == len(state.angles) and math.isclose(
        simulator.observe(circuit, state.angles).energy, state.trace[-1].energy, rel_tol=1e-12, abs_tol=1e-7
    )


def _solve(
    job: Job,
    simulator: Simulator,
    guide: Simulator | None,
    resumed: Checkpoint,
    started: float,
    on_row: Callable[[Row], None],
) -> Checkpoint:
    """Returns the last checkpoint. A run that has stopped already only gets its results written again."""
    if resumed.state.stop_reason:
        return resumed
    out, latest, settings = job.folder.path, resumed, job.reduced_settings
    if resumed.state.trace or resumed.measurements:
        logger.info(
            f"{out}: resuming from step {resumed.state.step} and {len(resumed.measurements)} measurements after it"
        )

    def new_meter(state: State, journal: Journal) -> Meter:
        return Meter(simulator, settings, job.aim, job.layout, state, journal, on_row, guide)

    def save(position: Position) -> None:
        nonlocal latest
        seconds, extensions = resumed.seconds + time.monotonic() - started, len(job.record.earlier_stops)
        latest = Checkpoint(job.record.hash, position.state, position.journal.entries, seconds, extensions, job.units)
        latest.save(out)
        write_trace(out, [row.for_user(job.units) for row in position.meter.trace])

    solve(job.solver, new_meter, resumed.state, resumed.measurements, save, job.choice.execution.checkpoint_seconds)
    return latest


@contextlib.contextmanager
def _reporting(job: Job) -> Iterator[Callable[[Row], None]]:
    """A bar on a terminal, for whichever stopping rule is nearest, and a line now and then in a log."""
    settings, target, exact = job.settings, job.settings.target_error, job.exact_energy
    first_error = 0.0 if exact is None else job.known.hf_energy - exact
    with stage(settings.method, total=1.0 if settings.max_evaluations or (target and first_error) else None) as shown:

        def report(reduced: Row) -> None:
            row = reduced.for_user(job.units)
            text = describe(
                row.energy, row.error, row.cnots, row.parameters, row.evaluations, unit_of(job.record.molecule)
            )
            done = row.evaluations / (settings.max_evaluations or math.inf)
            if target and row.error and first_error > target:
                done = max(done, math.log(first_error / abs(row.error)) / math.log(first_error / target))
            shown.update(min(done, 0.99), text)  # A full bar would stop its clock.
            if row.is_replay:
                logger.info(f"replayed {describe_truncation(row.determinants, row.truncation_error)}: {text}")
            elif not shown.is_shown and (row.iteration.bit_count() == 1 or row.iteration % 50 == 0):
                logger.info(f"iteration {row.iteration}: {text}")

        yield report


def _write_results(job: Job, simulator: Simulator, last: Checkpoint) -> Run:
    """The summary comes last, since it marks the run as finished."""
    out, state, problem, settings = job.folder.path, last.state, job.problem, job.settings
    description, exact = job.record.molecule or job.request.record.molecule, job.known.aim(settings.any_spin)
    trace = [row.for_user(job.units) for row in state.trace]
    write_trace(out, trace)
    write_ansatz(out, state)
    if settings.optimise_orbitals and isinstance(problem, Molecular):
        problem.turned(simulator.orbital_pairs, state.angles).write(out / stored_name(description))
    fidelity = None
    if exact:
        states, amplitudes = problem.on_qubits(exact.vector)
        fidelity = (
            float(simulator.amplitudes(simulator.compile(state.generators), state.angles, states) @ amplitudes) ** 2
        )
    # Block-ADAPT's pool holds every string of its core, so it is complete if the core is.
    core = job.strings if settings.traits.pool == "blocks" else None
    alpha, beta = problem.electrons or (None, None)
    last_row = trace[-1]._replace(evaluations=state.evaluations, shift_evaluations=state.shift_evaluations)
    turned = Reach(flips=frozenset(generator.string.x for generator in state.turned()), keeps_counts=False)
    summary = Summary(
        **last_row._replace(truncation_error=last_row.truncation_error if last_row.is_replay else 0.0)._asdict(),
        molecule=description,
        reference=as_bits(problem.reference, problem.qubits),
        hf_energy=job.known.hf_energy,
        fci_energy=job.exact_energy,
        any_spin_energy=job.known.any_spin_energy,
        **job.known.approximations,
        spin_weight=job.aim.spin_weight,
        particles=[
            Species(qubits=list(f2.set_bits(mask)), number=number)
            for mask, number in zip(*problem.particles, strict=True)
        ],
        particle_weight=job.record.particle_weight or 0.0,
        energy_unit=problem.units.unit,
        qubits=problem.qubits,
        sector_qubits=max(job.sector_qubits, turned.sector_qubits(problem)),
        alpha_electrons=alpha,
        beta_electrons=beta,
        fidelity=fidelity,
        stop_reason=state.stop_reason,
        pool_size=job.solver.pool_size,
        pool_is_complete=None if core is None else certify(core, target_of(problem, settings)).complete,
        block_sizes=[1 << len(generator.masks) for generator in state.generators],
        qubit_places=_final_places(job.layout, state),
        settings=settings.model_dump(),
        chosen_settings=job.record.chosen,
        execution=job.choice.execution.model_dump() | {"ranks": job.ranks.size},
        simulator=job.choice.name,
        max_determinants=job.choice.determinants,
        is_cramped=state.is_cramped,
        seconds=round(last.seconds, 2),
        inputs=job.record.model_dump(),
        checksums={name: checksum_of(out / name) for name in (TRACE, ANSATZ, stored_name(description))},
    )
    for doubt in summary.doubts():
        logger.warning(f"{out}: {doubt}")
    write_json(out / SUMMARY, summary.model_dump())
    return Run(out, summary.model_dump())


def _final_places(layout: Layout, state: State) -> list[int]:
    if layout.graph is None:
        return list(state.places)
    return [layout.graph.nodes[site] for site in layout.route(state.generators).last]
