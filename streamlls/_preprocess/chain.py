"""Runs a recording's chunks through all preprocessing."""

from collections.abc import Iterable
from types import SimpleNamespace
from typing import Any

import numpy as np

from streamlls._base.arrays import Floats, as_samples, as_times, runs
from streamlls._base.errors import InputError, number, whole_number
from streamlls._detectors.detector import Detector
from streamlls._preprocess import filters
from streamlls._preprocess.artefacts import ArtefactLimit
from streamlls._preprocess.pca import Basis, Projection
from streamlls._preprocess.steps import Block, Cut, Step
from streamlls._signal.stream import Chunk, StreamInfo


class Preprocessor:
    """Turns chunks into the blocks, cuts and gaps that detectors follow.

    Args:
        settings: Has each of the options of `PREPROCESSING`.

    Attributes:
        stride: Source samples for each processed one.
        rate: Processed samples per second.
    """

    def __init__(
        self, info: StreamInfo, settings: SimpleNamespace, basis: Basis | None = None
    ) -> None:
        self._channels = info.channels
        self._runs = _Runs(info, settings)
        self.stride = settings.decimate
        self.rate = self._runs.rate / self.stride
        self._limit = self._projection = None
        if settings.artefact_limit is not None:
            limit = number("artefact_limit", settings.artefact_limit, above=0)
            self._limit = ArtefactLimit(limit, info.rate)
        if basis is not None or settings.pca is not None:
            self._projection = Projection(
                info.channels, self.rate, settings.pca, settings.pca_lead_in, basis
            )
        elif settings.pca_lead_in is not None:
            raise InputError("pca_lead_in has no effect without pca; give both or neither")

    @property
    def basis(self) -> Basis | None:
        """The principal components, once there are any."""
        return self._projection.basis if self._projection else None

    @property
    def channels(self) -> tuple[str, ...] | None:
        """The processed channels' names, or None until their number has been learnt."""
        if self._projection is None:
            return self._channels
        count = self._projection.count
        return None if count is None else tuple(f"PC{k + 1}" for k in range(count))

    @property
    def gap_start(self) -> int | None:
        """The first sample of a gap that has not ended yet."""
        return self._runs.gap_start

    def ringing(self) -> int:
        """Return for how many source samples the filters draw out a disturbance."""
        return self._runs.ringing()

    def feed(self, chunk: Chunk) -> list[Step]:
        """Take the next chunk."""
        steps: list[Step] = []
        if chunk.gap is not None:
            steps += self._runs.skip(chunk.gap, chunk.cause)
        if self._limit is None:
            steps += self._runs.update(chunk.samples, chunk.times)
        else:
            samples = as_samples(chunk.samples, len(self._channels))
            times = None if chunk.times is None else as_times(chunk.times, len(samples))
            for start, stop, wild in runs(self._limit(samples)):
                stamps = None if times is None else times[start:stop]
                if wild:
                    steps += self._runs.skip(stop - start, "artefact", stamps)
                else:
                    steps += self._runs.update(samples[start:stop], stamps)
        return self._projection(steps) if self._projection else steps

    def finish(self) -> list[Step]:
        """End the recording."""
        steps: list[Step] = list(self._runs.flush())
        return self._projection(steps, last=True) if self._projection else steps

    def runs(self, chunks: Iterable[Chunk]) -> list[tuple[int, Floats]]:
        """Process a whole recording: return (first source index, samples) of each gap-free run."""
        steps = [step for chunk in chunks for step in self.feed(chunk)] + self.finish()
        found: list[list[Block]] = [[]]
        for step in steps:
            if isinstance(step, Block):
                found[-1].append(step)
            elif isinstance(step, Cut):
                found.append([])
        return [(run[0].start, np.vstack([block.samples for block in run])) for run in found if run]


class _Runs(Detector):
    """Filters and decimates each run of present samples. Its "events" are any kind of step."""

    def __init__(self, info: StreamInfo, settings: SimpleNamespace) -> None:
        super().__init__(info.rate, info.channels)
        self._stride = whole_number("decimate", settings.decimate, 1, 10_000)
        self._smooth = filters.anti_aliasing(self._stride)
        self._shape = filters.shaping(self.rate / self._stride, settings.notch, settings.bandpass)
        self._length = 0
        self._lead = np.empty((0, len(info.channels)))
        self._prepare(len(info.channels))

    @property
    def gap_start(self) -> int | None:
        return self._gap[0] if self._gap else None

    def ringing(self) -> int:
        stages = (self._smooth, 1), (self._shape, self._stride)
        return sum(stage.ringing() * stride for stage, stride in stages if stage)

    def _start(self, channels: int) -> int:
        return self._stride

    def _consume(self, samples: Floats, events: list[Any]) -> None:
        stride, waiting = self._stride, self._length % self._stride
        before, self._length = self._length, self._length + len(samples)
        if self._smooth:
            first = stride - 1 - waiting  # A stride's last sample is the first to know all of it.
            if before < stride:
                self._lead = samples = np.concatenate([self._lead[:before], samples])
                if self._length < stride:
                    return
                first, self._lead = stride - 1, samples[:0].copy()
            samples = np.ascontiguousarray(self._smooth(samples)[first::stride])
        if not len(samples):
            return
        if self._shape:
            samples = self._shape(samples)
        start = self._index - waiting
        times = ends = self._clock.every(start, len(samples), stride)
        if stride > 1:
            ends = self._clock.every(start + stride - 1, len(samples), stride)
        events.append(Block(start, stride, samples, times, ends))

    def _interrupt(self, reason: str, events: list[Any]) -> None:
        if not self._length:
            return
        start, stop = self._index - self._length % self._stride, self._index
        stop_time = self._clock(stop - 1) + 1 / self.rate
        events.append(Cut(start, stop, self._clock(start), stop_time, reason))
        self._length = 0
        for stage in (self._smooth, self._shape):
            if stage:
                stage.restart()
