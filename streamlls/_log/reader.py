"""Reads a log, whether it is finished, still being written or was cut off."""

import os
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from streamlls._base.disk.claims import Resource
from streamlls._base.disk.database import connect
from streamlls._base.errors import InputError
from streamlls._log import format
from streamlls._signal.events import Blank, Command, Delivery, Event, Marker, Segment
from streamlls._signal.recording import Recording
from streamlls._signal.stream import Chunk

# SQLite errors that do not mean that the log is damaged, and what to tell the user about each.
_OBSTACLES = {
    sqlite3.SQLITE_CANTOPEN: "you may not read it, or the -wal and -shm files beside it",
    sqlite3.SQLITE_BUSY: "another program keeps it locked",
    sqlite3.SQLITE_IOERR: "its disk failed, is full or cannot lock; copy it to a local one",
}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class LoggedRecording(Recording):
    """A `Recording` read from a log, together with the events that were found in it.

    Its samples are those of the source, before any preprocessing.

    Attributes:
        events: The events in the order logged, except ``delivery``, ``stability`` and ``standing``.
        deliveries: The ``delivery`` events, which say what became of each trigger at each sink.
        stability: The ``stability`` events, which give the instability alarm's running value.
        settings: The options of the pipeline that wrote the log.
        basis: The principal components, if the option ``pca`` was used. A dict with ``channels``,
            ``mean``, ``components`` (shape (components, channels)), ``share`` (of the variance that
            they keep) and, in some logs, ``size`` (the typical spread of their scores).
        complete: False while the recording is being written, or if the run was killed.
        package_version: The version of streamlls that wrote the recording.
        created: The date and time at which logging began, in ISO 8601.
    """

    events: list[Event] = field(repr=False)
    settings: dict[str, Any] = field(repr=False)
    basis: dict[str, Any] | None = field(repr=False)
    complete: bool
    package_version: str
    created: str
    deliveries: list[Delivery] = field(default_factory=list, repr=False)
    stability: list[Any] = field(default_factory=list, repr=False)

    @property
    def segments(self) -> list[Segment]:
        """The ``segment`` events."""
        return [event for event in self.events if isinstance(event, Segment)]


def read_log(path: str | os.PathLike[str]) -> list[LoggedRecording]:
    """Return the recordings in a log, each with its events.

    The log may still be being written: the result holds what it contained at the time of the call.
    Samples are read from the file only when they are first used.
    """
    return read_kinds(Path(path), None)


def read_kinds(path: Path, kinds: Sequence[str] | None) -> list[LoggedRecording]:
    """Like `read_log`, but load only these kinds of event, which is far quicker."""
    path = path.absolute()
    with opened(path) as connection:
        connection.execute("BEGIN")  # Read one snapshot, even if a run is still writing.
        rows = connection.execute(
            "SELECT id, name, source, rate, channels, settings, notes, package_version, created, "
            "basis, complete FROM recordings ORDER BY id"
        )
        return [_recording(connection, path, row, kinds) for row in rows.fetchall()]


def last_written(path: Path) -> float:
    """Return the Unix time of the last ``health`` row that a live run wrote, or 0 if none."""
    with opened(path) as connection:
        row = connection.execute("SELECT clock FROM health ORDER BY id DESC LIMIT 1").fetchone()
    return float(row[0]) if row else 0.0


@contextmanager
def opened(path: Path) -> Iterator[sqlite3.Connection]:
    """Open a log for queries, and turn any sign of damage into an `InputError`."""
    if not path.is_file():
        raise InputError(f"there is no log at {path}")
    if not path.stat().st_size and Resource.file(path).is_claimed():
        raise InputError(f"there is no log at {path} yet; its run is just making it")
    try:
        with closing(connect(path)) as connection:
            if connection.execute("PRAGMA application_id").fetchone()[0] != format.APPLICATION_ID:
                raise InputError(f"{path} is not a streamlls log; 'streamlls segment' makes one")
            version = connection.execute("PRAGMA user_version").fetchone()[0]
            if version > format.VERSION:
                raise InputError(
                    f"{path} has log format {version} and this release reads up to "
                    f"{format.VERSION}; upgrade streamlls"
                )
            yield connection
    except InputError:
        raise
    except (sqlite3.Error, ValueError, KeyError, TypeError) as error:
        if cause := _OBSTACLES.get(getattr(error, "sqlite_errorcode", 0) & 0xFF):
            raise InputError(f"cannot open the log {path}: {cause} ({error})") from error
        raise InputError(
            f"{path} is damaged or not a streamlls log ({error}); 'streamlls segment' makes one"
        ) from error


def _recording(
    connection: sqlite3.Connection, path: Path, row: tuple[Any, ...], kinds: Sequence[str] | None
) -> LoggedRecording:
    key, name, source, rate, channels, settings, notes, version, created, basis, complete = row
    chosen = "kind != 'standing'" if kinds is None else f"kind IN ({', '.join('?' * len(kinds))})"
    stored = connection.execute(
        f"SELECT kind, fields, model FROM events WHERE recording = ? AND {chosen} ORDER BY id",
        (key, *(kinds or ())),
    )
    events = [format.decode_event(kind, text, blob, name) for kind, text, blob in stored]
    last, length = connection.execute(
        "SELECT id, start + count FROM chunks WHERE recording = ? "
        "ORDER BY start DESC, id DESC LIMIT 1",
        (key,),
    ).fetchone() or (0, 0)
    names, options = tuple(format.loads(channels)), format.loads(settings)
    return LoggedRecording(
        name=name,
        source=source,
        rate=rate,
        channels=names,
        n_samples=length,
        chunks=partial(_chunks, path, key, created, last, len(names)),
        markers=tuple(event for event in events if isinstance(event, Marker)),
        notes=tuple(format.loads(notes)),
        blanks=tuple(event for event in events if isinstance(event, Blank)),
        commands=tuple(event for event in events if isinstance(event, Command)),
        resumed_after=options.get("resumed_after"),
        events=[event for event in events if not event.on_request],
        deliveries=[event for event in events if isinstance(event, Delivery)],
        stability=[event for event in events if event.kind == "stability"],
        settings=options,
        units=tuple(options.get("units") or ()),
        basis=None if basis is None else format.loads(basis),
        complete=bool(complete),
        package_version=version,
        created=created,
    )


def _chunks(path: Path, key: int, created: str, last: int, channels: int) -> Iterator[Chunk]:
    with opened(path) as connection:
        found = connection.execute("SELECT created FROM recordings WHERE id = ?", (key,))
        if found.fetchone() != (created,):
            raise InputError(f"{path} was replaced after it was opened; read it again")
        rows = connection.execute(
            "SELECT start, count, gap, cause, dtype, times, samples FROM chunks "
            "WHERE recording = ? AND id <= ? ORDER BY start, id",
            (key, last),
        )
        expected = 0
        for start, *row in rows:
            chunk = format.decode_chunk(tuple(row), channels)
            # Samples were dropped while the disk was full or slow.
            if start != expected + (chunk.gap or 0):
                chunk = replace(chunk, gap=start - expected, cause="unlogged")
            expected = start + len(chunk.samples)
            yield chunk
