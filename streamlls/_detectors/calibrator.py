"""Turns a baseline and a false-alarm budget into an alarm's thresholds, and keeps them up to date.

An alarm has one or more tests, each with a score that grows like an amplitude. The calibrator keeps
each test's *peaks*: the local maxima of its score over time. Ordinary peaks become steadily rarer
with height. Peaks that are well separated above the rest are treated as real episodes, both in the
baseline and in the run, so that they do not raise the threshold.
"""

import math
from collections import deque
from collections.abc import Collection, Sequence

import numpy as np
from scipy.special import gammaincinv

from streamlls._base.arrays import Floats, Integers
from streamlls._base.errors import number
from streamlls._base.pickling import picklable
from streamlls._detectors.peaks import (
    FEWEST_PEAKS,
    count_episodes,
    extrapolated,
    spread_of,
    with_artefacts,
)

# Time is cut into bins, and a peak is a bin that is higher than both its neighbours. These are the
# number of bins in a baseline, and the minimum length of a bin in samples.
_BASELINE_BINS, _SHORTEST_BIN = 150, 16
# How many bins are remembered, and how many pass between updates of the thresholds.
_MEMORY, _REVISION = 4096, 8
# When there are enough peaks to count, the threshold aims at this fraction of the budget.
_AIM = 0.7
# A baseline is too short to verify a budget that allows fewer alarms than this during it.
_ENOUGH_ALARMS = 3.0
# The "over budget" warning is given when this many alarms come at over ten times the budget's rate.
_FLURRY = 5
# A channel that drifts into saturation can be clipped for about this long before it is found
# faulty.
_FAILING_SECONDS = 4.0


