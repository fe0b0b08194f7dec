"""Parses the rows of a text table, a batch of lines at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from streamlls._base.errors import InputError, option
from streamlls._base.words import counted
from streamlls.adapters._files.tables.columns import Kind
from streamlls.adapters._files.tables.dates import DateReader
from streamlls.adapters._files.tables.table import Columns, Findings
from streamlls.adapters._files.text.cells import is_missing, numbers, split, tidy
from streamlls.adapters._files.text.line_filter import LineFilter
from streamlls.adapters._files.text.lines import Text


@dataclass(frozen=True, kw_only=True)
class TextTable:
    """A text file and all that is needed to parse it.

    Attributes:
        start: How many lines come before the samples.
        header: The lines of column names. If they occur again, two files were concatenated there.
        keep_empty: Treat a row of empty cells as a missing sample. This is false if rows carry a
            time or a counter, since an empty row is then only spacing.
        lenient: Treat unreadable cells and lines as missing, with a note, instead of raising.
    """

    path: Text
    encoding: str | None
    separator: str
    decimal: str
    date_order: str | None
    start: int
    header: Sequence[str]
    names: Sequence[str]
    kinds: Sequence[Kind]
    keep_empty: bool
    lenient: bool

    def read(self, columns: list[int], findings: Findings) -> Iterator[Columns]:
        """Yield the columns asked for, as `Table.read` does."""
        dates = {i: DateReader(self.date_order) for i in columns if self.kinds[i] == Kind.DATE}
        numeric = [column for column in columns if self.kinds[column] == Kind.NUMBER]
        for places, lines in LineFilter(self, findings).rows():
            block = self._at_speed(lines, numeric)
            rest = [column for column in columns if column not in block]
            for column, cells in self._cells(places, lines, rest, bool(block), findings):
                if self.kinds[column] == Kind.TEXT:
                    words = {cell: "" if is_missing(cell) else tidy(cell) for cell in set(cells)}
                    block[column], bad = np.array([words[cell] for cell in cells], object), None
                elif column in dates:
                    try:
                        block[column], bad = dates[column].column(cells)
                    except InputError as error:
                        block[column], bad = np.full(len(lines), np.nan), None
                        findings.faults.setdefault(column, str(error))
                else:
                    block[column], bad = numbers(cells, self.decimal)
                if bad is not None and self.lenient:
                    _note_once(findings, "cells", places[bad])
                elif bad is not None:
                    findings.faults.setdefault(column, self.fault(places[bad], column, cells[bad]))
            yield block

    def _at_speed(self, lines: list[str], columns: list[int]) -> Columns:
        """Parse tidy lines with NumPy's compiled reader; return nothing if they are not tidy."""
        blanks = self.separator == " "
        widths = {len(line.split()) if blanks else line.count(self.separator) + 1 for line in lines}
        if widths != {len(self.kinds)} or not columns:
            return {}
        if self.decimal == ",":
            text = "\n".join(lines)
            if "." in text or self.separator == ",":
                return {}
            lines = text.replace(",", ".").split("\n")
        try:
            values = np.loadtxt(
                lines,
                delimiter=None if blanks else self.separator,
                usecols=columns,
                comments=None,
                quotechar='"',
                ndmin=2,
            )
        except ValueError:
            return {}
        return dict(zip(columns, values.T, strict=True)) if len(values) == len(lines) else {}

    def _cells(
        self,
        places: Sequence[int],
        lines: list[str],
        columns: list[int],
        checked: bool,
        findings: Findings,
    ) -> list[tuple[int, list[str]]]:
        """Return the cells of some columns. ``checked`` means every line has the full width."""
        if not columns:
            return []
        if checked and self.separator != " " and not any('"' in line for line in lines):
            return [(i, [line.split(self.separator)[i].strip() for line in lines]) for i in columns]
        rows = self.split(places, lines, findings)
        return [(column, [row[column] for row in rows]) for column in columns]

    def split(self, places: Sequence[int], lines: list[str], findings: Findings) -> list[list[str]]:
        """Return each line's cells, as many as the table is wide."""
        width, needed = len(self.kinds), self.needed
        rows = [split(line, self.separator) for line in lines]
        for place, row in zip(places, rows, strict=True):
            if len(row) != width:
                if any(row[width:]) or (len(row) < needed and any(row)):
                    if not self.lenient:
                        raise InputError(
                            f"line {place:,} has {counted(len(row), 'cell')} where the table has "
                            f"{width}. If another table begins there, export each on its own; "
                            f"otherwise check {option('separator')}, or {_lenient()}"
                        )
                    _note_once(findings, "lines", place)
                    row.clear()
                row[:] = (row + [""] * width)[:width]
        return rows

    @cached_property
    def needed(self) -> int:
        """How many cells a row must have. Text columns at the end of a row may be omitted."""
        return 1 + max((i for i, kind in enumerate(self.kinds) if kind != Kind.TEXT), default=0)

    def fault(self, place: int, column: int, cell: str) -> str:
        """Say where a cell cannot be read, and what to do."""
        where = f"line {place:,} has {cell[:40]!r} in column {self.names[column] or column!r}"
        if self.kinds[column] == Kind.DATE:
            return f"{where}, which is not a time. Check {option('date_order')}, or {_lenient()}"
        other = "," if self.decimal == "." else "."
        advice = f"Pass {option('decimal', other)}" if other in cell else "Leave the column out"
        return f"{where}, which is not a number. {advice}, or {_lenient()}"


def _note_once(findings: Findings, what: str, place: int) -> None:
    start = f"Unreadable {what} count as missing samples"
    if not any(note.startswith(start) for note in findings.notes):
        findings.notes.append(f"{start}, such as on line {place:,}.")


def _lenient() -> str:
    return f"pass {option('lenient', True)} to count such samples as missing"
