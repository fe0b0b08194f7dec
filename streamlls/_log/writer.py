"""Writes the log from a thread of its own, so that the disk never delays detection."""

import json
import math
import sqlite3
import threading
import time
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

from streamlls._base.errors import InputError, warn
from streamlls._log import format
from streamlls._log.target import Target
from streamlls._model.linear import moments_of
from streamlls._signal.events import Event, Segment, Status
from streamlls._signal.stream import Chunk, StreamInfo
from streamlls._version import __version__

_COMMIT_SECONDS = 0.2
_RETRY_SECONDS = 1.0
_REMIND_SECONDS = 10.0
_FULL = ("full", "No space", "I/O error", "quota")
_BATCH_BYTES = 4 << 20
# The most data that is buffered for a slow or full disk. Beyond it, a live run drops entries.
MAX_WAITING_BYTES = 128 << 20


class _Entry(NamedTuple):
    recording: int
    size: int
    item: Chunk | Event | tuple[str, tuple[Any, ...]]
    start: int = 0


class LogWriter:
    """Queues samples and events, and commits them to the log five times a second.

    The file is created with its first recording, so a run that fails to start leaves nothing behind
    and replaces nothing.

    Args:
        earlier: How many recordings the log holds already, if it is to be added to.

    Attributes:
        patient: If true, callers block while the disk is slow, and write errors are raised. That
            suits files. If false, a failure is reported as a status and the write is retried,
            because a live stream cannot wait.
        failure: Why some of the queued data is not in the file, or None if there is no problem.
    """

    def __init__(
        self,
        path: Path,
        overwrite: bool,
        report: Callable[[Status], None],
        earlier: int | None = None,
    ) -> None:
        self.target, self.patient = Target(path, overwrite, earlier is not None), True
        self.failure: str | None = None
        self._report, self._recordings = report, earlier or 0
        self._first = self._recordings + 1
        self._waiting: list[_Entry] = []
        self._keys: dict[str | None, int] = {}
        self._bytes = self._dropped = self._accounted = self._written = 0
        self._changed = threading.Condition()
        self._closing = self._failing = self._urgent = False
        self._reminded = -math.inf
        self._thread: threading.Thread | None = None

    @property
    def crowded(self) -> bool:
        """Whether the disk works but has a backlog, so a source that can wait should do so."""
        return self._bytes > 4 * _BATCH_BYTES and not self._failing

    def begin(self, info: StreamInfo, settings: dict[str, Any], notes: Sequence[str]) -> None:
        """Start a new recording. The entries queued after this call belong to it."""
        if self._thread is None:
            self.target.claim()
            if self.patient:
                self.target.connect()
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
        """Log an event. If no recording has begun yet, the event is filed under the first."""
        key = self._keys.get(event.recording, max(self._first, self._recordings))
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
        """Mark the recording as complete, which shows a reader that the run was not killed."""
        self._statement("UPDATE recordings SET complete = 1 WHERE id = ?", ())

    def flush(self, seconds: float) -> None:
        """Wait until everything queued so far is committed, for at most ``seconds``."""
        with self._changed:
            if self._thread is not None:
                wanted, self._urgent = self._written + len(self._waiting), True
                self._changed.notify_all()
                self._changed.wait_for(lambda: self._written >= wanted or self._failing, seconds)

    def close(self) -> None:
        """Commit what is still queued and close the file. Check `failure` afterwards."""
        with self._changed:
            self._closing = True
            self._changed.notify_all()
        if self._thread is not None:
            self._thread.join()
        self.target.close()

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

    def _run(self) -> None:
        last = False
        while not last:
            with self._changed:
                due = self._urgent or self._bytes >= _BATCH_BYTES
                if not self._closing and (self._failing or not due):
                    self._changed.wait(_RETRY_SECONDS if self._failing else _COMMIT_SECONDS)
                last, self._urgent = self._closing, False
            self._commit_all()

    def _commit_all(self) -> None:
        """Commit the queue in small batches, so that each retry on a full disk wastes little."""
        problem, remaining = None, len(self._waiting)
        try:
            if restored := self.target.restore():
                self._tell(Status(state="log restored", message=restored))
            while remaining:
                remaining -= self._commit(self._waiting[: min(remaining, 5000)])
        except InputError as error:
            problem = str(error)
        except Exception as error:  # Any failure must be reported, and none may end the run.
            problem = f"cannot write the log {self.target.path}: {error}"
        self._conclude(problem)

    def _commit(self, entries: list[_Entry]) -> int:
        """Commit the first entries, up to about `_BATCH_BYTES`, and return how many there were."""
        batch, size = [], 0
        for entry in entries:
            batch.append(entry)
            size += entry.size
            if size > _BATCH_BYTES:
                break
        with self.target.connect() as connection:
            _insert(connection, batch)
        with self._changed:
            del self._waiting[: len(batch)]
            self._bytes, self._written = self._bytes - size, self._written + len(batch)
            self._changed.notify_all()
        return len(batch)

    def _tell(self, status: Status) -> None:
        # With files, only the main thread may call the sinks, and it may be blocked waiting for
        # this writer. Warn instead of publishing a status.
        if self.patient:
            warn(status.message)
        else:
            self._report(status)

    def _conclude(self, problem: str | None) -> None:
        lost = (
            f"{self._dropped:,} blocks of samples and events are missing from the log, because the "
            "memory buffer filled while they waited to be written"
        )
        with self._changed:
            self._failing = problem is not None
            self.failure = problem or (lost if self._dropped else None)
            self._changed.notify_all()
        if self.patient:
            return
        dropped, self._accounted = self._dropped > self._accounted, self._dropped
        if dropped and not problem and self._reminded == -math.inf:
            problem = f"the disk is too slow for the log {self.target.path}"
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
