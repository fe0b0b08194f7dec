"""Takes a sample of a live stream, and keeps all that it reads for the run that follows."""

import time
from collections.abc import Callable
from itertools import takewhile

from streamlls._signal.events import Status
from streamlls._signal.recording import Recording
from streamlls._signal.stream import Chunk, Item, Source, StreamInfo, ends_recording

_SAMPLE_VALUES, _MOST_VALUES = 20_000_000, 200_000_000


class Listener(Source):
    """A source that buffers the start of another, and later replays it so that nothing is lost.

    Args:
        report: Called with each status as it arrives. The pipeline gets them all again later.

    Attributes:
        items: What has been read ahead.
    """

    def __init__(self, source: Source, report: Callable[[Status], None]) -> None:
        self.items: list[Item] = []
        self._source, self._report = source, report
        self._values, self._over = 0, False

    def sample(self, enough: Callable[[int, float, float], bool]) -> Recording | None:
        """Read until ``enough``, and return the start of the first recording, or None if empty.

        Args:
            enough: Called with the number of samples so far, their rate, and the seconds since the
                stream began. Before it begins, the first two are 0 and the seconds count from this
                call.
        """
        count, rate, since = 0, 0.0, time.monotonic()
        while not (self._over or self._values > _SAMPLE_VALUES):
            for item in self.listen():
                if isinstance(item, Chunk):
                    count += len(item.samples)
                elif rate and ends_recording(item):
                    return self._recording()
                elif isinstance(item, StreamInfo):
                    rate, since = item.rate, time.monotonic()
            if enough(count, rate, time.monotonic() - since):
                break
        return self._recording()

    def forget(self) -> None:
        """Drop what was read ahead, if nobody is going to read it."""
        self.items, self._values = [], 0

    def listen(self, seconds: float = 0.05) -> list[Item]:
        """Read ahead for a moment, and return what came."""
        if self._over or self._values > _MOST_VALUES:
            time.sleep(seconds)
            return []
        try:
            items = self._source.read(seconds)
        except EOFError:
            items, self._over = self._source.finish(), True
        self.items += items
        for item in items:
            if isinstance(item, Chunk):
                self._values += item.samples.size
            elif isinstance(item, Status):
                self._report(item)
        return items

    def read(self, timeout: float) -> list[Item]:
        """Return what was read ahead, and then what the source brings."""
        self.rejected = self._source.rejected
        if self.items:
            items, self.items = self.items, []
            return items
        if self._over:
            raise EOFError
        return self._source.read(timeout)

    def finish(self) -> list[Item]:
        """Return all that is still held."""
        items, self.items = self.items, []
        return items + ([] if self._over else self._source.finish())

    def close(self) -> None:
        """Close the source."""
        self._source.close()

    def _recording(self) -> Recording | None:
        at = next((at for at, item in enumerate(self.items) if isinstance(item, StreamInfo)), -1)
        own = takewhile(lambda item: not ends_recording(item), self.items[at + 1 :])
        chunks, info = [item for item in own if isinstance(item, Chunk)], self.items[at : at + 1]
        if not chunks or not isinstance(info[0], StreamInfo):
            return None
        return Recording(
            **{name: value for name, value in vars(info[0]).items() if name != "types"},
            n_samples=sum(len(chunk.samples) + (chunk.gap or 0) for chunk in chunks),
            chunks=lambda: iter(chunks),
        )
