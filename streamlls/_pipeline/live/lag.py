"""Tells the user when detection falls behind a stream, and what to do about it."""

import math
import time
from collections.abc import Callable, Sequence

from streamlls._detectors.registry import SEGMENTER
from streamlls._pipeline.live.worker import Worker
from streamlls._pipeline.settings import Settings
from streamlls._signal.events import Status

_REMIND_SECONDS = 10.0
_CAUGHT_UP_SECONDS = 1.0


class LagWatch:
    """Reports a lag over ``max_lag`` when it begins, every 10 s while it lasts, and at its end."""

    def __init__(self, settings: Settings, report: Callable[[Status], None]) -> None:
        self._settings, self._report = settings, report
        self._advice = {SEGMENTER.name: SEGMENTER.lag_advice(settings.arguments(SEGMENTER))}
        self._told: dict[str, float] = {}
        self._slow_at: dict[str, float] = {}

    def __call__(self, workers: Sequence[Worker]) -> float:
        """Report on each worker's lag if that is due, and return the largest lag in seconds."""
        now, limit, worst = time.perf_counter(), self._settings.max_lag, 0.0
        for worker in workers:
            name, lag = worker.name, worker.lag
            worst = max(worst, lag)
            if lag > limit / 2:
                self._slow_at[name] = now
            if lag > limit and now - self._told.get(name, -math.inf) > _REMIND_SECONDS:
                self._told[name] = now
                advice = self._advice.get(name)
                message = (
                    f"{name} lagging by {lag:.2f} s: events older than {limit:g} s are marked "
                    "stale and withheld from triggers. To keep up, "
                    f"{advice + ', or ' if advice else ''}lighten the load with --decimate, --pca "
                    "or --channels"
                )
                self._report(Status(state="lagging", message=message))
            elif name in self._told and now - self._slow_at[name] > _CAUGHT_UP_SECONDS:
                del self._told[name]
                self._report(Status(state="caught up", message=f"{name} no longer lagging"))
        return worst
