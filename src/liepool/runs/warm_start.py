"""Beginning a run from another run's ansatz."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from liepool.algebra.generator import Generator
from liepool.runs.checkpoint import final_state
from liepool.runs.records import Run, load_run, read_trace
from liepool.runs.run_folder import RunFolder
from liepool.solvers.methods import METHODS
from liepool.solvers.ni_ducc import layers
from liepool.solvers.settings import RunSettings
from liepool.solvers.state import State
from liepool.system.errors import InputError


@dataclass(frozen=True)
class WarmStart:
    run: Run
    hash: str
    """Of that run's inputs, so it stays the same when that run is extended or rebuilt."""
    state: State
    layers: int
    """Of NI-DUCC, that the ansatz already has."""

    @classmethod
    def read(cls, folder: Path, settings: RunSettings) -> Self:
        run = load_run(folder)
        theirs = run.summary["settings"]
        method = METHODS[theirs["method"]]
        if method.pool != settings.traits.pool:
            raise InputError(
                f"{folder}: is an ansatz of {method.pool}, and {settings.method} uses {settings.traits.pool}"
            )
        had = theirs["layers"] if method.solver == "layers" and run.summary["parameters"] else 0
        if settings.traits.solver == "layers" and had > settings.layers:
            raise InputError(f"{folder}: has {had} layers, so a run that starts from it needs at least as many")
        record, state = RunFolder(folder).stored(), final_state(folder, read_trace(run)[-1])
        if record is None or state is None:
            raise InputError(f"{folder}: lacks the record or the final checkpoint that a start from it needs")
        return cls(run, record.hash, state, had)

    def check_fits(self, qubits: int, alpha: int, beta: int) -> None:
        theirs = [self.run.summary[key] for key in ("qubits", "alpha_electrons", "beta_electrons")]
        if theirs != [qubits, alpha, beta]:
            raise InputError(
                f"{self.run.folder}: has {theirs[0]} qubits and {theirs[1]} + {theirs[2]} electrons, "
                f"so it is no start for {qubits} qubits and {alpha} + {beta}"
            )

    def first_state(self, pools: Sequence[Sequence[Generator]], settings: RunSettings) -> State:
        """Its generators, angles and curvature. NI-DUCC's further layers follow, at angles of zero."""
        further = layers(pools, range(self.layers, settings.layers)) if settings.traits.solver == "layers" else ()
        return State(
            generators=self.state.generators + further,
            angles=np.pad(self.state.angles, (0, len(further))),
            inverse_hessian=self.state.inverse_hessian,
        )
