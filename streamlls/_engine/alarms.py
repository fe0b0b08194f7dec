"""Feeds the alarms side by side, and takes them back when they have run into a blank.

A trigger can begin a blank at any sample, but feeding one sample at a time is slow. So the alarms
run ahead. If a trigger does go out, they return to a checkpoint and repeat the way up to it.
"""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain

from streamlls._detectors.checkpoint import Checkpoint
from streamlls._engine.track import Skipped, Track
from streamlls._preprocess.steps import Block, Cut, Step
from streamlls._signal.events import Event

Action = Callable[[Track], Iterable[Event]]

# Fewer rows than this are quicker to feed one by one than to make a checkpoint for.
_FEWEST_ROWS = 8
# A checkpoint takes about as long as this many rows do.
_CHECKPOINT_ROWS = 200


class Alarms:
    """The tracks from which blanks are hidden: those of the alarms and of the state tracker."""

    def __init__(self, tracks: Sequence[Track]) -> None:
        self._tracks, self._hiding = tracks, False
        self._checkpoint = Checkpoint()
        self._since: list[Action] | None = None  # What was done since the checkpoint, if any.
        self._rows = self._saved_at = self._returned_at = 0
        self._apart = 10 * _CHECKPOINT_ROWS  # The usual rows from one return to the next.

    def feed(self, step: Step | Skipped) -> Iterator[Iterable[Event]]:
        """Yield each track's events. A track is fed only when its events are asked for."""
        if isinstance(step, Block):
            self._hiding, self._rows = False, self._rows + len(step.samples)
        return self._do(lambda track: track.feed(step))

    def hide(self, cut: Cut) -> Iterator[Event]:
        """Begin a blank, unless one is under way."""
        begun, self._hiding = self._hiding, True
        return chain.from_iterable(() if begun else self._do(lambda track: track.blank(cut)))

    def announce_again(self, kind: str) -> None:
        """As for a `Track`."""
        deque(self._do(lambda track: track.announce_again(kind) or ()), 0)

    def rows_to_risk(self, wanted: int) -> int:
        """Prepare to `take_back` a block, and return how many rows it should have at most."""
        # This balances the cost of checkpoints against that of repeating the rows since the last.
        apart = max(self._apart, self._rows - self._returned_at)
        interval = min(4096, round(math.sqrt(2 * _CHECKPOINT_ROWS * apart)))
        if self._since is None or self._rows - self._saved_at >= interval:
            if wanted < _FEWEST_ROWS:
                self._since = None
                return 1
            self._checkpoint.save(self._tracks)
            self._since, self._saved_at = [], self._rows
        return min(wanted, interval // 2)

    def take_back(self, block: Block, kept: int) -> None:
        """Make it as if the block that was last fed had ended after ``kept`` rows."""
        assert self._since is not None
        self._since[-1] = lambda track: track.feed(block.part(0, kept))
        self._rows -= len(block.samples) - kept
        self._apart = (self._apart + self._rows - self._returned_at) // 2
        self._returned_at = self._rows
        self._checkpoint.restore()
        for action in self._since:
            for track in self._tracks:
                deque(action(track), 0)  # These events have been given already.

    def _do(self, action: Action) -> Iterator[Iterable[Event]]:
        if self._since is not None:
            self._since.append(action)
        return map(action, self._tracks)
