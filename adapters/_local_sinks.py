"""Sinks that need no connection: a file of JSON lines, and a Python callback."""

import os
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import IO

from streamlls._base import system
from streamlls._base.disk.claims import Resource
from streamlls._base.disk.database import is_log
from streamlls._base.errors import InputError, option
from streamlls._signal.events import Event
from streamlls._signal.guard import Guard
from streamlls._signal.stream import Sink


class JsonLinesSink(Sink):
    """Write each event as one line of strict JSON.

    Unless this is a trigger sink, stale events are written too, with ``"stale": true``.

    Args:
        path: The file to write; standard output by default.
        overwrite: Replace the file if it exists.
        append: Add to the file instead of replacing it, as when a run is resumed.

    Example:
        >>> from streamlls import Status
        >>> from streamlls.adapters import JsonLinesSink
        >>> JsonLinesSink().send(Status(state="ready", message="go"))  # doctest: +ELLIPSIS
        {"kind": "status", ..., "state": "ready", "message": "go", "index": null, "time": null}
    """

    def __init__(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        kinds: Iterable[str] | None = None,
        trigger: bool = False,
        overwrite: bool = False,
        append: bool = False,
        guard: Guard | None = None,
    ) -> None:
        super().__init__(kinds, trigger, guard)
        self._path, self._overwrite, self._append = path, overwrite, append
        self._file: IO[bytes] | None = None
        if path is None:
            return
        if os.path.isdir(path):
            raise InputError(f"{path} is a folder; name a file for the events")
        if is_log(path):
            raise InputError(f"{path} is a log, which events never replace; choose another name")
        if os.path.isfile(path) or not os.path.exists(path):  # Pipes and devices may be shared.
            self._resource = Resource.file(path)
            self._resource.refuse_if_claimed()
        if os.path.isfile(path) and not (overwrite or append):
            raise InputError(
                f"{path} exists already; choose another name, or pass {option('overwrite', True)}"
            )
        folder = os.path.dirname(os.path.abspath(path))
        if not system.may_write(Path(path if os.path.exists(path) else folder)):
            raise InputError(f"cannot write {path}: it or its folder is absent or read-only")
        self._unwritten = b""

    def send(self, event: Event) -> None:
        """Write one line."""
        line = event.to_json() + "\n"
        if self._path is None:
            sys.stdout.write(line)
            sys.stdout.flush()
            return
        file = self._opened(self._path)  # Opened late, because opening a named pipe blocks.
        # A line that a full disk cut short is completed before the next one begins.
        self._write_rest(file)
        self._unwritten = line.encode()
        self._write_rest(file)

    def close(self) -> None:
        """Close the file."""
        if self._file is not None:
            self._file.close()

    def _opened(self, path: str | os.PathLike[str]) -> IO[bytes]:
        if self._file is None:
            fresh = not self._overwrite and os.path.isfile(path)
            mode = "ab" if self._append else "xb" if fresh else "wb"
            self._file = open(path, mode, buffering=0)  # noqa: SIM115
        return self._file

    def _write_rest(self, file: IO[bytes]) -> None:
        while self._unwritten:
            self._unwritten = self._unwritten[file.write(self._unwritten) :]

    def __str__(self) -> str:
        return "standard output" if self._path is None else f"jsonl:{self._path}"


def ensure_written(sink: Sink) -> None:
    """Create a sink's file even if it got no event, so that no earlier run's events remain."""
    if isinstance(sink, JsonLinesSink) and sink._path is not None:
        sink._opened(sink._path)


class CallbackSink(Sink):
    """Call a function with each event.

    In a live run the function is called from a separate thread, so that it cannot delay detection.

    Example:
        >>> from streamlls import Pipeline, simulate
        >>> from streamlls.adapters import CallbackSink, read_recordings
        >>> found = []
        >>> with Pipeline(sinks=[CallbackSink(found.append, kinds=["break"])]) as pipeline:
        ...     summary = pipeline.process(read_recordings(simulate.toy(seed=1).samples, rate=1.0))
        >>> {event.kind for event in found}
        {'break'}
    """

    def __init__(
        self,
        function: Callable[[Event], object],
        *,
        kinds: Iterable[str] | None = None,
        trigger: bool = True,
        guard: Guard | None = None,
    ) -> None:
        super().__init__(kinds, trigger, guard)
        if not callable(function):
            raise InputError(f"a CallbackSink needs a function to call, not {function!r}")
        self._function = function

    def send(self, event: Event) -> None:
        """Call the function with the event."""
        self._function(event)

    def __str__(self) -> str:
        return f"the callback {getattr(self._function, '__name__', self._function)}"
