"""Finds where a text file's samples start, and what the lines above them say."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from streamlls._errors import InputError
from streamlls.adapters._files import pose
from streamlls.adapters._files.cells import is_missing, is_number, number, split
from streamlls.adapters._files.columns import Kind
from streamlls.adapters._files.dates import is_date
from streamlls.adapters._files.dialect import is_comment, is_data, is_value
from streamlls.adapters._files.names import Role, names_rate, role_of, unit_in
from streamlls.adapters._files.series import counted

_SAMPLE_CELLS = 20_000
_SETTING = re.compile(
    r"((?:[A-Za-z_]+ )?[A-Za-z_]+) ?(?:[(\[](k?Hz)[)\]])?[\s\"]*[:=,;\s][\s\"]*"
    r"(\d+(?:[.,]\d+)?(?:e[+-]?\d+)?)\s*(kHz)?",
    re.IGNORECASE,
)
_UNIT = re.compile(r"|[(\[].*[)\]]|[mµμunk]?(V|A|T|s|m|g|Hz)|secs?|seconds|deg|rad|px|%|a\.?u\.?|-")


@dataclass(kw_only=True)
class Header:
    """What comes before the samples.

    Attributes:
        start: How many lines that is.
        names: One for each column, empty where it has none.
        lines: The lines that hold the names.
        above: The titles and comments before them.
        sample: Some cells of each column.
        animals: Whose each column is, in a DeepLabCut table.
    """

    start: int
    names: list[str]
    kinds: list[Kind]
    sample: list[list[str]]
    lines: list[str] = field(default_factory=list)
    above: list[str] = field(default_factory=list)
    animals: list[str] | None = None
    notes: list[str] = field(default_factory=list)


def find_header(lines: Sequence[str], separator: str) -> Header:
    """Read the header from a file's first lines."""
    rows = {
        n: split(line, separator)
        for n, line in enumerate(lines)
        if line.strip() and not is_comment(line)
    }
    data = [row for row in rows.values() if any(row) and is_data(row)]
    if not data:
        first = next((line.strip() for line in lines if line.strip()), "")
        raise InputError(
            f"it has no rows of numbers; it begins {first[:60]!r}. If it is a table, "
            "pass its --separator or --encoding"
        )
    later = data[len(data) // 2 :]
    width = Counter(map(len, later)).most_common(1)[0][0]
    full = [row for row in later if len(row) == width][: max(2, _SAMPLE_CELLS // width)]
    kinds = [_kind(column) for column in zip(*full, strict=True)]
    start = next((n for n, row in rows.items() if any(row) and _fits(row, kinds)), None)
    if start is None:
        raise InputError("its rows do not form columns of numbers. Pass its --separator")
    following = [row for n, row in rows.items() if n > start and len(row) == width]
    if _numbers_columns(rows[start], following[:20]) and not _named_above(rows, start, width):
        start, named = start + 1, [start]
    else:
        named = _name_lines(rows, start, width)
        # Rows of empty cells under the names are samples with every value missing.
        start = named[-1] + 1 if named else start
    body = [row for n, row in rows.items() if n >= start and len(row) == width]
    body = body[:: max(1, len(body) * width // _SAMPLE_CELLS)]
    header = Header(
        start=start,
        names=[""] * width,
        kinds=kinds,
        sample=[list(column) for column in zip(*body, strict=True)],
        lines=[lines[n] for n in named],
        above=[
            line for line in lines[: named[0] if named else start] if line.strip(separator + " ")
        ],
    )
    _name_columns(header, [rows[n] for n in named], separator)
    if titles := [line for line in header.above if not is_comment(line)]:
        header.notes.append(
            f"Skipped {counted(len(titles), 'line')} above the table, from {titles[0][:40]!r}."
        )
    return header


def stated_rate(lines: Sequence[str]) -> float | None:
    """Return the rate in a line such as ``# Sample Rate = 250 Hz``, if there is just one."""
    rates = set()
    for line in lines:
        for name, unit, value, suffix in _SETTING.findall(line[:1000]):
            last = name.split()[-1]
            # 'Rate' alone is the sampling rate, but 'heart rate' is not.
            if names_rate(name) or (last.lower() != "rate" and names_rate(last)):
                grouped = re.fullmatch(r"\d{1,3},\d00", value)
                scale = 1000 if "k" in (unit + suffix).lower() else 1
                rates.add(float(value.replace(",", "" if grouped else ".")) * scale)
    return rates.pop() if len(rates) == 1 else None


def _kind(cells: Sequence[str]) -> Kind:
    cells = [cell for cell in cells if not is_missing(cell)]
    if sum(_is_numeric(cell) for cell in cells) >= len(cells) / 2:
        return Kind.NUMBER
    return Kind.DATE if sum(map(is_date, cells)) >= len(cells) / 2 else Kind.TEXT


def _is_numeric(cell: str) -> bool:
    return number(cell, ".") is not None or number(cell, ",") is not None


def _fits(row: Sequence[str], kinds: Sequence[Kind]) -> bool:
    """Whether a row is a sample: most of its cells are of their column's kind."""
    pairs = zip(row, kinds, strict=False)
    cells = [cell for cell, kind in pairs if kind != Kind.TEXT and cell][:200]
    good = sum(_is_numeric(cell) or is_date(cell) for cell in cells)
    wide = len(row) >= len(kinds) or (good == len(cells) and 2 * len(row) > len(kinds))
    # Names such as 'time,1,2,3' are mostly numbers, but the first is not.
    led = bool(cells) and (_is_numeric(cells[0]) or is_date(cells[0]))
    return wide and led and good > len(cells) / 2 and is_data(row)


def _numbers_columns(row: Sequence[str], following: Sequence[Sequence[str]]) -> bool:
    """Whether a row is ``0,1,2``, as pandas heads columns that have no names."""
    cells = row[1:] if not row[0] else row
    if not any(list(cells) == [str(i + first) for i in range(len(cells))] for first in (0, 1)):
        return False
    if not row[0]:
        return all(later[0] for later in following)
    if len(row) < 2 or not any(re.search("[.,]", cell) for later in following for cell in later):
        return False
    steps = np.diff([number(r[0].replace(",", "."), ".") or 0 for r in [row, *following]])
    return not (steps[0] > 0 and np.allclose(steps, steps[0], rtol=0.3))


def _named_above(rows: dict[int, list[str]], start: int, width: int) -> bool:
    return any(len(list(filter(None, rows[n]))) >= width for n in _name_lines(rows, start, width))


def _name_lines(rows: dict[int, list[str]], start: int, width: int) -> list[int]:
    above = [n for n, row in rows.items() if n < start and any(row)]
    above = [n for n in above if not all(re.fullmatch(r"[-=:_ ]*", cell) for cell in rows[n])]
    if not above:
        return []
    for depth in (3, 4):
        leads = [rows[n][0].lower() for n in above[-depth:]]
        if (leads[0], leads[-1], len(leads)) == ("scorer", "coords", depth):
            return above[-depth:]
    last = rows[above[-1]]
    named = len(list(filter(None, last)))
    if len(above) > 1 and len(rows[above[-2]]) >= len(last) and all(map(_UNIT.fullmatch, last)):
        return above[-2:]
    if len(last) < width - 1 or (named == 1 and width > 2):
        return []
    if len(last) == width - 1:
        # R leaves its row names, and many writers a trailing separator, without a name.
        first = rows[start]
        return (
            above[-1:]
            if not first[-1] or first[0] == "1" or not is_value(first[0]) or named > 1
            else []
        )
    return above[-1:]


def _name_columns(header: Header, rows: list[list[str]], separator: str) -> None:
    width = len(header.kinds)
    if not rows:
        # NumPy writes the names as a comment.
        comment = re.sub(r"^[\s#%/]+", "", header.above[-1]) if header.above else ""
        cells = split(comment, separator)
        if (
            len(cells) == width
            and not re.search("[=:]", comment)
            and not any(map(is_number, cells))
        ):
            header.names = cells
        return
    labels = [label for label in zip(*rows, strict=False) if any(label)]
    lead = sum(label[-1] in ("coords", "") for label in labels)
    if len(rows) > 2 and (found := pose.deeplabcut_columns(labels[lead:])):
        names = ["frame"] * lead + found[0]
        header.animals = ([""] * lead + found[1] + [""] * width)[:width]
    else:
        names = list(rows[0])
    if len(rows) == 2:
        for column, (name, unit) in enumerate(zip(*rows, strict=False)):
            if role_of(name) == Role.TIME and unit_in(unit):
                names[column] = f"{name} ({unit.strip('([])')})"
    if len(names) == width - 1 and any(header.sample[-1]):
        counts = np.diff([number(cell, ".") or math.nan for cell in header.sample[0]])
        if header.kinds[0] == Kind.NUMBER and not (counts > 0).all():
            raise InputError(
                f"line {header.start} has {counted(len(names), 'name')} but the rows below have "
                f"{width} cells. Name every column, or check --separator and --decimal"
            )
        names.insert(0, "")
    if separator == " " and len(names) > width:
        header.notes.append("Ignored the column names, which have spaces in them.")
        return
    header.names = names + [""] * (width - len(names))
    header.kinds += [Kind.TEXT] * (len(names) - width)
