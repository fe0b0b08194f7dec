"""Notes each trial on disk before it goes out, since a crash costs the log its last moments."""

import json
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from streamlls._base.disk.claims import beside


class Entry(NamedTuple):
    """By this Unix time a sink has had so many trials, the last on this kind of trigger."""

    sink: str
    trials: int
    kind: str
    clock: float


class Ledger:
    """A file beside a log, with a line for each change in the count of a sink's trials.

    It is removed when a run ends in good order, since the log then has all of them.
    """

    def __init__(self, log: Path) -> None:
        self._path = beside(log, "trials")
        self._descriptor: int | None = None

    def note(self, entry: Entry) -> None:
        """Add a line, which takes microseconds."""
        with suppress(OSError):  # The log will say that the disk is full.
            if self._descriptor is None:
                self._descriptor = os.open(
                    self._path, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o644
                )
            os.write(self._descriptor, f"\n{json.dumps(entry)}".encode())

    def entries(self) -> Iterator[Entry]:
        """Yield what earlier runs have noted, without any line that was cut short."""
        with suppress(FileNotFoundError):
            for line in self._path.read_bytes().splitlines():
                with suppress(ValueError, TypeError):
                    sink, count, kind, clock = json.loads(line)
                    yield Entry(str(sink), int(count), str(kind), float(clock))

    def close(self, remove: bool) -> None:
        """Close the file, and perhaps remove it."""
        if self._descriptor is not None:
            os.close(self._descriptor)
            self._descriptor = None
        if remove:
            with suppress(OSError):
                self._path.unlink()
