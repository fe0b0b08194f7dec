"""Follows the newest recording of a log while it is being written.

Each poll reads a bounded number of rows, so its cost does not depend on the log's size.
"""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from streamlls._base.disk.claims import Resource
from streamlls._log import format
from streamlls._log.reader import opened
from streamlls._model.linear import LinearModel
from streamlls._signal.events import Event, Segment
from streamlls._signal.stream import Chunk, StreamInfo

# The most rows that one `Follower.look` reads from a table.
RECENT = 5000
_MOST_LISTED = 500
_NO_END = 2**63 - 1
# SQL for the index of the sample at which an event was reported, or null. Markers get null because
# a file's markers are all logged at its start, out of order with the other events.
_EVENT_SAMPLE = (
    "CASE WHEN kind != 'marker' THEN coalesce(json_extract(fields, '$.detected_index'), "
    "json_extract(fields, '$.index'), json_extract(fields, CASE kind WHEN 'blank' THEN '$.start' "
    "ELSE '$.stop' END)) END"
)


class Health(NamedTuple):
    """One row of the log's ``health`` table: how a live run was doing at Unix time ``clock``.

    ``lag`` is in seconds. ``lost`` (samples) and ``rejected`` (messages) are running totals.
    """

    clock: float
    n_samples: int
    lag: float
    lost: int
    rejected: int


@dataclass(frozen=True, kw_only=True)
class News:
    """The newest recording of a log, and what was added to it since the previous `Follower.look`.

    Attributes:
        number: The recording's number in the log, from 1.
        looked_at: The Unix time just before the log was opened.
        claimed: A running process holds the claim on the log, and so may still write to it.
        n_samples, length: The samples up to the point being shown, and in the whole recording. They
            differ only if the follower was given ``until``.
        fresh: This is another recording than at the previous look, so the caller must start afresh.
        events: The new events by row id, oldest first; at most the newest `RECENT`. Segments come
            without their models, which `Follower.model` reads.
        health: The new rows of the ``health`` table, in the same order and with the same limit.
    """

    info: StreamInfo
    settings: dict[str, Any]
    number: int
    created: str
    looked_at: float
    claimed: bool
    length: int
    fresh: bool
    complete: bool
    n_samples: int
    events: dict[int, Event]
    health: list[Health]


