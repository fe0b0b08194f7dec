"""Where a pipeline's samples and events go: the log, the sinks and the running account."""

import math
import threading
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from streamlls._base.words import counted
from streamlls._detectors.registry import ALARMS
from streamlls._log.writer import LogWriter
from streamlls._pipeline.blanking import Blanking
from streamlls._pipeline.gate import Gate, deciding_sample
from streamlls._pipeline.progress import Progress, count_event
from streamlls._pipeline.settings import Settings
from streamlls._pipeline.sink_queue import SinkQueue
from streamlls._preprocess.pca import Basis
from streamlls._signal.events import (
    KINDS,
    Blank,
    Delivery,
    Event,
    Filled,
    Marker,
    Status,
    with_fields,
)
from streamlls._signal.stream import Chunk, DroppedError, Sink, StreamInfo, TransportSink

_DRAIN_SECONDS = 0.1
_SETTLE_SECONDS = 10.0
_STUCK_SECONDS = 1.0


class Outputs:
    """Sends to sinks directly, which suits files, or through queues while `live`.

    Args:
        states: The names of the states that are tracked, if any.

    Attributes:
        index: The index of the next sample of the recording in hand.
        received: That of the newest sample from a live source that keeps its own pace.
    """

    def __init__(
        self,
        log: Path | None,
        overwrite: bool,
        sinks: Sequence[Sink],
        settings: Settings,
        states: str,
    ) -> None:
        self.progress = Progress()
        self.index = 0
        self.received: int | None = None
        self.log = None if log is None else LogWriter(log, overwrite, self.publish)
        self._settings, self._states = settings, states
        names = [str(sink) for sink in sinks]
        self._gates = [
            Gate(
                sink, name + f" #{names[:at].count(name) + 1}" * (name in names[:at]), self.publish
            )
            for at, (sink, name) in enumerate(zip(sinks, names, strict=True))
        ]
        self._queues: dict[Gate, SinkQueue] | None = None
        self._stuck: list[SinkQueue] = []
        self._blanking: Blanking | None = None
        self._rate, self._earlier = 1.0, 0.0  # The seconds of signal before this recording.
        self._basis: Basis | None = None
        self._dropped: Counter[str] = Counter()
        self._lock = threading.RLock()

    @property
    def blanks_triggers(self) -> bool:
        """Whether a trigger can start a blank."""
        return self._settings.blank is not None and any(gate.sink.trigger for gate in self._gates)

    def use_limit(self, artefact_limit: float | None) -> None:
        """Log this limit, which is in the units of the logged samples."""
        self._settings = self._settings.but(artefact_limit=artefact_limit)

    def begin(
        self, info: StreamInfo, notes: Sequence[str] = (), blanking: Blanking | None = None
    ) -> None:
        """Start a recording."""
        self._earlier += self.index / self._rate
        self._rate, self._blanking, self.received = info.rate, blanking, None
        if self.log:
            units = {"units": list(info.units) or None}
            self.log.begin(info, self._settings.to_dict() | units, notes)
        self.progress.recording, self.index, self._basis = info.name, 0, None
        self.progress.recordings += 1
        if self._states:
            self.publish(Status(state="states", message=f"tracking the states {self._states}"))
        if self._settings.blank is not None and blanking is None:
            message = "blank has no effect here: there is no trigger sink, and no blank_after"
            self.publish(Status(state="not blanking", message=message))
        elif blanking is not None and blanking.ringing:
            message = f"blanks last {blanking.ringing / info.rate:.2g} s longer, as filters ring"
            self.publish(Status(state="blanking", message=message))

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
        """Mark the recording as complete, and report what a file's sinks have dropped."""
        for why, count in list(self._dropped.items()):
            self.publish(Status(state="sink failed", message=f"{counted(count, 'event')} {why}"))
        self._dropped.clear()
        if self.log:
            self.log.end()

    def publish(self, event: Event, acquired: float = math.inf) -> None:
        """Send an event whose deciding sample was taken at ``acquired`` (``perf_counter``)."""
        timeless = isinstance(event, Status | Marker | Blank | Delivery | Filled)
        deadline = math.inf if timeless else acquired + self._settings.max_lag
        stale = time.perf_counter() > deadline
        # A slow sink may finish with an event after the next recording has begun.
        recording = event.recording if isinstance(event, Delivery) else self.progress.recording
        event = with_fields(event, recording=recording, stale=stale)
        with self._lock:
            held = [
                (gate, outcome)
                for gate in self._gates
                if gate.accepts(event) and (outcome := self._offer(gate, event, deadline))
            ]
            if self.log:
                self.log.event(event)
            count_event(self.progress, event)
            for gate, outcome in held:
                gate.record(event, *outcome)

    def account(self) -> None:
        """Report events that did not reach their sinks."""
        for queue in (self._queues or {}).values():
            queue.account()

    def settle(self, stopping: threading.Event) -> None:
        """Wait for the sinks' last events, while they are getting through and no stop is asked."""
        began = moved = now = time.perf_counter()
        before = 0
        while not stopping.is_set() and now < min(began + _SETTLE_SECONDS, moved + _STUCK_SECONDS):
            if not (unsent := sum(queue.unsent for queue in (self._queues or {}).values())):
                return
            time.sleep(0.01)
            now = time.perf_counter()
            moved, before = (moved if unsent == before else now), unsent

    @contextmanager
    def live(self) -> Iterator[None]:
        """Within this, nothing waits for a sink or for the disk."""
        self._queues = {gate: SinkQueue(gate, self.publish) for gate in self._gates}
        queues = list(self._queues.values())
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
            self._stuck = [queue for queue in queues if not queue.wait(deadline)]
            self._queues = {}

    def _offer(self, gate: Gate, event: Event, deadline: float) -> tuple[str, str] | None:
        """Send an event if its gate allows; return its outcome, unless a queue will record it."""
        outcome, trigger = ("sent", ""), gate.is_trigger(event)
        ends = trigger and gate.ends(event)
        if trigger := ends or (trigger and not event.stale):
            index = deciding_sample(event)[0]
            index = max(self.index - 1, 0) if index is None else index
            present = self._present(index, deadline)
            now = self._earlier + present / self._rate
            hidden = self._blanking is not None and self._blanking.hides(event, index)
            outcome = gate.decide(event, now, hidden)
            if outcome[0] != "withheld" and self._blanking is not None:
                self._blanking.after_trigger(event.kind, index, present)
            if outcome[0] != "sent":
                return outcome
        if self._queues is None:
            try:
                gate.sink.send(event)
            except DroppedError as error:
                self._dropped[f"not sent to {gate.sink}: {error}"] += 1
                return "failed", str(error)
            return outcome
        if queue := self._queues.get(gate):
            queue.put(event, None if ends else deadline)
            if trigger:
                gate.watch(event, now)
        return None

    def _present(self, index: int, deadline: float) -> int:
        """Return the sample that is being taken as a trigger of sample ``index`` goes out."""
        if self.received is None:
            return index
        age = max(0.0, self._settings.max_lag - (deadline - time.perf_counter()))
        return max(self.received, index + round(min(age, self._settings.max_lag) * self._rate))

    def _announce(self) -> None:
        unused = (one for one in ALARMS if not self._settings.uses(one))
        off = {kind: one for one in unused for kind in (*one.kinds, *one.gauges)}
        for sink in (gate.sink for gate in self._gates):
            status = None
            if isinstance(sink, TransportSink):
                untracked = set() if self._states else {"state"}
                status = sink.announce(frozenset(KINDS.keys() - off.keys() - untracked))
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
        for gate in self._gates:
            gate.check_for_files()
        self._queues = None
        if self.log:
            self.log.patient = True

    def close(self) -> None:
        """Finish the log and close the sinks, each whatever becomes of the others."""
        sinks, self._gates = [gate.sink for gate in self._gates], []
        with ExitStack() as stack:
            for sink in sinks:
                # A sink that is stuck in `send` is left alone: its thread is still inside it.
                if not any(queue.sink is sink and queue.unsent for queue in self._stuck):
                    stack.callback(sink.close)
            if self.log:
                self.log.close()
