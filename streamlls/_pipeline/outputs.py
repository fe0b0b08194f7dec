"""Where a pipeline's samples and events go: the sinks, the log and the running totals."""

import math
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from streamlls._base.disk.claims import Claim
from streamlls._detectors.registry import ALARMS
from streamlls._engine.blanks import Blanks
from streamlls._engine.engine import Engine
from streamlls._log.writer import LogWriter
from streamlls._pipeline.live.standing import Warnings
from streamlls._pipeline.progress import Progress, count_event
from streamlls._pipeline.resume import Earlier
from streamlls._pipeline.settings import Settings
from streamlls._pipeline.triggers.fates import SENT, Triggers
from streamlls._pipeline.triggers.ledger import Ledger
from streamlls._pipeline.triggers.sinks import Sinks
from streamlls._preprocess.pca import Basis
from streamlls._signal.events import KINDS, Blank, Command, Delivery, Event, Status, with_fields
from streamlls._signal.stream import Chunk, Sink, StreamInfo, TransportSink, resource_of

_LOGGING_SECONDS = 1.0


class Outputs:
    """The sinks, triggers, log and totals of a pipeline, which outlast each recording.

    Args:
        states: The names of the tracked states as text for a status, or "" without a state model.
        earlier: What the log holds already, if it is resumed.

    Attributes:
        about: Extra entries to store with the options in the log's settings.
        wants_pause: Whether the user last asked for a pause. It can differ from
            ``triggers.paused``, which also follows the commands in a log that is being analysed
            again.
        place: Given a command's action, returns the index of the sample at which it takes effect.
    """

    def __init__(
        self,
        log: Path | None,
        overwrite: bool,
        sinks: Sequence[Sink],
        settings: Settings,
        states: str,
        earlier: Earlier | None = None,
    ) -> None:
        self.progress, self.settings, self._states = Progress(), settings, states
        count = None if earlier is None else len(earlier.recordings)
        self.log = None if log is None else LogWriter(log, overwrite, self.publish, count)
        self.triggers = Triggers(sinks, settings, self.publish)
        self.sinks = Sinks(self.triggers, self.publish)
        self.earlier, self.about, self.wants_pause = earlier, dict[str, Any](), False
        self.place: Callable[[str], int] = lambda action: 0
        self._warnings, self._claims = Warnings(self.triggers.gates), ExitStack()
        self._ledger = None if log is None else Ledger(log)
        self._started_at: float | None = None
        self._stamp, self._rate, self._switched = (0, 0.0), 1.0, 0
        self._basis: Basis | None = None
        self._lock = threading.RLock()

    @property
    def index(self) -> int:
        """The index of the next sample of the current recording."""
        return self.triggers.index

    def start(self, live: bool) -> None:
        """Begin a run, and warn of sinks that wait for an alarm that is off."""
        if first := self._started_at is None:
            self._claim()
            self._started_at = time.time()
        if self.log:
            self.log.patient = not live
        self.triggers.ledger = self._ledger if live else None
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
        if first and self.earlier and self._ledger:
            for event in self.earlier.restore(self.triggers, self._ledger, self.settings):
                self.publish(event)

    def begin(
        self,
        info: StreamInfo,
        notes: Sequence[str],
        blanks: Blanks | None,
        resumed_after: float | None = None,
    ) -> None:
        """Start a recording. If it resumes the last, ``resumed_after`` is the outage in seconds."""
        with self._lock:
            outage, first = resumed_after or 0.0, not self.progress.recordings
            # The restored trials were dated relative to the start of this run.
            if first and self.earlier and self._started_at:
                outage = time.time() - self._started_at
            elif first and self._ledger:
                # Any ledger on disk belongs to the log that is being overwritten.
                self._ledger.close(remove=True)
            self.triggers.begin(info.rate, outage)
            if not first:
                self._warnings.end_recording()
            if self.log:
                about = {"units": list(info.units) or None, "resumed_after": resumed_after}
                self.log.begin(info, self.settings.to_dict() | self.about | about, notes)
            self.progress.recording, self._basis = info.name, None
            self.progress.recordings += 1
            self._stamp, self._rate, self._switched = (0, 0.0), info.rate, 0
            self.triggers.paused = self.wants_pause
            if resumed_after is not None:  # The crash may have left a stimulus on.
                for offer, fate in self.triggers.end_stimuli(0, 0.0, info.name):
                    if (final := self.sinks.send(offer) if fate == SENT else fate) is not None:
                        self.sinks.conclude(offer, final)
            # Log the pause in every recording, so that each one explains its own withheld triggers.
            if self.wants_pause:
                self.publish(Command(action="pause", index=0, time=0.0))
        if self._states:
            self.publish(Status(state="states", message=f"tracking the states {self._states}"))
        if self.settings.blank is not None and blanks is None:
            message = "blank has no effect here: there is no trigger sink, and no blank_after"
            self.publish(Status(state="not blanking", message=message))
        elif blanks is not None and blanks.ringing:
            message = (
                f"each blank is extended by {blanks.ringing / info.rate:.2g} s, because the "
                "filters prolong a stimulus's artefact"
            )
            self.publish(Status(state="blanking", message=message))

    def samples(self, chunk: Chunk) -> None:
        """Log and count a chunk."""
        start = self.index + (chunk.gap or 0)
        if self.log:
            self.log.samples(start, chunk)
        self.progress.n_samples += start + len(chunk.samples) - self.index
        self.triggers.index = start + len(chunk.samples)
        if chunk.times is not None and len(chunk.times):
            self._stamp = self.index - 1, float(chunk.times[-1])

    def time_of(self, index: int) -> float:
        """Return the time of a recent sample."""
        return self._stamp[1] + (index - self._stamp[0]) / self._rate

    def command(self, action: str, text: str = "") -> str:
        """Carry out the user's command, from any thread, and return a description of its effect."""
        with self._lock:
            index = self.place(action)
            # An arm or pause must come after every trigger that has already been judged.
            if action != "note":
                index = self._switched = max(index, self.triggers.unjudged, self._switched)
                self.wants_pause = action == "pause"
            command = Command(action=action, text=text, index=index, time=self.time_of(index))
            self.publish(command)
        return command.meaning

    def logged_command(self, action: str, text: str) -> str:
        """Carry out a command, and wait up to a second for the log to save it against a crash."""
        answer = self.command(action, text)
        if self.log:
            self.log.flush(_LOGGING_SECONDS)
        return answer

    def standing_warnings(self) -> list[dict[str, str]]:
        """Return the warnings that hold now."""
        heard = self.sinks.heard()
        for name in heard:
            self._warnings.end_of(name)  # This check supersedes the sink's earlier warnings.
        messages = (f"NOBODY is listening to {name}" for name in heard if not heard[name])
        unheard = [{"state": "sink warning", "message": message} for message in messages]
        return self._warnings.standing() + unheard

    def basis(self, basis: Basis | None) -> None:
        """Log the recording's principal components when they first become known."""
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
        """Offer an event to the sinks, log it and count it. Any thread may call this.

        ``acquired`` is the ``perf_counter`` time of the sample at which the event was detected. The
        default is never stale. ``engine`` is the one to ask for a blank or a repeat.
        """
        # A slow sink may finish with an event after the next recording has begun.
        recording = event.recording if isinstance(event, Delivery) else self.progress.recording
        stale = self.triggers.is_stale(event, acquired)
        event = with_fields(event, recording=recording, stale=stale)
        with self._lock:
            if not isinstance(event, Delivery | Status | Blank):
                self.sinks.send_due(event)
            decided = self.triggers.decide(event, acquired, engine)
            if isinstance(event, Command) and event.action == "pause":
                self.sinks.hurry()
            fates = [(one, self.sinks.send(one) if fate == SENT else fate) for one, fate in decided]
            self._warnings.follow(event)
            if self.log:
                self.log.event(event)
            count_event(self.progress, event)
            for offer, fate in fates:
                if fate is not None:
                    self.sinks.conclude(offer, fate)

    def close(self) -> None:
        """Finish the log, and close the sinks even if that fails."""
        with self._claims, ExitStack() as stack:
            stack.callback(self.sinks.close)
            if self.log and self._ledger:
                self.log.close()
                self._ledger.close(remove=bool(self.progress.recordings) and not self.log.failure)

    def _claim(self) -> None:
        """Lock the log and the sinks' files and devices, so that no other run can use them."""
        with ExitStack() as claims:
            resources = {resource_of(gate.sink) for gate in self.triggers.gates}
            for resource in filter(None, resources):
                claims.callback(Claim(resource).release)
            if self.log:
                self.log.target.claim()
            self._claims = claims.pop_all()
