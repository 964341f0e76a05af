"""Output folders: one process writes to one at a time, and what is set aside gets a place of its own."""

import contextlib
import fcntl
import itertools
import logging
from collections.abc import Iterator
from pathlib import Path

from liepool.system.errors import InputError

logger = logging.getLogger(__name__)


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """The system drops the lock when its process ends, however it ends, so no lock is ever stale."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = (folder / ".lock").open("a")
    except OSError as error:
        raise InputError(f"{folder}: cannot be an output folder: {error.strerror}") from None
    with lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"{folder}: another liepool process is writing here") from None
        except OSError:
            logger.warning(f"{folder}: this file system has no locks; run one process at a time here")
        for leftover in folder.glob(".*.[0-9]*.partial"):
            leftover.unlink()
        yield


def next_numbered(parent: Path) -> Path:
    """`parent/1`, `parent/2`, …: the first that does not exist."""
    return next(path for number in itertools.count(1) if not (path := parent / str(number)).exists())
