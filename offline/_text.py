"""Words for people, with users' names kept as text in spreadsheets and figures."""

import re

_NUMBER = re.compile(r"[-+]?[0-9]+(\.[0-9]*)?")


def printable(text: object, most: int | None = None) -> str:
    """Return one line without control characters, its middle left out beyond ``most``."""
    line = "".join(char if char.isprintable() else " " for char in str(text))
    if most is None or len(line) <= most:
        return line
    return f"{line[: most // 2]}…{line[len(line) - (most - 1) // 2 :]}"


def cell(text: str) -> str:
    """Return text that no spreadsheet takes for a formula."""
    line = printable(text)
    risky = line.lstrip(' "').startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(line)
    return f"'{line}" if risky else line


def caption(text: object, most: int = 28) -> str:
    """Return text that Matplotlib neither parses as mathematics nor hides from a legend."""
    line = printable(text, most).replace("$", r"\$")
    return f" {line}" if line.startswith("_") else line
