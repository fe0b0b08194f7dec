"""Delimited text: CSV and TSV in general, and what DeepLabCut, OpenBCI and muse-lsl write."""

import re
from dataclasses import replace
from itertools import accumulate, chain

import numpy as np

from streamlls._base.errors import InputError
from streamlls._signal.layouts import CHANNELS_FIRST
from streamlls._signal.roles import Role, role_of
from streamlls.adapters._files.names import names_rate
from streamlls.adapters._files.options import TRANSPOSED_NOTE, Options
from streamlls.adapters._files.series import Candidate
from streamlls.adapters._files.tables import records
from streamlls.adapters._files.tables.columns import Kind
from streamlls.adapters._files.tables.load import table_candidates
from streamlls.adapters._files.tables.table import Findings, Table
from streamlls.adapters._files.text import sidecar
from streamlls.adapters._files.text.cells import is_number, numbers, tidy
from streamlls.adapters._files.text.dialect import find_decimal, find_separator, is_comment
from streamlls.adapters._files.text.header import Header, find_header
from streamlls.adapters._files.text.line_filter import LineFilter
from streamlls.adapters._files.text.lines import Text, batches, find_encoding
from streamlls.adapters._files.text.rows import TextTable

_HEAD_LINES = 1000
_HEAD_CHARACTERS = 1 << 20
_LONG_LINE, _MOST_COLUMNS = 1 << 14, 50_000
MAX_TRANSPOSED = 20_000_000
_TOO_MANY = (
    f"text with a channel on each line is limited to {MAX_TRANSPOSED:,} values. "
    "Export it with one sample a line, or as NPY"
)
# Vicon writes one of these, and the rate on the next line.
_VICON = re.compile(r"Trajectories|Devices|Joints|Segments|Model Outputs")
_SETTING = re.compile(
    r"((?:[A-Za-z_]+ )?[A-Za-z_]+) ?(?:[(\[](k?Hz)[)\]])?[\s\"]*[:=,;\s][\s\"]*"
    r"(\d+(?:[.,]\d+)?(?:e[+-]?\d+)?)\s*(kHz)?",
    re.IGNORECASE,
)


def candidates(path: Text, options: Options, name: str = "") -> list[Candidate]:
    """Return the table of a text file."""
    text, header = text_table(path, options)
    table = Table(
        names=header.names,
        kinds=header.kinds,
        read=text.read,
        units=header.units,
        left_out=dict.fromkeys(header.rejected, "rejected"),
        animals=header.animals,
        rate=_stated_rate(header.above),
        notes=header.notes,
    )
    if header.above and "openbci" in header.above[0].lower():
        _as_openbci(table, header)
    elif options.layout == CHANNELS_FIRST or (options.layout is None and _is_wide(text)):
        table = _transposed(text, table, options)
    elif isinstance(path, str):
        sidecar.describe(path, table)
    return table_candidates(table, options, name)


def text_table(path: Text, options: Options) -> tuple[TextTable, Header]:
    """Work out a text table's dialect and header."""
    encoding = options.encoding or find_encoding(path)
    lines = _first_lines(path, encoding)
    separator = find_separator([line[:_LONG_LINE] for line in lines], options)
    header = _header(path, encoding, lines, separator)
    numeric = [
        c for c, kind in zip(header.sample, header.kinds, strict=False) if kind == Kind.NUMBER
    ]
    decimal = options.decimal or find_decimal(numeric, separator)
    if decimal == "," and not options.decimal:
        header.notes.append("Read commas as decimal marks; --decimal overrides.")
    clocked = any(role_of(name) in (Role.TIME, Role.COUNTER) for name in set(header.names))
    text = TextTable(
        path=path,
        encoding=encoding,
        separator=separator,
        decimal=decimal,
        date_order=options.date_order,
        start=header.start,
        header=header.lines,
        names=header.names,
        kinds=header.kinds,
        keep_empty=not clocked and Kind.DATE not in header.kinds,
        lenient=options.lenient,
    )
    return text, header


