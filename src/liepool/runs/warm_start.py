"""Beginning a run from another run's ansatz."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from liepool.algebra.block import angle_count
from liepool.methods.base import Solver
from liepool.methods.catalogue import METHODS
from liepool.methods.settings import RunSettings
from liepool.methods.state import State
from liepool.problems.base import Problem
from liepool.problems.sources import read_stored
from liepool.runs.checkpoint import final_state
from liepool.runs.folder import RunFolder
from liepool.runs.results import FIRST_INTEGRALS, Run, load_run, read_problem, read_trace
from liepool.system.errors import DamagedFile, InputError


def start_hash(folder: Path) -> str:
    """Of that run's inputs, so it stays the same when that run is extended or rebuilt."""
    record = RunFolder(folder).stored()
    if record is None:
        raise InputError(f"{folder}: holds no run to start from")
    return record.hash


@dataclass(frozen=True)
class WarmStart:
    run: Run
    state: State
    layers: int
    """That the ansatz already has."""

    @classmethod
    def read(cls, folder: Path, settings: RunSettings) -> Self:
        run = load_run(folder)
        record, state = RunFolder(folder).stored(), final_state(folder, read_trace(run)[-1])
        needed = [FIRST_INTEGRALS] if run.summary["settings"].get("optimise_orbitals") else []
        if record is None or state is None or not all(record.vouches_for(folder / name) for name in needed):
            raise DamagedFile(
                f"{folder}: has lost the final checkpoint or another file that a start from it needs; "
                "move its summary.json away, and its command makes them again"
            )
        theirs, ours = record.inputs, settings.traits
        method = METHODS[theirs["method"]]
        if method.pool != ours.pool:
            raise InputError(f"{folder}: is an ansatz of {method.pool}, and {settings.method} uses {ours.pool}")
        for key in ("orbitals", "optimise_orbitals"):
            if theirs[key] != getattr(settings, key):
                raise InputError(f"{folder}: has {key} {theirs[key]}, and a run that starts from it needs the same")
        had = theirs["layers"] or 0 if method.size == "layers" and state.generators else 0
        if ours.solver == "layers" and had > (settings.layers or 0):
            raise InputError(f"{folder}: has {had} layers, so a run that starts from it needs at least as many")
        if (
            ours.solver == "tups"
            and state.generators
            and "layers" in settings.model_fields_set
            and settings.layers != had
        ):
            raise InputError(f"{folder}: does not have {settings.layers} layers; leave --layers out to start from it")
        return cls(run, state, had)

    def model_for(self, problem: Problem) -> Problem:
        """The problem in whose orbitals that run began, once it is seen to fit this one."""

        def size(qubits: int, electrons: Sequence[int | None] | None) -> str:
            return f"{qubits} qubits" + (
                " and {} + {} electrons".format(*electrons) if electrons and any(electrons) else ""
            )

        summary, ours = self.run.summary, size(problem.qubits, problem.electrons)
        if (theirs := size(summary["qubits"], [summary["alpha_electrons"], summary["beta_electrons"]])) != ours:
            raise InputError(f"{self.run.folder}: has {theirs}, so it is no start for {ours}")
        if summary["settings"].get("optimise_orbitals"):
            return read_stored(self.run.folder / FIRST_INTEGRALS)
        return read_problem(self.run)

    def first_state(self, solver: Solver, orbital_angles: int) -> State:
        """Its generators, angles and curvature. NI-DUCC's further layers follow, at angles of zero."""
        state, in_circuit = solver.first_state(self.state), angle_count(self.state.generators)
        if len(state.angles) != orbital_angles + in_circuit:
            # With another symmetry other orbitals may mix, so only the circuit's own angles carry over.
            angles = np.append(np.zeros(orbital_angles), state.angles[len(state.angles) - in_circuit :])
            state = replace(state, angles=angles, inverse_hessian=np.zeros((0, 0)))
        return solver.with_layers(state, self.layers)
