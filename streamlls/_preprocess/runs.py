"""Cuts samples into runs at their gaps, and filters and decimates each run."""

from types import SimpleNamespace
from typing import Any

import numpy as np

from streamlls._base.arrays import Floats
from streamlls._base.errors import whole_number
from streamlls._detectors.detector import Detector
from streamlls._preprocess import filters
from streamlls._preprocess.counts import Counts
from streamlls._preprocess.steps import Block, Cut


class Runs(Detector):
    """Splits samples into gap-free runs, and filters and decimates each run.

    It subclasses `Detector` to reuse its handling of gaps and timestamps, so its "events" are any
    kind of `Step`. ``counts`` lists the channels that are summed over each stride instead of being
    low-pass filtered.

    Attributes:
        n_missing: How many rows have had a missing value.
    """

    def __init__(
        self, rate: float, channels: tuple[str, ...], counts: list[int], settings: SimpleNamespace
    ) -> None:
        super().__init__(rate, channels)
        self.n_missing = 0
        self._stride = whole_number("decimate", settings.decimate, 1, 10_000)
        self._smooth = filters.anti_aliasing(self._stride)
        self._shape = filters.shaping(self.rate / self._stride, settings.notch, settings.bandpass)
        self._counts = Counts(counts, self._stride) if counts else None
        # The source samples in the current run, and those since the filters last restarted.
        self._length = self._filtered = 0
        self._lead = np.empty((0, len(channels)))
        self._prepare(len(channels))

    @property
    def gap_start(self) -> int | None:
        return self._gap[0] if self._gap else None

    def time_of(self, index: int) -> float:
        return self._clock(index)

    def ringing(self) -> int:
        stages = (self._smooth, 1), (self._shape, self._stride)
        return sum(stage.ringing() * stride for stage, stride in stages if stage)

    @property
    def rest_of_stride(self) -> int:
        """How many more source samples are needed to complete the current stride."""
        return -self._length % self._stride

    def restart_filters(self) -> None:
        """Make the filters forget the past. Call it between two strides."""
        self._filtered = 0
        for stage in (self._smooth, self._shape, self._counts):
            if stage:
                stage.restart()

    def _start(self, channels: int) -> int:
        return self._stride

    def _consume(self, samples: Floats, events: list[Any]) -> None:
        stride, waiting = self._stride, self._length % self._stride
        before, self._filtered = self._filtered, self._filtered + len(samples)
        self._length += len(samples)
        counted = self._counts(samples) if self._counts else None
        if self._smooth:
            # Keep each stride's last sample: it is the first output to depend on the whole stride.
            first = stride - 1 - waiting
            if before < stride:
                self._lead = samples = np.concatenate([self._lead[:before], samples])
                if self._filtered < stride:
                    return
                first, self._lead = stride - 1, samples[:0].copy()
            samples = self._smooth(samples, first, stride)
        if not len(samples):
            return
        if self._counts:
            samples = samples.copy()
            samples[:, self._counts.columns] = counted
        if self._shape:
            samples = self._shape(samples)
        start = self._index - waiting
        times = ends = self._clock.every(start, len(samples), stride)
        if stride > 1:
            ends = self._clock.every(start + stride - 1, len(samples), stride)
        events.append(Block(start, stride, samples, times, ends))

    def _miss(self, rows: Floats, events: list[Any]) -> None:
        self.n_missing += len(rows)
        super()._miss(rows, events)

    def _interrupt(self, reason: str, events: list[Any]) -> None:
        if not self._length:
            return
        start, stop = self._index - self._length % self._stride, self._index
        stop_time = self._clock(stop - 1) + 1 / self.rate
        events.append(Cut(start, stop, self._clock(start), stop_time, reason))
        self._length = 0
        self.restart_filters()
