"""Writing the results of a run that has stopped. The summary comes last, since it marks the run as finished."""

import logging

from liepool.algebra import f2
from liepool.algebra.pauli import as_bits
from liepool.chemistry.fci import ExactState
from liepool.circuits.costs import Layout
from liepool.methods.state import State
from liepool.pools.certificate import certify
from liepool.pools.construction import target_of
from liepool.problems.molecular import as_molecule
from liepool.problems.sources import stored_name
from liepool.runs.checkpoint import Checkpoint
from liepool.runs.finished import Run
from liepool.runs.job import Job
from liepool.runs.results import ANSATZ, SUMMARY, TRACE, write_ansatz, write_trace
from liepool.runs.steps import write_steps
from liepool.runs.summary import Species, Summary
from liepool.simulators.base import HoldingState, SimulatorCore
from liepool.simulators.choice import Provider
from liepool.simulators.demand import Subspace
from liepool.system.files import checksum_of, write_json

logger = logging.getLogger(__name__)


def write_results(job: Job, provider: Provider, last: Checkpoint) -> Run:
    out, problem, settings = job.folder.path, job.problem, job.settings
    progress, state = last.progress, last.progress.state
    description = job.record.molecule or job.request.record.molecule
    if job.method.brings_generators:
        provider.make_room_for(state.generators)
    simulator = provider.simulator

    trace = [row.for_user(job.units) for row in progress.trace]
    write_trace(out, trace)
    write_ansatz(out, state)
    write_steps(out, job.record.hash, progress, simulator.orbital_pairs)
    if settings.optimise_orbitals:
        rotated = as_molecule(problem, "--optimise-orbitals").turned(simulator.orbital_pairs, state.angles)
        rotated.write(out / stored_name(description))

    last_row = trace[-1]._replace(**progress.counts._asdict())
    if not settings.shots:
        last_row = last_row._replace(shots=None)
    if not last_row.is_replay:
        last_row = last_row._replace(truncation_error=0.0)
    alpha, beta = problem.electrons or (None, None)
    used = Subspace(flips=frozenset(generator.string.x for generator in state.active_generators()))
    particles = zip(problem.particles.species, problem.particles.numbers, strict=True)
    summary = Summary(
        **last_row._asdict(),
        molecule=description,
        reference=as_bits(problem.reference, problem.qubits),
        hf_energy=job.known.hf_energy,
        fci_energy=job.exact_energy,
        exact_method="given" if settings.exact_energy is not None else job.known.exact_method,
        exact_uncertainty=0.0 if settings.exact_energy is not None else job.known.exact_uncertainty,
        any_spin_energy=job.known.any_spin_energy if problem.root is None else None,
        irrep=problem.integrals and problem.integrals.irrep_name,
        root=problem.root,
        lower_energies=job.lower.energies.tolist() if job.lower else [],
        overlap_weight=job.lower.weight if job.lower else 0.0,
        **job.known.approximations,
        spin_weight=job.target.spin_weight,
        particles=[Species(qubits=list(f2.set_bits(mask)), number=number) for mask, number in particles],
        particle_weight=job.record.particle_weight or 0.0,
        energy_unit=problem.units.unit,
        qubits=problem.qubits,
        sector_qubits=max(job.sector_qubits, used.sector_qubits(problem)),
        alpha_electrons=alpha,
        beta_electrons=beta,
        fidelity=_fidelity(job, simulator, state),
        stop_reason=state.stop_reason,
        pool_size=len(job.method.pools[0]),
        pool_is_complete=_is_complete(job),
        block_sizes=[2 ** len(generator.masks) for generator in state.generators],
        qubit_places=_final_places(job.layout, state),
        qubit_syndromes=list(job.method.syndromes),
        settings=settings.model_dump(),
        chosen_settings=job.record.chosen,
        execution=job.choice.execution.model_dump() | {"ranks": job.ranks.size},
        simulator=job.choice.name,
        max_determinants=job.choice.determinants,
        is_cramped=progress.is_cramped,
        seconds=round(last.seconds, 2),
        inputs=job.record.model_dump(),
        checksums={name: checksum_of(out / name) for name in (TRACE, ANSATZ, stored_name(description))},
    )
    for doubt in summary.doubts():
        logger.warning(f"{out}: {doubt}")
    write_json(out / SUMMARY, summary.model_dump())
    return Run(out, summary.model_dump())


def _fidelity(job: Job, simulator: SimulatorCore, state: State) -> float | None:
    """`|⟨exact|ψ⟩|²`."""
    exact = job.known.aim(job.settings.any_spin)
    if not isinstance(exact, ExactState) or exact.is_degenerate or not isinstance(simulator, HoldingState):
        return None
    basis_states, exact_amplitudes = job.problem.on_qubits(exact.vector)
    amplitudes = simulator.amplitudes(simulator.compile(state.generators), state.angles, basis_states)
    return float(amplitudes @ exact_amplitudes) ** 2


def _is_complete(job: Job) -> bool | None:
    """Of a pool that holds every string of a core: it is complete if the core is."""
    if job.pool is None or not job.settings.pool.needs_core:
        return None
    return certify([block.string for block in job.pool], target_of(job.problem, job.settings)).complete


def _final_places(layout: Layout, state: State) -> list[int]:
    if layout.graph is None:
        return list(state.places)
    return [layout.graph.nodes[site] for site in layout.route(state.generators).last]
