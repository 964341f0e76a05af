"""Before a run's job starts: making way for it, without losing what is there. Snakemake would delete that."""

import shutil
from pathlib import Path

from liepool.campaign.jobs import Campaign, RunJob
from liepool.campaign.survey import Status, Survey
from liepool.runs.run_folder import RunFolder
from liepool.system.errors import InputError
from liepool.system.folder import locked, next_numbered

SUPERSEDED = "superseded"
_LOG = "run.log"


def make_way(campaign: Campaign, survey: Survey, job: RunJob) -> str | None:
    """Returns a line that says what was done, if anything was."""
    status, cause, record, _ = survey.run(job.id)
    folder = RunFolder(campaign.root / job.id)
    if status == Status.UNFINISHED:
        return None
    with locked(folder.path):
        if record is None or status == Status.OUTDATED:
            kept: Path | None = _move(folder.path, next_numbered(campaign.root / SUPERSEDED / job.id))
            line = f"{folder.path} is {status.name.lower()} ({cause}), and was moved to {kept}"
        else:
            kept = folder.reopen(record.extended(survey.inputs(job)) if status == Status.SHORT else record)
            action = "is extended" if status == Status.SHORT else "is rebuilt, from its checkpoint if it has one"
            line = f"{folder.path} {action}" + f" ({cause})" * bool(cause)
            line += f"; its results so far are kept in {kept}" * bool(kept)
    if kept and campaign.log_of(job.id).is_file():
        shutil.move(campaign.log_of(job.id), kept / _LOG)
    return line


def _move(folder: Path, place: Path) -> Path:
    try:
        place.parent.mkdir(parents=True, exist_ok=True)
        return folder.rename(place)
    except OSError as error:
        raise InputError(f"{folder}: cannot be moved to {place}: {error.strerror}") from None
