"""The states of the runs below an excited one, from which its objective keeps it away.

This is variational quantum deflation (Higgott, Wang and Brierley, Quantum 3, 156). The lowest state of

    H + β · Σ_{j<K} |φ_j⟩⟨φ_j|

is root K, if the φ_j are the roots below it and β exceeds E_K − E_0. A run keeps its own copy of them.
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from liepool.algebra import f2
from liepool.algebra.fermions import givens_rotations
from liepool.problems.base import Problem
from liepool.problems.sources import read_stored
from liepool.runs.checkpoint import final_state
from liepool.runs.finished import Run
from liepool.runs.results import FIRST_INTEGRALS, WAY_OUT, final_circuit, read_problem, read_trace
from liepool.runs.steps import KeptSteps
from liepool.simulators.base import HoldingState, LowerStates, Objective, Sampling, capability
from liepool.simulators.choice import simulator_for
from liepool.simulators.execution import SimulatorOptions
from liepool.system.errors import DamagedFile, InputError, concerning
from liepool.system.files import as_archive, read_archive, write_atomically
from liepool.system.progress import stage

FORMAT = 1
_MAX_STATES = 2**24
_MAX_LOST_WEIGHT = 1e-4
_SAFETY = 1.5
_MARGIN = 0.1
"""Of β, in Hartree or in a sum's largest coupling. Degenerate roots need a penalty too."""


@stage("the states below")
def lower_states_of(runs: Sequence[Run], problem: Problem) -> LowerStates:
    """For `problem`, from a run of each root below its own. The weight is in the problem's own unit."""
    roots = sorted(run.summary.get("root") or 0 for run in runs)
    if roots != list(range(problem.root or 0)):
        given = ", ".join(map(str, roots))
        raise InputError(f"--below: root {problem.root or 0} needs one run of each lower root, and these are {given}")
    sparse_states = []
    for run in runs:
        with concerning(run.folder):
            sparse_states.append(_final_state(run, problem))

    states, places = np.unique(np.vstack([own for own, _ in sparse_states]), axis=0, return_inverse=True)
    amplitudes, start = np.zeros((len(runs), len(states))), 0
    for row, (_, own) in zip(amplitudes, sparse_states, strict=True):
        row[places[start : start + len(own)]] = own
        start += len(own)
    energies = np.array([run.energy for run in runs])
    weight = _SAFETY * max(0.0, problem.ceiling_of_root() - energies.min()) + _MARGIN * problem.units.unit
    return LowerStates(states, amplitudes, energies, float(f"{weight:.3g}"))


def write_lower_states(path: Path, lower: LowerStates, extensions: int) -> None:
    """`extensions` is how often the run has been extended."""
    write_atomically(path, as_archive(format=FORMAT, extensions=extensions, **lower._asdict()))


def read_lower_states(path: Path, extensions: int) -> LowerStates | None:
    """None if the file is missing or damaged, or from before an extension, which may have refined the lower runs."""
    try:
        arrays = read_archive(path)
        found = LowerStates(arrays["states"], arrays["amplitudes"], arrays["energies"], float(arrays["weight"]))
        stored_format, is_current = int(arrays["format"]), arrays["extensions"] >= extensions
    except Exception:  # A damaged archive fails in many ways, in zipfile, zlib and NumPy.
        return None
    if stored_format > FORMAT:
        raise InputError(f"{path}: has format {stored_format}, from a newer liepool; please upgrade")
    return found if is_current else None


def _final_state(run: Run, problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """Its basis states and their amplitudes, in the orbitals that it began with."""
    summary, (generators, angles) = run.summary, final_circuit(run)
    if summary["settings"].get("optimise_orbitals"):
        theirs, trace = read_stored(run.folder / FIRST_INTEGRALS), read_trace(run)
        if (state := final_state(run.folder, trace[-1])) is None:
            raise DamagedFile(f"has lost its final checkpoint; move its summary.json away, and {WAY_OUT}")
        pairs = KeptSteps(run, trace).orbital_pairs
        generators += [gate for pair in pairs for gate in givens_rotations(problem.qubits, *pair)]
        angles = np.append(angles, np.repeat(state.orbital_angles, 2))
    else:
        theirs = read_problem(run)
    _check_is_below(theirs, problem)

    wanted = SimulatorOptions(simulator=summary.get("simulator", "exact"), max_determinants=summary.get("determinants"))
    simulator = simulator_for(theirs.reduced(), generators, objective=Objective(holds_counts=False), wanted=wanted)
    circuit = simulator.compile(generators)
    states, weights = capability(simulator, Sampling).likeliest(circuit, angles, _MAX_STATES)
    if weights.sum() < 1 - _MAX_LOST_WEIGHT:
        raise InputError(f"its state is spread over more than {_MAX_STATES:,} basis states, too many for an overlap")
    return states, capability(simulator, HoldingState).amplitudes(circuit, angles, states)


def _check_is_below(theirs: Problem, ours: Problem) -> None:
    if theirs.qubits != ours.qubits or theirs.electrons != ours.electrons:
        raise InputError("has other qubits or electron counts, so it is no state below this one")
    if theirs.integrals is not None and ours.integrals is not None:
        is_same, symmetries = theirs.integrals.is_close_to(ours.integrals), ours.integrals.ci_symmetries
    else:
        is_same, symmetries = theirs.terms() == ours.terms(), ours.symmetries
    if not is_same:
        raise InputError("is of another Hamiltonian, or in other orbitals; all roots need the same --orbitals")
    flip = theirs.reference ^ ours.reference
    if theirs.particles != ours.particles or any(f2.parity(flip & mask) for mask in symmetries):
        raise InputError("is of another irrep or sector, so it is no state below this one")
