"""Where a pipeline's samples and events go: the sinks, the log and the running account."""

import math
import threading
from collections.abc import Sequence
from pathlib import Path

from streamlls._detectors.registry import ALARMS
from streamlls._engine.blanks import Blanks
from streamlls._engine.engine import Engine
from streamlls._log.writer import LogWriter
from streamlls._pipeline.progress import Progress, count_event
from streamlls._pipeline.settings import Settings
from streamlls._pipeline.triggers.fates import SENT, Triggers
from streamlls._pipeline.triggers.sinks import Sinks
from streamlls._preprocess.pca import Basis
from streamlls._signal.events import KINDS, Delivery, Event, Status, with_fields
from streamlls._signal.stream import Chunk, Sink, StreamInfo, TransportSink


class Outputs:
    """All that lasts from one recording to the next. ``states`` names those that are tracked."""

    def __init__(
        self,
        log: Path | None,
        overwrite: bool,
        sinks: Sequence[Sink],
        settings: Settings,
        states: str,
    ) -> None:
        self.progress, self.settings, self._states = Progress(), settings, states
        self.log = None if log is None else LogWriter(log, overwrite, self.publish)
        self.triggers = Triggers(sinks, settings, self.publish)
        self.sinks = Sinks(self.triggers, self.publish)
        self._basis: Basis | None = None
        self._lock = threading.RLock()

    @property
    def index(self) -> int:
        """The index of the next sample of the recording in hand."""
        return self.triggers.index

    def start(self, live: bool) -> None:
        """Begin a run, and warn of sinks that wait for an alarm that is off."""
        if self.log:
            self.log.patient = not live
        unused = (one for one in ALARMS if not self.settings.uses(one))
        off = {kind: one for one in unused for kind in (*one.kinds, *one.gauges)}
        for gate in self.triggers.gates:
            sink, status = gate.sink, None
            if live and isinstance(sink, TransportSink):
                untracked = set() if self._states else {"state"}
                status = sink.announce(frozenset(KINDS.keys() - off.keys() - untracked))
            if gate.triggers():
                self.progress.stimuli[gate.name] += 0
            never = [kind for kind in off if kind in (sink.kinds or ())]
            if sink.trigger and never:
                message = (
                    f"{sink} will NEVER get {' or '.join(sorted(never))}: "
                    f"that alarm is off without {off[never[0]].flag}"
                )
                status = Status(state="sink warning", message=message)
            if status:
                self.publish(status)

    def begin(self, info: StreamInfo, notes: Sequence[str], blanks: Blanks | None) -> None:
        """Start a recording."""
        self.triggers.begin(info.rate)
        if self.log:
            self.log.begin(
                info, self.settings.to_dict() | {"units": list(info.units) or None}, notes
            )
        self.progress.recording, self._basis = info.name, None
        self.progress.recordings += 1
        if self._states:
            self.publish(Status(state="states", message=f"tracking the states {self._states}"))
        if self.settings.blank is not None and blanks is None:
            message = "blank has no effect here: there is no trigger sink, and no blank_after"
            self.publish(Status(state="not blanking", message=message))
        elif blanks is not None and blanks.ringing:
            message = f"blanks last {blanks.ringing / info.rate:.2g} s longer, as filters ring"
            self.publish(Status(state="blanking", message=message))

    def samples(self, chunk: Chunk) -> None:
        """Log and count a chunk."""
        start = self.index + (chunk.gap or 0)
        if self.log:
            self.log.samples(start, chunk)
        self.progress.n_samples += start + len(chunk.samples) - self.index
        self.triggers.index = start + len(chunk.samples)

    def basis(self, basis: Basis | None) -> None:
        """Log the recording's components, the first time that there are any."""
        if basis is not self._basis and basis is not None and self.log:
            self.log.basis(basis.to_dict())
        self._basis = basis

    def end(self) -> None:
        """Mark the recording as complete."""
        if self.log:
            self.log.end()

    def publish(
        self, event: Event, acquired: float = math.inf, engine: Engine | None = None
    ) -> None:
        """Send an event whose deciding sample was taken at ``acquired`` (``perf_counter``)."""
        # A slow sink may finish with an event after the next recording has begun.
        recording = event.recording if isinstance(event, Delivery) else self.progress.recording
        stale = self.triggers.is_stale(event, acquired)
        event = with_fields(event, recording=recording, stale=stale)
        with self._lock:
            fates = [
                (offer, self.sinks.send(offer) if fate == SENT else fate)
                for offer, fate in self.triggers.decide(event, acquired, engine)
            ]
            if self.log:
                self.log.event(event)
            count_event(self.progress, event)
            for offer, fate in fates:
                if fate is not None:
                    self.sinks.conclude(offer, fate)

    def close(self) -> None:
        """Finish the log, and close the sinks whatever becomes of it."""
        try:
            if self.log:
                self.log.close()
        finally:
            self.sinks.close()
