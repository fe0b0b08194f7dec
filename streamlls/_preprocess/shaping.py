"""All that is done to each channel: bridge, treatments, artefact limit, filters and decimation."""

from collections.abc import Sequence
from dataclasses import replace
from types import SimpleNamespace

import numpy as np

from streamlls._base.arrays import LARGEST, Floats, as_samples, as_times, runs
from streamlls._base.errors import number
from streamlls._base.system import typed
from streamlls._base.words import listed
from streamlls._preprocess import filters
from streamlls._preprocess.artefacts import ArtefactLimit
from streamlls._preprocess.bridge import Bridge
from streamlls._preprocess.runs import Runs
from streamlls._preprocess.steps import Block, LeftOut, Step
from streamlls._preprocess.treatments.pose import PointBridge, is_scaled
from streamlls._preprocess.treatments.stages import Treatments
from streamlls._signal.events import Status
from streamlls._signal.stream import Chunk, StreamInfo


class Shaping:
    """Turns the source's samples into blocks, cuts and gaps.

    Attributes:
        channels: The names of the blocks' columns.
        counted: The names of the channels that hold counts.
        filters: Whether there is any filter.
    """

    def __init__(self, info: StreamInfo, settings: SimpleNamespace) -> None:
        self._names, self._treatments = info.channels, Treatments(info, settings)
        self.channels = self._treatments.channels
        self.counted = {self.channels[at] for at in self._treatments.counts}
        self._runs = Runs(info.rate, self.channels, self._treatments.counts, settings)
        self._settings, self._stride = settings, settings.decimate
        shaped = settings.notch is not None or settings.bandpass is not None
        self.filters = shaped or self._stride > 1
        self._bridge: Bridge | None = None
        self._limit, longest = None, 0
        self._absent, self._last_filled = np.zeros(len(info.channels), int), -1
        self._tainted = False  # The filters' state still depends on filled values.
        self._failed: list[int] = []
        if settings.bridge is not None:
            longest = max(1, round(number("bridge", settings.bridge, 0, 1e6) * info.rate))
            self._bridge = Bridge(info.channels, info.rate, longest)
        if is_scaled(settings):
            self._bridge = PointBridge(info.channels, info.rate, longest, settings.body_axis)
        if settings.artefact_limit is not None:
            limit = number("artefact_limit", settings.artefact_limit, above=0)
            self._limit = ArtefactLimit(limit, info.rate)

    @property
    def n_samples(self) -> int:
        """The index of the next source sample."""
        return self._runs.n_samples

    @property
    def gap_start(self) -> int | None:
        """The first sample of a gap that has not ended yet."""
        return self._runs.gap_start

    def time_of(self, index: int) -> float:
        """Return the time of a recent source sample."""
        return self._runs.time_of(index)

    def settling(self) -> int:
        """Return for how many source samples hum leaks through the filters after a restart."""
        rate, settings = self._runs.rate / self._stride, self._settings
        return int(self._stride * filters.settling(rate, settings.notch, settings.bandpass))

    def ringing(self) -> int:
        """Return for how many source samples the filters ring after a step in the input."""
        return self._runs.ringing()

    def dropouts(self, share: float = 0.0) -> Status | None:
        """Return a status naming the worst channels, if over ``share`` of samples are missing."""
        lost, total = self._runs.n_missing, self._runs.n_samples
        if lost <= share * total or not self._absent.any() or len(self._names) < 2:
            return None
        worst = [at for at in np.argsort(-self._absent, kind="stable")[:6] if self._absent[at]]
        names = listed([f"{self._names[at]} ({self._absent[at]:,})" for at in worst])
        bridged = self._settings.bridge is not None
        remedy = "a longer --bridge fills more" if bridged else "--bridge S fills short dropouts"
        message = (
            f"missing values cost {lost:,} of {total:,} samples, most of them in {names}. "
            f"--channels {typed(['!NAME'])} leaves a channel out, and {remedy}"
        )
        return Status(state="dropouts", message=message)

    def feed(self, chunk: Chunk) -> list[Step]:
        """Take the next chunk."""
        steps = [] if chunk.gap is None else self.skip(chunk.gap, chunk.cause)
        return steps + self.update(chunk.samples, chunk.times)

    def skip(self, count: int, cause: str, times: Floats | None = None) -> list[Step]:
        """Treat the next ``count`` samples as a gap with this cause."""
        self._treatments.interrupt()
        ended = self._bridge.interrupt() if self._bridge else []
        return [*ended, *self._runs.skip(count, cause, times)]

    def update(self, samples: Floats, times: Floats | None) -> list[Step]:
        """Process samples, shape (n, channels), that follow the previous ones without a gap."""
        before = self._runs.n_missing
        if not (self._bridge or self._limit or self._treatments.active):
            steps: list[Step] = [*self._runs.update(samples, times)]
        else:
            samples = as_samples(samples, len(self._names))
            times = None if times is None else as_times(times, len(samples))
            if self._failed:  # Failed channels are ignored, so a NaN in one must not cause a gap.
                samples = samples.copy()
                samples[:, self._failed] = 0.0
                samples[np.isnan(np.delete(samples, self._failed, axis=1)).all(axis=1)] = np.nan
            if self._bridge:
                samples, filled = self._bridge(samples)
                steps = self._bridged(self._bridge, samples, filled, times)
            else:
                steps = self._treated(samples, times)
        if self._runs.n_missing > before:
            absent = ~(np.abs(as_samples(samples, len(self._names))) <= LARGEST)
            self._absent += absent[~absent.all(axis=1)].sum(axis=0)
        return steps

    def start_again(self, failed: Sequence[int]) -> list[Step]:
        """End the current run, and go on without these source channels or any derived from them."""
        self._failed = list(failed)
        self._treatments.leave_out(self._failed)
        if self._limit:
            self._limit.restart()
        return self.skip(0, "discontinuity") if self.gap_start is None else []

    def left_out(self, absent: bool) -> LeftOut:
        """Describe the failed channels for later blocks. See `LeftOut` for ``absent``."""
        columns, count = self._treatments.failed, len(self.channels)
        loads = np.eye(count)[:, columns]
        if self._treatments.rereferenced:
            loads = np.column_stack([loads, np.full(count, count**-0.5)])
        # A scaled body frame estimates a lost point, so its absence causes no gap.
        absent &= not isinstance(self._bridge, PointBridge)
        return LeftOut(tuple(self._failed), tuple(columns), loads, absent)

    def finish(self) -> list[Step]:
        """End the recording."""
        return [*(self._bridge.interrupt() if self._bridge else ()), *self._runs.flush()]

    def _bridged(
        self, bridge: Bridge, samples: Floats, filled: np.ndarray, times: Floats | None
    ) -> list[Step]:
        index, steps = self._runs.n_samples, list[Step]()
        stamps = (index + np.arange(len(samples))) / self._runs.rate if times is None else times
        for part in bridge.parts(filled, index, stamps):
            if not isinstance(part, tuple):
                steps.append(part)
                continue
            start, stop, is_filled = part
            self._last_filled = index + stop - 1 if is_filled else self._last_filled
            own = None if times is None else times[start:stop]
            for step in self._past_fill(samples[start:stop], own, is_filled):
                if isinstance(step, Block) and step.start <= self._last_filled:
                    # The stride that holds the last filled sample may be completed by unfilled
                    # ones, and must still be marked as filled.
                    before, after = step.split(self._last_filled + 1)
                    steps += [replace(one, filled=True) for one in before] + after
                else:
                    steps.append(step)
        return steps

    def _past_fill(self, samples: Floats, times: Floats | None, filled: bool) -> list[Step]:
        """Process samples, restarting the filters at the first stride boundary after a fill.

        The filters would otherwise ring from the jump between the held value and the real signal.
        """
        rest, self._tainted = self._runs.rest_of_stride, self._tainted or filled
        if filled or not self._tainted or len(samples) < rest:
            return self._treated(samples, times)
        before, after = (None, None) if times is None else (times[:rest], times[rest:])
        steps = self._treated(samples[:rest], before)
        self._runs.restart_filters()
        self._tainted = False
        return steps + self._treated(samples[rest:], after)

    def _treated(self, samples: Floats, times: Floats | None) -> list[Step]:
        if self._treatments.active:
            samples = self._treatments(samples)
        if self._limit is None:
            return list(self._runs.update(samples, times))
        steps: list[Step] = []
        for start, stop, wild in runs(self._limit(samples)):
            stamps = None if times is None else times[start:stop]
            if wild:
                steps += self._runs.skip(stop - start, "artefact", stamps)
            else:
                steps += self._runs.update(samples[start:stop], stamps)
        return steps
