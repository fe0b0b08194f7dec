"""Interprets a live stream's columns and units by the same rules as those of a file."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from streamlls._base.arrays import Floats
from streamlls._base.errors import InputError
from streamlls._signal.channels import select_channels
from streamlls._signal.events import Status
from streamlls._signal.housekeeping import Housekeeping
from streamlls._signal.roles import (
    HEAD_ROWS,
    PER_SECOND,
    SIGNAL,
    in_doubt,
    judge,
    left_out,
    may_count,
    unix_clock,
)
from streamlls._signal.stream import (
    Chunk,
    Item,
    Source,
    StreamInfo,
    checked,
    cut_at,
    ends_recording,
)
from streamlls._signal.units import Conversion, conversion, units_of

# A recording's first samples are held back while the roles of its columns are unclear: normally for
# up to `_HOLD_SECONDS`, but for about `_WRAP_SECONDS` if a column may be a counter that has yet to
# wrap.
_HOLD_SECONDS, _WRAP_SECONDS = 2.0, 15.0

Channels = str | Sequence[str | int] | None
Convert = Callable[[int, Sequence[str]], Conversion]


class Intake(Source):
    """Wraps a source: selects its channels, converts their units, and turns codes into markers.

    Args:
        channels: As for a `Pipeline`. Indices count all of the stream's columns.
        convert: Returns the `Conversion` of units, given the number of chosen channels and the
            units that the source states for them.

    Attributes:
        unusable: The error message for each recording, after the first, that ``channels`` or
            ``convert`` does not fit. Such a recording is passed on unchanged.
    """

    def __init__(self, source: Source, channels: Channels, convert: Convert = conversion) -> None:
        self.unusable: dict[StreamInfo, str] = {}
        self._source, self._options = source, (channels, convert)
        self._info: StreamInfo | None = None
        self._columns: _Columns | None = None
        self._held: list[Item] = []
        self._due, self._began, self._first, self._rows = math.inf, 0.0, True, 0
        self._error: Exception | None = None

    def read(self, timeout: float) -> list[Item]:
        """Return what has arrived, but hold a recording's start while its columns are unclear."""
        if self._error is not None:
            raise self._error
        try:
            items = self._sorted(self._source.read(timeout))
        except Exception as error:
            if not self._held:
                raise
            # Raise it at the next read, so that the held samples reach the log.
            self._error = error
            return self._release()
        if time.perf_counter() <= self._due:
            return items
        if self._rows:
            return items + self._release()
        # No sample has come yet. Pass on the statuses, and keep holding the rest.
        said = [item for item in self._held if isinstance(item, Status)]
        self._held = [item for item in self._held if not isinstance(item, Status)]
        return [*items, *said]

    def finish(self) -> list[Item]:
        """Return all that is still held."""
        return self._sorted(self._source.finish()) + self._release()

    def close(self) -> None:
        """Close the source."""
        self._source.close()

    def _sorted(self, items: list[Item]) -> list[Item]:
        self.rejected = self._source.rejected
        ready: list[Item] = []
        for item in items:
            if isinstance(item, StreamInfo):
                ready += self._release()
                self._info, self._held, self._rows = item, [item], 0
                self._due = time.perf_counter() + _HOLD_SECONDS
            # A chunk before any `StreamInfo` is passed on as it is, for the run to refuse.
            elif isinstance(item, Chunk) and self._info is not None:
                chunk = checked(item, len(self._info.channels))
                if not self._held:
                    ready += self._columns.take(chunk) if self._columns else [chunk]
                    continue
                self._held.append(chunk)
                if self._is_clear(self._info, len(chunk.samples)):
                    ready += self._release()
            elif self._held:
                self._held.append(item)
                ready += self._release() if ends_recording(item) else []
            else:
                ready.append(item)
        return ready

    def _is_clear(self, info: StreamInfo, added: int) -> bool:
        """Count ``added`` held rows, and return whether the columns' roles are now certain.

        This also sets the deadline of the hold. To save time, the roles are judged again only when
        the number of rows has doubled.
        """
        before, self._rows = self._rows, self._rows + added
        now = time.perf_counter()
        if not before:
            self._began, self._due = now, now + _HOLD_SECONDS
        elif now < self._began + _WRAP_SECONDS and may_count(self._head()):
            self._due = now + _HOLD_SECONDS
        due = self._rows.bit_length() > before.bit_length() or self._rows >= HEAD_ROWS
        return due and not in_doubt(info.channels, info.types, self._head())

    def _head(self) -> Floats:
        assert self._info is not None
        parts = [item.samples[:HEAD_ROWS] for item in self._held if isinstance(item, Chunk)]
        return np.concatenate([np.empty((0, len(self._info.channels))), *parts])

    def _release(self) -> list[Item]:
        if not self._held or self._info is None:
            return []
        info, head, first = self._info, self._head(), self._first
        held, self._held, self._due, self._first = self._held, [], math.inf, False
        try:
            self._columns = columns = _Columns(info, head, *self._options)
        except InputError as error:
            if first:
                raise
            self._columns, self.unusable[info] = None, str(error)
            return held
        ready: list[Item] = [columns.info]
        for item in held[1:]:
            ready += columns.take(item) if isinstance(item, Chunk) else [item]
        return ready + columns.notices


