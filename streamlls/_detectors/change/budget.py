"""The change alarm's false-alarm budget, and what the user is told about how far it holds."""

import math
from collections import deque

from streamlls._base.errors import InputError, number
from streamlls._base.pickling import picklable
from streamlls._detectors.baseline import ENOUGH_ALARMS, Baseline
from streamlls._detectors.change.threshold import gaussian_threshold

# This many alarms, in a time that the budget gives a tenth as many, are far above it.
_BURST = 5


@picklable
class Budget:
    """Sets the threshold and watches the alarms. ``variables`` is the length of a row.

    Attributes:
        threshold: Infinite until it has been set.
        notices: The (state, message) of statuses that are waiting to be sent.
        caution: What the scan's scores are divided by while a test that bursts cannot fire is
            watching too.
    """

    caution = 1.0

    def __init__(self, per_hour: float, rate: float) -> None:
        self.per_hour, self._rate = number("false_alarms_per_hour", per_hour, above=0), rate
        if not 1e-15 <= self.per_sample <= 0.02:
            raise InputError(
                f"{self.per_hour:g} false alarms an hour at {rate:g} Hz is one in "
                f"{1 / self.per_sample:.3g} samples; the budget must be one in 50 to one in 1e15"
            )
        self.threshold = math.inf
        self.notices: list[tuple[str, str]] = []
        self._alarms: deque[int] = deque(maxlen=_BURST)
        self._alarm_count = self._warned_count = 0

    @property
    def per_sample(self) -> float:
        """The budget as false alarms a sample."""
        return self.per_hour / 3600 / self._rate

    def assume_gaussian(self, variables: int) -> None:
        """Take the threshold from the model."""
        self.threshold = gaussian_threshold(self.per_sample, variables)
        message = (
            f"without a baseline, the false-alarm budget of {self.per_hour:g} an hour holds only "
            "for Gaussian data that the model fits; real recordings raise far more, so give one"
        )
        self.notices.append(("no baseline", message))

    def learn(self, baseline: Baseline, variables: int) -> None:
        """Take the threshold from a baseline."""
        # A short baseline can look calm by chance, so the Gaussian threshold is the floor.
        floor = gaussian_threshold(self.per_sample, variables)
        extrapolated = baseline.scored * self.per_sample < ENOUGH_ALARMS
        self.threshold = max(floor, baseline.threshold(self.per_sample))
        # What lifts it above the floor is artefacts, and worse ones than the baseline's will come.
        self.caution = 2 - floor / self.threshold if extrapolated else 1.0
        seconds = baseline.scored / self._rate
        message = f"the threshold is {self.threshold:.1f}, from {seconds:,.1f} s of baseline"
        self.notices.append(("armed", message))
        if extrapolated:
            shown, needed = ENOUGH_ALARMS * 3600 / seconds, ENOUGH_ALARMS * 3600 / self.per_hour
            message = (
                f"the baseline can show a budget of {math.ceil(shown):,} an hour, so the threshold "
                f"for {self.per_hour:g} is an extrapolation; that would need {needed:,.0f} s"
            )
            self.notices.append(("baseline too short", message))

    def spend(self, index: int) -> None:
        """Count an alarm at this sample. A warning is repeated only when the count has doubled."""
        self._alarms.append(index)
        self._alarm_count += 1
        elapsed = index - self._alarms[0]
        burst = len(self._alarms) == _BURST and elapsed * self.per_sample < (_BURST - 1) / 10
        if burst and self._alarm_count >= 2 * self._warned_count:
            self._warned_count = self._alarm_count
            hourly = (_BURST - 1) / elapsed * self._rate * 3600
            message = (
                f"the last {_BURST} changes came at {hourly:,.0f} an hour, far above the budget of "
                f"{self.per_hour:g}. Unless they are real, take a baseline that is typical of the "
                "recording, or remove artefacts"
            )
            self.notices.append(("over budget", message))
