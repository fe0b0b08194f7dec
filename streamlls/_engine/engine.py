"""Gives the events of several detectors in the order of the samples that decide them."""

import heapq
from collections import deque
from collections.abc import Generator, Iterable, Iterator, Sequence
from itertools import chain, count, takewhile
from operator import itemgetter
from typing import NamedTuple

from streamlls._engine.alarms import Alarms
from streamlls._engine.blanks import Blanks
from streamlls._engine.track import Skipped, Track
from streamlls._preprocess.steps import Block, Cut, Step
from streamlls._signal.events import Event, Marker, deciding_sample

# A long block is taken in pieces of so many rows, so that its events come out steadily.
_MOST_ROWS = 1024


class Reached(NamedTuple):
    """Says that the source is past this sample, though no block may have come of it yet."""

    sample: int


class Engine:
    """The same samples give the same events in the same order, however they are cut into blocks.

    At one sample, markers come first, then the alarms in the order given, and then the segmenter.
    Deal with each event before taking the next: a blank that is asked for meanwhile begins at the
    very next sample.
    """

    def __init__(
        self,
        alarms: Sequence[Track] = (),
        segmenter: Track | None = None,
        blanks: Blanks | None = None,
    ) -> None:
        self.blanks = blanks
        self._alarms, self._segmenter = Alarms(alarms), segmenter
        self._segmented: deque[tuple[int, Event]] = deque()
        self._arrived: deque[tuple[int, int, Marker]] = deque()
        self._markers: list[tuple[int, int, Marker]] = []
        self._arrivals = count()

    def expect(self, marker: Marker, index: int) -> None:
        """Put a marker among the events, at sample ``index``. Any thread may do so."""
        self._arrived.append((index, next(self._arrivals), marker))

    def announce_again(self, kind: str) -> None:
        """Have the last event of this kind repeated, if what it said still holds."""
        self._alarms.announce_again(kind)
        if self._segmenter:
            self._segmenter.announce_again(kind)

    def feed(self, step: Step | Skipped | Reached) -> Iterator[Event]:
        """Yield the events that a step decides."""
        if isinstance(step, Block):
            for first in range(0, len(step.samples), _MOST_ROWS):
                yield from self._block(step.part(first, first + _MOST_ROWS))
        elif isinstance(step, Reached):
            yield from self.markers_until(step.sample)
        else:
            if isinstance(step, Cut):
                yield from self.markers_until(step.stop - 1)
            yield from chain.from_iterable(self._alarms.feed(step))
            yield from self._segmenter.feed(step) if self._segmenter else ()

    def markers_until(self, last: float) -> Iterator[Marker]:
        """Yield the expected markers up to this sample, and start the blanks that they call for."""
        while self._arrived:
            heapq.heappush(self._markers, self._arrived.popleft())
        while self._markers and self._markers[0][0] <= last:
            index, _, marker = heapq.heappop(self._markers)
            if self.blanks:
                self.blanks.after_marker(marker, index)
            yield marker

    def _block(self, block: Block) -> Iterator[Event]:
        """Go through a block in pieces that end at each marker, and at each edge of a blank."""
        if self._segmenter:  # It sees the samples of blanks too, so nothing can make it go back.
            self._segmented += _dated(self._segmenter.feed(block), block)
        row, stride, blanks = 0, block.stride, self.blanks
        while (rows := len(block.samples) - row) > 0:
            start, hidden = block.start + row * stride, False
            if self._arrived or self._markers:
                yield from self.markers_until(start + stride - 1)
            if self._markers:
                rows = min(rows, (self._markers[0][0] - start) // stride)
            if blanks:
                time = float(block.times[row])
                yield from blanks.begin(start, stride, time)
                hidden, rows = blanks.stretch(start, stride, rows)
                if hidden:
                    yield from self._alarms.hide(Cut(start, start, time, time, "gap"))
                elif blanks.triggered:
                    rows = self._alarms.rows_to_risk(rows)
            row += yield from self._piece(block.part(row, row + rows), hidden)

    def _piece(self, piece: Block, hidden: bool) -> Generator[Event, None, int]:
        """Yield a piece's events. Return its rows, which are fewer if a trigger began a blank."""
        rows, stride, segmented = len(piece.samples), piece.stride, self._segmented
        stop, tracks = piece.start + rows * stride, () if hidden else self._alarms.feed(piece)
        if rows == 1:  # An alarm's event need not wait until the other alarms have been fed.
            yield from chain.from_iterable(tracks)
            while segmented and segmented[0][0] < stop:
                yield segmented.popleft()[1]
            return 1
        found = [dated for events in tracks for dated in _dated(events, piece)]
        found += takewhile(lambda dated: dated[0] < stop, segmented)
        for row, event in sorted(found, key=itemgetter(0)):
            if row < stop:
                yield event
                if self.blanks and self.blanks.due(row + 2 * stride):
                    stop = row + stride
        while segmented and segmented[0][0] < stop:
            segmented.popleft()
        if (kept := (stop - piece.start) // stride) < rows and not hidden:
            self._alarms.take_back(piece, kept)
        return kept


def _dated(events: Iterable[Event], block: Block) -> Iterator[tuple[int, Event]]:
    """Yield a track's events, each after the first sample of the block's row that decided it."""
    row, last = 0, len(block.samples) - 1
    for event in events:
        # One that points back, as a segment does, became known with the event before it.
        index = deciding_sample(event)[0] or 0
        row = min(max(row, (index - block.start) // block.stride), last)
        yield block.start + row * block.stride, event
