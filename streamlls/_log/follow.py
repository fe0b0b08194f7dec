"""Follows the newest recording of a log, at a cost that does not depend on the log's size."""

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

# The most rows of a table that one look reads.
RECENT = 5000
_MOST_LISTED = 500
_NO_END = 2**63 - 1
# The sample at which an event was given, or null. A file's markers are all logged at its start.
_EVENT_SAMPLE = (
    "CASE WHEN kind != 'marker' THEN coalesce(json_extract(fields, '$.detected_index'), "
    "json_extract(fields, '$.index'), json_extract(fields, CASE kind WHEN 'blank' THEN '$.start' "
    "ELSE '$.stop' END)) END"
)


class Health(NamedTuple):
    """How a live run was doing at Unix time ``clock``; ``lost`` and ``rejected`` are totals."""

    clock: float
    n_samples: int
    lag: float
    lost: int
    rejected: int


@dataclass(frozen=True, kw_only=True)
class News:
    """What one look found.

    Attributes:
        number: The recording's, from 1.
        looked_at: The Unix time just before the look, however long that then took.
        claimed: A run holds the log.
        n_samples, length: The samples so far, and those in all of the recording.
        fresh: This recording is not that of the look before.
        events: The new events by row, oldest first, or the newest `RECENT` of them. Segments
            come without their models, which `Follower.model` reads.
        health: The new rows, likewise.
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
    """Reads what is new at each `look`.

    The log is open only during a look, and each query is a transaction of its own, so the writer
    can always fold its journal back in, and can replace the file.

    Args:
        until: A recording's number and a second in it. The log is then read as it stood there.

    Attributes:
        switch: The recording's last ``unstable`` or ``stable``.
    """

    def __init__(self, path: Path, until: tuple[int, float] | None = None) -> None:
        self._path, self._until = path.absolute(), until
        self._reset(0, "")

    @contextmanager
    def look(self) -> Iterator[News | None]:
        """Yield the news, or None if there is no recording yet. Raises `InputError` on damage.

        `recordings`, `stretches`, `chunk` and `model` work within this.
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
        """Return the number and the name of each of the log's last recordings."""
        query = "SELECT id, name FROM recordings WHERE id <= ? ORDER BY id DESC LIMIT ?"
        return self._rows(query, _MOST_LISTED)[::-1]

    def stretches(self, start: int, stop: int) -> list[tuple[int, int]]:
        """Return (row, first index) of the chunks with samples in this range, newest first."""
        return self._rows(
            "SELECT id, start FROM chunks WHERE recording = ?1 AND start < ?3 AND start >= "
            "coalesce((SELECT max(start) FROM chunks WHERE recording = ?1 AND start <= ?2), 0) "
            "ORDER BY start DESC LIMIT ?4",
            start,
            stop,
            RECENT,
        )

    def chunk(self, row: int) -> Chunk:
        """Return the samples of one of the `stretches`."""
        (stored,) = self._rows(
            "SELECT count, gap, cause, dtype, times, samples FROM chunks "
            "WHERE recording = ? AND id = ?",
            row,
        )
        return format.decode_chunk(stored, len(self._info.channels))

    def model(self, row: int) -> LinearModel | None:
        """Return the model of the segment in this row of the events."""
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
        # `complete` is read first, so that all that came before it is in this look.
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
        """Find the recording's last row before the stop by bisection: rows are nearly in order."""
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
        # This table has no index by recording, so the limit comes first.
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