class _Columns:
    """What becomes of each column of one recording."""

    def __init__(
        self,
        info: StreamInfo,
        head: Floats,
        channels: Channels,
        convert: Convert,
    ) -> None:
        names = info.channels
        if {len(info.units), len(info.types)} - {0, len(names)}:
            raise InputError(
                "a StreamInfo's units and types must be empty, or one for each channel"
            )
        roles = judge(names, info.types, head)
        chosen = select_channels(names, channels, aside=roles)
        unused = left_out(names, {at: role for at, role in roles.items() if at not in chosen})
        own = units_of(names, info.units, info.types)
        settled = convert(len(chosen), [own[at] for at in chosen] if own else ())
        self.info = replace(
            info,
            channels=tuple(names[at] for at in chosen),
            units=settled.units,
            types=(SIGNAL,) * len(chosen),
        )
        self._chosen = None if chosen == [*range(len(names))] else chosen
        self._factors, self._index = settled.factors, 0
        self._housekeeping = Housekeeping(names, roles, dict(enumerate(head.T)))
        self._clock = unix_clock(roles, head)
        said = {"columns": unused and f"not used as channels: {unused}", "units": settled.note}
        self.notices: list[Item] = [Status(state=k, message=v) for k, v in said.items() if v]
        self._refused: set[str] = set()

    def take(self, chunk: Chunk) -> list[Item]:
        """Return a chunk's chosen channels, split where a counter skips, and then its markers."""
        rows, start = chunk.samples, self._index + (chunk.gap or 0)
        self._index = start + len(rows)
        if self._clock is not None and chunk.times is None:
            times = rows[:, self._clock[0]] / PER_SECOND[self._clock[1]]
            chunk = replace(chunk, times=times) if np.isfinite(times).all() else chunk
        if self._chosen is not None:
            chunk = replace(chunk, samples=np.take(rows, self._chosen, axis=1))
        if self._factors is not None:
            chunk = replace(chunk, samples=chunk.samples * self._factors)
        if not self._housekeeping.columns:
            return [chunk]
        times = chunk.times
        times = np.arange(start, self._index) / self.info.rate if times is None else times
        block = {at: rows[:, at] for at in self._housekeeping.columns}
        found, jumps = self._housekeeping.add(block, start, times)
        markers = sorted(chain(*found.values()), key=lambda marker: marker.index or 0)
        return [*cut_at(chunk, [index - start for index in jumps]), *markers, *self._refusals()]

    def _refusals(self) -> Iterator[Status]:
        for scan in self._housekeeping.scans.values():
            if scan.refusal and scan.refusal not in self._refused:
                self._refused.add(scan.refusal)
                yield Status(state="no markers", message=scan.refusal)
