"""The regime alarm: detects lasting changes, judged against the recording's own variability."""

import copy
import math
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamlls._base.arrays import Floats, as_samples
from streamlls._base.errors import InputError, number
from streamlls._base.pickling import picklable
from streamlls._detectors.detector import Detector, Gauge
from streamlls._detectors.regime.bar import THRESHOLD, CalibratedBar
from streamlls._detectors.regime.events import Regime
from streamlls._detectors.regime.explain import explain
from streamlls._detectors.regime.follow import follow
from streamlls._detectors.regime.local_models import (
    HISTORY,
    HOPS,
    WINDOW,
    LocalModels,
    group_width,
    new_models,
)
from streamlls._detectors.regime.votes import Rules, new_votes, upgraded
from streamlls._detectors.strongest import strongest_channels
from streamlls._signal.events import Event

MAX_CHANNELS, MAX_TIMESCALE = 256, 1e9
# The shortest side of a split is this share of the timescale, so that a regime as short as the
# timescale is detected before it ends.
_SIDE = 0.75
_DEFAULT_SAMPLES, _DEFAULT_SECONDS = 300, 1.0
_MOST_WAITING = 256
# A baseline is at least this many times as long as it takes to judge one split.
_BASELINE_SPLITS = 4


@picklable
class RegimeDetector(Detector):
    """The regime alarm: emit a ``regime`` event when the dynamics change and stay changed.

    The alarm describes short windows of the signal, of eight lengths, by local linear models. It
    fires when it finds a moment such that the windows on each side resemble one another more than
    they resemble those on the other side. The event comes about one ``timescale`` after a clear
    change, and later after a subtle one. No baseline is needed.

    Args:
        rate: Samples per second.
        timescale: The shortest regime that matters, in seconds. The default is 300 samples or 1 s,
            whichever is longer, and more with many channels. With the default, a quick run of
            events also makes the next need more evidence.
        baseline: Ordinary signal from which to set the threshold to meet the budget. Give a number
            of seconds to use the start of the stream, or give the samples of an earlier recording.
            A baseline that is too short is extended into the stream. Until it ends, the alarm fires
            at its default threshold.
        false_alarms_per_hour: The false-alarm budget, 1 by default. It needs a baseline.
        channels: Names for the channels, used in events.

    Example:
        >>> from streamlls import RegimeDetector, simulate
        >>> couplings = [simulate.rotation(0.95, 0.25), simulate.rotation(0.95, 0.75)]
        >>> signal = simulate.switching_var(couplings, [2500, 2500], seed=0)
        >>> (event,) = RegimeDetector(rate=250.0).update(signal.samples)
        >>> event.kind, round(event.time)
        ('regime', 10)
    """

    _bar: CalibratedBar | None = None
    _budget: tuple[float, float] | None = None  # Alarms an hour, and the baseline's samples.
    _parked: tuple[Any, ...] | None = None  # The state saved when a channel failed.
    _whole, _evidence = True, math.nan
    _models: LocalModels
    _began: int

    def __init__(
        self,
        rate: float = 1.0,
        timescale: float | None = None,
        *,
        baseline: float | ArrayLike | None = None,
        false_alarms_per_hour: float | None = None,
        channels: Sequence[str] | None = None,
    ) -> None:
        super().__init__(rate, channels)
        self._fixed = timescale is not None
        samples = min(max(_DEFAULT_SAMPLES, _DEFAULT_SECONDS * self._rate), MAX_TIMESCALE)
        if timescale is not None:
            samples = number("timescale", timescale, above=0) * self._rate
        if samples > MAX_TIMESCALE:
            raise InputError(
                f"a timescale of {timescale:g} s is {samples:.3g} samples, beyond the limit of "
                f"{MAX_TIMESCALE:.0e}; it is in seconds"
            )
        self._too_short = _SIDE * samples < 4 * WINDOW
        self._side = max(int(_SIDE * samples), 4 * WINDOW)
        self._rules = _rules(self._fixed)
        self._count = self._waiting = 0
        self._mixing: tuple[Floats, tuple[str, ...]] | None = None
        if baseline is None and false_alarms_per_hour is not None:
            raise InputError("the regime alarm's false_alarms_per_hour needs a baseline")
        given = 1.0 if false_alarms_per_hour is None else false_alarms_per_hour
        per_hour = number("false_alarms_per_hour", given, above=0)
        if isinstance(baseline, Real | str):
            self._budget = per_hour, number("baseline", baseline, above=0) * self._rate
        elif baseline is not None:
            self._learn(as_samples(getattr(baseline, "samples", baseline), series=True), per_hour)

    @property
    def timescale(self) -> float:
        """The shortest regime that the alarm looks for, in seconds."""
        return self._side / _SIDE / self._rate

    def flush(self) -> list[Event]:
        """End the stream and return its last events. Samples fed later start afresh."""
        events = super().flush()
        if 0 < self._count < (needed := self._fewest):
            message = (
                f"no regime could be reported: at a timescale of {self.timescale:.3g} s that needs "
                f"{needed:,} samples, not {self._count:,}"
            )
            events.append(self._status("never armed", message, self._index - 1))
        if self._count:
            self._start_afresh(self._buffer.shape[1])
        return events

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "_least_side" in state:  # An earlier release, whose timescale could grow.
            self._side = vars(self).pop("_least_side")
            self._rules = _rules(self._fixed)
            if "_votes" in state:
                self._votes = upgraded(vars(self)["_votes"])

    @property
    def _fewest(self) -> int:
        """The samples that it takes to judge one split."""
        return 2 * self._side + 2 * (WINDOW << self._stage)

    def _learn(self, samples: Floats, per_hour: float) -> None:
        """Calibrate on an earlier recording. Only the calibrator is kept, and not the windows."""
        trial = copy.deepcopy(self)
        # The calibrator can be armed only once the stream begins, and not within this recording.
        trial._budget = per_hour, len(samples)
        trial.update(samples)
        trial.flush()
        self._prepare(samples.shape[1])
        assert trial._bar
        self._bar = trial._bar
        # If the recording was too short, the baseline continues in the stream.
        self._bar.calibrator.baseline = 0

    def _use_components(self, components: Floats, channels: tuple[str, ...]) -> None:
        """Report a change in the channels, and not in their components."""
        self._mixing = components, channels

    def _leave_out(self, loads: Floats, changed: NDArray[np.bool_]) -> list[Event]:
        """Start afresh when channels fail or recover.

        If all channels are back before one split could have been judged, restore the state from
        before the failure instead, as if the failure had been a gap.
        """
        whole, parked = not loads.size, self._parked
        if self._whole:
            self._parked, self._parked_at = (
                (self._models, self._votes, self._count, self._began),
                self._index,
            )
        if whole and parked is not None and self._index - self._parked_at < self._fewest:
            self._models, self._votes, self._count, self._began = parked
        else:
            self._start_afresh(len(changed))
        self._whole, self._parked = whole, None if whole else self._parked
        return []

    def _gauge(self) -> Gauge:
        """Return the evidence and its threshold. This alarm can fire during a baseline too."""
        return Gauge(self._evidence, self._bar.threshold if self._bar else THRESHOLD)

    def _start(self, channels: int) -> int:
        if channels > MAX_CHANNELS:
            raise InputError(
                f"the regime alarm takes up to {MAX_CHANNELS} channels, not {channels}: choose "
                "some, or use principal components (pca)"
            )
        # The shortest windows are a twelfth of a side, or longer if many channels need the rows.
        stage = math.ceil(math.log2(8 * group_width(channels) / WINDOW))
        if self._fixed:
            stage = min(stage, int(math.log2(self._side / (4 * WINDOW))))
        self._stage = max(0, stage, int(math.log2(self._side / (12 * WINDOW))))
        self._side = max(self._side, 4 * WINDOW << self._stage)
        self._buffer = np.empty((min(WINDOW << self._stage, _MOST_WAITING), channels))
        self._start_afresh(channels)
        if self._budget:
            self._bar = CalibratedBar(self._rate, *self._budget, _BASELINE_SPLITS * self._fewest)
        return len(self._buffer)

    def _start_afresh(self, channels: int) -> None:
        self._models, self._votes = new_models(channels, self._stage), new_votes()
        self._count = self._began = 0

    def _step(self, sample: np.ndarray, events: list[Event]) -> bool:
        if not (self._count + self._waiting + 1) % len(self._buffer):
            return False
        self._buffer[self._waiting] = sample
        self._waiting += 1
        self._index += 1
        return True

    def _consume(self, samples: Floats, events: list[Event]) -> None:
        # Nothing is decided between the ends of windows, so single samples wait for the next.
        waiting, size = self._waiting, len(self._buffer)
        if (self._count + waiting) % size + len(samples) < size:
            self._buffer[waiting : waiting + len(samples)] = samples
            self._waiting += len(samples)
            return
        self._follow_waiting(events)
        self._follow(samples, self._index, events)

    def _interrupt(self, reason: str, events: list[Event]) -> None:
        """Join the samples across a gap. That spoils a few windows, but each has only one vote."""
        self._follow_waiting(events)

    def _follow_waiting(self, events: list[Event]) -> None:
        waiting, self._waiting = self._waiting, 0
        self._follow(self._buffer[:waiting], self._index - waiting, events)

    def _follow(self, samples: Floats, index: int, events: list[Event]) -> None:
        if self._too_short and len(samples):
            self._too_short = False
            message = f"a regime needs {round(self._side / _SIDE)} samples, so the timescale is"
            events.append(self._status("timescale", f"{message} {self.timescale:.3g} s", index))
        times, done = self._clock.every(index, len(samples), 1), 0
        work = np.empty(self._models.grams.shape[2])
        while done < len(samples):
            stop, threshold = len(samples), THRESHOLD
            if self._bar:
                stop, threshold = done + self._bar.wanted(index + done), self._bar.threshold
                self._send_statuses(index + done, events)
            rest = samples[done:stop], times[done:stop], index + done, self._count
            limits = self._side, self._began, threshold
            taken, level, onset, score, evidence = follow(
                self._models, self._votes, self._rules, *rest, *limits, work
            )
            done, self._count = done + taken, self._count + taken
            self._evidence = evidence if math.isfinite(evidence) else self._evidence
            if self._bar:
                self._bar.learn(taken, evidence)
            if level >= 0:
                self._report(index + done - 1, level, onset, score, evidence - threshold, events)
                self._began = onset

    def _send_statuses(self, index: int, events: list[Event]) -> None:
        assert self._bar
        events += [self._status(*notice, index) for notice in self._bar.calibrator.notified()]

    def _report(
        self, index: int, level: int, onset: int, score: float, margin: float, events: list[Event]
    ) -> None:
        found = explain(self._models, level, self._began, onset, self._count)
        hop = onset // (HOPS << self._stage + level) % (2 * HISTORY)
        shares, names = found.shares, self._names
        if self._mixing is not None:
            shares, names = shares @ self._mixing[0] ** 2, self._mixing[1]
        regime = Regime(
            index=int(self._votes.indices[level, hop]),
            detected_index=index,
            time=float(self._votes.times[level, hop]),
            detected_time=self._clock(index),
            score=score,
            threshold=score - margin,
            frequency=found.frequency * self._rate,
            frequency_band=(float(found.band[0] * self._rate), float(found.band[1] * self._rate)),
            power_ratio=found.power_ratio,
            **strongest_channels(shares, names),
        )
        events.append(regime)
        if self._bar and self._bar.calibrator.armed:
            self._bar.calibrator.spend(index)
            self._send_statuses(index, events)


def _rules(fixed: bool) -> Rules:
    """Return the rules. If the user ``fixed`` the timescale, youth and fatigue are turned off."""
    return Rules(youth=0.0, fatigue=0.0) if fixed else Rules()
