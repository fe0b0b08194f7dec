"""Learns from a baseline how large the swells and artefacts get that look like growth."""

import math

import numpy as np

from streamlls._base.errors import InputError, number
from streamlls._base.pickling import picklable
from streamlls._detectors.baseline import ENOUGH_ALARMS, Baseline

FEWEST_SAMPLES = 100
# A baseline has too few firings to show a tail, so near misses count too.
NEAR_CONFIDENCE, NEAR_EXCESS = 0.99, 0.25


@picklable
class Calibration:
    """Collects the findings of the samples before ``stop``.

    Attributes:
        seen: How many of them were not missing.
        bound: The highest lower bound that the running value had.
    """

    def __init__(self, stop: float, per_hour: float | None, rate: float) -> None:
        self._per_hour = number("false_alarms_per_hour", 1.0 if per_hour is None else per_hour, 0)
        if stop < FEWEST_SAMPLES:
            raise InputError(f"the trigger's baseline needs {FEWEST_SAMPLES} samples, not {stop:g}")
        self.stop, self._rate = math.ceil(min(stop, 1e18)), rate
        self.seen, self.bound = 0, -math.inf
        self._peaks = Baseline()

    def note(self, index: int, excess: float) -> None:
        """Record how far beyond its ordinary range a mode is that seems to grow."""
        if excess < math.inf:
            self._peaks.add(np.array([excess]), np.array([index]))

    def conclude(self, floor: float) -> tuple[float, str]:
        """Return the excess that the budget asks for, and what to tell the user."""
        per_sample = self._per_hour / 3600 / self._rate
        self._peaks.scored = self.seen
        bar = max(floor, self._peaks.threshold(per_sample))
        size = f"at {bar:.2g} times the top of its ordinary range" if bar else "at any size"
        message = f"a mode fires it {size}, from {self.seen / self._rate:,.1f} s of baseline"
        if self.seen * per_sample < ENOUGH_ALARMS:
            message += f"; for {self._per_hour:g} an hour that is an extrapolation"
        return bar, message
