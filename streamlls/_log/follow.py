"""Follows the newest recording of a log, at a cost that does not depend on the log's size."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from streamlls._log import format
from streamlls._log.reader import opened
from streamlls._model.linear import LinearModel
from streamlls._signal.events import Event, Segment
from streamlls._signal.stream import Chunk, StreamInfo

# The most rows of a table that one look reads.
RECENT = 5000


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
        fresh: This recording is not that of the look before.
        events: The new events by row, oldest first, or the newest `RECENT` of them. Segments
            come without their models, which `Follower.model` reads.
        health: The new rows, likewise.
    """

    info: StreamInfo
    settings: dict[str, Any]
    fresh: bool
    complete: bool
    n_samples: int
    events: dict[int, Event]
    health: list[Health]


class Follower:
    """Reads what is new at each `look`.

    The log is open only during a look, and each query is a transaction of its own, so the writer
    can always fold its journal back in, and can replace the file.

    Attributes:
        switch: The recording's last ``unstable`` or ``stable``.
    """

    def __init__(self, path: Path) -> None:
        self._path = path.absolute()
        self._reset(0, "")

    @contextmanager
    def look(self) -> Iterator[News | None]:
        """Yield the news, or None if there is no recording yet. Raises `InputError` on damage.

        `stretches`, `chunk` and `model` work within this.
        """
        try:
            begun = self._path.stat().st_size > 0
        except FileNotFoundError:
            begun = False
        if not begun:
            yield None
            return
        with opened(self._path) as self._connection:
            yield self._news()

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
        self.switch: Event | None = None

    def _rows(self, query: str, *values: Any) -> list[Any]:
        return self._connection.execute(query, (self._key, *values)).fetchall()

    def _news(self) -> News | None:
        # `complete` is read first, so that all that came before it is in this look.
        found = self._connection.execute(
            "SELECT id, created, complete, name, source, rate, channels, settings FROM recordings "
            "ORDER BY id DESC LIMIT 1"
        ).fetchall()
        if not found:
            return None
        key, created, complete, name, source, rate, channels, settings = found[0]
        if fresh := (key, created) != (self._key, self._created):
            names = tuple(json.loads(channels))
            self._info = StreamInfo(name=name, rate=rate, channels=names, source=source)
            self._settings = json.loads(settings)
            self._reset(key, created)
        events, health = self._events(), self._health()
        ends = self._rows(
            "SELECT start + count FROM chunks WHERE recording = ? "
            "ORDER BY start DESC, id DESC LIMIT 1"
        )
        return News(
            info=self._info,
            settings=self._settings,
            fresh=fresh,
            complete=bool(complete),
            n_samples=ends[0][0] if ends else 0,
            events=events,
            health=health,
        )

    def _events(self) -> dict[int, Event]:
        rows = self._rows(
            "SELECT id, kind, fields FROM events WHERE recording = ? AND id > ? "
            "ORDER BY id DESC LIMIT ?",
            self._last_event,
            RECENT,
        )[::-1]
        if rows:
            self._last_event = rows[-1][0]
            for kind, text in self._rows(
                "SELECT kind, fields FROM events INDEXED BY switches WHERE recording = ? "
                "AND kind IN ('unstable', 'stable') ORDER BY id DESC LIMIT 1"
            ):
                self.switch = format.decode_event(kind, text, None, self._info.name)
        name = self._info.name
        return {row: format.decode_event(kind, text, None, name) for row, kind, text in rows}

    def _health(self) -> list[Health]:
        # This table has no index by recording, so the limit comes first.
        rows = self._rows(
            "SELECT id, clock, n_samples, lag, lost, rejected FROM "
            "(SELECT * FROM health WHERE id > ?2 ORDER BY id DESC LIMIT ?3) "
            "WHERE recording = ?1 ORDER BY id",
            self._last_health,
            RECENT,
        )
        if rows:
            self._last_health = rows[-1][0]
        return [Health(*row[1:]) for row in rows]
