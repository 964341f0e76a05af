"""Beginning a run from another run's ansatz."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from liepool.methods.base import Method
from liepool.methods.settings import RunSettings
from liepool.methods.state import State
from liepool.problems.base import Problem
from liepool.problems.sources import read_stored
from liepool.runs.checkpoint import final_state
from liepool.runs.finished import Run, load_run
from liepool.runs.folder import RunFolder
from liepool.runs.results import FIRST_INTEGRALS, read_problem, read_trace
from liepool.system.errors import DamagedFile, InputError, concerning


def start_hash(folder: Path) -> str:
    """Of that run's inputs, so it stays the same when that run is extended or rebuilt."""
    record = RunFolder(folder).stored()
    if record is None:
        raise InputError(f"{folder}: holds no run")
    return record.hash


@dataclass(frozen=True)
class WarmStart:
    run: Run
    state: State
    layers: int
    """That the ansatz already has; 0 if it has none, or if it grew."""

    @classmethod
    def read(cls, folder: Path, settings: RunSettings) -> Self:
        run = load_run(folder)
        record = RunFolder(folder).stored()
        state = final_state(folder, read_trace(run)[-1])
        needed = [FIRST_INTEGRALS] if run.summary["settings"].get("optimise_orbitals") else []
        if record is None or state is None or not all(record.vouches_for(folder / name) for name in needed):
            raise DamagedFile(
                f"{folder}: has lost the final checkpoint or another file that a start from it needs; "
                "move its summary.json away, and its command makes them again"
            )

        theirs = record.run_settings()
        has_layers = theirs.definition.size_option == "layers" and state.generators
        layers = (theirs.layers or 0) if has_layers else 0
        with concerning(folder):
            _check_generators(state, theirs, settings)
            for key in ("orbitals", "optimise_orbitals"):
                if getattr(theirs, key) != getattr(settings, key):
                    raise InputError(f"has {key} {getattr(theirs, key)}, and a run that starts from it needs the same")
            settings.definition.check_warm_start(settings, layers if state.generators else None)
        return cls(run, state, layers)

    def model_for(self, problem: Problem) -> Problem:
        """The problem in whose orbitals that run began, once it is seen to fit this one."""
        summary = self.run.summary
        theirs = _size_in_words(summary["qubits"], [summary["alpha_electrons"], summary["beta_electrons"]])
        ours = _size_in_words(problem.qubits, problem.electrons)
        if theirs != ours:
            raise InputError(f"{self.run.folder}: has {theirs}, so it is no start for {ours}")
        if summary["settings"].get("optimise_orbitals"):
            return read_stored(self.run.folder / FIRST_INTEGRALS)
        return read_problem(self.run)

    def first_state(self, method: Method, orbital_angles: int) -> State:
        state = self.state
        if len(state.orbital_angles) != orbital_angles:
            # With another symmetry other orbitals may mix, so only the circuit's own angles carry over.
            angles = np.append(np.zeros(orbital_angles), state.gate_angles)
            state = replace(state, angles=angles, inverse_hessian=np.zeros((0, 0)))
        return method.warm_state(state, self.layers)


def _check_generators(state: State, theirs: RunSettings, ours: RunSettings) -> None:
    if ours.definition.brings_generators:
        return
    if theirs.definition.brings_generators:  # Its pool says nothing of its ansatz.
        if not ours.pool.is_certified_pool or any(block.masks for block in state.generators):
            raise InputError("is a run of your own method; only its Pauli strings can start a built-in one on strings")
    elif theirs.pool.name != ours.pool.name:
        raise InputError(f"is an ansatz of {theirs.pool.name}, and {ours.method} uses {ours.pool.name}")


def _size_in_words(qubits: int, electrons: Sequence[int | None] | None) -> str:
    if not electrons or not any(electrons):
        return f"{qubits} qubits"
    return f"{qubits} qubits and {electrons[0]} + {electrons[1]} electrons"
