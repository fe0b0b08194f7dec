"""Runs a recording's chunks through all preprocessing."""

from collections import Counter
from collections.abc import Iterable, Iterator
from types import SimpleNamespace

import numpy as np

from streamlls._base.arrays import Floats
from streamlls._base.errors import InputError
from streamlls._preprocess.health.screen import Screen
from streamlls._preprocess.pca import Basis, Projection
from streamlls._preprocess.scale import Scale, ScaleCheck
from streamlls._preprocess.shaping import Shaping
from streamlls._preprocess.steps import Block, Cut, Step
from streamlls._preprocess.treatments.measures import Measures
from streamlls._signal.events import Status
from streamlls._signal.stream import Chunk, StreamInfo

# What to do about a channel that fails: nothing, report it, or report it and leave it out. The
# choice is stored in a log's settings.
IGNORE, NAME, LEAVE_OUT = "ignore", "name", "leave out"


class Preprocessor:
    """Turns chunks into the blocks, cuts and gaps that detectors follow.

    Args:
        settings: Has each of the options of `PREPROCESSING`.
        scale: The expected size of the processed samples. A gross mismatch gives a status.
        screening: What is done about a failed channel: `IGNORE`, `NAME` or `LEAVE_OUT`.
        measured: Attach the measures of a pose's movement to each block.

    Attributes:
        stride: Source samples for each processed one.
        rate: Processed samples per second.
        screen: Tracks each channel's health; None with `IGNORE`.
    """

    def __init__(
        self,
        info: StreamInfo,
        settings: SimpleNamespace,
        basis: Basis | None = None,
        scale: Scale | None = None,
        screening: str = IGNORE,
        measured: bool = False,
    ) -> None:
        self._shaping = Shaping(info, settings)
        self._channels, self.stride = self._shaping.channels, settings.decimate
        self.rate = info.rate / self.stride
        self.screen = self._projection = None
        self._measures = Measures(info, settings.body_axis) if measured else None
        if screening != IGNORE:
            self.screen = Screen(info, settings, self._shaping, screening == LEAVE_OUT, measured)
        self._check = None if scale is None else ScaleCheck(scale)
        if basis is not None or settings.pca is not None:
            self._projection = Projection(
                self._channels, self.rate, settings.pca, settings.pca_lead_in, basis
            )
        elif settings.pca_lead_in is not None or settings.pca_shared:
            name = "pca_shared" if settings.pca_shared else "pca_lead_in"
            raise InputError(f"{name} has no effect without pca; give both or neither")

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
        return self._shaping.gap_start

    @property
    def waiting(self) -> int:
        """How many source samples are held back until later ones show whether a channel failed."""
        return self.screen.waiting if self.screen else 0

    @property
    def lead_in_left(self) -> float:
        """The seconds of signal still needed to learn the principal components."""
        return self._projection.lacking / self.rate if self._projection else 0.0

    def ringing(self) -> int:
        """Return for how many source samples the filters ring after a step in the input."""
        return self._shaping.ringing()

    def dropouts(self, share: float = 0.0) -> Status | None:
        """Return a status naming the worst channels, if over ``share`` of samples are missing."""
        return self._shaping.dropouts(share)

    def feed(self, chunk: Chunk) -> list[Step]:
        """Process the next chunk, and return the steps that are ready."""
        if self._measures:
            self._measures.feed(chunk)
        return self._last_stages((self.screen or self._shaping).feed(chunk), False)

    def finish(self) -> list[Step]:
        """End the recording, and return the steps that were still held back."""
        steps = self._last_stages((self.screen or self._shaping).finish(), True)
        return [*steps, *filter(None, [self.dropouts()])]

    def steps(self, chunks: Iterable[Chunk]) -> Iterator[Step]:
        """Process a whole recording."""
        for chunk in chunks:
            yield from self.feed(chunk)
        yield from self.finish()

    def runs(self, chunks: Iterable[Chunk], filled: bool = True) -> list[tuple[int, Floats]]:
        """Process a whole recording: return (first source index, samples) of each gap-free run.

        By default the runs are those that the segmenter sees. With ``filled=False`` they are
        suitable as an alarm's baseline: filled and spoilt rows are left out, and so are runs whose
        set of failed channels is not the most common one.
        """
        found: list[list[Block]] = [[]]
        for step in self.steps(chunks):
            if isinstance(step, Block) and not (step.absent if filled else step.hidden):
                found[-1].append(step)
            elif isinstance(step, Block | Cut):
                found.append([])
        if not filled:
            rows = Counter[tuple[int, ...]]()
            for block in (block for run in found for block in run):
                rows[block.failed] += len(block.samples)
            found = [run for run in found if run and run[0].failed == rows.most_common(1)[0][0]]
        return [(run[0].start, np.vstack([block.samples for block in run])) for run in found if run]

    def _last_stages(self, steps: list[Step], last: bool) -> list[Step]:
        if self._measures:
            steps = self._measures.attached(steps, self._shaping.n_samples)
        steps = self._projection(steps, last) if self._projection else steps
        return self._check(steps) if self._check else steps
