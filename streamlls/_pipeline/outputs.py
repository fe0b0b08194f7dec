"""Where a pipeline's samples and events go: the log, the sinks and the running account."""

import math
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from streamlls._events import KINDS, Event, Marker, Status
from streamlls._log.writer import LogWriter
from streamlls._pipeline.courier import Courier
from streamlls._pipeline.progress import Progress
from streamlls._preprocess.pca import Basis
from streamlls._settings import CHANGE, INSTABILITY, Settings
from streamlls._stream import Chunk, Sink, StreamInfo

_DRAIN_SECONDS = 0.1
_SETTLE_SECONDS = 10.0
_STUCK_SECONDS = 1.0


class Outputs:
    """Sends to sinks directly, which suits files, or through couriers while `live`.

    Attributes:
        index: The index of the next sample of the recording in hand.
    """

    def __init__(
        self, log: Path | None, overwrite: bool, sinks: Sequence[Sink], settings: Settings
    ) -> None:
        self.progress = Progress()
        self.index = 0
        self.log = None if log is None else LogWriter(log, overwrite, self.publish)
        self._sinks, self._settings = list(sinks), settings
        self._couriers: list[Courier] | None = None
        self._basis: Basis | None = None
        self._lock = threading.RLock()

    def begin(self, info: StreamInfo, notes: Sequence[str] = ()) -> None:
        """Start a recording."""
        if self.log:
            self.log.begin(info, self._settings.to_dict(), notes)
        self.progress.recording, self.index, self._basis = info.name, 0, None
        self.progress.recordings += 1

    def samples(self, chunk: Chunk) -> None:
        """Log and count a chunk."""
        start = self.index + (chunk.gap or 0)
        if self.log:
            self.log.samples(start, chunk)
        self.progress.n_samples += start + len(chunk.samples) - self.index
        self.index = start + len(chunk.samples)

    def basis(self, basis: Basis | None) -> None:
        """Log the recording's components, the first time that there are any."""
        if basis is not self._basis and basis is not None and self.log:
            self.log.basis(basis.to_dict())
        self._basis = basis

    def end(self) -> None:
        """Mark the recording as complete."""
        if self.log:
            self.log.end()

    def publish(self, event: Event, acquired: float = math.inf) -> None:
        """Send an event whose deciding sample was taken at ``acquired`` (``perf_counter``)."""
        timeless = isinstance(event, Status | Marker)
        deadline = math.inf if timeless else acquired + self._settings.max_lag
        stale = time.perf_counter() > deadline
        event = event._with(recording=self.progress.recording, stale=stale)
        with self._lock:
            if self._couriers is None:
                for sink in self._sinks:
                    if sink.accepts(event):
                        sink.send(event)
            else:
                for courier in self._couriers:
                    if courier.sink.accepts(event):
                        courier.put(event, deadline)
            if self.log:
                self.log.event(event)
            self.progress._count(event)

    def account(self) -> None:
        """Report events that did not reach their sinks."""
        for courier in self._couriers or ():
            courier.account()

    def settle(self, stopping: threading.Event) -> None:
        """Wait for the sinks' last events, while they are getting through and no stop is asked."""
        began = moved = now = time.perf_counter()
        before = 0
        while not stopping.is_set() and now < min(began + _SETTLE_SECONDS, moved + _STUCK_SECONDS):
            if not (unsent := sum(courier.unsent for courier in self._couriers or ())):
                return
            time.sleep(0.01)
            now = time.perf_counter()
            moved, before = (moved if unsent == before else now), unsent

    @contextmanager
    def live(self) -> Iterator[None]:
        """Within this, nothing waits for a sink or for the disk."""
        couriers = self._couriers = [Courier(sink, self.publish) for sink in self._sinks]
        if self.log:
            self.log.patient = False
        try:
            self._announce()
            yield
        finally:
            deadline = time.perf_counter() + _DRAIN_SECONDS
            for courier in couriers:
                courier.drain(deadline)
            for courier in couriers:
                courier.account(final=True)
            for courier in couriers:
                courier.end()
            deadline = time.perf_counter() + _DRAIN_SECONDS
            # A sink that is stuck in `send` is left alone: its thread is still inside it.
            self._sinks = [courier.sink for courier in couriers if courier.wait(deadline)]
            self._couriers = []

    def _announce(self) -> None:
        possible = set(KINDS)
        for group, kinds in ((CHANGE, {"change"}), (INSTABILITY, {"unstable", "stable"})):
            if not self._settings.uses(group):
                possible -= kinds
        for sink in self._sinks:
            if status := sink._expect(frozenset(possible)):
                self.publish(status)

    def for_files(self) -> None:
        """Go back to waiting for sinks and the disk, after a live run."""
        self._couriers = None
        if self.log:
            self.log.patient = True

    def close(self) -> None:
        """Finish the log and close the sinks, each whatever becomes of the others."""
        sinks, self._sinks = self._sinks, []
        with ExitStack() as stack:
            for sink in sinks:
                stack.callback(sink.close)
            if self.log:
                self.log.close()
