"""Making way for a run's job, which begins with Snakemake deleting that run's summary and ansatz.

It is a job of its own that the run's job depends on, so no way of starting Snakemake can skip it.
"""

import shutil
import sys
from pathlib import Path
from typing import Literal

from pydantic import BaseModel

from liepool.runs.folder import RunFolder
from liepool.runs.record import Record
from liepool.system.errors import InputError
from liepool.system.files import locked, next_numbered

SUPERSEDED = "superseded"
_LOG = "run.log"


class Clearance(BaseModel):
    """What the driver found in a run's folder, and so what is to be done with it."""

    folder: Path
    log: Path
    superseded: Path
    state: Literal["outdated", "damaged", "extended", "rebuilt"]
    cause: str
    record: Record | None
    """To go on under. Without one, the whole folder is moved aside."""

    def carry_out(self) -> str:
        """Returns a line that says what was done."""
        line = f"{self.folder} is {self.state}" + f" ({self.cause})" * bool(self.cause)
        with locked(self.folder):
            if self.record is None:
                kept: Path | None = _move(self.folder, next_numbered(self.superseded))
                line += f", and was moved to {kept}"
            else:
                kept = RunFolder(self.folder).reopen(self.record)
                line += f"; its results so far are kept in {kept}" * bool(kept)
        if kept and self.log.is_file():
            shutil.move(self.log, kept / _LOG)
        return line


def _move(folder: Path, place: Path) -> Path:
    try:
        place.parent.mkdir(parents=True, exist_ok=True)
        return folder.rename(place)
    except OSError as error:
        raise InputError(f"{folder}: cannot be moved to {place}: {error.strerror}") from None


if __name__ == "__main__":
    try:
        print(f"liepool: {Clearance.model_validate_json(sys.argv[1]).carry_out()}")
    except InputError as error:
        sys.exit(f"liepool: {error}")
