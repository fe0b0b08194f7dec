"""Wording that messages, summaries and pages share."""

from collections.abc import Sequence


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, such as "1 row" or "2,000 rows"."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def listed(names: Sequence[str], most: int = 40) -> str:
    """Join names for a message, leaving out the middle of a long list."""
    if len(names) > most:
        names = [*names[: most - 2], f"... {len(names) - most + 1:,} more ...", names[-1]]
    return ", ".join(name if name.isprintable() else repr(name) for name in names)


def printable(text: object, most: int | None = None) -> str:
    """Return one line without control characters, its middle left out beyond ``most``."""
    line = "".join(char if char.isprintable() else " " for char in str(text))
    if most is None or len(line) <= most:
        return line
    return f"{line[: most // 2]}…{line[len(line) - (most - 1) // 2 :]}"
