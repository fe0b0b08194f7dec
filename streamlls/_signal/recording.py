"""A stored recording that is read a chunk at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property, partial
from typing import Any

import numpy as np

from streamlls._base.arrays import Floats
from streamlls._base.display import Shown, Table
from streamlls._base.words import counted, listed
from streamlls._signal.events import Blank, Command, Marker
from streamlls._signal.stream import Chunk, StreamInfo
from streamlls._signal.units import Conversion


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Recording(Shown):
    """One series of samples from a file or a log.

    Attributes:
        name: The name that distinguishes it from other recordings in the same file.
        rate: Samples per second.
        channels: The channels' names.
        n_samples: How many rows `samples` has.
        chunks: A function that returns an iterator over the recording from its start, in chunks of
            bounded size. Use it in place of `samples` if the recording is too large for memory.
        source: The file or address that it came from.
        markers: The annotations stored with it.
        notes: What was chosen, left out or assumed in reading it, a sentence each.
        blanks: The stretches that the alarms ignored in the run that logged this recording. A
            pipeline that processes the recording again ignores them too.
        units: Each channel's unit, such as ``uV``, or "" if it is unknown; empty if all are.
        began: The date and time of the first sample, for files from which MNE reads them.
        commands: The arm, pause and note commands given to the run that logged this recording. A
            pipeline that processes the recording again applies them too.
        resumed_after: If this recording continues the previous one after an outage, the length of
            that outage in seconds. Otherwise None.
    """

    name: str
    rate: float
    channels: tuple[str, ...]
    n_samples: int
    chunks: Callable[[], Iterator[Chunk]] = field(repr=False)
    source: str = ""
    markers: tuple[Marker, ...] = field(default=(), repr=False)
    notes: tuple[str, ...] = field(default=(), repr=False)
    blanks: tuple[Blank, ...] = field(default=(), repr=False)
    units: tuple[str, ...] = field(default=(), repr=False)
    began: datetime | None = field(default=None, repr=False)
    commands: tuple[Command, ...] = field(default=(), repr=False)
    resumed_after: float | None = field(default=None, repr=False)

    @property
    def info(self) -> StreamInfo:
        """The recording described as a stream."""
        return StreamInfo(
            name=self.name,
            rate=self.rate,
            channels=self.channels,
            source=self.source,
            units=self.units,
        )

    @cached_property
    def samples(self) -> Floats:
        """All samples, shape (n_samples, channels), with NaN where one is missing or lost."""
        samples = np.full((self.n_samples, len(self.channels)), np.nan)
        for start, chunk in self._placed():
            samples[start : start + len(chunk.samples)] = chunk.samples
        return samples

    @cached_property
    def times(self) -> Floats:
        """Each sample's time in seconds; lost samples continue the clock at the nominal rate."""
        times = np.arange(self.n_samples) / self.rate
        for start, chunk in self._placed():
            if chunk.gap and start > chunk.gap:
                lost = start - chunk.gap
                times[lost:start] = times[lost - 1] + np.arange(1, chunk.gap + 1) / self.rate
            if chunk.times is not None:
                times[start : start + len(chunk.times)] = chunk.times
        return times

    def to_frame(self) -> Any:
        """Return the `samples` as a pandas ``DataFrame``, with the `times` as its index."""
        import pandas as pd

        index = pd.Index(self.times, name="time (s)")
        return pd.DataFrame(self.samples, index, list(self.channels), copy=True)

    def _table(self) -> Table:
        notes = (("note", note) for note in self.notes)
        facts = ("seconds", self.n_samples / self.rate), ("markers", len(self.markers))
        return ("", ""), [*facts, ("units", ", ".join(sorted({*self.units} - {""}))), *notes]

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__} {self.name!r}: {self.n_samples:,} samples at {self.rate:g} Hz "
            f"of {counted(len(self.channels), 'channel')} ({listed(self.channels, 6)})>"
        )

    def _placed(self) -> Iterator[tuple[int, Chunk]]:
        start = 0
        for chunk in self.chunks():
            start += chunk.gap or 0
            yield start, chunk
            start += len(chunk.samples)


def only_channels(recording: Recording, columns: list[int]) -> Recording:
    """Return the recording with the channels at these positions."""
    chunks = partial(_columns, recording.chunks, columns)  # Unlike a closure, it can be pickled.
    names = tuple(recording.channels[at] for at in columns)
    units = tuple(recording.units[at] for at in columns) if recording.units else ()
    return replace(recording, channels=names, units=units, chunks=chunks)


def first_samples(recording: Recording, count: int) -> Recording:
    """Return the recording cut down to its first ``count`` samples."""
    return replace(recording, n_samples=count, chunks=partial(_first, recording.chunks, count))


def converted(recording: Recording, conversion: Conversion) -> Recording:
    """Return the recording in other units."""
    if conversion.factors is None:
        return replace(recording, units=conversion.units)
    return replace(
        recording,
        units=conversion.units,
        chunks=partial(_scaled, recording.chunks, conversion.factors),
        notes=(*recording.notes, f"Units: {conversion.note}."),
    )


def _columns(chunks: Callable[[], Iterator[Chunk]], columns: list[int]) -> Iterator[Chunk]:
    return (replace(chunk, samples=np.take(chunk.samples, columns, axis=1)) for chunk in chunks())


def _first(chunks: Callable[[], Iterator[Chunk]], count: int) -> Iterator[Chunk]:
    for chunk in chunks():
        if (count := count - (chunk.gap or 0)) <= 0:
            return
        times = None if chunk.times is None else chunk.times[:count]
        yield replace(chunk, samples=chunk.samples[:count], times=times)
        count -= len(chunk.samples)


def _scaled(chunks: Callable[[], Iterator[Chunk]], factors: Floats) -> Iterator[Chunk]:
    return (replace(chunk, samples=chunk.samples * factors) for chunk in chunks())