@picklable
class Calibrator:
    """The thresholds of one alarm's tests, which share its false-alarm budget.

    The alarm takes up to `wanted` samples at a time, gives their scores to `note`, and then calls
    `advance`. Thresholds therefore change at the same samples however the stream is chunked.

    Args:
        floors: The minimum threshold of each test. Without a baseline, these are the thresholds.
        baseline: The baseline's length in samples. It is extended if necessary, until at least half
            that many samples, and at least ``fewest``, have arrived without missing values.
        artefact_prone: The positions of tests whose scores are z-scores that any brief artefact
            raises. Their outlying peaks are not set aside as episodes.

    Attributes:
        thresholds: One for each test. With a baseline, they are infinite until `arm` is called.
        learning: Whether there is a baseline. If not, only `spend` need be called.
        seen: The number of samples so far, not counting missing ones.
        notices: The (state, message) of statuses that are waiting to be sent.
    """

    def __init__(
        self,
        rate: float,
        per_hour: float,
        floors: Sequence[float],
        baseline: float | None = None,
        fewest: int = 0,
        artefact_prone: Collection[int] = (),
    ) -> None:
        self._rate, self.per_hour = rate, number("false_alarms_per_hour", per_hour, above=0)
        self._per_sample = self.per_hour / 3600 / rate
        self._floors, self._artefact_prone = list(floors), tuple(artefact_prone)
        self.learning, self.armed = baseline is not None, baseline is None
        self.thresholds = list(floors) if self.armed else [math.inf] * len(floors)
        # A generous budget needs short bins, so that there are several peaks to each alarm.
        width = min((baseline or 0) / _BASELINE_BINS, 1 / (12 * self._per_sample), 1e15)
        self._width = max(_SHORTEST_BIN, round(width))
        self.baseline, self.seen = math.ceil(min(baseline or 0, 1e18)), 0
        self._fewest = max(fewest, self.baseline // 2)
        # Each test's highest score in each bin, as a ring, and in the bin that is still open.
        self._bins = np.zeros((len(floors), _MEMORY * self.learning))
        self._highest = [0.0] * len(floors)
        self.notices: list[tuple[str, str]] = []
        self._recent: deque[int] = deque(maxlen=_FLURRY)
        self._alarm_count = self._warned_count = 0

    def wanted(self, index: int) -> int:
        """Return how many samples to take from this index on; 0 if it is time to `arm`."""
        left = self._width - self.seen % self._width
        if self.armed:
            return left
        return min(left, max(self.baseline - index, self._fewest - self.seen, 0))

    def left(self, index: int) -> float:
        """Return the seconds of baseline that are still to come after this sample."""
        if self.armed:
            return 0.0
        return max(self.baseline - index, self._fewest - self.seen, 1) / self._rate

    def recent(self, test: int) -> float:
        """Return a test's highest score in about the last second; its threshold if it fired."""
        bins = self._bins[test, self._last_bins(1.0)]
        highest = max(self._highest[test], float(bins.max(initial=0.0)))
        return self.thresholds[test] if highest == math.inf else highest

    def highest(self, test: int) -> float:
        """Return a test's highest score in the open bin. `note` ignores any lower score."""
        return self._highest[test]

    def note(self, test: int, score: float) -> None:
        """Record a test's highest score in the samples since the last `advance`.

        A test that restarts when it fires never reaches its peak, so it passes infinity instead.
        """
        if score > self._highest[test]:
            self._highest[test] = score

    def advance(self, count: int, on: bool = False) -> None:
        """Move on by ``count`` samples, at most `wanted`, and update the thresholds when due.

        ``on`` says that the alarm is still on. The highest scores are then carried into the next
        bin, so that a long episode counts as one peak.
        """
        self.seen += count
        if self.seen % self._width:
            return
        done = self.seen // self._width
        self._bins[:, (done - 1) % _MEMORY] = self._highest
        if on:
            return
        self._highest = [0.0] * len(self._floors)
        if self.armed and not done % _REVISION:
            self._revise()

    def start_again(self) -> None:
        """Discard the baseline so far, and require at least half as many new samples."""
        self._bins[:], self._highest = 0.0, [0.0] * len(self._floors)
        bins, self.seen = divmod(self.seen, self._width)
        self._fewest = max(self._fewest, bins // 2 * self._width)

    def distrust_recent(self) -> None:
        """Forget the peaks of the last few seconds, in which a channel may have been failing."""
        if self.learning:
            self._bins[:, self._last_bins(_FAILING_SECONDS)] = 0.0
            self._highest = [0.0] * len(self._floors)

    def typical(self, test: int) -> float:
        """Return a test's median peak, or 0 if it has too few to calibrate."""
        peaks = self._peaks()[test]
        return float(np.median(peaks)) if len(peaks) >= FEWEST_PEAKS else 0.0

    def keep(self, tests: list[int]) -> None:
        """Drop all tests but these, and renumber them from 0. Call it before `arm`."""
        self._bins = self._bins[tests]
        for values in (self._floors, self._highest, self.thresholds):
            values[:] = [values[test] for test in tests]

    def arm(self) -> str:
        """End the baseline. Return the end of a sentence that gives the false alarms to expect."""
        self.armed = True
        self._revise()
        passed = sum(
            int(np.sum(peaks > threshold))
            for peaks, threshold in zip(self._peaks(), self.thresholds, strict=True)
        )
        seconds = self.seen / self._rate
        # The exact interval of a Poisson count. Some of those peaks may have been episodes.
        low = gammaincinv(passed, 0.025) * 3600 / seconds if passed else 0.0
        high = gammaincinv(passed + 1, 0.975) * 3600 / seconds
        return (
            f"from {seconds:,.1f} s of baseline. It would have fired {passed} "
            f"time{'s' * (passed != 1)} there, so expect {math.floor(low):,} to "
            f"{math.ceil(high):,} an hour on such data (95% interval)"
        )

    def shortfall(self) -> str | None:
        """Return a warning if the samples so far are too few to verify the budget, else None."""
        if self.seen * self._per_sample >= _ENOUGH_ALARMS:
            return None
        return (
            f"verifying a budget of {self.per_hour:g} an hour would need "
            f"{_ENOUGH_ALARMS * 3600 / self.per_hour:,.0f} s, so the threshold is an extrapolation "
            "that the run will correct"
        )

    def spend(self, index: int) -> None:
        """Count an alarm at this sample, and warn if alarms are coming far above the budget.

        The warning is repeated only once the total number of alarms has doubled.
        """
        self._alarm_count += 1
        self._recent.append(index)
        elapsed = max(1, index - self._recent[0])
        flurry = len(self._recent) == _FLURRY and elapsed * self._per_sample < (_FLURRY - 1) / 10
        if flurry and self._alarm_count >= 2 * self._warned_count:
            self._warned_count = self._alarm_count
            hourly = (_FLURRY - 1) / elapsed * self._rate * 3600
            message = (
                f"the last {_FLURRY} alarms came at {hourly:,.0f} an hour, far above the budget of "
                f"{self.per_hour:g}. Unless they are real, take a baseline that is typical of the "
                "recording, or remove artefacts"
            )
            self.notify("over budget", message)

    def notify(self, state: str, message: str) -> None:
        """Queue a status."""
        self.notices.append((state, message))

    def notified(self) -> list[tuple[str, str]]:
        """Return the statuses that were waiting, and forget them."""
        notices, self.notices = self.notices, []
        return notices

    def _last_bins(self, seconds: float) -> Integers:
        """Return the ring positions of the closed bins that cover the last ``seconds``."""
        done, count = self.seen // self._width, math.ceil(seconds * self._rate / self._width)
        return np.arange(max(0, done - min(count, _MEMORY)), done) % _MEMORY

    def _peaks(self) -> list[Floats]:
        """Return each test's peaks, from the lowest up."""
        done = self.seen // self._width
        bins = np.roll(self._bins, -done, axis=1) if done > _MEMORY else self._bins[:, :done]
        # The newest bin may be the start of an episode. After the baseline, it therefore cannot
        # count as a peak until the next bin has closed.
        after = math.inf if self.thresholds[0] < math.inf else 0.0
        padded = np.column_stack([np.zeros(len(bins)), bins, np.full(len(bins), after)])
        tops = (bins > padded[:, :-2]) & (bins >= padded[:, 2:])
        return [np.sort(row[top]) for row, top in zip(bins, tops, strict=True)]

    def _revise(self) -> None:
        """Set each test's threshold from its remembered peaks."""
        # Tests often fire together, so even among several each may have half the budget.
        share = 1 / min(len(self._floors), 2)
        allowed = share * self._per_sample * min(self.seen, _MEMORY * self._width)
        for test, peaks in enumerate(self._peaks()):
            floor, known = self._floors[test], peaks[peaks < math.inf]
            prone, spread = test in self._artefact_prone, spread_of(known)
            episodes = 0 if prone else count_episodes(known, spread, allowed)
            level = extrapolated(known[: len(known) - episodes], spread, allowed)
            if prone:
                level = with_artefacts(level, floor, known, allowed)
            # New data of the same length exceed the k-th highest peak k times on average.
            if 1 <= (rank := int(_AIM * allowed)) <= len(peaks) - episodes:
                level = min(level, float(peaks[-episodes - rank]))
            self.thresholds[test] = max(floor, level)
