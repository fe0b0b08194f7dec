"""Escapes user-supplied names, so that spreadsheets and figures show them as plain text."""

import re

from streamlls._base.words import printable

_NUMBER = re.compile(r"[-+]?[0-9]+(\.[0-9]*)?")


def cell(text: str) -> str:
    """Return text that no spreadsheet takes for a formula."""
    line = printable(text)
    risky = line.lstrip(' "').startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(line)
    return f"'{line}" if risky else line


def caption(text: object, most: int = 28) -> str:
    """Return text that Matplotlib neither parses as mathematics nor hides from a legend."""
    line = printable(text, most).replace("$", r"\$")
    return f" {line}" if line.startswith("_") else line
