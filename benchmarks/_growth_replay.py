"""Runs the instability alarm on a recording many times, fitting its windows only once."""

from typing import Any
from unittest import mock

import numpy as np

from benchmarks._growth_cases import Case
from streamlls import InstabilityTrigger
from streamlls._detectors.instability import fitted
from streamlls._detectors.instability.finding import quantile
from streamlls._detectors.instability.modes import Modes, window_modes

CONFIDENCE = 0.999


class Replay:
    """Gives the events of a new `InstabilityTrigger`, under whatever rules are in force.

    The fits do not depend on the rules. While the alarm is not following a growing mode, it uses
    only the confident fits, so only those are cached. A batch of rows in which it follows a mode,
    or begins to, is fitted again.
    """

    def __init__(self, case: Case) -> None:
        self.case = case
        self._confident: dict[tuple[int, int], dict[int, Modes]] = {}
        self._sizes: dict[tuple[int, ...], tuple[float, float]] = {}

    def events(self, same_sizes: bool) -> list[int]:
        """Return the samples at which the events of the case's kind come.

        Args:
            same_sizes: The rules for a fitted mode's size are unchanged, so sizes can be cached
                too.
        """
        case = self.case
        trigger = InstabilityTrigger(case.rate, confidence=CONFIDENCE, order=case.order)

        def fit_once(rows: Any, channels: int, windows: Any, radius: float, *blocks: Any) -> Any:
            def fit() -> dict[int, Modes]:
                return window_modes(rows, channels, windows, radius, *blocks)[0]

            if len(windows) == 1:  # A lone window may be a second look at the same rows.
                return fit(), None
            key = (trigger._seen, len(windows))
            if key not in self._confident:
                self._confident[key] = {at: one for at, one in fit().items() if _sure(one)}
            return _Fits(self._confident[key], trigger, fit), None

        def size_once(stop: int, length: int, modes: Modes, mode: int) -> tuple[float, float]:
            row = trigger._seen - trigger._count + stop
            key = row, length, mode, min(row - trigger._forgotten, int(trigger._lengths[-1]))
            if key not in self._sizes:
                self._sizes[key] = InstabilityTrigger._excess(trigger, stop, length, modes, mode)
            return self._sizes[key]

        if same_sizes:
            vars(trigger)["_excess"] = size_once
        with mock.patch.object(fitted, "window_modes", fit_once):
            events = trigger.update(case.samples)
        return [vars(event)["detected_index"] for event in events if event.kind == case.kind]


class _Fits(dict[int, Modes]):
    """A batch's confident fits. The others are added once the alarm is following a mode."""

    def __init__(self, confident: dict[int, Modes], trigger: InstabilityTrigger, fit: Any) -> None:
        super().__init__(confident)
        self._trigger, self._fit = trigger, fit

    def get(self, position: int) -> Modes | None:  # type: ignore[override]
        if self._trigger._scale and self._fit:
            self.update(self._fit())
            self._fit = None
        return super().get(position)


def _sure(modes: Modes) -> bool:
    scores = (np.abs(modes.multipliers) - 1) / modes.errors
    return bool(scores.max() > quantile(modes.freedom, CONFIDENCE))
