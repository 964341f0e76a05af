"""The exceptions that users are meant to see: bad input, a damaged file, and an interruption."""

import contextlib
import difflib
import operator
import os
import signal
import traceback
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

SIGNALS = (signal.SIGTERM, signal.SIGINT)
_PACKAGE = Path(__file__).parents[1]


class InputError(ValueError):
    """Something that the user can put right. The message names the file, the place and the cause."""


class DamagedFile(InputError):
    """One of our own files is not as we wrote it."""


@contextlib.contextmanager
def concerning(place: object) -> Iterator[None]:
    """Name the file or the place in a complaint from code that does not know it."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{place}: {error}") from None


@contextlib.contextmanager
def users_code(method: str) -> Iterator[None]:
    """Around a call of the user's own code. Its exceptions pass as they are, marked as theirs.

    A complaint of ours about one of its calls gets the file and the line of that call.
    """
    try:
        yield
    except InputError as error:
        frames = [frame for frame in traceback.extract_tb(error.__traceback__) if not _is_ours(frame.filename)]
        own = [frame for frame in frames if frame.filename == frames[0].filename]
        place = f"{own[-1].filename}, line {own[-1].lineno}" if own else method
        raise type(error)(f"{place}: {error}") from None
    except SystemExit as error:
        raise InputError(f"{method}: called exit({error.code!r}); a method ends by returning") from None
    except Exception as error:
        vars(error)["_users_frames"] = error.__traceback__
        raise


def users_traceback(error: BaseException) -> str | None:
    """From the first frame of their own code on; None if the exception did not come from there."""
    entry = getattr(error, "_users_frames", None)
    if entry is None:
        return None
    while entry and _is_ours(entry.tb_frame.f_code.co_filename):
        entry = entry.tb_next
    return "".join(traceback.format_exception(type(error), error, entry))


def _is_ours(file: str) -> bool:
    return Path(file).is_relative_to(_PACKAGE) or file == contextlib.__file__ or file.startswith("<frozen")


def suggestion(word: str, choices: Iterable[str]) -> str:
    """`; did you mean 'x'?` if a choice is close, and nothing otherwise."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    close = difflib.get_close_matches(word.lower(), by_lower_case, n=1)
    return f"; did you mean {by_lower_case[close[0]]!r}?" if close else ""


def quoted(text: str) -> str:
    """Text from a user's file, short enough for a message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def whole_number(name: str, value: Any) -> int:
    """An argument as Python's own integer: NumPy's would overflow when shifted."""
    try:
        return operator.index(value)
    except TypeError:
        raise InputError(f"{name}: should be a whole number, not {value!r:.60}") from None


def as_path(name: str, value: Any) -> Path:
    if not isinstance(value, str | bytes | os.PathLike):
        raise InputError(f"{name}: should be a path, not a {type(value).__name__}")
    return Path(os.fsdecode(value))


class Interrupted(KeyboardInterrupt):
    def __init__(self, number: int) -> None:
        super().__init__(f"stopped by {signal.Signals(number).name}")
        self.exit_status = 128 + number


_received: list[int] = []
_holding: list[None] = []


@contextlib.contextmanager
def interruptible() -> Iterator[None]:
    """Raise at the first signal, and ignore later ones: SLURM may send a second while we save."""

    def handle(number: int, _: Any) -> None:
        if not _received:
            _received.append(number)
            if not _holding:
                raise_if_interrupted()

    before = {number: signal.signal(number, handle) for number in SIGNALS}
    try:
        yield
    finally:
        # An interrupted process is on its way out, and a second signal must not cut that short.
        for number, handler in before.items() if not _received else ():
            signal.signal(number, handler)


@contextlib.contextmanager
def uninterrupted() -> Iterator[None]:
    """A first signal that comes meanwhile is raised at the end."""
    _holding.append(None)
    is_first = not _received
    try:
        yield
    finally:
        _holding.pop()
    if is_first:
        raise_if_interrupted()


def raise_if_interrupted() -> None:
    """Again, since an exception inside one of the compiler's callbacks is swallowed."""
    if _received:
        raise Interrupted(_received[0])
