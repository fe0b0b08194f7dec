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
from streamlls._preprocess.steps import Block, Cut
from streamlls._signal.events import Event, Gap, Segment, State, Status
from streamlls.offline._logs.spans import Span, gathered, joined, paged, without
from streamlls.offline._segmenting.recheck import logged_preprocessor
from streamlls.offline._segmenting.segment import Rechecked
from streamlls.offline._time.time_map import TimeMap


@dataclass(frozen=True, eq=False)
class Entry:
    """One logged recording, with access to its segments and its preprocessed samples.

    A *row* is one analysed sample, after decimation; an *index* counts source samples.

    Attributes:
        title: The recording's name, prefixed by its log's if that is needed to make it unique.
        log: The log's path as it was given, or "" for a recording that was read already.
        rechecked: The result of the re-check, or None if the logged segments are used unchanged.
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
        """The decimation: source samples per analysed row."""
        return self.record.settings.get("decimate", 1)

    @property
    def n_rows(self) -> int:
        """The number of analysed rows, including those in gaps."""
        return -(-self.record.n_samples // self.stride)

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
        return self._undated.get(id(event)) or self.clock.index_of(event)

    def decided_at(self, event: Event) -> int:
        """Return the sample at which an event was known."""
        index = getattr(event, "detected_index", -1)
        return self.index_of(event) if index < 0 else index

    @cached_property
    def _undated(self) -> dict[int, int]:
        """By ``id`` of each status with no index or time, the last sample logged before it."""
        found, reached = {}, 0
        for event in self.record.events:
            if not isinstance(event, Status):
                known = event.stop - 1 if isinstance(event, Segment | Gap) else 0
                reached = max(reached, getattr(event, "detected_index", known))
            elif event.index is None and event.time is None:
                found[id(event)] = reached
            else:
                reached = max(reached, event.index or 0)
        return found

    @cached_property
    def state_ends(self) -> dict[int, int]:
        """Map each ``state`` event's ``detected_index`` to the sample at which its visit ended."""
        found, last = {}, None
        for event in self.record.events:
            lost = isinstance(event, Status) and event.state == "no state"
            if last is not None and (lost or isinstance(event, State)):
                found[last.detected_index] = max(last.index, self.index_of(event))
            last = event if isinstance(event, State) else None if lost else last
        return found | ({} if last is None else {last.detected_index: self.record.n_samples})

    def place(self, index: int) -> tuple[str, int, str]:
        """Return the recording, sample and time, as tables give them."""
        return self.title, index, f"{self.clock.seconds(index):.3f}"

    def matches(self, pattern: str) -> bool:
        """Whether a name or glob fits the recording or its log."""
        names = {self.title, self.record.name, self.log, Path(self.log).name, Path(self.log).stem}
        return any(name == pattern or fnmatchcase(name, pattern) for name in names - {""})

    def samples(self, columns: Sequence[int]) -> Floats:
        """Return some of the analysed channels, a row for each ``stride``, with NaN in gaps."""
        pages = self.pages(max(1, self.n_rows), columns)
        return next((values for _, values in pages), np.empty((0, len(columns))))

    def pages(self, length: int, columns: Sequence[int]) -> Iterator[tuple[int, Floats]]:
        """Yield `samples` in pages of ``length`` rows, as (index of the first row, page)."""
        blocks = ((one.start // self.stride, one.samples[:, columns]) for one in self.blocks())
        return paged(blocks, self.n_rows, length, len(columns))

    def blocks(self, filtered: bool = True) -> Iterator[Block]:
        """Yield the samples as they were analysed, or else without the notch and the band-pass."""
        steps = logged_preprocessor(self.record, filtered).steps(self.record.chunks())
        return (step for step in steps if isinstance(step, Block))

    @cached_property
    def clean(self) -> list[Span]:
        """The runs of analysed rows that hold no gap, blank, fill or failing channel."""
        return without(self._soundness[0], self._blanks)

    @cached_property
    def spoilt(self) -> list[Span]:
        """The analysed rows that a blank or a failing channel spoils."""
        return joined([*self._soundness[1], *self._blanks])

    @property
    def source_runs(self) -> list[Span]:
        """The source samples of each run that no gap or jump interrupts."""
        return self._soundness[2]

    @property
    def _blanks(self) -> list[Span]:
        return [self.rows(one.start, one.stop) for one in self.record.blanks]

    @cached_property
    def _soundness(self) -> tuple[list[Span], list[Span], list[Span]]:
        """Return spans of usable rows, of rows with failing channels, and `source_runs`."""
        sound, failing, follows = list[Span](), list[Span](), False
        whole, began = list[Span](), None
        for step in logged_preprocessor(self.record).steps(self.record.chunks()):
            if isinstance(step, Block):
                first, began = step.start // self.stride, step.start if began is None else began
                last = first + len(step.samples)
                failing += [(first, last)] * (step.spoilt or step.absent)
                if good := not (step.hidden or step.absent):
                    sound.append((sound.pop()[0] if follows else first, last))
                follows = good
            elif isinstance(step, Cut):
                whole += [] if began is None else [(began, step.stop)]
                follows, began = False, None
        return sound, failing, whole

    def rows(self, start: int, stop: int) -> Span:
        """Return the analysed rows that some source samples touch."""
        return start // self.stride, -(-stop // self.stride)

    def pieces(self, spans: Sequence[Span], filtered: bool = True) -> list[Floats]:
        """Return these analysed rows, with NaN in gaps, from one pass over the log."""
        blocks = ((one.start // self.stride, one.samples) for one in self.blocks(filtered))
        return gathered(blocks, spans, len(self.channels))

    def source_pieces(self, spans: Sequence[Span]) -> list[Floats]:
        """Return these samples of the source, before any preprocessing."""

        def blocks() -> Iterator[tuple[int, Floats]]:
            stop = 0
            for chunk in self.record.chunks():
                stop += (chunk.gap or 0) + len(chunk.samples)
                yield stop - len(chunk.samples), chunk.samples

        return gathered(blocks(), spans, len(self.record.channels))

    def trials(self, outcome: str) -> list[int]:
        """Return the index of each trigger with this outcome, such as ``sent`` or ``sham``.

        Events that only end an earlier one, such as ``stable``, are left out. If any sinks had sham
        trials, only those sinks count, since the others receive every trigger.
        """
        own = [one for one in self.record.deliveries if one.trigger not in OPENERS]
        if sinks := {one.sink for one in own if one.outcome == "sham"}:
            own = [one for one in own if one.sink in sinks]
        return sorted({self.index_of(one) for one in own if one.outcome == outcome})
