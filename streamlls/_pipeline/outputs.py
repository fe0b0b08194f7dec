"""Where a pipeline's samples and events go: the log, the sinks and the running account."""

import math
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from streamlls._detectors.registry import ALARMS
from streamlls._log.writer import LogWriter
from streamlls._pipeline.progress import Progress, count_event
from streamlls._pipeline.settings import Settings
from streamlls._pipeline.sink_queue import SinkQueue
from streamlls._preprocess.pca import Basis
from streamlls._signal.events import KINDS, Event, Marker, Status, with_fields
from streamlls._signal.stream import Chunk, Sink, StreamInfo, TransportSink

_DRAIN_SECONDS = 0.1
_SETTLE_SECONDS = 10.0
_STUCK_SECONDS = 1.0


class Outputs:
    """Sends to sinks directly, which suits files, or through queues while `live`.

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
        self._queues: list[SinkQueue] | None = None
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
        event = with_fields(event, recording=self.progress.recording, stale=stale)
        with self._lock:
            if self._queues is None:
                for sink in self._sinks:
                    if sink.accepts(event):
                        sink.send(event)
            else:
                for queue in self._queues:
                    if queue.sink.accepts(event):
                        queue.put(event, deadline)
            if self.log:
                self.log.event(event)
            count_event(self.progress, event)

    def account(self) -> None:
        """Report events that did not reach their sinks."""
        for queue in self._queues or ():
            queue.account()

    def settle(self, stopping: threading.Event) -> None:
        """Wait for the sinks' last events, while they are getting through and no stop is asked."""
        began = moved = now = time.perf_counter()
        before = 0
        while not stopping.is_set() and now < min(began + _SETTLE_SECONDS, moved + _STUCK_SECONDS):
            if not (unsent := sum(queue.unsent for queue in self._queues or ())):
                return
            time.sleep(0.01)
            now = time.perf_counter()
            moved, before = (moved if unsent == before else now), unsent

    @contextmanager
    def live(self) -> Iterator[None]:
        """Within this, nothing waits for a sink or for the disk."""
        queues = self._queues = [SinkQueue(sink, self.publish) for sink in self._sinks]
        if self.log:
            self.log.patient = False
        try:
            self._announce()
            yield
        finally:
            deadline = time.perf_counter() + _DRAIN_SECONDS
            for queue in queues:
                queue.drain(deadline)
            for queue in queues:
                queue.account(final=True)
            for queue in queues:
                queue.end()
            deadline = time.perf_counter() + _DRAIN_SECONDS
            # A sink that is stuck in `send` is left alone: its thread is still inside it.
            self._sinks = [queue.sink for queue in queues if queue.wait(deadline)]
            self._queues = []

    def _announce(self) -> None:
        off = {kind: one for one in ALARMS if not self._settings.uses(one) for kind in one.kinds}
        for sink in self._sinks:
            status = None
            if isinstance(sink, TransportSink):
                status = sink.announce(frozenset(KINDS.keys() - off.keys()))
            never = [kind for kind in off if kind in (sink.kinds or ())]
            if sink.trigger and never:
                message = (
                    f"{sink} will NEVER get {' or '.join(sorted(never))}: "
                    f"that alarm is off without {off[never[0]].flag}"
                )
                status = Status(state="sink warning", message=message)
            if status:
                self.publish(status)

    def for_files(self) -> None:
        """Go back to waiting for sinks and the disk, after a live run."""
        self._queues = None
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
