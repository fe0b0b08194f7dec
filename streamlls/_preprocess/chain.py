"""Runs a recording's chunks through all preprocessing."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from types import SimpleNamespace

import numpy as np

from streamlls._base.arrays import LARGEST, Floats, as_samples, as_times, runs
from streamlls._base.errors import InputError, number
from streamlls._base.system import typed
from streamlls._base.words import listed
from streamlls._preprocess.artefacts import ArtefactLimit
from streamlls._preprocess.bridge import Bridge
from streamlls._preprocess.pca import Basis, Projection
from streamlls._preprocess.runs import Runs
from streamlls._preprocess.scale import Scale, ScaleCheck
from streamlls._preprocess.steps import Block, Cut, Step
from streamlls._preprocess.treatments import Treatments
from streamlls._signal.events import Status
from streamlls._signal.stream import Chunk, StreamInfo


class Preprocessor:
    """Turns chunks into the blocks, cuts and gaps that detectors follow.

    Args:
        settings: Has each of the options of `PREPROCESSING`.
        scale: The size that the processed samples are expected to have.

    Attributes:
        stride: Source samples for each processed one.
        rate: Processed samples per second.
    """

    def __init__(
        self,
        info: StreamInfo,
        settings: SimpleNamespace,
        basis: Basis | None = None,
        scale: Scale | None = None,
    ) -> None:
        self._names, self._treatments = info.channels, Treatments(info, settings)
        self._channels = self._treatments.channels
        self._runs = Runs(info.rate, self._channels, self._treatments.counts, settings)
        self.stride = settings.decimate
        self.rate = self._runs.rate / self.stride
        self._bridge = self._limit = self._projection = None
        self._check = None if scale is None else ScaleCheck(scale)
        self._absent, self._last_filled = np.zeros(len(info.channels), int), -1
        self._tainted = False  # The filters remember a fill.
        if settings.bridge is not None:
            longest = number("bridge", settings.bridge, above=0, below=1e6) * info.rate
            self._bridge = Bridge(info.channels, info.rate, max(1, round(longest)))
        if settings.artefact_limit is not None:
            limit = number("artefact_limit", settings.artefact_limit, above=0)
            self._limit = ArtefactLimit(limit, info.rate)
        if basis is not None or settings.pca is not None:
            self._projection = Projection(
                self._channels, self.rate, settings.pca, settings.pca_lead_in, basis
            )
        elif settings.pca_lead_in is not None or settings.pca_shared:
            name = "pca_shared" if settings.pca_shared else "pca_lead_in"
            raise InputError(f"{name} has no effect without pca; give both or neither")
        self._plain = not (self._bridge or self._limit or self._treatments.active)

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

    def dropouts(self, share: float = 0.0) -> Status | None:
        """Name the channels that cost the most samples, if over this share of them is missing."""
        lost, total = self._runs.n_missing, self._runs.n_samples
        if lost <= share * total or not self._absent.any() or len(self._names) < 2:
            return None
        worst = [at for at in np.argsort(-self._absent, kind="stable")[:6] if self._absent[at]]
        names = listed([f"{self._names[at]} ({self._absent[at]:,})" for at in worst])
        remedy = (
            "a longer --bridge fills more" if self._bridge else "--bridge S fills short dropouts"
        )
        message = (
            f"missing values cost {lost:,} of {total:,} samples, most of them in {names}. "
            f"--channels {typed(['!NAME'])} leaves a channel out, and {remedy}"
        )
        return Status(state="dropouts", message=message)

    def feed(self, chunk: Chunk) -> list[Step]:
        """Take the next chunk."""
        steps: list[Step] = []
        if chunk.gap is not None:
            steps += self._bridge.interrupt() if self._bridge else []
            steps += self._runs.skip(chunk.gap, chunk.cause)
        samples, before = chunk.samples, self._runs.n_missing
        if self._plain:
            steps += self._runs.update(samples, chunk.times)
        else:
            samples = as_samples(samples, len(self._names))
            times = None if chunk.times is None else as_times(chunk.times, len(samples))
            if self._bridge:
                samples, filled = self._bridge(samples)
                steps += self._bridged(self._bridge, samples, filled, times)
            else:
                steps += self._treated(samples, times)
        if self._runs.n_missing > before:
            absent = ~(np.abs(as_samples(samples, len(self._names))) <= LARGEST)
            self._absent += absent[~absent.all(axis=1)].sum(axis=0)
        return self._last_stages(steps, False)

    def finish(self) -> list[Step]:
        """End the recording."""
        steps: list[Step] = [
            *(self._bridge.interrupt() if self._bridge else ()),
            *self._runs.flush(),
        ]
        return [*self._last_stages(steps, True), *filter(None, [self.dropouts()])]

    def steps(self, chunks: Iterable[Chunk]) -> Iterator[Step]:
        """Process a whole recording."""
        for chunk in chunks:
            yield from self.feed(chunk)
        yield from self.finish()

    def runs(self, chunks: Iterable[Chunk], filled: bool = True) -> list[tuple[int, Floats]]:
        """Process a whole recording: return (first source index, samples) of each gap-free run.

        Without ``filled``, rows that were filled in are gaps, as they are to an alarm.
        """
        found: list[list[Block]] = [[]]
        for step in self.steps(chunks):
            if isinstance(step, Block) and (filled or not step.filled):
                found[-1].append(step)
            elif isinstance(step, Block | Cut):
                found.append([])
        return [(run[0].start, np.vstack([block.samples for block in run])) for run in found if run]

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
                    # The stride that ends a filled stretch reaches into the run after it.
                    count = (self._last_filled - step.start) // self.stride + 1
                    steps.append(replace(step.part(0, count), filled=True))
                    steps += [step.part(count, len(step.samples))] * (count < len(step.samples))
                else:
                    steps.append(step)
        return steps

    def _past_fill(self, samples: Floats, times: Floats | None, filled: bool) -> list[Step]:
        """Restart the filters after a fill, or they would ring with the jump at its end."""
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

    def _last_stages(self, steps: list[Step], last: bool) -> list[Step]:
        steps = self._projection(steps, last) if self._projection else steps
        return self._check(steps) if self._check else steps