class Follower:
    """Polls a log: each `look` reads only the rows that were added since the previous one.

    The log is open only during a look, and each query is a transaction of its own. The writer can
    therefore always checkpoint its write-ahead log, and can replace the file.

    Args:
        until: A recording's number, and a time in seconds from its start. If given, the log is read
            as it was when that recording had reached that time.

    Attributes:
        switch: The recording's latest ``unstable`` or ``stable`` event, if any.
    """

    def __init__(self, path: Path, until: tuple[int, float] | None = None) -> None:
        self._path, self._until = path.absolute(), until
        self._reset(0, "")

    @contextmanager
    def look(self) -> Iterator[News | None]:
        """Open the log and yield its `News`, or None if it has no recording yet.

        Call `recordings`, `stretches`, `chunk` and `model` only inside the ``with`` block, since
        they use its connection. Raises `InputError` if the log is damaged.
        """
        try:
            begun = self._path.stat().st_size > 0
        except FileNotFoundError:
            begun = False
        if not begun:
            yield None
            return
        looked_at, claimed = time.time(), Resource.file(self._path).is_claimed()
        with opened(self._path) as self._connection:
            yield self._news(looked_at, claimed)

    def recordings(self) -> list[tuple[int, str]]:
        """Return (number, name) of the followed recording and those just before it, in order."""
        query = "SELECT id, name FROM recordings WHERE id <= ? ORDER BY id DESC LIMIT ?"
        return self._rows(query, _MOST_LISTED)[::-1]

    def stretches(self, start: int, stop: int) -> list[tuple[int, int]]:
        """Return (row id, first sample) of the chunks in ``start:stop``, newest first."""
        return self._rows(
            "SELECT id, start FROM chunks WHERE recording = ?1 AND start < ?3 AND start >= "
            "coalesce((SELECT max(start) FROM chunks WHERE recording = ?1 AND start <= ?2), 0) "
            "ORDER BY start DESC LIMIT ?4",
            start,
            stop,
            RECENT,
        )

    def chunk(self, row: int) -> Chunk:
        """Return the chunk stored in a row that `stretches` returned."""
        (stored,) = self._rows(
            "SELECT count, gap, cause, dtype, times, samples FROM chunks "
            "WHERE recording = ? AND id = ?",
            row,
        )
        return format.decode_chunk(stored, len(self._info.channels))

    def model(self, row: int) -> LinearModel | None:
        """Return the model of the segment stored in this row of the ``events`` table, if any."""
        ((kind, text, blob),) = self._rows(
            "SELECT kind, fields, model FROM events WHERE recording = ? AND id = ?", row
        )
        event = format.decode_event(kind, text, blob, self._info.name)
        return event.model if isinstance(event, Segment) else None

    def _reset(self, key: int, created: str) -> None:
        self._key, self._created = key, created
        self._last_event = self._last_health = 0
        self._event_end = self._health_end = self._stop = _NO_END
        self.switch: Event | None = None

    def _rows(self, query: str, *values: Any) -> list[Any]:
        return self._connection.execute(query, (self._key, *values)).fetchall()

    def _news(self, looked_at: float, claimed: bool) -> News | None:
        # Read `complete` before the other tables: if it is set, the queries below are sure to see
        # every row of the recording.
        found = self._connection.execute(
            "SELECT id, created, complete, name, source, rate, channels, settings FROM recordings "
            "WHERE id <= ? ORDER BY id DESC LIMIT 1",
            (self._until[0] if self._until else _NO_END,),
        ).fetchall()
        if not found:
            return None
        key, created, complete, name, source, rate, channels, settings = found[0]
        if fresh := (key, created) != (self._key, self._created):
            names = tuple(format.loads(channels))
            self._settings = format.loads(settings)
            units = tuple(self._settings.get("units") or ())
            self._info = StreamInfo(
                name=name, rate=rate, channels=names, source=source, units=units
            )
            self._reset(key, created)
            if self._until:
                self._stop = math.floor(min(self._until[1] * rate + 1e-6, self._length()))
                self._event_end = self._last_row("events", _EVENT_SAMPLE)
                self._health_end = self._last_row("health", "n_samples")
        events, health, length = self._events(), self._health(), self._length()
        return News(
            info=self._info,
            settings=self._settings,
            number=key,
            created=created,
            looked_at=looked_at,
            claimed=claimed and not self._until,
            length=length,
            fresh=fresh,
            complete=bool(complete),
            n_samples=min(length, self._stop),
            events=events,
            health=health,
        )

    def _length(self) -> int:
        ends = self._rows(
            "SELECT start + count FROM chunks WHERE recording = ? "
            "ORDER BY start DESC, id DESC LIMIT 1"
        )
        return int(ends[0][0]) if ends else 0

    def _last_row(self, table: str, sample: str) -> int:
        """Return the id of the last row of ``table`` at or before the ``until`` sample.

        ``sample`` is SQL for a row's sample index. Rows are written nearly in the order of their
        samples, so bisection on the id is close enough, and avoids a scan of the table.
        """
        low, high = 0, self._connection.execute(f"SELECT max(id) FROM {table}").fetchone()[0] or 0
        while low < high:
            middle = (low + high + 1) // 2
            found = self._connection.execute(
                f"SELECT recording, {sample} AS sample FROM {table} WHERE id <= ? "
                "AND sample IS NOT NULL ORDER BY id DESC LIMIT 1",
                (middle,),
            ).fetchone()
            before = found is None or found <= (self._key, self._stop)
            low, high = (middle, high) if before else (low, middle - 1)
        return low

    def _events(self) -> dict[int, Event]:
        rows = self._rows(
            "SELECT id, kind, fields FROM events WHERE recording = ? AND id > ? AND id <= ? "
            "ORDER BY id DESC LIMIT ?",
            self._last_event,
            self._event_end,
            RECENT,
        )[::-1]
        if rows:
            self._last_event = rows[-1][0]
            for kind, text in self._rows(
                "SELECT kind, fields FROM events INDEXED BY switches WHERE recording = ? "
                "AND kind IN ('unstable', 'stable') AND id <= ? ORDER BY id DESC LIMIT 1",
                self._event_end,
            ):
                self.switch = format.decode_event(kind, text, None, self._info.name)
        name = self._info.name
        return {row: format.decode_event(kind, text, None, name) for row, kind, text in rows}

    def _health(self) -> list[Health]:
        # The table has no index on `recording`. Take the newest rows by id first and filter them
        # afterwards, so that the query never scans the whole table.
        rows = self._rows(
            "SELECT id, clock, n_samples, lag, lost, rejected FROM "
            "(SELECT * FROM health WHERE id > ?2 AND id <= ?4 ORDER BY id DESC LIMIT ?3) "
            "WHERE recording = ?1 ORDER BY id",
            self._last_health,
            RECENT,
            self._health_end,
        )
        if rows:
            self._last_health = rows[-1][0]
        return [Health(*row[1:]) for row in rows]
