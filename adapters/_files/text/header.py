"""Finds where a text file's samples start, and what the lines above them say."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import islice, zip_longest

import numpy as np

from streamlls._base.errors import InputError, option
from streamlls._base.words import counted
from streamlls._signal.roles import Role, role_of
from streamlls.adapters._files import pose
from streamlls.adapters._files.names import names_rate, unit_in
from streamlls.adapters._files.tables.columns import Kind
from streamlls.adapters._files.tables.dates import is_date
from streamlls.adapters._files.text.cells import is_missing, is_number, number, split, tidy
from streamlls.adapters._files.text.dialect import is_comment, is_data, is_value, joined

_SAMPLE_CELLS = 20_000
_SIMPLE_UNIT = r"([mµμunkcd]?(V|A|T|s|m|g|Hz|N|Nm|Nmm|Pa|W|J|S|[lL]|Ohm|B)|deg|rad|°)[\d²³]?"
_UNIT = re.compile(
    rf"|[(\[].*[)\]]|{_SIMPLE_UNIT}([/.*· ]({_SIMPLE_UNIT}|s.))*|secs?|seconds|px|%|a\.?u\.?|-|"
    r"(deg|°) ?[CF]|mmHg|cmH2O|bpm|rpm"
)
_AXIS = re.compile(r"([RTFMC]?[XYZW])\d*", re.IGNORECASE)
# At most `_SETTINGS` rows of numbers may precede the column names, within `_REACH` rows of them.
_SETTINGS, _REACH = 2, 6


@dataclass(kw_only=True)
class Header:
    """What comes before the samples.

    Attributes:
        start: The number of lines before the first sample.
        names: One for each column, empty where it has none.
        lines: The lines that hold the names.
        above: The titles and comments before them.
        sample: Some cells of each column.
        animals: The animal that each column belongs to, in a DeepLabCut table.
        rejected: The columns that Inscopix's export marks as rejected cells.
    """

    start: int
    names: list[str]
    kinds: list[Kind]
    sample: list[list[str]]
    lines: list[str] = field(default_factory=list)
    above: list[str] = field(default_factory=list)
    animals: list[str] | None = None
    rejected: list[int] = field(default_factory=list)
    units: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def find_header(lines: Sequence[str], separator: str) -> Header:
    """Read the header from a file's first lines."""
    whole = dict(joined(0, lines))
    rows = {n: split(t, separator) for n, t in whole.items() if t.strip() and not is_comment(t)}
    kinds = _kinds(list(rows.values()))
    start = next((n for n, row in rows.items() if _fits(row, kinds)), None)
    if start is None:
        first = next((line.strip() for line in lines if line.strip()), "")
        raise InputError(
            f"it has no rows of numbers; it begins {first[:60]!r}. If it has some, "
            f"pass its {option('separator')} or {option('encoding')}"
        )
    width = len(kinds)
    start = _with_flawed_rows(rows, _past_settings(rows, start, kinds), width)
    named = _with_groups(rows, _name_lines(rows, start, width))
    following = [row for n, row in rows.items() if n > start and len(row) == width]
    full = named and sum(map(bool, rows[named[0]])) >= width
    if not full and _numbers_columns(rows[start], following[:20]):
        named = [start]
    if named:
        # Rows of empty cells under the names are samples with every value missing.
        start = next((n for n in whole if n > named[-1]), len(lines))
    placeholder = Kind.DATE in kinds and _is_zeros(rows.get(start, []))
    start += placeholder
    body = [row for n, row in rows.items() if n >= start and len(row) == width]
    body = body[:: max(1, len(body) * width // _SAMPLE_CELLS)] or [[""] * width]
    header = Header(
        start=start,
        names=[""] * width,
        kinds=kinds,
        sample=[list(column) for column in zip(*body, strict=True)],
        lines=[whole[n] for n in named],
        above=[
            line
            for line in lines[: min([*named, start - placeholder])]
            if line.strip(separator + " ")
        ],
    )
    _name_columns(header, [[tidy(cell) for cell in rows[n]] for n in named], separator)
    for column, (name, cells) in enumerate(zip(header.names, header.sample, strict=False)):
        # Events are rare, so the sampled rows may not reveal that such a column holds text.
        role = role_of(name)
        worded = role == Role.LABEL and not any(map(_is_numeric, filter(None, cells)))
        if worded or (role == Role.MARKER and not all(map(is_number, cells))):
            header.kinds[column] = Kind.TEXT
    if placeholder:
        header.notes.append(f"Skipped line {start}, which holds only zeros and no time.")
    if titles := [line for line in header.above if not is_comment(line)]:
        header.notes.append(
            f"Skipped {counted(len(titles), 'line')} above the table, from {titles[0][:40]!r}."
        )
    return header


def _kinds(rows: Sequence[Sequence[str]]) -> list[Kind]:
    data = [row for row in rows if any(row) and is_data(row)]
    if not data:
        return []
    later = data[len(data) // 2 :]
    width = Counter(map(len, later)).most_common(1)[0][0]
    full = [row for row in later if len(row) == width][: max(2, _SAMPLE_CELLS // width)]
    return [_kind(column) for column in zip(*full, strict=True)]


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
    # A header such as 'time,1,2,3' is mostly numbers, so the first cell must be a value too.
    led = bool(cells) and (_is_numeric(cells[0]) or is_date(cells[0]))
    return wide and led and good > len(cells) / 2 and is_data(row) and not _is_ruling(row)


def _is_ruling(row: Sequence[str]) -> bool:
    return all(re.fullmatch(r"[-=:_ ]*", cell) for cell in row)


def _is_zeros(row: Sequence[str]) -> bool:
    return any(row) and all(re.fullmatch(r"(0([.,]0*)?)?", cell) for cell in row)


def _past_settings(rows: dict[int, list[str]], start: int, kinds: Sequence[Kind]) -> int:
    """Return the first row of samples, skipping numeric settings (such as a rate) above names."""
    ahead = list(islice((n for n, row in rows.items() if n >= start and any(row)), _REACH + 2))
    fitting = [n for n in ahead if _fits(rows[n], kinds)]
    for n in ahead[:_REACH]:
        cells = [c for c, kind in zip(rows[n], kinds, strict=False) if kind != Kind.TEXT]
        names = sum(not is_missing(cell) for cell in cells) >= 2 and not any(map(is_value, cells))
        later = [other for other in fitting if other > n]
        fresh = all(row != rows[n] for other, row in rows.items() if other < start)
        if (
            names
            and later
            and fresh
            and n not in fitting
            and len(fitting) - len(later) <= _SETTINGS
        ):
            return later[0]
    return start


def _with_groups(rows: dict[int, list[str]], named: list[int]) -> list[int]:
    """Add to the header's lines the one that names a point above each X, Y, Z (motion capture)."""
    above = [n for n, row in rows.items() if named and n < named[0] and any(row)]
    return above[-1:] + named if above and _are_groups(rows[above[-1]], rows[named[0]]) else named


def _are_groups(groups: Sequence[str], names: Sequence[str]) -> bool:
    axes = [at for at, name in enumerate(names) if _AXIS.fullmatch(name)]
    heads = [*groups, *[""] * len(names)]
    return len(axes) > 2 and bool(heads[axes[0]]) and not heads[axes[1]] and axes[0] > 0


def _are_verdicts(row: Sequence[str]) -> bool:
    """Whether this is the row of accepted and rejected cells in Inscopix's export."""
    cells = [tidy(cell).lower() for cell in row]
    titled = any(cell.endswith("/cell status") for cell in cells)
    return len(row) > 1 and (titled or {*cells[1:]} <= {"accepted", "rejected", "undecided"})


def _grouped(groups: Sequence[str], names: Sequence[str]) -> list[str]:
    merged, group = [], ""
    for above, name in zip_longest(groups, names, fillvalue=""):
        group, axis = above or group, _AXIS.fullmatch(name)
        merged.append(f"{group}_{axis[1].lower()}" if axis else name or above)
    return merged


def _with_flawed_rows(rows: dict[int, list[str]], start: int, width: int) -> int:
    """Move ``start`` up over samples that have a bad cell, lest they be taken for names."""
    above = [n for n, row in rows.items() if n < start and any(row)]
    while above and len(row := rows[above[-1]]) == width:
        values = [cell for cell in row if is_value(cell)]
        over = rows[above[-2]] if len(above) > 1 else []
        under_names = len(over) == width and all(over) and not any(map(is_value, over))
        measured = any(not cell.isdecimal() for cell in values)
        if len(values) < width / 2 or role_of(row[0]) or names_rate(row[0]):
            break
        if not (under_names or (measured and (width > 2 or re.search(r"\d", row[0])))):
            break
        start = above.pop()
    return start


def _numbers_columns(row: Sequence[str], following: Sequence[Sequence[str]]) -> bool:
    """Whether a row is ``0,1,2``, the header that pandas writes for unnamed columns."""
    cells = row[1:] if not row[0] else row
    if not any(list(cells) == [str(i + first) for i in range(len(cells))] for first in (0, 1)):
        return False
    if not row[0]:
        return all(later[0] for later in following)
    if len(row) < 2 or not any(re.search("[.,]", cell) for later in following for cell in later):
        return False
    steps = np.diff([number(r[0].replace(",", "."), ".") or 0 for r in [row, *following]])
    return not (steps[0] > 0 and np.allclose(steps, steps[0], rtol=0.3))


def _name_lines(rows: dict[int, list[str]], start: int, width: int) -> list[int]:
    """Return the numbers of the header's lines: names, then perhaps units or a line of dashes."""
    above = [n for n, row in rows.items() if n < start and any(row)]
    if not above:
        return []
    last = rows[above[-1]]
    for depth in (3, 4):
        if len(above) >= depth and "coords" in last and "scorer" in rows[above[-depth]]:
            return above[-depth:]
    if len(above) > 1 and _are_verdicts(last):
        return above[-2:]
    units = [bool(_UNIT.fullmatch(cell)) for cell in last if cell]
    # `_UNIT` cannot list every unit, so under a full row of names a majority is enough.
    headed = len(above) > 1 and sum(map(bool, rows[above[-2]])) >= width
    if _is_ruling(last) or all(units) or (headed and 2 * sum(units) > len(units)):
        names = _name_lines(rows, above[-1], width)
        if names or _is_ruling(last):
            return names + above[-1:] * bool(names)
    # A header may have one name too few: R omits that of its row names, and many programs end each
    # row with a separator.
    unnamed = not rows[start][-1] or rows[start][0] == "1" or not is_value(rows[start][0])
    named = sum(map(bool, last))
    titled = named == 1 and (width > 2 or (len(last) < width and not unnamed))
    return [] if titled or len(last) < width - 1 else above[-1:]


def _name_columns(header: Header, rows: list[list[str]], separator: str) -> None:
    width = len(header.kinds)
    if not rows:
        # NumPy writes the names as a comment.
        line = header.above[-1] if header.above else ""
        cells = split(tidy(line).lstrip("#%/ "), " " if separator == "\t" else separator)
        plain = not re.search("[=:]", line) and not any(map(is_number, cells))
        if is_comment(line) and plain and len(cells) == width:
            header.names = cells
        return
    if len(rows) == 2 and _are_verdicts(rows[1]):
        verdicts = [cell.lower() for cell in rows[1]]
        header.rejected = [at for at, cell in enumerate(verdicts) if cell == "rejected"]
        if undecided := verdicts.count("undecided"):
            header.notes.append(
                f"The file marks {undecided:,} of its cells as undecided; they are read like the "
                "accepted ones."
            )
        rows = [[name or under.partition("/")[0] for name, under in zip(*rows, strict=False)]]
    if len(rows) > 1 and _are_groups(rows[0], rows[1]):
        rows = [_grouped(rows[0], rows[1]), *rows[2:]]
    names = list(rows[0])
    if "coords" in rows[-1] and (found := pose.deeplabcut_columns(list(zip(*rows, strict=False)))):
        names, header.animals = found[0], (found[1] + [""] * width)[: max(width, len(found[1]))]
    if len(rows) == 2:
        header.units = [*rows[1], *[""] * max(width, len(names))][: max(width, len(names))]
        for column, (name, unit) in enumerate(zip(*rows, strict=False)):
            if role_of(name) == Role.TIME and unit_in(unit):
                names[column] = f"{name} ({unit.strip('([])')})"
    if len(names) == width - 1 and any(header.sample[-1]):
        counts = np.diff([number(cell, ".") or math.nan for cell in header.sample[0]])
        if header.kinds[0] == Kind.NUMBER and not (counts > 0).all():
            raise InputError(
                f"line {header.start} has {counted(len(names), 'name')} but the rows below have "
                f"{width} cells. Check {option('separator')} and {option('decimal')}"
            )
        names.insert(0, "")
        header.units = []
    if separator == " " and len(names) > width:
        header.notes.append("Ignored the column names, which have spaces in them.")
        header.units = []
        return
    header.names = names + [""] * (width - len(names))
    header.kinds += [Kind.TEXT] * (len(names) - width)
