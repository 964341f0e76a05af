"""The one exception that users are meant to see."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Something that the user can put right. The message names the file, the place and the cause."""


def suggestion(word: str, choices: Iterable[str]) -> str:
    """`; did you mean 'x'?` if a choice is close, and nothing otherwise."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    close = difflib.get_close_matches(word.lower(), by_lower_case, n=1)
    return f"; did you mean {by_lower_case[close[0]]!r}?" if close else ""


def quoted(text: str) -> str:
    """Text from a user's file, short enough for a message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")
