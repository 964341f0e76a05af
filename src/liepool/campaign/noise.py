"""The job of the rule `noise`: one finished run at each of a campaign's gate errors.

What cannot be simulated gets a note in place of its figures, so that it does not keep the tables from being made.
"""

import json
import logging
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from liepool.runs.finished import Run, load_run
from liepool.runs.results import read_trace
from liepool.system.errors import DamagedFile, InputError
from liepool.system.files import checksum, read_json, write_json
from liepool.system.settings import validated

FORMAT = 1
MITIGATIONS = ("", "checked_", "mitigated_")
"""What stands before the name of a figure: for none, the symmetry check, and the extrapolation too."""


class RunNoise(BaseModel):
    format: int = FORMAT
    made_from: str
    rows: list[dict[str, Any]]
    """One for each gate error."""
    tolerable: dict[str, float | None] = {}
    note: str = ""
    """Why a tolerable error is missing."""


def read_noise(path: Path, run: Run, gate_errors: Sequence[float]) -> RunNoise | None:
    """None unless it is of this very run, at these gate errors."""
    try:
        found = validated(RunNoise, read_json(path, FORMAT), path)
    except DamagedFile:
        return None
    return found if found.made_from == _digest(run, gate_errors) else None


def simulate(run: Run, gate_errors: Sequence[float]) -> RunNoise:
    from liepool.noise.options import NoiseOptions
    from liepool.runs.noise import NoiseStudy  # It loads the compiler.

    study = NoiseStudy(run, NoiseOptions(gate_error=0.0))
    last, rows = len(read_trace(run)) - 1, []
    for gate_error in gate_errors:
        row: dict[str, Any] = {"gate_error": gate_error}
        notes = []
        try:
            row |= study.energies(last, gate_error)
            if None in (row["checked_energy"], row["mitigated_energy"]):
                notes.append("too few shots pass the check")
            if row["truncation_error"] is None:
                notes.append("the run has no estimate of its truncation error")
        except InputError as error:
            notes.append(_cause(error, run))
        try:
            for kind in MITIGATIONS:
                best = study.best(gate_error, f"{kind}rise")
                row |= {f"{kind}best_step": best.step, f"{kind}best_error": best.error}
        except InputError as error:
            notes.append(_cause(error, run))
        if run.error is None:
            notes.append("there is no exact energy, and so no error")
        rows.append(row | {"note": "; ".join(dict.fromkeys(notes))})

    found = RunNoise(made_from=_digest(run, gate_errors), rows=rows)
    try:
        for name, is_checked in (("tolerable_error", False), ("checked_tolerable_error", True)):
            found.tolerable[name], _ = study.tolerable(is_checked) or (None, None)
        if None in found.tolerable.values():
            found.note = "there is no exact energy" if run.error is None else "no step is chemically accurate"
    except InputError as error:
        found.note = _cause(error, run)
    return found


def _cause(error: InputError, run: Run) -> str:
    if isinstance(error, DamagedFile):
        raise error
    return str(error).replace(f"{run.folder}: ", "")


def _digest(run: Run, gate_errors: Sequence[float]) -> str:
    return checksum(json.dumps([run.summary, list(gate_errors)], sort_keys=True))


if __name__ == "__main__":
    logging.basicConfig(format="liepool: %(message)s")
    folder, out, *errors = sys.argv[1:]
    try:
        write_json(Path(out), simulate(load_run(folder), [*map(float, errors)]).model_dump())
    except InputError as failure:
        sys.exit(f"liepool: {failure}")
