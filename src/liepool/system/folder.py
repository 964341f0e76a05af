"""An output folder: it belongs to one process at a time, and to one set of inputs."""

import contextlib
import fcntl
import hashlib
import json
import logging
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from liepool.system.errors import InputError
from liepool.system.files import read_json, write_json

logger = logging.getLogger(__name__)

FORMAT = 1


class OutputFolder:
    """`record` is the file that says which inputs the `files` came from. `sources` are never overwritten."""

    def __init__(
        self,
        path: Path,
        record: str,
        files: Sequence[str],
        inputs: dict[str, Any],
        replace: bool,
        sources: Sequence[str | Path | None] = (),
    ) -> None:
        self.path, self._record, self._inputs, self._replace = path, path / record, inputs, replace
        self._files = [path / name for name in files]
        self.hash = hashlib.sha256(json.dumps(inputs, sort_keys=True).encode()).hexdigest()
        self.resumes = False
        self._sources = {Path(source).resolve() for source in sources if source}

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """The system drops the lock when its process ends, however it ends, so no lock is ever stale."""
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            lock = (self.path / ".lock").open("a")
        except OSError as error:
            raise InputError(f"{self.path}: cannot be an output folder: {error.strerror}") from None
        with lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(f"{self.path}: another liepool process is writing here") from None
            except OSError:
                logger.warning(f"{self.path}: this file system has no locks; run one process at a time here")
            self._compare()
            yield

    def claim(self) -> None:
        """Call once the inputs have passed every check, so that a refused command leaves no claim behind."""
        for file in self._files:
            for leftover in self.path.glob(f".{file.name}.*.partial"):
                leftover.unlink()
        if not self.resumes:
            for file in self._files:
                file.unlink(missing_ok=True)
            write_json(self._record, {"format": FORMAT, "hash": self.hash, "inputs": self._inputs})

    def _compare(self) -> None:
        if self._record.exists():
            stored = read_json(self._record, FORMAT)
            # A setting that did not exist when the folder was written is no difference.
            before = stored.get("inputs", {})
            changed = [key for key in before if before[key] != self._inputs.get(key)]
            self.resumes = bool(before) and not changed
            self.hash = stored.get("hash", "") if self.resumes else self.hash
            found = f"holds results for other inputs ({', '.join(self._change(key, before) for key in changed)})"
        else:
            found = next((f"already holds a {file.name}" for file in self._files if file.exists()), "")
        if not self.resumes and (own := [file for file in self._files if file.resolve() in self._sources]):
            raise InputError(f"{own[0]}: is an input, and would be overwritten; choose another --out")
        if found and not self.resumes and not self._replace:
            raise InputError(f"{self.path}: {found}; choose another --out, or add --replace to overwrite")

    def _change(self, key: str, before: dict[str, Any]) -> str:
        return f"another {key}" if len(str(before[key])) > 32 else f"{key} was {before[key]}"
