"""Parses dates and times of day, in their common spellings, into seconds."""

import math
import re
from collections.abc import Sequence
from datetime import date, datetime
from functools import lru_cache

import numpy as np
from dateutil import parser

from streamlls._base.arrays import Floats
from streamlls._base.errors import InputError, option

_STAMP = re.compile(
    r"(?:(?P<day>.{5,40}?)(?:,?\s+|[T_]))??"
    r"(?P<first>\d{1,4}):(?P<second>\d\d)(?::(?P<third>\d\d))?(?:[.,:](?P<fraction>\d+))?"
    r"\s*(?:(?P<half>[AP])\.?M\.?)?"
    r"\s*(?:Z|UTC|GMT)?\s*(?:(?P<sign>[+-])(?P<hours>\d\d):?(?P<minutes>\d\d)?)?",
    re.IGNORECASE,
)
_NUMERIC_DAY = re.compile(r"(\d\d?)([/.-])\s?(\d\d?)\2\s?(\d\d|\d{4})")
_DAY = 86400


def is_date(cell: str) -> bool:
    """Whether a cell has a time of day, with or without a date before it."""
    return ":" in cell and bool(_STAMP.fullmatch(cell))


class DateReader:
    """Reads a column's cells in order: dates as Unix time, and bare times from midnight.

    A date without a zone is taken as UTC.
    """

    def __init__(self, order: str | None) -> None:
        self._order = order
        self._last = math.nan
        self._turns = 0

    def column(self, cells: Sequence[str]) -> tuple[Floats, int | None]:
        """Return the cells in seconds (NaN if empty), and the first unreadable row or None."""
        stamps = [_STAMP.fullmatch(cell.strip()) for cell in cells]
        for day in dict.fromkeys(stamp["day"] for stamp in stamps if stamp and stamp["day"]):
            self._order = self._order or _order_shown(day)
        seconds = np.array([self._seconds(stamp) if stamp else math.nan for stamp in stamps])
        blank = np.flatnonzero(np.isnan(seconds)).tolist()
        bad = (row for row in blank if cells[row].strip().lower() not in ("", "nat", "na", "nan"))
        return seconds, next(bad, None)

    def _seconds(self, stamp: re.Match[str]) -> float:
        day, first, second, third, fraction, half, sign, hours, minutes = stamp.groups()
        # Spreadsheets show 12:34:56.7 as 34:56.7.
        short = third is None and fraction is not None
        hour, minute, whole = map(int, (0, first, second) if short else (first, second, third or 0))
        if half:
            hour = hour % 12 + 12 * (half in "Pp")
        seconds = 3600 * hour + 60 * minute + whole + float(f"0.{fraction or 0}")
        if sign:
            seconds -= int(f"{sign}1") * (3600 * int(hours) + 60 * int(minutes or 0))
        if day:
            return _midnight(day, self._order) + seconds
        turn = 3600 if short else _DAY
        self._turns += self._last - seconds > 0.9 * turn
        self._last = seconds
        return seconds + turn * self._turns


def _order_shown(day: str) -> str | None:
    if not (parts := _NUMERIC_DAY.fullmatch(day)):
        return None
    if int(parts[1]) > 12 or parts[2] == ".":
        return "day-first"
    return "month-first" if int(parts[3]) > 12 else None


@lru_cache(maxsize=256)
def _midnight(day: str, order: str | None) -> float:
    if elapsed := re.fullmatch(r"(\d+) days?", day):
        return int(elapsed[1]) * _DAY
    numeric = _NUMERIC_DAY.fullmatch(day)
    if numeric and order is None and int(numeric[1]) != int(numeric[3]):
        raise InputError(
            f"the date {day!r} could have its day or its month first. "
            f"Pass {option('date_order', 'day-first')} or {option('date_order', 'month-first')}"
        )
    try:
        day_first = bool(numeric) and order == "day-first"
        found = parser.parse(day, dayfirst=day_first, default=datetime(1970, 1, 1))
    except (ValueError, OverflowError):
        return math.nan
    return (found.date() - date(1970, 1, 1)).days * _DAY
