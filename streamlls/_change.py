"""An alarm for changes in the dynamics, within a false-alarm budget."""

import functools
import math
from collections import deque
from collections.abc import Sequence
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import digamma, polygamma

from streamlls._alarm import BATCH, Alarm
from streamlls._arrays import Floats, as_samples
from streamlls._errors import InputError, flag, number
from streamlls._events import Change, Event
from streamlls._kernels.scan import CROSSED, FINISHED, Scan, scan
from streamlls._spikes import SpikeScreen, first_wild_row
from streamlls._threshold import ENOUGH_ALARMS, Baseline, gaussian_threshold

_FEWEST_SCORES = 100
# This many alarms, in a time that the budget gives a tenth as many, are far above it.
_RASH = 5


class ChangeDetector(Alarm):
    """Emit one ``change`` for each change in the linear dynamics or their noise.

    At each sample, the recent past is split at a geometric ladder of points, and each split is
    scored by how much better two models explain it than one. After a change the detector starts
    afresh, and needs ``3 * (order + 1) * (channels + 1)`` samples before it can fire again.

    Args:
        rate: Samples per second.
        false_alarms_per_hour: How often it may fire when nothing changes.
        baseline: Where the threshold comes from: the first so many seconds of the stream, during
            which nothing fires, or the samples of an earlier recording. Without one it comes from
            the Gaussian model, which real recordings seldom follow.
        ignore_spikes: Leave out a lone wild sample. An abrupt change is then found ``order + 1``
            samples later.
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
        self._budget = number("false_alarms_per_hour", false_alarms_per_hour, above=0)
        self._per_sample = self._budget / 3600 / self._rate
        if not 1e-15 <= self._per_sample <= 0.02:
            raise InputError(
                f"{self._budget:g} false alarms an hour at {self._rate:g} Hz is one in "
                f"{1 / self._per_sample:.3g} samples; the budget must be one in 50 to one in 1e15"
            )
        self._ignore_spikes = flag("ignore_spikes", ignore_spikes)
        self._threshold = math.inf
        self._baseline: Baseline | None = None
        self._baseline_stop = math.inf
        self._notices: list[tuple[str, str]] = []
        self._alarms: deque[int] = deque(maxlen=_RASH)
        self._alarm_count = self._warned_count = 0
        self._restart()
        if isinstance(baseline, Real | str):
            self._baseline = Baseline()
            self._baseline_stop = number("baseline", baseline, above=0) * self._rate
        elif baseline is not None:
            self._learn(as_samples(getattr(baseline, "samples", baseline), series=True))

    @property
    def threshold(self) -> float | None:
        """The score above which it fires, or None while that is not yet known."""
        return self._threshold if self._threshold < math.inf else None

    def flush(self) -> list[Event]:
        """End the stream and return its last events. Samples fed later start afresh."""
        events = super().flush()
        if self._baseline is not None and self._index:
            message = "the recording ended within the baseline, so no change could be reported"
            events.append(self._status("never armed", message, self._index - 1))
        self._forget()
        return events

    def _forget(self) -> None:
        self._count = 0
        self._restart()

    def _learn(self, samples: Floats) -> None:
        spikes, order = self._ignore_spikes, self._order
        scout = ChangeDetector(self._rate, self._budget, 1e300, ignore_spikes=spikes, order=order)
        scout.update(samples)
        assert scout._baseline is not None
        if scout._baseline.scored < _FEWEST_SCORES:
            needed = scout._shortest + _FEWEST_SCORES + order
            raise InputError(f"the baseline needs {needed} samples that are not missing")
        self._arm(scout._baseline, samples.shape[1])
        self._prepare(samples.shape[1])

    def _capacity(self, channels: int) -> int:
        side = 1 + (self._order + 1) * channels
        self._shortest = 3 * (self._order + 1) * (channels + 1)
        needed = self._shortest + _FEWEST_SCORES + self._order
        if self._baseline_stop < needed:
            raise InputError(
                f"a baseline for {channels} channels needs {needed} samples, which is "
                f"{needed / self._rate:.3g} s, not {self._baseline_stop / self._rate:g} s"
            )
        if self._baseline is not None:
            seconds = self._baseline_stop / self._rate
            self._notices.append(("baseline", f"no change is reported in the first {seconds:g} s"))
        elif self._threshold == math.inf:
            self._threshold = gaussian_threshold(self._per_sample, side)
            message = (
                f"without a baseline, the false-alarm budget of {self._budget:g} an hour holds "
                "only for Gaussian linear data; real recordings raise far more, so give a baseline"
            )
            self._notices.append(("no baseline", message))

        levels = max(7, (2 * side).bit_length())
        self._reach = 8 << levels  # The age of the oldest split.
        capacity, slots = 4 * self._reach + BATCH, 4 * levels + 8
        self._scan = Scan(
            np.zeros(side - 1),
            np.zeros((slots + 4, side, side)),
            np.zeros(slots, np.int64),
            np.zeros(slots),
            np.zeros((3, side), np.int64),
            _null_sums(capacity),
            np.zeros(capacity),
            np.zeros(capacity, np.int64),
        )
        return capacity

    def _tested(self) -> list[int] | None:
        used = self._scan.used
        return (used[0, 1 : 1 + used[2, 0]] - 1).tolist() if self._warm else None

    def _restart(self) -> None:
        self._warm = False
        self._stale = True
        self._screen = SpikeScreen()
        self._ignored_until = 0

    def _examine(self, first: int, events: list[Event]) -> None:
        self._tell(first, events)
        while (first := self._ready(first)) < self._count:
            last = self._count
            if self._baseline is not None:
                within = self._position(self._baseline_stop)
                last = min(last, max(within, first + _FEWEST_SCORES - self._baseline.scored))
                if last <= first:
                    self._arm(self._baseline, self._tail.shape[1])
                    self._tell(first, events)
                    continue
            outcome, row = self._advance(first, last)
            if self._baseline is not None:
                onsets = self._indices[self._scan.onsets[first:row]]
                self._baseline.add(self._scan.scores[first:row], onsets)
            if outcome == CROSSED:
                self._fire(row, events)
            elif outcome != FINISHED:
                self._ignore(row, events)
            first = 0 if outcome == CROSSED else row
        if self._count >= 4 * self._reach and not self._seen % BATCH:
            self._remove(0, 2 * self._reach)
            self._stale = True

    def _ready(self, first: int) -> int:
        """Drop the rows that hold an ignored sample, and return the first row to scan."""
        if first < self._count and self._indices[first] < self._ignored_until:
            self._remove(first, self._position(self._ignored_until))
        while not self._warm and self._count > self._shortest:
            wild = first_wild_row(self._rows[: self._shortest]) if self._ignore_spikes else None
            if wild is None or self._screen.until:
                self._warm = True
            else:
                self._screen.note(int(self._indices[wild]), 0.0)
                self._ignored_until = self._indices[wild] + self._order + 1
                self._remove(wild, self._position(self._ignored_until))
        return max(first, self._shortest)

    def _position(self, index: float) -> int:
        """Return the first row whose newest sample has this index or a later one."""
        return int(np.searchsorted(self._indices[: self._count], index))

    def _advance(self, first: int, last: int) -> tuple[int, int]:
        rebuild, self._stale = self._stale, False
        wild = math.inf
        if self._ignore_spikes:
            soon, wild = self._screen.limits(self._threshold)
            if first < (calm := self._position(self._screen.until)):
                last, wild = min(last, calm), soon
        return scan(
            self._rows,
            first,
            last,
            rebuild,
            self._scan,
            self._tail.shape[1],
            self._shortest,
            self._threshold,
            wild,
        )

    def _ignore(self, row: int, events: list[Event]) -> None:
        index = int(self._indices[row])
        if self._scan.scores[row] > self._threshold:
            events.append(self._status("spike", "a wild sample was left out of the alarm", index))
        self._screen.note(index, float(self._scan.scores[row]))
        self._ignored_until = index + self._order + 1

    def _fire(self, row: int, events: list[Event]) -> None:
        onset, index = self._scan.onsets[row], int(self._indices[row])
        events.append(
            Change(
                index=int(self._indices[onset]),
                detected_index=index,
                score=float(self._scan.scores[row]),
                threshold=self._threshold,
                time=float(self._times[onset]),
                detected_time=float(self._times[row]),
            )
        )
        self._remove(0, row + 1)
        self._restart()
        self._ignored_until = index + self._order + 1  # The deciding sample may be a spike.

        self._alarms.append(index)
        self._alarm_count += 1
        elapsed = index - self._alarms[0]
        rash = len(self._alarms) == _RASH and elapsed * self._per_sample < (_RASH - 1) / 10
        if rash and self._alarm_count >= 2 * self._warned_count:
            self._warned_count = self._alarm_count
            hourly = (_RASH - 1) / elapsed * self._rate * 3600
            message = (
                f"the last {_RASH} changes came at {hourly:,.0f} an hour, far above the budget of "
                f"{self._budget:g}. Unless they are real, take a baseline that is typical of the "
                "recording, or remove artefacts"
            )
            events.append(self._status("over budget", message, index))

    def _arm(self, baseline: Baseline, channels: int) -> None:
        # A short baseline can look calm by chance, so the Gaussian threshold is the floor.
        floor = gaussian_threshold(self._per_sample, 1 + (self._order + 1) * channels)
        self._threshold = max(floor, baseline.threshold(self._per_sample))
        self._baseline = None
        seconds = baseline.scored / self._rate
        message = f"the threshold is {self._threshold:.1f}, from {seconds:.3g} s of baseline"
        self._notices.append(("armed", message))
        if baseline.scored * self._per_sample < ENOUGH_ALARMS:
            shown, needed = ENOUGH_ALARMS * 3600 / seconds, ENOUGH_ALARMS * 3600 / self._budget
            message = (
                f"the baseline can show a budget of {math.ceil(shown):,} an hour, so the threshold "
                f"for {self._budget:g} is an extrapolation; that would need {needed:,.0f} s"
            )
            self._notices.append(("baseline too short", message))

    def _tell(self, row: int, events: list[Event]) -> None:
        events += [self._status(*notice, int(self._indices[row])) for notice in self._notices]
        self._notices.clear()


@functools.cache
def _null_sums(rows: int) -> Floats:
    halves = np.arange(1, rows + 2) / 2
    return np.pad(np.cumsum([digamma(halves), polygamma(1, halves)], axis=1), ((0, 0), (1, 0)))
