"""What preprocessing hands to detectors. Indices and times are the source's own."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from streamlls._base.arrays import Floats
from streamlls._signal.events import Blank, Event


@dataclass(frozen=True, eq=False)
class LeftOut:
    """Describes the failed channels that have been left out of a block.

    Attributes:
        channels: The positions of the failed channels in the source.
        columns: The positions, before any PCA, of the processed channels that depend on a failed
            one. They are held constant.
        loads: Shape (the block's columns, k). The k directions, among the block's columns, along
            which signal has been lost.
        absent: A failed channel's values are missing, so the segmenter treats the rows as a gap.
    """

    channels: tuple[int, ...]
    columns: tuple[int, ...]
    loads: Floats
    absent: bool


@dataclass(slots=True)
class Block:
    """Processed samples with no missing value. Each row stands for ``stride`` source samples.

    Attributes:
        start: The first source sample of the first row.
        times, ends: The times of the first and of the last source sample of each row.
        held: The rows were held back while principal components were learnt, so any events found in
            them are late.
        filled: The bridge filled in some of the values.
        spoilt: A channel was failing, or the filters had not yet recovered from that.
        measures: The measures of the body's movement at each row, for a state model of a pose.
    """

    start: int
    stride: int
    samples: Floats
    times: Floats
    ends: Floats
    held: bool = False
    filled: bool = False
    spoilt: bool = False
    left_out: LeftOut | None = None
    measures: Floats | None = None

    @property
    def hidden(self) -> bool:
        """Whether the alarms must ignore these rows."""
        return self.filled or self.spoilt

    @property
    def failed(self) -> tuple[int, ...]:
        """The positions of the source channels that are left out of this block."""
        return self.left_out.channels if self.left_out else ()

    @property
    def absent(self) -> bool:
        """Whether a left-out channel is missing, which makes the rows a gap to the segmenter."""
        return self.left_out is not None and self.left_out.absent

    def split(self, index: int) -> tuple[list["Block"], list["Block"]]:
        """Split at source sample ``index``, into the rows that start before it and the rest.

        Each half is returned as a list of one block, or an empty list if it has no rows.
        """
        rows = len(self.samples)
        count = min(rows, max(0, -((self.start - index) // self.stride)))
        before = [self.part(0, count)] if count else []
        return before, [self.part(count, rows)] if count < rows else []

    def part(self, first: int, last: int) -> "Block":
        """Return the rows from ``first`` to ``last``."""
        if first == 0 and last >= len(self.samples):
            return self
        rows = slice(first, last)
        return replace(
            self,
            start=self.start + first * self.stride,
            samples=self.samples[rows],
            times=self.times[rows],
            ends=self.ends[rows],
            measures=None if self.measures is None else self.measures[rows],
        )


@dataclass(slots=True)
class Cut:
    """A run of samples ends at ``stop``, for ``reason``: ``gap`` or ``end``.

    The source samples from ``start`` on were too few to make one more processed sample.
    """

    start: int
    stop: int
    start_time: float
    stop_time: float
    reason: str


Step = Block | Cut | Event


def erase_blanks(samples: Floats, blanks: Sequence[Blank], stride: int, start: int = 0) -> None:
    """Set to NaN, in place, each row of processed ``samples`` that overlaps a blank.

    Row 0 begins at source sample ``start``, and each row covers ``stride`` source samples.
    """
    for blank in blanks:
        first, last = (max(0, at - start) for at in (blank.start, blank.stop))
        samples[first // stride : -(-last // stride)] = np.nan
