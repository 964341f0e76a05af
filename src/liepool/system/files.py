"""Reading text however it was saved, writing files that are either whole or absent, and holding a folder."""

import codecs
import contextlib
import csv
import fcntl
import gzip
import hashlib
import io
import itertools
import json
import logging
import math
import os
import re
import shutil
import tempfile
import threading
import weakref
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from liepool.system.errors import DamagedFile, InputError, quoted, uninterrupted

logger = logging.getLogger(__name__)

MAX_FILE_BYTES = 2**30
_GZIP = b"\x1f\x8b"
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What word processors and web pages put in place of plain characters, and the end-of-file mark of DOS.
_PLAIN = str.maketrans({"\u00a0": " ", "\u2212": "-", "\u200b": "", "\ufeff": "", "\x1a": ""})
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)((?:[edq]|\*\^)[+-]?[0-9]+|[+-][0-9]{3})?", re.IGNORECASE)


def read_text(path: Path, max_bytes: int = MAX_FILE_BYTES) -> str:
    """The file's text with `\\n` line ends, from UTF-8, UTF-16, UTF-32 or a legacy code page, gzipped or not."""
    try:
        too_large = path.stat().st_size > max_bytes
        with path.open("rb") as file:
            raw = b"" if too_large else _read_past(file, max_bytes)
        if raw.startswith(_GZIP):
            raw = _read_past(gzip.GzipFile(fileobj=io.BytesIO(raw)), max_bytes)
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{path}: is a damaged or truncated gzip file: {error}") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if too_large or len(raw) > max_bytes:
        raise InputError(f"{path}: is larger than the limit of {max_bytes // 2**20:,} MB")
    try:
        text = raw.decode(_encoding(raw))
    except UnicodeDecodeError:
        # Every format is ASCII outside its comments, so the exact code page does not matter.
        text = raw.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{path}: is not a text file")
    return text.replace("\r\n", "\n").replace("\r", "\n").translate(_PLAIN)


def _read_past(file: io.BufferedIOBase, max_bytes: int) -> bytes:
    """To its end, or a little past the limit. One large `read` would reserve all of the limit, which ulimit counts."""
    raw = io.BytesIO()
    while raw.tell() <= max_bytes and (piece := file.read(2**20)):
        raw.write(piece)
    return raw.getvalue()


