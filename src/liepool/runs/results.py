"""Writing what a run that has stopped leaves behind."""

import logging

from liepool.chemistry.dipole_file import write_integrals
from liepool.runs import records
from liepool.runs.checkpoint import Checkpoint
from liepool.runs.records import Run
from liepool.runs.summary import Summary
from liepool.runs.work import Work
from liepool.simulator.simulator import Simulator
from liepool.simulator.states import fidelity
from liepool.system.files import checksum_of, write_json

logger = logging.getLogger(__name__)


def write_results(work: Work, simulator: Simulator, last_checkpoint: Checkpoint) -> Run:
    """The summary comes last, since it marks the run as finished."""
    out, state, integrals = work.folder.path, last_checkpoint.state, work.problem.integrals
    records.write_trace(out, state.trace)
    records.write_ansatz(out, state)
    last, exact = state.trace[-1], work.exact
    if work.settings.optimise_orbitals:
        write_integrals(out / records.INTEGRALS, simulator.integrals_at(state.angles))
    certificate = work.problem.certificate(work.settings)
    circuit = simulator.compile(state.generators)
    summary = Summary(
        **last._asdict() | {"evaluations": state.evaluations, "shift_evaluations": state.shift_evaluations},
        molecule=work.record.molecule or dict(work.request.inputs.description),
        hf_energy=work.reference.hf_energy,
        fci_energy=exact.energy if exact else None,
        any_spin_energy=work.reference.any_spin_energy,
        **work.reference.approximations,
        spin_weight=simulator.spin_weight,
        qubits=integrals.qubits,
        sector_qubits=max(simulator.sector.sector_qubits, work.problem.sector_qubits(work.settings)),
        alpha_electrons=integrals.alpha,
        beta_electrons=integrals.beta,
        fidelity=fidelity(integrals, simulator, circuit, state.angles, exact.vector) if exact else None,
        stop_reason=state.stop_reason,
        pool_size=work.solver.pool_size,
        pool_is_complete=certificate.complete if certificate else None,
        block_sizes=[1 << len(generator.masks) for generator in state.generators],
        qubit_places=list(state.places),
        settings=work.settings.model_dump(),
        chosen_settings=work.record.chosen,
        execution=work.execution.model_dump() | {"ranks": work.ranks.size},
        seconds=round(last_checkpoint.seconds, 2),
        inputs=work.record.model_dump(),
        checksums={name: checksum_of(out / name) for name in (records.TRACE, records.ANSATZ, records.INTEGRALS)},
    )
    for doubt in summary.doubts():
        logger.warning(f"{out}: {doubt}")
    write_json(out / records.SUMMARY, summary.model_dump())
    return Run(out, summary.model_dump())
