"""A table as its readers hand it over, be it text, a pandas frame or an array of records."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamlls._base.errors import InputError
from streamlls._signal.events import Marker
from streamlls.adapters._files.tables.columns import Kind

Columns = dict[int, NDArray[Any]]

_HEAD_ROWS = 512


@dataclass
class Findings:
    """What a table's reader found while reading, other than values.

    Attributes:
        faults: Why a column cannot be a channel, by position.
        breaks: The rows that follow a discontinuity.
        events: Markers for the rows that held an event and no sample, each at the index of the next
            sample.
    """

    faults: dict[int, str] = field(default_factory=dict)
    breaks: list[int] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    events: list[Marker] = field(default_factory=list)


Read = Callable[[list[int], Findings], Iterator[Columns]]


@dataclass(kw_only=True)
class Table:
    """Named columns.

    Attributes:
        names: The columns' names; "" for an unnamed one.
        read: Yields the columns asked for, a block of rows at a time: text as str objects and
            dates as seconds. It can be pickled.
        left_out: By position, the reason why the format says that a column is not a channel.
        animals: The animal that each column belongs to, in a DeepLabCut table.
    """

    names: Sequence[str]
    kinds: Sequence[Kind]
    read: Read
    units: Sequence[str] = ()
    left_out: dict[int, str] = field(default_factory=dict)
    animals: Sequence[str] | None = None
    rate: float | None = None
    rate_origin: str = "the file's header"
    notes: list[str] = field(default_factory=list)

    def head(self) -> Columns:
        """Return the first rows of every column."""
        blocks: list[Columns] = []
        for block in self.read(list(range(len(self.names))), Findings()):
            blocks.append(block)
            if sum(len(block[0]) for block in blocks) >= _HEAD_ROWS:
                break
        if not blocks:
            raise InputError("the table has no rows of samples")
        return {i: np.concatenate([block[i] for block in blocks])[:_HEAD_ROWS] for i in blocks[0]}

    def only(self, own: list[int]) -> "Table":
        """Return the table with the columns at these positions."""
        return replace(
            self,
            names=[self.names[i] for i in own],
            kinds=[self.kinds[i] for i in own],
            units=[self.units[i] for i in own] if self.units else (),
            read=partial(_subset, self.read, own),
            left_out={at: self.left_out[i] for at, i in enumerate(own) if i in self.left_out},
        )


def without_rows(
    read: Read,
    needed: Sequence[int],
    unwanted: Callable[[Columns, int, Findings], NDArray[np.bool_]],
    columns: list[int],
    findings: Findings,
) -> Iterator[Columns]:
    """Yield the blocks of ``read``, without the rows that ``unwanted`` flags.

    ``unwanted`` is called with a block that includes the ``needed`` columns, the number of rows
    kept so far, and the findings.
    """
    inner, seen, kept = replace(findings, breaks=[]), 0, 0
    for block in read(sorted({*columns, *needed}), inner):
        stays = ~unwanted(block, kept, findings)
        findings.breaks += [kept + int(stays[: row - seen].sum()) for row in inner.breaks]
        inner.breaks.clear()
        seen, kept = seen + len(stays), kept + int(stays.sum())
        if stays.any():
            yield {column: block[column][stays] for column in columns}


def _subset(
    read: Read, own: list[int], columns: list[int], findings: Findings
) -> Iterator[Columns]:
    inner = replace(findings, faults={})
    for block in read([own[column] for column in columns], inner):
        findings.faults |= {own.index(column): fault for column, fault in inner.faults.items()}
        yield {column: block[own[column]] for column in columns}
