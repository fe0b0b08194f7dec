"""Publishes a live run's `Standing`, each second and whenever its state changes."""

import math
import time
from numbers import Real

from streamlls._detectors.detector import Gauge
from streamlls._pipeline.detection import Detection
from streamlls._pipeline.live.standing import verdict
from streamlls._pipeline.outputs import Outputs
from streamlls._signal.events import Standing
from streamlls._signal.stream import Chunk

_EVERY_SECONDS, _GAUGE_SECONDS = 1.0, 0.25
# A source counts as silent once no sample has come for both this many seconds and this many sample
# periods.
_SILENT_SECONDS, _SILENT_SAMPLES = 2.0, 3
_SHORTEST_OUTAGE_SECONDS = 1.0


class Reporter:
    """Builds the `Standing` events that the monitor shows. The reading thread calls it.

    Attributes:
        problem: Why the current recording is being logged without detection, or "".
    """

    def __init__(self, outputs: Outputs) -> None:
        self._outputs, self._said, self._said_at = outputs, ("", False, 0, 0), -math.inf
        self.begin(None, 1.0)

    def begin(self, detection: Detection | None, rate: float, problem: str = "") -> None:
        """Start on a recording at ``rate`` Hz. ``detection`` is None if no detector is running."""
        self._detection, self._rate, self.problem = detection, rate, problem
        self._gauges, self._gauged_at = dict[str, Gauge](), -math.inf
        self._outages, self._outage_seconds, self._period = 0, 0.0, 0.0
        self._last_outage: tuple[float, ...] = ()

    def arrival(self, chunk: Chunk, silence: float) -> None:
        """Count an outage if a chunk came late, ``silence`` seconds after the previous one.

        Call this before the chunk is logged.
        """
        lost, self._period = (chunk.gap or 0) / self._rate, len(chunk.samples) / self._rate
        seconds, index = silence - self._period, self._outputs.index
        if index and not chunk.patient and seconds > max(_SHORTEST_OUTAGE_SECONDS, 3 / self._rate):
            self._outages, self._outage_seconds = self._outages + 1, self._outage_seconds + seconds
            uncounted = seconds - lost if seconds - lost > _SHORTEST_OUTAGE_SECONDS / 2 else 0.0
            self._last_outage = index + (chunk.gap or 0), uncounted

    def read_gauges(self, detection: Detection) -> None:
        """Read the alarms' scores, a few times a second, or every time during calibration.

        Only the thread that is feeding the alarms may call this.
        """
        learning = any(gauge.learning for gauge in self._gauges.values())
        if (now := time.perf_counter()) - self._gauged_at > _GAUGE_SECONDS or learning:
            gauges = ((plugin.name, track.gauge()) for plugin, track in detection.alarms.items())
            self._gauged_at, self._gauges = now, {name: one for name, one in gauges if one}

    def __call__(self, silence: float, lag: float) -> None:
        """Update the run's state, and publish a `Standing` if one is due.

        ``silence`` is the seconds since the last sample, and ``lag`` the seconds by which the first
        engine is behind the stream.
        """
        outputs, detection = self._outputs, self._detection
        screen = detection.preprocessor.screen if detection else None
        silent = ""
        if detection is None and not self.problem:
            silent = "waiting for a sender"
        elif silence > max(_SILENT_SECONDS, _SILENT_SAMPLES / self._rate, 1.5 * self._period):
            silent = f"the source has been silent for {silence:,.0f} s"
        blind = self.problem or (screen.sight.blind if screen else "")
        if not blind and lag > outputs.settings.max_lag:
            blind = f"detection lags by {lag:.2g} s, so every trigger is too late"
        paused, sinks, learning = outputs.triggers.paused, outputs.triggers.tallies(), self._left()
        state, reason = verdict(silent, blind, paused, learning, sinks)
        faults = screen.faults if screen else {}
        progress = outputs.progress
        progress.state, progress.reason, progress.failing = state, reason, faults
        now, said = time.perf_counter(), (state, paused, len(faults), self._outages)
        if not progress.recordings or (said == self._said and now - self._said_at < _EVERY_SECONDS):
            return
        self._said, self._said_at = said, now
        outputs.publish(
            Standing(
                state=state,
                reason=reason,
                paused=paused,
                calibrating=learning,
                channels=faults,
                warnings=tuple(outputs.standing_warnings()),
                alarms=tuple({"name": name, **one._asdict()} for name, one in self._gauges.items()),
                sinks=tuple(sinks),
                silence=silence,
                outages=self._outages,
                outage_seconds=self._outage_seconds,
                last_outage=self._last_outage,
                index=outputs.index,
                time=outputs.time_of(outputs.index),
                clock=time.time(),
            )
        )

    def _left(self) -> float:
        """Return the seconds of signal until every alarm can fire."""
        if (detection := self._detection) is None:
            return 0.0
        lefts = [gauge.learning for gauge in self._gauges.values()]
        if not lefts and isinstance(baseline := detection.settings.baseline, Real):
            # No alarm has reported a score yet, so estimate the time from the baseline's length.
            lefts = [float(baseline) - self._outputs.index / self._rate]
        return max(0.0, detection.preprocessor.lead_in_left, *lefts)
