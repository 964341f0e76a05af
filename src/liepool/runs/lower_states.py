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
from liepool.chemistry.integrals import Integrals
from liepool.chemistry.orbitals import as_givens_rotations
from liepool.problems.base import Problem
from liepool.runs.finished import Run
from liepool.runs.results import final_circuit, read_problem
from liepool.simulators.base import HoldingState, LowerStates, Objective, Sampling, capability
from liepool.simulators.choice import simulator_for
from liepool.simulators.execution import SimulatorOptions
from liepool.system.errors import InputError, concerning
from liepool.system.files import as_archive, read_archive, write_atomically
from liepool.system.progress import stage

FORMAT = 1
_MAX_STATES = 2**24
_MAX_SELECTED = 2**21
"""Every product with H looks up each of these determinants."""
_MAX_LOST_WEIGHT = 1e-4
_SAFETY = 4.0
"""An error in a lower state lowers the energy by up to (β/(β − gap))² times that error, so β must not be tight."""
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
    """Its basis states and their amplitudes, in the orbitals of `problem`. Givens rotations take it there."""
    theirs, (generators, angles) = read_problem(run), final_circuit(run)
    if (theirs.qubits, theirs.electrons, theirs.particles) != (problem.qubits, problem.electrons, problem.particles):
        raise InputError("has other qubits, electrons or particles, so it is no state below this one")
    symmetries, matching = problem.symmetries, None
    if theirs.integrals is not None and problem.integrals is not None:
        symmetries = problem.integrals.ci_symmetries
        pairs, turns, matching = as_givens_rotations(_orbitals_in(theirs.integrals, problem.integrals))
        generators += [gate for pair in pairs for gate in givens_rotations(problem.qubits, *pair)]
        angles = np.append(angles, np.repeat(turns, 2))
    elif theirs.terms() != problem.terms():
        raise InputError("is of another Hamiltonian")

    wanted = SimulatorOptions(simulator=run.summary.get("simulator", "exact"))
    if wanted.simulator == "selected":
        wanted = SimulatorOptions(simulator="selected", max_determinants=_MAX_SELECTED)
    simulator = simulator_for(theirs.reduced(), generators, objective=Objective(holds_counts=False), wanted=wanted)
    circuit = simulator.compile(generators)
    states, weights = capability(simulator, Sampling).likeliest(circuit, angles, _MAX_STATES)
    if weights.sum() < 1 - _MAX_LOST_WEIGHT:
        raise InputError(f"its state is spread over more than {_MAX_STATES:,} basis states, too many for an overlap")
    amplitudes = capability(simulator, HoldingState).amplitudes(circuit, angles, states)
    if matching:
        states, amplitudes = matching.undo(states, amplitudes)

    flips = states ^ f2.words([problem.reference], problem.qubits)
    is_ours = ~f2.mapped(flips, f2.transpose(symmetries, problem.qubits), len(symmetries)).any(axis=1)
    weight_in_sector = amplitudes[is_ours] @ amplitudes[is_ours]
    if weight_in_sector < 0.5:  # Most of the state lies elsewhere.
        raise InputError("is of another irrep or sector, so it is no state below this one")
    return states, amplitudes


def _orbitals_in(theirs: Integrals, ours: Integrals) -> np.ndarray:
    """Their orbitals, as columns in ours."""
    rotation = np.eye(ours.orbitals)
    if theirs.coefficients and ours.coefficients and len(theirs.coefficients.active) == len(ours.coefficients.active):
        rotation = np.linalg.lstsq(ours.coefficients.active, theirs.coefficients.active)[0]
    if not ours.rotated(rotation).is_close_to(theirs):
        raise InputError("is of another Hamiltonian, such as another geometry or active space")
    return rotation
