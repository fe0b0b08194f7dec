"""Lets a detector run ahead of the events that have been handled, and rewinds it if need be.

A trigger can start a blank at any sample, but feeding one sample at a time is slow. A detector is
therefore fed many samples at once. If a blank turns out to begin among them, the detector is
restored from a checkpoint, and the samples up to the blank are replayed.
"""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from streamlls._detectors.checkpoint import Checkpoint
from streamlls._engine.track import Track
from streamlls._preprocess.steps import Block
from streamlls._signal.events import Event, deciding_sample

Method = Callable[[Track, Any], Iterable[Event] | None]

# Fewer rows than this are quicker to feed one by one than to make a checkpoint for.
_FEWEST_ROWS = 8
# A checkpoint takes about as long as this many rows do.
_CHECKPOINT_ROWS = 120


class Lane:
    """A `Track`, with its position in the current block and the events that it found there.

    Attributes:
        row: The next row of the block to be fed.
        found: The events not yet taken, as (row at which it was detected, event).
    """

    def __init__(self, track: Track) -> None:
        self.row, self.found = 0, deque[tuple[int, Event]]()
        self.checkpoint = Checkpoint()
        self._track = track
        self._since: list[tuple[Method, Any]] | None = None  # The calls since the checkpoint.
        self._fed = self._saved_at = self._returned_at = 0  # These count rows.
        self._apart = 20 * _CHECKPOINT_ROWS  # A running mean of the rows between rewinds.

    def call(self, method: Method, argument: Any) -> Iterable[Event]:
        """Call a method of the track, and record the call so that a rewind can replay it."""
        if self._since is not None:
            self._since.append((method, argument))
        return method(self._track, argument) or ()

    def advance(self, block: Block, row: int, stop: int, may_return: bool) -> None:
        """Feed the block's rows from ``row`` to ``stop``, unless the lane is already past ``row``.

        ``may_return`` says that the lane may have to be rewound. It then keeps a checkpoint, and
        may stop early to limit the work that a rewind would waste.
        """
        if self.row > row:
            return
        if may_return:
            stop = row + self._rows_to_risk(stop - row)
        piece = block.part(row, stop)
        self._fed, self.row = self._fed + stop - row, stop
        for event in self.call(Track.feed, piece):
            # An event about earlier samples, such as a segment, takes the row of the event before
            # it.
            index = deciding_sample(event)[0] or 0
            row = min(max(row, (index - block.start) // block.stride), stop - 1)
            self.found.append((row, event))

    def take(self, stop: int) -> Iterator[tuple[int, Event]]:
        """Remove and yield what was found in the rows before ``stop``."""
        while self.found and self.found[0][0] < stop:
            yield self.found.popleft()

    def return_to(self, row: int) -> None:
        """Rewind the detector to its state just before this row of the block was fed."""
        if self.row <= row:
            return
        assert self._since is not None
        # Shorten the last call. It holds all the rows to undo, since a lane that is ahead is not
        # fed again.
        method, piece = self._since.pop()
        self._since.append((method, piece.part(0, len(piece.samples) - (self.row - row))))
        self.checkpoint.restore()
        for method, argument in self._since:
            deque(method(self._track, argument) or (), 0)  # Discard the repeated events.
        self._fed, self.row = self._fed - (self.row - row), row
        self._apart = (self._apart + self._fed - self._returned_at) // 2
        self._returned_at = self._fed
        self.found.clear()

    def _rows_to_risk(self, wanted: int) -> int:
        """Save a checkpoint if one is due, and return how many of the wanted rows to feed."""
        # Choose the interval between checkpoints that minimises the cost of saving them plus the
        # cost of replaying rows after a rewind.
        apart = max(self._apart, self._fed - self._returned_at)
        interval = min(4096, round(math.sqrt(2 * _CHECKPOINT_ROWS * apart)))
        if self._since is None or self._fed - self._saved_at >= interval:
            if wanted < _FEWEST_ROWS:
                self._since = None
                return 1
            self.checkpoint.save([self._track])
            self._since, self._saved_at = [], self._fed
        return min(wanted, interval // 2)
