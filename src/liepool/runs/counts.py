"""Counts out and in: what a noisy device would give for a run's circuit, and the energy from a device's counts."""

from typing import Any

from liepool.circuits.gates import Preparation
from liepool.noise.options import SampleOptions
from liepool.problems.base import Problem, checked_symmetries
from liepool.runs.export import circuit_of
from liepool.runs.results import StoredRun, read_ansatz, read_blocks, read_problem
from liepool.shots.counts import energy_from, read_counts
from liepool.shots.outcomes import shared_out
from liepool.shots.plan import measured_terms
from liepool.shots.plan_file import Plan, read_plan
from liepool.system.errors import InputError, concerning


def sample(
    run: StoredRun, options: SampleOptions, calibration: Any = None, plan: Any = None
) -> dict[str, int] | list[dict[str, int]]:
    """Of the state, or a list for the groups of a plan."""
    # These load the compiler, which `measure` does without.
    from liepool.noise.calibration import device_of
    from liepool.noise.circuit import NoisyCircuit
    from liepool.noise.counts import max_lost_for, sample_counts
    from liepool.noise.states import check_lost

    device = device_of(options, calibration)
    problem, circuit = read_problem(run), circuit_of(run)
    changes, shots = [Preparation(circuit.qubits, [])], [options.shots]
    if plan is not None:
        groups = _plan_for(run, problem, circuit, plan).groups
        changes = [group.circuit for group in groups]
        shots = shared_out(options.shots, [group.share for group in groups])

    if missing := device.missing_edge([pair for own in (circuit, *changes) for pair in own.cnots]):
        raise InputError(
            f"{run.folder}: needs a CNOT between the qubits {missing[0]} and {missing[1]}, where the calibration has "
            "no working gate; make the run with --coupling on a list of the working edges alone (see Calibrations in "
            "the manual)"
        )
    with concerning(run.folder):
        device = device.fitted_to(circuit.cnots)
        noisy = NoisyCircuit(problem, read_blocks(run), circuit, device, max_lost_for(options.shots))
        counts = sample_counts(noisy, device, [change.gates for change in changes], shots, options.seed)
        check_lost(noisy.states, noisy.max_lost)
    return counts[0] if plan is None else counts


def measure(run: StoredRun, counts: Any, plan: Any) -> dict[str, Any]:
    checked_plan = _plan_for(run, read_problem(run), circuit_of(run), plan)
    return energy_from(checked_plan, read_counts(counts, checked_plan))


def _plan_for(run: StoredRun, problem: Problem, circuit: Preparation, plan: Any) -> Plan:
    with concerning(run.folder):
        constant, terms = measured_terms(problem)
    return read_plan(plan, circuit, constant, terms, checked_symmetries(problem, read_ansatz(run)))
