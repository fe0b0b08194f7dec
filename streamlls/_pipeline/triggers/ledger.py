"""Notes each trial on disk before it is sent, so that a resumed run keeps within its limits.

The log alone is not enough: it is committed in batches, and a crash loses the last of them.
"""

import json
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from streamlls._base.disk.claims import beside


class Entry(NamedTuple):
    """At Unix time ``clock``, ``sink`` had had ``trials`` trials, the last of kind ``kind``."""

    sink: str
    trials: int
    kind: str
    clock: float


class Ledger:
    """A file beside the log, with one line of JSON for each change in a sink's count of trials.

    It is removed when a run ends normally, since the log then holds every trial.
    """

    def __init__(self, log: Path) -> None:
        self._path = beside(log, "trials")
        self._descriptor: int | None = None

    def note(self, entry: Entry) -> None:
        """Append an entry. This takes microseconds, so it does not hold up the trigger."""
        with suppress(OSError):  # If the disk is full, the log's writer reports it.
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
        """Close the file, and delete it if ``remove`` is true."""
        if self._descriptor is not None:
            os.close(self._descriptor)
            self._descriptor = None
        if remove:
            with suppress(OSError):
                self._path.unlink()