def _header(path: Text, encoding: str | None, lines: list[str], separator: str) -> Header:
    """Find the header. Very wide lines are judged by their start, or refused if too large."""
    width = 1 + max(line.count(separator) for line in lines)
    if separator == " " or width <= _MOST_COLUMNS:
        return find_header(lines, separator)
    counts = (
        sum(line.count(separator) + 1 for line in part if line)
        for part in batches(path, encoding, [])
    )
    if any(total > MAX_TRANSPOSED for total in accumulate(counts)):
        raise InputError(_TOO_MANY)
    starts = [separator.join(line[:_LONG_LINE].split(separator)[:200]) for line in lines]
    header = find_header(starts, separator)
    header.names += [""] * (width - len(header.names))
    header.kinds += [Kind.NUMBER] * (width - len(header.kinds))
    return header


def _first_lines(path: Text, encoding: str | None) -> list[str]:
    lines: list[str] = []
    size = rows = 0
    for line in chain.from_iterable(batches(path, encoding, [])):
        lines.append(line)
        size += len(line) + 1
        rows += bool(re.search(r"\d", line)) and not is_comment(line)
        if rows >= _HEAD_LINES or (size > _HEAD_CHARACTERS and len(lines) > 8):
            break
    return lines


def _stated_rate(lines: list[str]) -> float | None:
    """Return the rate in a line such as ``# Sample Rate = 250 Hz``, if there is just one."""
    rates = set()
    bare = [line.strip(",;\t ") for line in lines[:2]]
    if len(bare) == 2 and _VICON.fullmatch(bare[0]) and is_number(bare[1]):
        return float(bare[1].replace(",", "."))
    for line in lines:
        for name, unit, value, suffix in _SETTING.findall(line[:1000]):
            last = name.split()[-1]
            # 'Rate' alone is the sampling rate, but 'heart rate' is not.
            if names_rate(name) or (last.lower() != "rate" and names_rate(last)):
                grouped = re.fullmatch(r"\d{1,3},\d00", value)
                scale = 1000 if "k" in (unit + suffix).lower() else 1
                rates.add(float(value.replace(",", "" if grouped else ".")) * scale)
    return rates.pop() if len(rates) == 1 else None


def _as_openbci(table: Table, header: Header) -> None:
    """Mark all but OpenBCI's EXG columns as auxiliary, and name them in files before version 5."""
    names = list(header.names)
    if not any(names):
        stated = re.search(r"Number of channels = (\d+)", "\n".join(header.above))
        # The boards have 4, 8 or 16 channels, and three of acceleration follow them.
        count = (
            int(stated[1])
            if stated
            else max(n for n in (0, 4, 8, 16) if n < len(names) - 3 or not n)
        )
        names = [
            f"EXG Channel {i - 1}" if i <= count else f"Aux {i - count - 1}"
            for i in range(len(names))
        ]
        names[0] = "Sample Index"
        if Kind.DATE in header.kinds:
            clock = header.kinds.index(Kind.DATE)
            names[clock:] = ["Timestamp (Formatted)", *["Timestamp"] * (len(names) - clock - 1)]
    table.names, table.units = names, ["uV" * name.startswith("EXG") for name in names]
    table.left_out = {
        i: Role.AUXILIARY for i, name in enumerate(names) if not name.startswith("EXG")
    }


def _is_wide(text: TextTable) -> bool:
    """Whether the table has a channel on each line: unnamed columns that outnumber the rows."""
    if not all(name.isdecimal() for name in text.names[1:] if name):
        return False
    rows = -text.start
    for lines in batches(text.path, text.encoding, []):
        rows += sum(map(bool, lines))
        if rows >= len(text.kinds):
            return False
    return True


def _transposed(text: TextTable, table: Table, options: Options) -> Table:
    """Load a table that has a channel on each line, perhaps after the channel's name."""
    findings, width = Findings(), len(text.kinds)
    first = int(text.kinds[0] == Kind.TEXT or (not text.names[0] and any(text.names)))
    names: list[str] = []
    channels: list[np.ndarray] = []
    for places, lines in LineFilter(text, findings).rows():
        for place, cells in zip(places, text.split(places, lines, findings), strict=True):
            values, bad = numbers(cells[first:], text.decimal)
            if bad is not None:
                raise InputError(text.fault(place, first + bad, cells[first + bad]))
            names.append(tidy(cells[0]) if first else "")
            channels.append(values)
        if len(channels) * width > MAX_TRANSPOSED:
            raise InputError(_TOO_MANY)
    return replace(
        table,
        names=names,
        kinds=[Kind.NUMBER] * len(names),
        units=(),
        read=records.reader_of(channels),
        notes=table.notes + findings.notes + [TRANSPOSED_NOTE] * (options.layout is None),
    )
