"""Finds channels that would spoil a baseline: those that are railed (stuck at a value) or jump."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from streamlls._base.arrays import Floats
from streamlls._base.pickling import picklable

# A channel is railed if it is constant throughout one batch, although in another batch under this
# fraction of its samples repeat. This spares counts and coarse signals, which always repeat.
_SELDOM = 0.1
# After filtering, a railed channel is not exactly constant. So it counts as constant if its steps
# are under `_STILL` times their size in its `_LIVELIEST` most active batches. A single spike cannot
# fill that many batches.
_STILL, _LIVELIEST = 1e-4, 8
# If every channel's steps shrink to this fraction, the batch is a dropout and shows no railing.
_FADED = 0.1
# A step of this many times the typical size is a jump. Gaussian and count data stay far below it.
_JUMP = 20.0


@picklable
class ErraticChannels:
    """Tracks each channel's steps (differences between successive samples), a batch at a time.

    Attributes:
        railed: The channels that have been found to stick.
    """

    _failed: frozenset[int] = frozenset()

    def __init__(self, channels: int) -> None:
        self.railed: list[int] = []
        self._lively = np.zeros(channels, bool)
        self._stillest = np.full(channels, np.inf)
        self._liveliest = np.zeros((_LIVELIEST, channels))
        self._largest, self._log_sizes, self._batches = np.zeros((3, channels))

    def note(self, steps: Floats) -> bool:
        """Take a batch of steps, shape (n, channels). Return whether it adds to `railed`."""
        repeats, sizes = np.mean(steps == 0, axis=0), np.sqrt(np.mean(steps**2, axis=0))
        self._largest = np.maximum(self._largest, np.abs(steps).max(axis=0))
        self._log_sizes += np.log(np.where(sizes > 0, sizes, 1.0))
        self._batches += sizes > 0
        self._lively |= repeats < _SELDOM
        self._liveliest = np.sort(np.vstack([self._liveliest, sizes]), axis=0)[1:]
        if (sizes > _FADED * self._liveliest[0]).any():  # Skip a dropout of all channels.
            self._stillest = np.minimum(self._stillest, sizes)
        stuck = self._stillest <= _STILL * self._liveliest[0]
        found = sorted(set(np.flatnonzero(stuck & self._lively).tolist()) - {*self.railed})
        if not found or not (self._lively & ~stuck).any():  # Keep at least one channel.
            return False
        self.railed = sorted(self.railed + found)
        return True

    def fail(self, lost: NDArray[np.bool_]) -> bool:
        """Record that the channels in this mask have failed. Return whether that adds to `railed`.

        A channel counts as railed when it fails for the second time.
        """
        now = frozenset(np.flatnonzero(lost).tolist())
        again, self._failed = (now & self._failed) - {*self.railed}, now | self._failed
        if again and len(self.railed) + len(again) < len(lost):
            self.railed = sorted([*self.railed, *again])
            return True
        return False

    def start_again(self) -> None:
        """Forget the steps so far, but not the channels that were found to stick."""
        self._lively[:], self._stillest[:], self._liveliest[:] = False, np.inf, 0.0

    def notices(self, name: Callable[[Iterable[int]], str]) -> Iterator[tuple[str, str]]:
        """Yield the (state, message) of a status for each kind of fault that was seen."""
        if self.railed:
            message = f"stuck at one value during the baseline, so not watched: {name(self.railed)}"
            yield "railed channels", message
        typical = np.exp(self._log_sizes / np.maximum(self._batches, 1))
        jumped = np.flatnonzero(self._largest > _JUMP * typical).tolist()
        if jumped := [channel for channel in jumped if channel not in self.railed]:
            message = (
                f"jumps in {name(jumped)} have raised the threshold, so a change may be found late "
                "or missed. Leave them out, or use artefact_limit"
            )
            yield "jumping channels", message
