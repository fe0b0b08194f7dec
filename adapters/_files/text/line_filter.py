"""Separates a text table's samples from comments, blank lines, a footer and a cut last line."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import TYPE_CHECKING

from streamlls._base.errors import InputError, option
from streamlls._base.words import counted
from streamlls.adapters._files.tables.columns import Kind
from streamlls.adapters._files.tables.table import Findings
from streamlls.adapters._files.text.cells import split
from streamlls.adapters._files.text.dialect import LONGEST_CELL, is_comment, is_data, joined
from streamlls.adapters._files.text.lines import batches

if TYPE_CHECKING:
    from streamlls.adapters._files.text.rows import TextTable

_NUMBER_STARTS = frozenset("0123456789-+.")
_LONGEST_FOOTER = 20
_RECENT_LINES = 200
# A last number with this many decimals is kept even if it was cut, since the error is negligible.
_ENOUGH_DECIMALS = 6


class LineFilter:
    """Lets through the lines that are samples, and accounts for the others."""

    def __init__(self, table: TextTable, findings: Findings) -> None:
        self._table, self._findings = table, findings
        self._skipped: Counter[str] = Counter()
        # Lines held back until it is known whether more samples follow. If none do, these are a
        # footer.
        self._held: list[tuple[int, str]] = []
        self._count = 0

    def rows(self) -> Iterator[tuple[Sequence[int], list[str]]]:
        """Yield batches of lines with their numbers, which count from 1."""
        table = self._table
        source = batches(table.path, table.encoding, self._findings.notes)
        place, recent = 1, list[str]()
        lines = next(source)
        for following in chain(source, [None]):
            if following is None and self._is_cut(lines[0], recent):
                self._findings.notes.append(f"Left out line {place:,}, which is cut short.")
                break
            if following and sum(line.count('"') for line in lines[-LONGEST_CELL:]) % 2:
                lines, following[:0] = _before_open_quote(lines)
            skip = max(0, table.start + 1 - place)
            places, kept = self._filter(place + skip, lines[skip:])
            if kept:
                self._count += len(kept)
                recent = kept[-_RECENT_LINES:]
                yield places, kept
            if following is None:
                break
            place, lines = place + len(lines), following
        self._account()

    def _filter(self, first: int, lines: list[str]) -> tuple[Sequence[int], list[str]]:
        table = self._table
        if (
            not self._held
            and _NUMBER_STARTS.issuperset([line.lstrip(" ")[:1] for line in lines])
            and not any(line in lines for line in table.header)
            and not any(line.count('"') % 2 for line in lines if '"' in line)
        ):
            return range(first, first + len(lines)), lines
        kept: list[tuple[int, str]] = []
        for place, line in joined(first, lines):
            if line in table.header:
                self._findings.breaks.append(self._count + len(kept))
                self._held.clear()
            elif not line.strip(" \t".replace(table.separator, "") + " "):
                self._skipped["blank line"] += bool(line) or lines != [""]
            elif is_comment(line):
                self._skipped["comment"] += 1
            elif not line.strip(f'{table.separator} "'):
                if table.keep_empty:
                    self._held.append((place, line))
                else:
                    self._skipped["empty row"] += 1
            elif line[0] in _NUMBER_STARTS or self._is_sample(line):
                kept += [*self._held, (place, line)]
                self._held.clear()
            else:
                self._held.append((place, line))
        return [place for place, _ in kept], [line for _, line in kept]

    def _is_sample(self, line: str) -> bool:
        cells = split(line, self._table.separator)
        if self._table.kinds[0] == Kind.TEXT:
            return is_data(cells) and len(cells) >= self._table.needed
        return is_data(cells[:1]) or cells[0].lower() in ("true", "false", "inf")

    def _is_cut(self, line: str, recent: list[str]) -> bool:
        """Whether an unterminated last line is truncated, judging by the ``recent`` lines."""
        table = self._table
        if not line.strip() or not recent or not self._is_sample(line):
            return False
        cells = split(line, table.separator)
        if len(cells) < table.needed or line.count('"') % 2:
            return True
        ends = [split(other, table.separator)[-1] for other in recent]
        if all(ends) and not re.search(r"[^-+eE.,]$", cells[-1]) and table.kinds[-1] != Kind.TEXT:
            return True
        # If the last column always has the same number of decimals, fewer here reveal a cut.
        tails = {len(end.partition(table.decimal)[2]) for end in ends}
        tail = cells[-1].partition(table.decimal)[2].lower()
        plain = len(tail) >= _ENOUGH_DECIMALS and "e" not in ends[-1].lower()
        fixed = len(ends) >= _LONGEST_FOOTER and len(tails) == 1
        return fixed and len(tail) < min(tails) and not plain and cells[-1][-1:].isdigit()

    def _account(self) -> None:
        footer = [(n, line) for n, line in self._held if line.strip(f'{self._table.separator} "')]
        if len(footer) > _LONGEST_FOOTER and not self._table.lenient:
            raise InputError(
                f"the table stops at line {footer[0][0]:,}, {footer[0][1][:40]!r}, and "
                f"{len(footer):,} lines of something else follow. "
                f"{option('lenient', True)} skips them"
            )
        self._skipped["empty row"] += len(self._held) - len(footer)
        skipped = [counted(count, kind) for kind, count in self._skipped.items() if count]
        if footer:
            skipped.append(
                f"{counted(len(footer), 'line')} under the table, from {footer[0][1][:40]!r}"
            )
        if skipped:
            self._findings.notes.append(f"Skipped {' and '.join(skipped)}.")


def _before_open_quote(lines: list[str]) -> tuple[list[str], list[str]]:
    """Split off the lines from the last unclosed quote on, which belong with the next batch."""
    odd = [n for n, line in enumerate(lines) if line.count('"') % 2]
    cut = odd[-1] if len(odd) % 2 else len(lines)
    return lines[:cut], lines[cut:]
