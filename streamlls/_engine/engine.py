"""Runs several detectors, and yields their events in the order in which they were detected."""

import heapq
from collections import deque
from collections.abc import Iterator, Sequence
from itertools import count
from operator import itemgetter
from typing import NamedTuple

from streamlls._engine.blanks import Blanks
from streamlls._engine.lane import Lane
from streamlls._engine.track import Skipped, Track
from streamlls._preprocess.steps import Block, Cut, Step
from streamlls._signal.events import Command, Event, Marker

# A long block is processed in pieces of this many rows, so that its events come out steadily.
_MOST_ROWS = 1024


class Reached(NamedTuple):
    """A step that releases the markers up to this sample, even if no block has reached it yet."""

    sample: int


class Engine:
    """Feeds preprocessed steps to the detectors, applies blanks and orders the events.

    The same samples give the same events in the same order, however they are cut into blocks.

    At one sample, markers come first, then the alarms in the order given, and then the segmenter.
    The caller must handle each event before taking the next from `feed`. If the event starts a
    blank, that blank can then begin at the very next sample.
    """

    def __init__(
        self,
        alarms: Sequence[Track] = (),
        segmenter: Track | None = None,
        blanks: Blanks | None = None,
    ) -> None:
        self.blanks = blanks
        self._alarms, self._hiding = [Lane(track) for track in alarms], False
        self._segmenter = None if segmenter is None else Lane(segmenter)
        self._lanes = [*self._alarms, *filter(None, [self._segmenter])]
        self._arrived: deque[tuple[int, int, Marker | Command]] = deque()
        self._markers: list[tuple[int, int, Marker | Command]] = []
        self._arrivals = count()

    def expect(self, marker: Marker | Command, index: int) -> None:
        """Schedule a marker or command to be yielded at sample ``index``. Safe from any thread."""
        self._arrived.append((index, next(self._arrivals), marker))

    def announce_again(self, kind: str) -> None:
        """Ask the detectors to repeat their last event of this kind, if it still applies."""
        for lane in self._lanes:
            lane.call(Track.announce_again, kind)

    def feed(self, step: Step | Skipped | Reached) -> Iterator[Event]:
        """Process one step, and yield the events that are detected in it."""
        if isinstance(step, Block):
            for first in range(0, len(step.samples), _MOST_ROWS):
                yield from self._block(step.part(first, first + _MOST_ROWS))
        elif isinstance(step, Reached):
            yield from self.markers_until(step.sample)
        else:
            if isinstance(step, Cut):
                yield from self.markers_until(step.stop - 1)
            for lane in self._lanes:
                yield from lane.call(Track.feed, step)

    def markers_until(self, last: float) -> Iterator[Marker | Command]:
        """Yield the expected markers up to this sample, and start the blanks that they call for."""
        while self._arrived:
            heapq.heappush(self._markers, self._arrived.popleft())
        while self._markers and self._markers[0][0] <= last:
            index, _, marker = heapq.heappop(self._markers)
            if self.blanks and isinstance(marker, Marker):
                self.blanks.after_marker(marker, index)
            yield marker

    def _block(self, block: Block) -> Iterator[Event]:
        """Go through a block in stretches that end at each marker, blank and possible trigger."""
        row, stride, blanks = 0, block.stride, self.blanks
        for lane in self._lanes:
            lane.row = 0
        while (stop := len(block.samples)) > row:
            start, hidden = block.start + row * stride, False
            if self._arrived or self._markers:
                yield from self.markers_until(start + stride - 1)
            if self._markers:
                stop = min(stop, (self._markers[0][0] - block.start) // stride)
            if blanks:
                yield from blanks.begin(start, stride, float(block.times[row]))
                hidden, rows = blanks.stretch(start, stride, stop - row)
                stop = row + rows
            if hidden and not self._hiding:
                yield from self._hide(block, row)
            self._hiding = hidden
            lanes = self._lanes[len(self._alarms) :] if hidden else self._lanes
            # With one row there is nothing to sort, so yield each lane's events before feeding the
            # next lane.
            if stop - row == 1:
                for lane in lanes:
                    lane.advance(block, row, stop, self._may_return(lane))
                    yield from (event for _, event in lane.take(stop)) if lane.found else ()
            else:
                stop = self._look_ahead(lanes, block, row, stop)
                found = heapq.merge(*(lane.take(stop) for lane in lanes), key=itemgetter(0))
                yield from (event for _, event in found)
            row = stop

    def _hide(self, block: Block, row: int) -> Iterator[Event]:
        start, time = block.start + row * block.stride, float(block.times[row])
        for lane in self._alarms:
            lane.return_to(row)
            yield from lane.call(Track.blank, Cut(start, start, time, time, "gap"))

    def _look_ahead(self, lanes: list[Lane], block: Block, row: int, stop: int) -> int:
        """Feed the lanes up to row ``stop``, and return the row up to which their events are final.

        That is no later than just after the first event that could start a blank.
        """
        kinds = self.blanks.triggers if self.blanks else frozenset()
        # Each lane stops at the triggers that earlier lanes found, so later lanes are rewound less
        # often. Put those with the largest checkpoints last.
        for lane in sorted(lanes, key=lambda lane: lane.checkpoint.size):
            lane.advance(block, row, stop, self._may_return(lane))
            stop = min(stop, lane.row, *(at + 1 for at, one in lane.found if one.kind in kinds))
        return stop

    def _may_return(self, lane: Lane) -> bool:
        """Whether a blank could force this lane to rewind. The segmenter ignores blanks."""
        return bool(self.blanks and self.blanks.triggers) and lane is not self._segmenter
