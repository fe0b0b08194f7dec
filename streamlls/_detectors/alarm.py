"""What the change alarm and the trigger share: a bounded history of regression rows."""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from streamlls._base.arrays import Floats
from streamlls._base.errors import InputError, whole_number
from streamlls._detectors.detector import Detector
from streamlls._detectors.idle_channels import IdleChannels
from streamlls._model.linear import MAX_ORDER
from streamlls._signal.events import Event

MAX_VARIABLES = 256
# Rows are handed over in batches that end at multiples of this, so that whatever is done between
# batches happens at the same samples however the stream is chunked.
BATCH = 128


class Alarm(Detector):
    """Keeps recent rows (x[t], ..., x[t-order+1], x[t+1]) with the index and time of x[t+1].

    No row spans a gap, but the rows from before one are kept: were they not, a lost packet would
    blind the alarm, and a change during a gap would never be seen.
    """

    def __init__(self, rate: float, order: int, channels: Sequence[str] | None) -> None:
        super().__init__(rate, channels)
        self._order = whole_number("order", order, 1, MAX_ORDER)
        self._count = self._seen = 0

    @abstractmethod
    def _capacity(self, channels: int) -> int:
        """Prepare for this many channels; return how many rows to hold at most."""

    @abstractmethod
    def _examine(self, first: int, events: list[Event]) -> None:
        """Look at the rows from ``first`` to ``self._count``, and leave room for a batch."""

    @abstractmethod
    def _tested(self) -> list[int] | None:
        """Return the channels that were last looked at, or None if nothing has been yet."""

    def _start(self, channels: int) -> int:
        width = (self._order + 1) * channels
        if width > MAX_VARIABLES:
            raise InputError(
                f"an alarm at order {self._order} takes up to {MAX_VARIABLES // (self._order + 1)} "
                f"channels, not {channels}: choose some, or use principal components (pca)"
            )
        capacity = self._capacity(channels)
        self._rows = np.zeros((capacity, width))
        self._indices, self._times = np.zeros(capacity, np.int64), np.zeros(capacity)
        self._tail = np.empty((0, channels))
        self._idle = IdleChannels(channels, patience=2)
        return 1

    def _consume(self, samples: Floats, events: list[Event]) -> None:
        order, d = self._order, samples.shape[1]
        series = np.concatenate([self._tail, samples])
        start = self._index - len(self._tail)
        self._tail = series[-order:].copy()
        at = order
        while at < len(series):
            first, count = self._count, min(len(series) - at, BATCH - self._seen % BATCH)
            new = slice(first, first + count)
            for block in range(order + 1):
                source = at if block == order else at - 1 - block
                self._rows[new, block * d : (block + 1) * d] = series[source : source + count]
            self._indices[new] = np.arange(start + at, start + at + count)
            self._times[new] = self._clock.every(start + at, count, 1)
            self._count, self._seen, at = first + count, self._seen + count, at + count
            self._examine(first, events)
            tested = None if self._seen % BATCH else self._tested()
            if tested is not None and (notice := self._idle.note(tested, self._name)):
                events.append(self._status(*notice, start + at - 1))

    def _interrupt(self, reason: str, events: list[Event]) -> None:
        self._tail = self._tail[:0]

    def _remove(self, first: int, last: int) -> None:
        """Forget some rows; the later ones move up."""
        kept = self._count - last
        for array in (self._rows, self._indices, self._times):
            array[first : first + kept] = array[last : self._count]
        self._count = first + kept
