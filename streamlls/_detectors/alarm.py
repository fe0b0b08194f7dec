"""The base class of the change and instability alarms: a bounded history of regression rows."""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from streamlls._base.arrays import Floats, Integers
from streamlls._base.compiler import sample_kernel
from streamlls._base.errors import InputError, whole_number
from streamlls._detectors.detector import Detector
from streamlls._detectors.idle_channels import IdleChannels
from streamlls._model.linear import MAX_ORDER
from streamlls._signal.events import Event

MAX_VARIABLES = 256
# Rows are examined in batches that end at multiples of this count. Work that is done between
# batches then happens at the same samples, however the stream is chunked.
BATCH = 128


class Alarm(Detector):
    """Keeps recent rows (x[t], ..., x[t-order+1], x[t+1]) with the index and time of x[t+1].

    No row spans a gap, but the rows from before a gap are kept. Otherwise every lost packet would
    leave the alarm unable to fire for a while, and a change during a gap would never be seen.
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
        """Test the new rows, ``first`` to ``self._count``, and leave room for another batch."""

    @abstractmethod
    def _tested(self) -> list[int] | None:
        """Return the channels that the last test used, or None if there has been no test."""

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
        at, total = 0, len(samples)
        if len(self._tail) < self._order:
            at = self._order - len(self._tail)
            self._tail = np.concatenate([self._tail, samples[:at]])
        while at < total:
            first, index = self._count, self._index + at
            count = min(total - at, BATCH - self._seen % BATCH)
            _write_rows(samples, at, count, self._tail, self._rows, self._indices, first, index)
            if count == 1:
                self._times[first] = self._clock(index)
            else:
                self._times[first : first + count] = self._clock.every(index, count, 1)
            self._count, self._seen, at = first + count, self._seen + count, at + count
            self._examine(first, events)
            tested = None if self._seen % BATCH else self._tested()
            if tested is not None and (notice := self._idle.note(tested, self._name)):
                events.append(self._status(*notice, index + count - 1))

    def _step_row(self, sample: np.ndarray) -> Floats | None:
        """Store one sample's row, and return the sample with shape (1, channels).

        Returns None and stores nothing if the sample needs the general path: when too few samples
        precede it to make a row, or when its row would end a batch.
        """
        if len(self._tail) < self._order or not (self._seen + 1) % BATCH:
            return None
        samples, first, index = np.array(sample, np.float64, ndmin=2), self._count, self._index
        _write_rows(samples, 0, 1, self._tail, self._rows, self._indices, first, index)
        self._times[first] = self._clock(index)
        self._count, self._seen, self._index = first + 1, self._seen + 1, index + 1
        return samples

    def _interrupt(self, reason: str, events: list[Event]) -> None:
        self._tail = self._tail[:0]

    def _remove(self, first: int, last: int) -> None:
        """Delete the rows from ``first`` up to ``last``, and move the later rows up."""
        kept = self._count - last
        for array in (self._rows, self._indices, self._times):
            array[first : first + kept] = array[last : self._count]
        self._count = first + kept


@sample_kernel
def _write_rows(
    samples: Floats,
    at: int,
    count: int,
    tail: Floats,
    rows: Floats,
    indices: Integers,
    first: int,
    index: int,
) -> None:
    """Write a regression row for each of ``count`` samples, starting at ``samples[at]``.

    Args:
        tail: The previous samples, oldest first, shape (order, channels). It is kept up to date.
        first: Where to start writing in ``rows`` and ``indices``.
        index: The stream index of ``samples[at]``.
    """
    order, d = tail.shape
    for k in range(count):
        indices[first + k] = index + k
        for lag in range(order):
            for channel in range(d):
                rows[first + k, (order - 1 - lag) * d + channel] = tail[lag, channel]
                newer = tail[lag + 1, channel] if lag + 1 < order else samples[at + k, channel]
                tail[lag, channel] = newer
        for channel in range(d):
            rows[first + k, order * d + channel] = samples[at + k, channel]
