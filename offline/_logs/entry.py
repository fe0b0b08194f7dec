"""A logged recording as the analyses see it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from functools import cached_property
from pathlib import Path

import numpy as np

from streamlls._base.arrays import Floats
from streamlls._detectors.registry import OPENERS
from streamlls._log.reader import LoggedRecording
from streamlls._preprocess.steps import Block
from streamlls._signal.events import Event, Segment
from streamlls.offline._segmenting.recheck import logged_preprocessor
from streamlls.offline._segmenting.segment import Rechecked
from streamlls.offline._time.time_map import TimeMap


@dataclass(frozen=True, eq=False)
class Entry:
    """One recording.

    Attributes:
        title: Its name, after its log's where that is needed to tell it from the others.
        log: The log's path as it was given, or "" for a recording that was read already.
        rechecked: None if the logged segments stand as they are.
    """

    record: LoggedRecording
    title: str
    log: str
    rechecked: Rechecked | None = None

    @cached_property
    def segments(self) -> list[Segment]:
        """The segments to analyse, with ``title`` as their recording."""
        found = self.record.segments if self.rechecked is None else self.rechecked.segments
        return [replace(segment, recording=self.title) for segment in found]

    @cached_property
    def channels(self) -> tuple[str, ...]:
        """The names of the channels that the models describe."""
        return logged_preprocessor(self.record).channels or ()

    @property
    def stride(self) -> int:
        """Source samples for each that was analysed."""
        return self.record.settings.get("decimate", 1)

    @property
    def model_rate(self) -> float:
        """Analysed samples per second."""
        return self.record.rate / self.stride

    @property
    def order(self) -> int:
        """The models' order."""
        return self.record.settings.get("order", 1)

    @cached_property
    def clock(self) -> TimeMap:
        """The mapping between its indices and seconds."""
        return TimeMap(self.record)

    def index_of(self, event: Event) -> int:
        """Return the sample at which an event begins; it may lie outside the recording."""
        return self.clock.index_of(event)

    def place(self, index: int) -> tuple[str, int, str]:
        """Return the recording, sample and time, as tables give them."""
        return self.title, index, f"{self.clock.seconds(index):.3f}"

    def matches(self, pattern: str) -> bool:
        """Whether a name or glob fits the recording or its log."""
        names = {self.title, self.record.name, self.log, Path(self.log).name, Path(self.log).stem}
        return any(name == pattern or fnmatchcase(name, pattern) for name in names - {""})

    def samples(self, columns: Sequence[int]) -> Floats:
        """Return some of the analysed channels, a row for each ``stride``, with NaN in gaps."""
        values = np.full((-(-self.record.n_samples // self.stride), len(columns)), np.nan)
        for block in self.blocks():
            first = block.start // self.stride
            values[first : first + len(block.samples)] = block.samples[:, columns]
        return values

    def blocks(self) -> Iterator[Block]:
        """Yield the samples as they were analysed."""
        preprocessor = logged_preprocessor(self.record)
        steps = (step for chunk in self.record.chunks() for step in preprocessor.feed(chunk))
        return (step for step in steps if isinstance(step, Block))

    def trials(self, outcome: str) -> list[int]:
        """Return the samples that decided the triggers with this outcome, but not their ends."""
        own = (one for one in self.record.deliveries if one.trigger not in OPENERS)
        return sorted({one.detected_index for one in own if one.outcome == outcome} - {-1})
