"""Where a comment begins in a file of data."""

import re

# A spreadsheet's error, such as #N/A, stands where a value should. As a comment it would hide its whole row.
_COMMENT = re.compile(r"#(?!(?:N/A|NAME\?|(?:DIV/0|VALUE|REF|NUM|NULL)!)\"?(?:[,;\t]|$))")


def without_comment(line: str) -> str:
    return _COMMENT.split(line, maxsplit=1)[0]
