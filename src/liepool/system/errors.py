"""The exceptions that users are meant to see."""

import contextlib
import difflib
from collections.abc import Iterable, Iterator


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


def suggestion(word: str, choices: Iterable[str]) -> str:
    """`; did you mean 'x'?` if a choice is close, and nothing otherwise."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    close = difflib.get_close_matches(word.lower(), by_lower_case, n=1)
    return f"; did you mean {by_lower_case[close[0]]!r}?" if close else ""


def quoted(text: str) -> str:
    """Text from a user's file, short enough for a message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")
