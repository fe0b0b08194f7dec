"""A track that runs ahead of the events that have been dealt with, and can be taken back.

A trigger can begin a blank at any sample, but feeding one sample at a time is slow. So a detector
takes many. If a blank does begin among them, it returns to a checkpoint and repeats the way there.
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
    """A track, how far it has come in the block in hand, and what it has found there.

    Attributes:
        row: The row of the block after the last that it was fed.
        found: The events that have not been taken yet, each after the row that decided it.
    """

    def __init__(self, track: Track) -> None:
        self.row, self.found = 0, deque[tuple[int, Event]]()
        self.checkpoint = Checkpoint()
        self._track = track
        self._since: list[tuple[Method, Any]] | None = None  # The calls since the checkpoint.
        self._fed = self._saved_at = self._returned_at = 0  # These count rows.
        self._apart = 20 * _CHECKPOINT_ROWS  # The usual rows from one return to the next.

    def call(self, method: Method, argument: Any) -> Iterable[Event]:
        """Call a method of the track, so that it is repeated after a return to the checkpoint."""
        if self._since is not None:
            self._since.append((method, argument))
        return method(self._track, argument) or ()

    def advance(self, block: Block, row: int, stop: int, may_return: bool) -> None:
        """Feed the rows from ``row`` to ``stop``, unless it is ahead already.

        With ``may_return``, it takes only as many of them as are worth the risk.
        """
        if self.row > row:
            return
        if may_return:
            stop = row + self._rows_to_risk(stop - row)
        piece = block.part(row, stop)
        self._fed, self.row = self._fed + stop - row, stop
        for event in self.call(Track.feed, piece):
            # An event that points back, as a segment does, became known with the one before it.
            index = deciding_sample(event)[0] or 0
            row = min(max(row, (index - block.start) // block.stride), stop - 1)
            self.found.append((row, event))

    def take(self, stop: int) -> Iterator[tuple[int, Event]]:
        """Remove and yield what was found in the rows before ``stop``."""
        while self.found and self.found[0][0] < stop:
            yield self.found.popleft()

    def return_to(self, row: int) -> None:
        """Make it as if no row from this one on had been fed."""
        if self.row <= row:
            return
        assert self._since is not None
        method, piece = self._since.pop()  # No lane is fed again while it is ahead.
        self._since.append((method, piece.part(0, len(piece.samples) - (self.row - row))))
        self.checkpoint.restore()
        for method, argument in self._since:
            deque(method(self._track, argument) or (), 0)  # These events have been given.
        self._fed, self.row = self._fed - (self.row - row), row
        self._apart = (self._apart + self._fed - self._returned_at) // 2
        self._returned_at = self._fed
        self.found.clear()

    def _rows_to_risk(self, wanted: int) -> int:
        # This balances the cost of checkpoints against that of repeating the rows since the last.
        apart = max(self._apart, self._fed - self._returned_at)
        interval = min(4096, round(math.sqrt(2 * _CHECKPOINT_ROWS * apart)))
        if self._since is None or self._fed - self._saved_at >= interval:
            if wanted < _FEWEST_ROWS:
                self._since = None
                return 1
            self.checkpoint.save([self._track])
            self._since, self._saved_at = [], self._fed
        return min(wanted, interval // 2)
