"""Wording that messages, summaries and pages share."""

import math
from collections.abc import Sequence
from numbers import Integral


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


def shown(value: object) -> str:
    """Format a value for reading: three digits, or a dash where there is none."""
    if isinstance(value, Integral) and not isinstance(value, bool):
        return f"{value:,}"
    if not isinstance(value, float):
        return "\N{EN DASH}" if value is None else printable(value, 2000)
    if not math.isfinite(value):
        return shown(None)
    return f"{value:,.0f}" if 999 < abs(value) < 1e9 else f"{value:.3g}"


def clock(seconds: float, decimals: int = 0) -> str:
    """Return a time as minutes and seconds, with hours if there are any."""
    whole, fraction = divmod(math.floor(seconds * 10**decimals + 1e-3), 10**decimals)
    minutes, rest = divmod(whole, 60)
    front = f"{minutes // 60}:{minutes % 60:02}" if minutes >= 60 else str(minutes)
    return f"{front}:{rest:02}" + (f".{fraction:0{decimals}}" if decimals else "")
