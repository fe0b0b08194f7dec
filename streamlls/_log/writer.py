"""Writes the log from a thread of its own, so that the disk never delays detection."""

import json
import math
import os
import sqlite3
import threading
import time
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

from streamlls._base import system
from streamlls._base.errors import InputError, option
from streamlls._log import format
from streamlls._model.linear import moments_of
from streamlls._signal.events import Event, Segment, Status
from streamlls._signal.stream import Chunk, StreamInfo
from streamlls._version import __version__

_COMMIT_SECONDS = 0.2
_RETRY_SECONDS = 1.0
_REMIND_SECONDS = 10.0
_FULL = ("full", "No space", "I/O error", "quota")
_BATCH_BYTES = 4 << 20
# What may wait in memory for a slow or full disk.
MAX_WAITING_BYTES = 128 << 20


class _Entry(NamedTuple):
    recording: int
    size: int
    item: Chunk | Event | tuple[str, tuple[Any, ...]]
    start: int = 0


class LogWriter:
    """Queues entries and commits them five times a second.

    The file is created with its first recording, so a run that fails to start leaves nothing
    behind and replaces nothing.

    Attributes:
        patient: Wait for the disk and raise its errors, as suits files. Otherwise a failure is
            reported and writing is retried, as suits a stream that cannot wait.
        failure: Why some of what was given is not in the file, if that is so.
    """

    def __init__(self, path: Path, overwrite: bool, report: Callable[[Status], None]) -> None:
        _check_target(path, overwrite)
        self.path, self.patient = path, True
        self.failure: str | None = None
        self._overwrite, self._report = overwrite, report
        self._waiting: list[_Entry] = []
        self._keys: dict[str | None, int] = {}
        self._bytes = self._dropped = self._accounted = self._recordings = 0
        self._changed = threading.Condition()
        self._closing = self._failing = False
        self._reminded = -math.inf
        self._connection: sqlite3.Connection | None = None
        self._thread: threading.Thread | None = None

    @property
    def crowded(self) -> bool:
        """Whether the disk works but has fallen behind, so that a sender should wait if it can."""
        return self._bytes > 4 * _BATCH_BYTES and not self._failing

    def begin(self, info: StreamInfo, settings: dict[str, Any], notes: Sequence[str]) -> None:
        """Start a recording; what follows belongs to it."""
        if self._thread is None:
            if self.patient:
                self._connection = self._create()
            self._thread = threading.Thread(target=self._run, name="log", daemon=True)
            self._thread.start()
        self._recordings += 1
        self._keys[info.name] = self._recordings
        created = datetime.now(UTC).isoformat(timespec="milliseconds")
        texts = json.dumps(info.channels), json.dumps(settings), json.dumps(list(notes))
        names = [
            text.encode(errors="backslashreplace").decode() for text in (info.name, info.source)
        ]
        self._statement(
            "INSERT INTO recordings (name, source, rate, channels, settings, notes, "
            "package_version, created, id) VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)",
            (*names, info.rate, *texts, __version__, created),
        )

    def samples(self, start: int, chunk: Chunk) -> None:
        """Log a chunk whose first sample has index ``start``."""
        size = 500 + chunk.samples.nbytes + 8 * len(chunk.samples)
        self._put(_Entry(self._recordings, size, chunk, start))

    def event(self, event: Event) -> None:
        """Log an event. One that comes before any recording joins the first."""
        key = self._keys.get(event.recording, max(1, self._recordings))
        self._put(_Entry(key, size_of(event), event))

    def basis(self, stored: dict[str, Any]) -> None:
        """Log the recording's principal components."""
        self._statement("UPDATE recordings SET basis = ? WHERE id = ?", (json.dumps(stored),))

    def health(self, n_samples: int, lag: float, lost: int, rejected: int) -> None:
        """Log how a live run is doing."""
        self._statement(
            "INSERT INTO health (clock, n_samples, lag, lost, rejected, recording) "
            "VALUES (?, ?, ?, ?, ?, ?)",
            (time.time(), n_samples, lag, lost, rejected),
            size=300,
        )

    def end(self) -> None:
        """Mark the recording as having ended in good order."""
        self._statement("UPDATE recordings SET complete = 1 WHERE id = ?", ())

    def close(self) -> None:
        """Write what is left; see `failure` afterwards."""
        with self._changed:
            self._closing = True
            self._changed.notify_all()
        if self._thread is not None:
            self._thread.join()

    def _statement(self, sql: str, values: tuple[Any, ...], size: int = 0) -> None:
        self._put(_Entry(self._recordings, size, (sql, (*values, self._recordings))))

    def _put(self, entry: _Entry) -> None:
        with self._changed:
            if self.patient and self._thread is not None:
                self._changed.wait_for(lambda: self._bytes < 2 * _BATCH_BYTES or self.failure)
                if self.failure:
                    raise InputError(self.failure)
            elif entry.size and self._bytes > MAX_WAITING_BYTES:
                self._dropped += 1
                return
            self._waiting.append(entry)
            self._bytes += entry.size
            if self._bytes >= _BATCH_BYTES and not self._failing:
                self._changed.notify_all()

    def _create(self) -> sqlite3.Connection:
        _check_target(self.path, self._overwrite)
        for suffix in ("", "-wal", "-shm") if self._overwrite else ("-wal", "-shm"):
            old = Path(f"{self.path}{suffix}")
            system.once_free(partial(old.unlink, missing_ok=True), old)
        self.path.touch(exist_ok=False)
        connection = sqlite3.connect(self.path, check_same_thread=False)
        try:
            connection.execute("PRAGMA synchronous = NORMAL")
            # In this order a reader finds either an empty file or a whole log.
            connection.executescript(f"BEGIN; {format.SCHEMA} COMMIT;")
            connection.execute("PRAGMA journal_mode = WAL")
        except sqlite3.Error as error:
            connection.close()
            self.path.unlink()
            raise InputError(f"cannot create the log {self.path}: {error}") from None
        return connection

    def _run(self) -> None:
        while True:
            with self._changed:
                if not self._closing and (self._bytes < _BATCH_BYTES or self._failing):
                    self._changed.wait(_RETRY_SECONDS if self._failing else _COMMIT_SECONDS)
                last = self._closing
            self._commit_all()
            if last:
                if self._connection is not None:
                    self._connection.close()
                return

    def _commit_all(self) -> None:
        """Commit in small batches, so that a full disk costs little at each retry."""
        problem, remaining = None, len(self._waiting)
        while remaining and problem is None:
            batch, size = [], 0
            for entry in self._waiting[: min(remaining, 5000)]:
                batch.append(entry)
                size += entry.size
                if size > _BATCH_BYTES:
                    break
            try:
                self._connection = self._connection or self._create()
                with self._connection:
                    _insert(self._connection, batch)
            except InputError as error:
                problem = str(error)
            except Exception as error:  # Whatever it is, it must be heard and must not end the run.
                problem = f"cannot write the log {self.path}: {error}"
            else:
                remaining -= len(batch)
                with self._changed:
                    del self._waiting[: len(batch)]
                    self._bytes -= size
                    self._changed.notify_all()
        self._conclude(problem)

    def _conclude(self, problem: str | None) -> None:
        lost = f"{self._dropped:,} chunks and events found no room and are not in the log"
        with self._changed:
            self._failing = problem is not None
            self.failure = problem or (lost if self._dropped else None)
            self._changed.notify_all()
        if self.patient:
            return
        dropped, self._accounted = self._dropped > self._accounted, self._dropped
        if dropped and not problem and self._reminded == -math.inf:
            problem = f"the disk is too slow for the log {self.path}"
        if problem and time.monotonic() - self._reminded > _REMIND_SECONDS:
            self._reminded = time.monotonic()
            kept = lost if self._dropped else f"up to {MAX_WAITING_BYTES >> 20} MB waits in memory"
            message = f"NOT RECORDING: {problem}. Detection goes on; {kept}"
            message += ". Free some disk space" * any(word in problem for word in _FULL)
            self._report(Status(state="log failed", message=message))
        elif not problem and self._reminded > -math.inf:
            self._reminded = -math.inf
            message = f"the log is being written again; {self.failure or 'nothing was lost'}"
            self._report(Status(state="log resumed", message=message))