def _encoding(raw: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return encoding
    head = raw[:512]
    if head.count(0) > len(head) // 4:
        return "utf-16-be" if head[::2].count(0) > head[1::2].count(0) else "utf-16-le"
    return "utf-8"


def is_number(word: str) -> bool:
    return bool(_NUMBER.fullmatch(word))


def parse_number(word: str, place: str) -> float:
    """A finite number, also as Fortran writes it: `1.5D-03`, or `1.5-100` when the exponent is long.

    Mathematica's `1.5*^-3` is in the QM9 collection.
    """
    match = _NUMBER.fullmatch(word)
    if match:
        exponent = match[2] or ""
        value = float(f"{word[: len(word) - len(exponent)]}e{exponent.lstrip('edqEDQ*^') or 0}")
        if math.isfinite(value):
            return value
    hint = "; write decimals with a point" if "," in word else ""
    raise InputError(f"{place}: {quoted(word)} is not a finite number{hint}")


def write_atomically(path: Path, content: str | bytes, keep_as: Path | None = None, mode: int | None = None) -> None:
    """Replace `path` in one step, moving what was there to `keep_as`. If writing fails, nothing changes."""
    if path.is_dir():
        raise InputError(f"{path}: is a folder, where a file is to be written")
    temporary = path.with_name(f".{path.name}.{threading.get_native_id()}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with temporary.open("wb") as file:
                file.write(content.encode() if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
            if mode:
                temporary.chmod(mode)
            if keep_as and path.exists():
                path.replace(keep_as)
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([header, *rows])
    write_atomically(path, text.getvalue())


def as_archive(**arrays: Any) -> bytes:
    """The contents of a `.npz` file."""
    import numpy as np

    with uninterrupted():  # A half-written ZIP file would answer the signal with errors of its own.
        np.savez(archive := io.BytesIO(), allow_pickle=False, **arrays)
    return archive.getvalue()


def read_archive(source: Path | bytearray) -> dict[str, Any]:
    """The arrays of a `.npz` file, or of its contents."""
    import numpy as np

    file = source.open("rb") if isinstance(source, Path) else io.BytesIO(source)
    with file, np.load(file, allow_pickle=False) as archive:
        return {name: archive[name] for name in archive.files}


def text_as_array(text: str) -> Any:
    """For an archive. `.tobytes()` gives it back."""
    import numpy as np

    return np.frombuffer(text.encode(), np.uint8)


def write_json(path: Path, content: dict[str, Any]) -> None:
    write_atomically(path, json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False) + "\n")


def read_own_text(path: Path) -> str:
    """A file that we wrote: if it cannot be read, it is damaged."""
    try:
        return read_text(path)
    except InputError as error:
        raise DamagedFile(error) from None


def read_json(path: Path, newest_format: int) -> dict[str, Any]:
    """One of our own JSON files, all of which carry a `format` number."""
    try:
        content = json.loads(read_own_text(path))
    except json.JSONDecodeError as error:
        raise DamagedFile(f"{path}, line {error.lineno}: is not valid JSON: {error.msg}") from None
    if not isinstance(content, dict) or not isinstance(content.get("format"), int):
        raise DamagedFile(f"{path}: has no format number, so liepool did not write it")
    if content["format"] > newest_format:
        raise InputError(f"{path}: has format {content['format']}, from a newer liepool; please upgrade")
    return content


def read_users_json(path: Path) -> Any:
    """JSON from another program, or the same as Python prints it. A key that is given twice would hide a value."""

    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(found := dict(pairs)) < len(pairs):
            repeated = Counter(key for key, _ in pairs).most_common(1)[0][0]
            raise InputError(f"{path}: has the key {quoted(repeated)} twice in one object")
        return found

    text = read_text(path)
    try:
        return json.loads(text, object_pairs_hook=without_repeats)
    except json.JSONDecodeError as error:
        complaint = f"{path}, line {error.lineno}: is not valid JSON: {error.msg}"
    except InputError:
        raise
    except (RecursionError, ValueError):
        raise InputError(f"{path}: is nested too deeply, or has a number that is too long") from None
    try:
        return json.loads(text.replace("'", '"'), object_pairs_hook=without_repeats)
    except (RecursionError, json.JSONDecodeError):
        raise InputError(complaint) from None


def checksum(text: str) -> str:
    """Of the words, so that a copy with other line ends is the same."""
    return hashlib.sha256(" ".join(text.split()).encode()).hexdigest()


def checksum_of(path: Path) -> str:
    """Of a text file; empty if there is none to read."""
    try:
        return checksum(read_text(path))
    except InputError:
        return ""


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


class TemporaryFolder:
    """It lasts as long as this object. A copy, such as another process is sent, has the same files in a new folder."""

    def __init__(self, files: dict[Path, bytes] | None = None) -> None:
        self.path = Path(tempfile.mkdtemp(prefix="liepool-"))
        self.remove = weakref.finalize(self, _remove, self.path, os.getpid())
        for name, content in (files or {}).items():
            (self.path / name).parent.mkdir(parents=True, exist_ok=True)
            (self.path / name).write_bytes(content)

    def __reduce__(self) -> tuple[Any, ...]:
        files = filter(Path.is_file, self.path.rglob("*"))
        return TemporaryFolder, ({path.relative_to(self.path): path.read_bytes() for path in files},)


def _remove(folder: Path, owner: int) -> None:
    if os.getpid() == owner:  # A forked worker has a copy of the object, but not of the folder.
        shutil.rmtree(folder, ignore_errors=True)
