"""The change alarm: detects abrupt changes in the dynamics, within a false-alarm budget."""

import copy
import math
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamlls._base.arrays import Floats, as_samples
from streamlls._base.errors import InputError, flag, number
from streamlls._base.pickling import picklable
from streamlls._detectors.alarm import BATCH
from streamlls._detectors.calibrator import Calibrator
from streamlls._detectors.change import persistence
from streamlls._detectors.change.erratic import ErraticChannels
from streamlls._detectors.change.events import Change
from streamlls._detectors.change.largest_root import FEW_CHANNELS, best_split
from streamlls._detectors.change.scan import CROSSED, FINISHED
from streamlls._detectors.change.scanning import SCAN, ScanningAlarm
from streamlls._detectors.change.threshold import gaussian_threshold
from streamlls._detectors.detector import Gauge
from streamlls._signal.events import Event

_FEWEST_SCORES = 100
MOST_ALARMS_A_SAMPLE = 0.02


@picklable
class ChangeDetector(ScanningAlarm):
    """The change alarm: emit a ``change`` event when the dynamics or their noise change abruptly.

    At each sample, the alarm tries many recent moments as the time of a change. It scores each by
    how much better two models, one before and one after, fit the signal than a single model. After
    firing, it forgets the earlier samples, and needs ``3 * (order + 1) * (channels + 1)`` new ones
    before it can fire again.

    With a baseline, it also fires when the model's prediction errors have stayed large for about
    1.5 s. This finds lasting changes in recordings whose brief artefacts would otherwise hide them.

    Args:
        rate: Samples per second.
        false_alarms_per_hour: The false-alarm budget: how often it may fire when nothing changes.
        baseline: Ordinary signal from which to set the threshold. Give a number of seconds to use
            the start of the stream, during which nothing fires, or give the samples of an earlier
            recording. The threshold goes on adapting afterwards. Without a baseline, the threshold
            assumes Gaussian data, and real recordings usually exceed the budget.
        ignore_spikes: Leave out isolated outlying samples. An abrupt change is then found
            ``order + 1`` samples later.
        order: How many past samples predict the next.
        channels: Names for the channels, used in messages.

    Example:
        >>> from streamlls import ChangeDetector, simulate
        >>> couplings = [simulate.rotation(0.9, 0.4), simulate.rotation(0.9, -0.4)]
        >>> signal = simulate.switching_var(couplings, [2000, 500], seed=0)
        >>> events = ChangeDetector(rate=250.0).update(signal.samples)
        >>> [round(event.detected_time) for event in events if event.kind == "change"]
        [8]
    """

    # These matter only with a baseline. The defaults also serve older pickles that lack them.
    _persistent: Sequence[persistence.Persistence] = ()
    _erratic: ErraticChannels | None = None
    _restarted = -1

    def __init__(
        self,
        rate: float = 1.0,
        false_alarms_per_hour: float = 1.0,
        baseline: float | ArrayLike | None = None,
        *,
        ignore_spikes: bool = False,
        order: int = 1,
        channels: Sequence[str] | None = None,
    ) -> None:
        super().__init__(rate, order, channels)
        self._per_hour = number("false_alarms_per_hour", false_alarms_per_hour, above=0)
        if not 1e-15 <= self._per_sample <= MOST_ALARMS_A_SAMPLE:
            raise InputError(
                f"{self._per_hour:g} false alarms an hour at {self._rate:g} Hz is one in "
                f"{1 / self._per_sample:.3g} samples; the budget must be one in 50 to one in 1e15"
            )
        self._ignore_spikes = flag("ignore_spikes", ignore_spikes)
        self._baseline_length: float | None = None
        self._restart()
        if isinstance(baseline, Real | str):
            self._baseline_length = number("baseline", baseline, above=0) * self._rate
        elif baseline is not None:
            self._learn(as_samples(getattr(baseline, "samples", baseline), series=True))

    @property
    def threshold(self) -> float | None:
        """The score above which the alarm fires, or None before any sample or during a baseline."""
        if self._channels is None or not self._calibrator.armed:
            return None
        return self._calibrator.thresholds[SCAN]

    def flush(self) -> list[Event]:
        """End the stream and return its last events. Samples fed later start afresh."""
        events = super().flush()
        if self._baseline_length is not None and self.threshold is None and self._index:
            message = "the recording ended within the baseline, so no change could be reported"
            events.append(self._status("never armed", message, self._index - 1))
        self._forget()
        return events

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if (budget := vars(self).pop("_budget", None)) is None:
            return
        # The first two releases learnt nothing after the baseline, so their thresholds stay fixed.
        # A baseline that was under way goes on to its end with the samples that are still to come.
        under_way, stop = vars(self).pop("_baseline"), vars(self).pop("_baseline_stop")
        self._per_hour, self._baseline_length = budget.per_hour, stop if under_way else None
        if self._channels is not None and under_way:
            self._calibrate(self._channels)
        elif self._channels is not None:
            scan = budget.threshold * (getattr(budget, "caution", 1) if self._persistent else 1)
            fixed = [
                scan,
                *(vars(test).pop("threshold") ** persistence.POWER for test in self._persistent),
            ]
            self._calibrator = Calibrator(self._rate, self._per_hour, fixed)
        if self._channels is not None:
            self._calibrator.notices = budget.notices

    @property
    def _per_sample(self) -> float:
        return self._per_hour / 3600 / self._rate

    def _end_lead_in(self) -> None:
        """Start afresh: components look stronger in the samples that they were learnt on."""
        self._forget()

    def _leave_out(self, loads: Floats, changed: NDArray[np.bool_]) -> list[Event]:
        self._forget()
        if self._erratic is not None and not self._calibrator.armed:
            # Otherwise a channel that may recover would be judged railed, and dropped for good.
            self._erratic.start_again()
        return []

    def _distrust_recent(self, lost: NDArray[np.bool_]) -> None:
        calibrator = self._calibrator
        calibrator.distrust_recent()
        if self._erratic is not None and not calibrator.armed and self._erratic.fail(lost):
            calibrator.start_again()

    def _gauge(self) -> Gauge:
        calibrator, count = self._calibrator, self._count
        threshold = calibrator.thresholds[SCAN]
        if not calibrator.armed:
            return Gauge(math.nan, math.nan, calibrator.left(self._index))
        if calibrator.learning:
            shares = (calibrator.recent(at) / bar for at, bar in enumerate(calibrator.thresholds))
            return Gauge(max(shares) * threshold, threshold)
        scores = self._scan.scores[max(self._shortest, count - math.ceil(self._rate)) : count]
        return Gauge(float(scores.max(initial=0.0)), threshold)

    def _forget(self) -> None:
        self._count = 0
        self._restart()
        for test in self._persistent:
            test.restart()

    def _learn(self, samples: Floats) -> None:
        """Calibrate on an earlier recording, by running a copy of the alarm over it."""
        # A baseline that is too short is refused below, in terms of samples.
        needed, railed = self._fewest(samples.shape[1]), None
        self._baseline_length = max(len(samples), needed)
        # If railed channels are found, run again with them left out from the start.
        for _ in range(2):
            trial = copy.deepcopy(self)
            trial._erratic = railed
            trial.update(samples)
            if not (railed := trial._erratic) or not railed.railed:
                break
        if trial._channels is None or trial._calibrator.seen < needed:
            raise InputError(f"the baseline needs {needed} samples that are not missing")
        self._prepare(samples.shape[1])
        self._calibrator, self._erratic = trial._calibrator, trial._erratic
        self._arm()

    def _fewest(self, channels: int) -> int:
        """Return the minimum length of a baseline, in samples."""
        return 3 * (self._order + 1) * (channels + 1) + _FEWEST_SCORES + self._order

    def _capacity(self, channels: int) -> int:
        length, needed = self._baseline_length, self._fewest(channels)
        if length is not None and length < needed:
            raise InputError(
                f"a baseline for {channels} channels needs {needed} samples, which is "
                f"{needed / self._rate:.3g} s, not {length / self._rate:g} s"
            )
        self._calibrate(channels)
        if length is None:
            message = (
                f"without a baseline, the false-alarm budget of {self._per_hour:g} an hour holds "
                "only for Gaussian data that the model fits; real recordings raise far more, so "
                "give one"
            )
            self._calibrator.notify("no baseline", message)
        else:
            message = f"no change is reported in the first {length / self._rate:g} s"
            self._calibrator.notify("baseline", message)
        return super()._capacity(channels)

    def _calibrate(self, channels: int) -> None:
        # A short baseline can look calm by chance, so the Gaussian threshold is the scan's floor.
        floors = [gaussian_threshold(self._per_sample, 1 + (self._order + 1) * channels)]
        if self._baseline_length is not None:
            self._persistent = persistence.persistence_tests(self._rate, channels, self._order)
            self._erratic = self._erratic or ErraticChannels(channels)
            floors += [size**persistence.POWER for size in persistence.LEAST_SIZES]
        length, fewest = self._baseline_length, self._fewest(channels)
        self._calibrator = Calibrator(self._rate, self._per_hour, floors, length, fewest, [SCAN])

    def _step(self, sample: np.ndarray, events: list[Event]) -> bool:
        first, index, calibrator = self._count, self._index, self._calibrator
        if not self._warm or not calibrator.armed or calibrator.notices:
            return False
        if index < self._ignored_until or (self._erratic is not None and self._erratic.railed):
            return False
        for test in self._persistent:
            if test.wanted == 1:
                return False
        if (samples := self._step_row(sample)) is None:
            return False
        outcome, row = self._advance(first, first + 1)
        if outcome != FINISHED:
            self._ready(self._act_on(outcome, row, events))
        for test in self._persistent if outcome != CROSSED else ():
            test.add(samples, index, self._clock)
        if calibrator.learning:
            calibrator.note(SCAN, self._scan.scores.item(first) * (outcome == FINISHED))
            calibrator.advance(1, self._resting)
        return True

    def _take(self, samples: Floats, events: list[Event]) -> None:
        calibrator = self._calibrator
        if self._erratic is None:
            super()._take(samples, events)
            return
        # Cut the samples at every point where a test can fire, so that a restart falls on the same
        # sample however the stream is chunked.
        while len(samples):
            if not calibrator.armed and not calibrator.wanted(self._index):
                self._arm()
            count = min([BATCH - self._seen % BATCH, *(test.wanted for test in self._persistent)])
            if calibrator.learning:
                count = min(count, calibrator.wanted(self._index))
            piece, samples, index = samples[:count].copy(), samples[count:], self._index
            if self._erratic.railed:
                piece[:, self._erratic.railed] = 0.0
            super()._take(piece, events)
            # If the scan has just restarted, skip the samples from before the restart.
            if (skipped := max(0, self._restarted + 1 - index)) < len(piece):
                self._test_persistence(piece[skipped:], index + skipped, events)
            if calibrator.learning:
                calibrator.advance(len(piece), self._resting)

    @property
    def _resting(self) -> bool:
        return any(test.resting for test in self._persistent)

    def _test_persistence(self, samples: Floats, index: int, events: list[Event]) -> None:
        thresholds = self._calibrator.thresholds
        for place, test in enumerate(self._persistent, SCAN + 1):
            self._calibrator.note(place, score := test.add(samples, index, self._clock))
            if test.crosses(score, thresholds[place]):
                for other in self._persistent:
                    if other is not test:
                        other.restart()
                # Events give every score on the scan's scale.
                scaled = score / thresholds[place] * thresholds[SCAN]
                self._fire(self._index - 1, scaled, *test.onset(), events)
                return

    def _interrupt(self, reason: str, events: list[Event]) -> None:
        super()._interrupt(reason, events)
        for test in self._persistent:
            test.interrupt()

    def _examine(self, first: int, events: list[Event]) -> None:
        if self._calibrator.notices:
            self._send_statuses(int(self._indices[first]), events)
        # Read the index first, because the newest row may be removed below as a spike.
        newest = self._indices.item(self._count - 1)
        while first < self._count and (first := self._ready(first)) < self._count:
            outcome, row = self._advance(first, self._count)
            if self._calibrator.learning and row > first:
                self._calibrator.note(SCAN, float(self._scan.scores[first:row].max()))
            first = row if outcome == FINISHED else self._act_on(outcome, row, events)
        if not self._seen % BATCH:
            self._end_batch(newest, events)

    def _act_on(self, outcome: int, row: int, events: list[Event]) -> int:
        """Fire, or leave out a spike; return the row at which to go on."""
        if outcome == CROSSED:
            score, onset = float(self._scan.scores[row]), self._scan.onsets[row]
            self._split_found(int(self._indices[row]), score, onset, events)
            return 0
        self._ignore(row, events)
        return row

    def _end_batch(self, newest: int, events: list[Event]) -> None:
        """Look for railed channels, run Roy's test on a wide stream, and drop the oldest rows."""
        d, calibrator = self._tail.shape[1], self._calibrator
        if not calibrator.armed and self._erratic is not None and self._count >= BATCH:
            rows = self._rows[self._count - BATCH : self._count]
            if self._erratic.note(rows[:, -d:] - rows[:, :d]):
                # Start afresh without those channels, and without the scores that they raised.
                calibrator.start_again()
                self._tail[:, self._erratic.railed], self._restarted = 0.0, newest
                self._forget()
        if self._warm and not self._stale and d > FEW_CHANNELS:
            threshold = calibrator.thresholds[SCAN]
            above = min(threshold, calibrator.highest(SCAN)) if calibrator.learning else threshold
            score, onset = best_split(self._scan, self._count, self._order, self._shortest, above)
            calibrator.note(SCAN, score)
            if score > threshold:
                self._split_found(newest, score, onset, events)
        if self._count >= 4 * self._reach:
            self._remove(0, 2 * self._reach)
            self._stale = True

    def _split_found(self, index: int, score: float, onset: int, events: list[Event]) -> None:
        self._calibrator.note(SCAN, math.inf)
        for test in self._persistent:
            test.restart()
        self._fire(index, score, int(self._indices[onset]), float(self._times[onset]), events)

    def _fire(
        self, index: int, score: float, onset: int, began: float, events: list[Event]
    ) -> None:
        events.append(
            Change(
                index=onset,
                detected_index=index,
                score=score,
                threshold=self._calibrator.thresholds[SCAN],
                time=began,
                detected_time=self._clock(index),
            )
        )
        self._calibrator.spend(index)
        self._send_statuses(index, events)
        self._remove(0, self._position(index + 1))
        self._restart()
        self._restarted = index
        self._ignored_until = index + self._order + 1  # The deciding sample may be a spike.

    def _arm(self) -> None:
        """End the baseline, drop any unsuitable persistence test, and queue the statuses."""
        calibrator = self._calibrator
        places = range(SCAN + 1, SCAN + 1 + len(self._persistent))
        suitable = [
            place
            for place in places
            if calibrator.typical(place) > persistence.EMPTY**persistence.POWER
        ]
        self._persistent = [self._persistent[places.index(place)] for place in suitable]
        calibrator.keep([SCAN, *suitable])
        promise = calibrator.arm()
        threshold = f"the threshold is {calibrator.thresholds[SCAN]:.1f}"
        calibrator.notify("armed", f"the change alarm is calibrated: {threshold}, {promise}")
        if shortfall := calibrator.shortfall():
            calibrator.notify("baseline too short", shortfall)
        if self._erratic is not None:
            calibrator.notices += self._erratic.notices(self._name)

    def _send_statuses(self, index: int, events: list[Event]) -> None:
        events += [self._status(*notice, index) for notice in self._calibrator.notified()]