def size_of(event: Event) -> int:
    """Return about how many bytes an event holds in memory."""
    if not isinstance(event, Segment) or event.model is None:
        return 500
    moments = moments_of(event.model)
    return 1000 + moments.gram.nbytes + (0 if moments.basis is None else moments.basis.nbytes)


def _check_target(path: Path, overwrite: bool) -> None:
    if path.is_dir():
        raise InputError(f"{path} is a folder; name a file for the log")
    if os.path.lexists(path) and not overwrite:
        raise InputError(
            f"{path} exists already; choose another name, or pass {option('overwrite', True)}"
        )
    if not path.parent.is_dir() or not system.may_write(path.parent):
        raise InputError(f"cannot write the log: the folder {path.parent} is absent or read-only")


def _insert(connection: sqlite3.Connection, batch: list[_Entry]) -> None:
    for recording, entries in groupby(batch, lambda entry: entry.recording):
        stretches: list[tuple[int, list[Chunk]]] = []
        events, following = [], None
        for _, _, item, start in entries:
            if isinstance(item, Chunk):
                form = item.samples.dtype, item.times is None
                if item.gap is not None or following != (start, form):
                    stretches.append((start, []))
                stretches[-1][1].append(item)
                following = start + len(item.samples), form
            elif isinstance(item, Event):
                events.append((recording, *format.encode_event(item)))
            else:
                connection.execute(*item)
        connection.executemany(
            "INSERT INTO chunks (recording, start, count, gap, cause, dtype, times, samples) "
            "VALUES (?, ?, ?, ?, ?, ?, ?, ?)",
            ((recording, start, *format.encode_chunks(chunks)) for start, chunks in stretches),
        )
        connection.executemany(
            "INSERT INTO events (recording, kind, fields, model) VALUES (?, ?, ?, ?)", events
        )
