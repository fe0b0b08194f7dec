"""The instability alarm, which switches on when a mode of the dynamics is confidently growing."""

import copy
import math
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamlls._base.arrays import Floats, as_samples
from streamlls._base.errors import InputError, band, number
from streamlls._base.pickling import picklable
from streamlls._detectors.detector import Gauge
from streamlls._detectors.instability.bursts.calibrated import Calibrated
from streamlls._detectors.instability.bursts.follower import Place
from streamlls._detectors.instability.drivers import CHANNEL_FIELDS, described
from streamlls._detectors.instability.events import Stability, Stable, Unstable
from streamlls._detectors.instability.finding import Finding
from streamlls._detectors.instability.fitted import FittedAlarm
from streamlls._detectors.instability.noise_colour import Colour
from streamlls._detectors.instability.rhythms import HOP, PIECE, Peak, Rhythms
from streamlls._detectors.instability.warning import Window, leading, window_length
from streamlls._signal.events import Event

# With a negative growth rate, the running value is checked this many times in a stability window.
# It must pass this many checks in a row to fire.
_LOOKS = 4
# A burst that continues after a gap of up to this length counts as the same burst.
_BURST_GAP_SECONDS = 5.0


@picklable
class InstabilityTrigger(FittedAlarm):
    """The instability alarm: emit ``unstable`` when a mode starts to grow, then ``stable``.

    A mode is one pattern of activity, with a frequency and a growth rate. The alarm fires when the
    lower confidence bound of a mode's growth rate exceeds ``growth_rate``, and the mode is also
    larger than it ordinarily gets. Modes are found by fitting models to the most recent samples,
    and by following spectral peaks, which show a rhythm even in one noisy, oversampled channel.

    With a ``baseline``, it also fires on a burst: a rhythm that reaches full size within a few
    cycles, such as a spindle or a seizure. ``stable`` then follows when the burst ends.

    Args:
        rate: Samples per second.
        growth_rate: The rate to exceed, per second, in the ``log`` convention. 0 is the boundary
            between decay and growth. A negative value gives early warning of a mode that is
            approaching the boundary, however small the mode is.
        confidence: The one-sided confidence of the bound.
        release_confidence: The alarm switches off when its confidence in the growth falls below
            this.
        refractory: The minimum time from one ``unstable`` to the next, in seconds.
        frequency_band: A pair (low, high) in Hz. Modes outside it are ignored.
        baseline: Ordinary signal from which to set the threshold; it may contain a few episodes.
            Give a number of seconds to use the start of the stream, during which nothing fires, or
            give the samples of an earlier recording.
        false_alarms_per_hour: The false-alarm budget, 1 by default. A larger budget finds fainter
            bursts, and sooner. It needs a baseline.
        stability_rate: Also emit `stability` as an event, this many times a second.
        stability_window: How many seconds of signal `stability` is estimated from. The default is 2
            s, but at least 500 and at most 20,000 samples.
        order: How many past samples predict the next in the models. A single channel always uses at
            least 8.
        channels: Names for the channels, used in events and messages.

    Example:
        >>> from streamlls import InstabilityTrigger, simulate
        >>> couplings = [simulate.rotation(0.9, 0.25), simulate.rotation(1.02, 0.25)]
        >>> signal = simulate.switching_var(couplings, [1000, 300], seed=1)
        >>> (event,) = InstabilityTrigger(rate=250.0).update(signal.samples)
        >>> event.kind, event.detected_index > 1000, round(event.frequency)
        ('unstable', True, 10)
    """

    _calibrated: Calibrated | None = None  # Set only if there is a baseline.
    _drivers: dict[str, Any] | None = None  # The channels that the last `Unstable` named.
    _bound = math.nan  # The lower bound in the last `Stability` event.

    _limit: float

    def __init__(
        self,
        rate: float = 1.0,
        growth_rate: float = 0.0,
        confidence: float = 0.999,
        *,
        release_confidence: float = 0.5,
        refractory: float = 0.0,
        frequency_band: Sequence[float] | None = None,
        baseline: float | ArrayLike | None = None,
        false_alarms_per_hour: float | None = None,
        stability_rate: float | None = None,
        stability_window: float | None = None,
        order: int = 1,
        channels: Sequence[str] | None = None,
    ) -> None:
        super().__init__(rate, order, channels)
        limit = 10 * self._rate
        self._radius = math.exp(number("growth_rate", growth_rate, -limit, limit) / self._rate)
        self._confidence = number("confidence", confidence, above=0.5, below=1)
        self._release = number("release_confidence", release_confidence)
        if not 0.5 <= self._release <= self._confidence:
            raise InputError(f"release_confidence must be from 0.5 to {self._confidence:g}")
        self._refractory = number("refractory", refractory) * self._rate
        if self._refractory < 0:
            raise InputError(f"refractory must be 0 or more seconds, not {refractory}")
        self._band = band("frequency_band", (0, None) if frequency_band is None else frequency_band)
        if self._band[0] > self._rate / 2:
            raise InputError(f"frequency_band is above {self._rate / 2:g} Hz, half the rate")
        self._fired_at, self._fire_again = -math.inf, False
        self._mixing: tuple[Floats, tuple[str, ...]] | None = None
        self._set_up(stability_window, stability_rate)
        per_hour = 1.0 if false_alarms_per_hour is None else false_alarms_per_hour
        if isinstance(baseline, Real | str):
            seconds = number("baseline", baseline, above=0)
            self._calibrate(seconds * self._rate, per_hour).announce(seconds)
        elif baseline is not None:
            self._learn(as_samples(getattr(baseline, "samples", baseline), series=True), per_hour)
        elif false_alarms_per_hour is not None:
            raise InputError("the instability alarm's false_alarms_per_hour needs a baseline")

    @property
    def unstable(self) -> bool:
        """Whether the alarm is on: it has emitted ``unstable``, and no ``stable`` since."""
        if self._channels is None:
            return False
        held = self._rhythms.held is not None
        return held or self._burst is not None or self._scale > 0 or self._near >= _LOOKS

    @property
    def stability(self) -> Stability | None:
        """The least stable mode of the last ``stability_window``, or None before any sample."""
        return None if self._newest is None else self._stability(*self._newest)

    def flush(self) -> list[Event]:
        """End the stream and return its last events. Samples fed later start afresh."""
        if self._channels is not None:
            self._start_afresh(self._index)
            self._colour = Colour(self._channels, int(self._lengths[0]))
            self._watch(self._channels)
        events = super().flush()
        if self._in_baseline and self._index:
            message = "the recording ended within the baseline, so no instability could be reported"
            events.append(self._status("never armed", message, self._index - 1))
        return events

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "_bar" not in state:  # The first release had only the test of `FittedAlarm`.
            self._set_up(None, None)
            if self._channels is not None:
                self._watch(self._channels)
        vars(self).pop("_notices", None)
        if (older := vars(self).pop("_learning", None)) is not None:
            # A baseline of the second release kept no bursts, so it starts again from here.
            self._calibrate(older.stop, older._per_hour)
            self._limit = max(self._limit, older.bound)

    @property
    def _burst(self) -> Place | None:
        return None if self._calibrated is None else self._calibrated.bursts.held

    @property
    def _in_baseline(self) -> bool:
        return self._calibrated is not None and not self._calibrated.calibrator.armed

    def _use_components(self, components: Floats, channels: tuple[str, ...]) -> None:
        """Report modes in the channels, and not in their components."""
        self._mixing = components, channels

    def _begin_blank(self) -> None:
        """Stay on through a blank, or one episode would trigger a new stimulus after each blank."""
        self._blanked = True

    def _announce_again(self, kind: str) -> None:
        if kind == Unstable.kind:
            self._fire_again = self.unstable

    def _leave_out(self, loads: Floats, changed: NDArray[np.bool_]) -> list[Event]:
        events: list[Event] = []
        burst = self._burst
        if burst is not None and changed[burst[1]]:
            burst = None
        if self.unstable and burst is None:
            self._let_go(self._index, None, events)
        self._start_afresh(self._index)
        self._rhythms.restart(self._index)
        self._window = Window(self._span, len(changed))
        if self._calibrated is not None:
            self._calibrated.bursts.learn_again(changed)
            self._calibrated.bursts.held = burst  # One episode must not fire twice.
        return events

    def _gauge(self) -> Gauge:
        """Return the burst score and its threshold.

        Without a baseline, return the running value's lower bound and ``growth_rate`` instead.
        """
        if self._calibrated is None:
            return Gauge(self._bound, math.log(self._radius) * self._rate)
        calibrator = self._calibrated.calibrator
        if not calibrator.armed:
            return Gauge(math.nan, math.nan, calibrator.left(self._index))
        return Gauge(calibrator.recent(0), calibrator.thresholds[0])

    def _set_up(self, window: float | None, rate: float | None) -> None:
        self._span = window_length(window, self._rate)
        self._every = 0  # Samples from one `Stability` event to the next.
        if rate is not None:
            self._every = max(1, round(min(self._rate / number("stability_rate", rate, 0), 1e18)))
        # Samples between checks for early warning, or 0 if the growth rate is not negative.
        self._look = self._span // _LOOKS if self._radius < 1 else 0
        self._bar = float(self._radius >= 1)  # The minimum `Finding.excess` to fire.
        self._limit = math.log(self._radius)  # The growth rate per sample needed for early warning.
        self._near = 0  # How many checks in a row have exceeded that rate.
        self._newest: tuple[int, float] | None = None
        self._blanked = False
        self._streaks = {}

    def _watch(self, channels: int) -> None:
        self._rhythms = Rhythms(self._rate, channels, self._angles, math.log(self._radius))
        self._window = Window(self._span, channels)

    def _capacity(self, channels: int) -> int:
        self._watch(channels)
        if self._calibrated is not None:
            self._calibrated.prepare(channels)
        return super()._capacity(channels)

    def _calibrate(self, length: float, per_hour: float) -> Calibrated:
        slowest = max(math.log(self._radius), 0.0)
        self._calibrated = Calibrated(self._rate, per_hour, length, self._angles, slowest)
        if self._channels is not None:
            self._calibrated.prepare(self._channels)
        return self._calibrated

    def _learn(self, earlier: Floats, per_hour: float) -> None:
        trial = copy.deepcopy(self)
        trial._every, learnt = 0, trial._calibrate(len(earlier), per_hour)
        trial.update(earlier)
        learnt.end_recording(len(earlier))
        self._prepare(earlier.shape[1])
        self._calibrated, self._limit, self._bar = learnt, trial._limit, trial._bar

    def _interrupt(self, reason: str, events: list[Event]) -> None:
        super()._interrupt(reason, events)
        if self._calibrated is not None:
            self._calibrated.bursts.interrupt()

    def _step(self, sample: np.ndarray, events: list[Event]) -> bool:
        index, calibrated = self._index, self._calibrated
        if not (index + 1) % HOP or (calibrated is not None and calibrated.busy):
            return False
        for step in (self._look, self._every):
            if step and not (index + 1) % step:
                return False
        if (samples := self._step_row(sample)) is None:
            return False
        if calibrated is not None:
            calibrated.take(samples, index)
        self._rhythms.add(samples, index, self._confidence)
        self._window.add(samples, index)
        self._examine(self._count - 1, events)
        self._newest = index, self._times.item(self._count - 1)
        if calibrated is not None:
            self._judge_burst(calibrated, events)
        return True

    def _take(self, samples: Floats, events: list[Event]) -> None:
        if self._gap:
            self._end_gap(events)
            self._resume(events)
        while len(samples):
            piece = samples[:PIECE]
            if (calibrated := self._calibrated) is not None:
                # The test for bursts goes first, and stops at the first sample where it may fire or
                # release. The other tests then catch up to that sample.
                piece = piece[: calibrated.take(piece, self._index)]
                self._send_statuses(calibrated, self._index, events)
            self._take_piece(piece, events)
            if calibrated is not None:
                self._judge_burst(calibrated, events)
            samples = samples[len(piece) :]

    def _send_statuses(self, calibrated: Calibrated, index: int, events: list[Event]) -> None:
        events += [self._status(*notice, index) for notice in calibrated.calibrator.notified()]

    def _judge_burst(self, calibrated: Calibrated, events: list[Event]) -> None:
        bursts, index = calibrated.bursts, self._index - 1
        if (decay := bursts.ending(calibrated.threshold, self._confidence)) is not None:
            self._let_go(index, decay, events)
        elif (place := calibrated.crossing()) is not None:
            if self._sought(index)[1] < math.inf:
                self._fire(index, bursts.hold(place, self._confidence), events)
                bursts.held = place
            elif self.unstable and bursts.held is None:
                # The growing mode has become a burst. It must not fire again when it saturates.
                bursts.hold(place, self._confidence)
                self._scale, self._rhythms.held, self._near = 0, None, 0
        calibrated.end_piece(self.unstable)

    def _take_piece(self, samples: Floats, events: list[Event]) -> None:
        """Run the three tests of growth in step, so that their events come in order of sample."""
        first, end = self._index, self._index + len(samples)
        peaks = self._rhythms.add(samples, first, self._confidence)[::-1]
        while self._index < end:
            due = self._rhythms.due(self._index)
            stop = int(min(end, due, peaks[-1].stop if peaks else end))
            for step in (self._look, self._every):
                if step:
                    stop = min(stop, (self._index // step + 1) * step)
            part = samples[self._index - first : stop - first]
            self._window.add(part, self._index)
            super()._take(part, events)
            self._newest = stop - 1, self._clock(stop - 1)
            if stop == due and self._rhythms.held and not self._rhythms.holds(stop, self._release):
                last = self._rhythms.finding(self._rhythms.held, self._confidence)
                self._let_go(stop - 1, last, events)
            while peaks and peaks[-1].stop == stop:
                self._judge_peak(peaks.pop(), events)
            if self._look and not stop % self._look:
                self._judge_damped(stop - 1, events)
            if self._every and not stop % self._every:
                events.append(running := self._stability(*self._newest))
                self._bound = running.bound

    def _resume(self, events: list[Event]) -> None:
        """Handle the first sample after a gap.

        After a long gap, the stored rows are out of date and the signal's level may have moved, so
        they are excluded from further fits.
        """
        blanked, self._blanked = self._blanked, False
        gap = self._index - self._indices[self._count - 1] if self._count else 0
        # A step in level looks like a mode with a growth rate of 0. Only a negative `growth_rate`
        # fires on that, so otherwise the rows can be kept across a blank.
        if gap <= self._lengths[0] or (blanked and (self.unstable or self._radius >= 1)):
            return
        held = self._rhythms.held
        bridged = self._burst is not None and gap <= _BURST_GAP_SECONDS * self._rate
        if self.unstable and not bridged and (held is None or gap > held.length):
            # The mode could not be followed through the gap. Switch off, so that the alarm can fire
            # again if the mode is still growing.
            self._let_go(self._index, None, events)
        self._forgotten = self._seen

    def _judge_peak(self, peak: Peak, events: list[Event]) -> None:
        rhythms, (confidence, bar) = self._rhythms, self._sought(peak.stop - 1)
        if bar == math.inf:
            return
        found = rhythms.finding(peak, confidence)
        # Noise can swell a rhythm briefly. So the spectral test requires an unusually large
        # amplitude even when `growth_rate` is negative.
        large = found.excess >= max(bar, 1.0)
        inside = self._angles[0] <= found.angle <= self._angles[1]
        if large and inside and self._offer(peak.stop - 1, found, events):
            rhythms.held = peak

    def _judge_damped(self, index: int, events: list[Event]) -> None:
        """Give early warning from the running value, which sensor noise does not bias downwards."""
        modes, held = self._window.modes(), self._near >= _LOOKS
        angles = max(self._angles[0], 4 * np.pi / self._span), self._angles[1]
        found = leading(modes, angles, self._release if held else self._confidence)
        bound = -math.inf if found is None else found.growth - found.margin
        if self._in_baseline:
            self._limit = max(self._limit, bound)
        elif bound <= self._limit:
            self._near = 0
            if held:
                self._let_go(index, leading(modes, angles, self._confidence), events)
        elif self._sought(index)[1] < math.inf:
            if self._near < _LOOKS - 1:
                self._near += 1
            elif found := leading(modes, angles, self._confidence):
                self._fire(index, found, events)
                self._near = _LOOKS

    def _sought(self, index: int) -> tuple[float, float]:
        rested = not self.unstable and index - self._fired_at >= self._refractory
        if not rested and not self._fire_again:
            return self._confidence, math.inf
        if self._calibrated is None or self._in_baseline or self._radius < 1:
            return self._confidence, self._bar
        return self._confidence, max(self._bar, self._calibrated.least_excess)

    def _offer(self, index: int, finding: Finding, events: list[Event]) -> bool:
        if self._calibrated is None or not self._in_baseline:
            self._fire(index, finding, events)
            return True
        if finding.excess < math.inf and self._radius < 1:
            self._bar = max(self._bar, finding.excess)
        elif finding.excess < math.inf:
            self._calibrated.note_growth(finding.excess)
        return False

    def _fire(self, index: int, finding: Finding, events: list[Event]) -> None:
        fields = self._describe(index, self._clock(index), finding)
        self._drivers = {name: fields[name] for name in CHANNEL_FIELDS}
        events.append(Unstable(**fields))
        if self._calibrated is not None:
            self._calibrated.bursts.held = None
            if not self._fire_again:
                self._calibrated.calibrator.spend(index)
                self._send_statuses(self._calibrated, index, events)
        self._fired_at, self._fire_again = index, False
        self._scale, self._rhythms.held, self._near = 0, None, 0

    def _let_go(self, index: int, finding: Finding | None, events: list[Event]) -> None:
        fields = self._describe(index, self._clock(index), finding)
        if self._drivers and not math.isnan(fields["growth_rate"]):
            # Name the same channels as at onset: the mode may have become too faint to show them.
            fields |= self._drivers
        events.append(Stable(**fields))
        self._start_afresh(index + 1)  # The episode's own samples must not fire it again.

    def _start_afresh(self, index: int) -> None:
        rows = int(np.searchsorted(self._indices[: self._count], index))
        self._forgotten, self._scale, self._near = self._seen - self._count + rows, 0, 0
        self._fire_again = False
        self._rhythms.forget(index)
        if self._calibrated is not None:
            self._calibrated.bursts.forget(index)

    def _stability(self, index: int, time: float) -> Stability:
        found = leading(self._window.modes(), self._angles, self._confidence)
        upper = math.nan if found is None else (found.growth + found.margin) * self._rate
        return Stability(**self._describe(index, time, found), upper_bound=upper)

    def _describe(self, index: int, time: float, finding: Finding | None) -> dict[str, Any]:
        when = {"detected_index": index, "detected_time": time}
        return when | described(finding, self._rate, self._steps(index), self._names, self._mixing)
