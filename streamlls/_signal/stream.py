"""The interfaces between a pipeline and the outside: what sources give and what sinks take."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from streamlls._base.arrays import Floats, as_samples
from streamlls._base.disk.claims import Resource
from streamlls._base.errors import InputError
from streamlls._signal.events import KINDS, Event, Marker, State, Status
from streamlls._signal.guard import Guard


@dataclass(frozen=True, kw_only=True)
class StreamInfo:
    """Describes a stream. A source gives one at the start of each recording.

    The chunks that follow it have this ``rate``, in Hz, and these ``channels``.

    Attributes:
        source: The address or file that the samples come from.
        units, types: Each channel's unit (such as ``uV``) and type (such as ``EEG`` or
            ``Trigger``). Either may be empty if it is unknown.
    """

    name: str
    rate: float
    channels: tuple[str, ...]
    source: str = ""
    units: tuple[str, ...] = ()
    types: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Chunk:
    """Consecutive samples of a recording.

    Attributes:
        samples: Shape (n, channels), of any real dtype, with NaN where a value is missing.
            The receiver keeps the array, so the sender must not write to it again.
        times: The source's timestamps in seconds, shape (n,), if it has any.
        gap: None if the chunk follows directly on from the previous one. Otherwise the number of
            samples lost between the two, or 0 to mark a discontinuity without skipping any index.
        cause: The ``cause`` that the resulting `Gap` event will have.
        acquired: The best estimate of when the last sample was taken, on this machine's
            ``time.perf_counter()`` clock. Lag is measured from this time or, if it is None, from
            the chunk's arrival.
        patient: The sender waits for a slow receiver, as a replay can. The pipeline then reads
            more slowly instead of skipping samples that it has no time for.
    """

    samples: NDArray[Any]
    times: Floats | None = None
    gap: int | None = None
    cause: str = "lost"
    acquired: float | None = None
    patient: bool = False


Item = StreamInfo | Chunk | Status | Marker
# The state of a status by which a source says that its recording is over.
ENDED = "ended"


def ends_recording(item: Item) -> bool:
    """Whether this item ends the current recording: a new `StreamInfo`, or an `ENDED` status."""
    return isinstance(item, StreamInfo) or (isinstance(item, Status) and item.state == ENDED)


def checked(chunk: Chunk, channels: int) -> Chunk:
    """Return the chunk with its samples as a real array of shape (n, channels), or raise.

    A suitable array keeps its dtype, so that the log stores the values exactly as they came.
    """
    samples = chunk.samples
    usable = type(samples) is np.ndarray and samples.dtype.kind in "fiu" and samples.itemsize <= 8
    if usable and samples.shape[1:] == (channels,):
        return chunk
    return replace(chunk, samples=as_samples(samples, channels))


def cut_at(chunk: Chunk, rows: list[int]) -> Iterator[Chunk]:
    """Split a chunk before each of ``rows``, and mark each split as a discontinuity.

    If the chunk already begins with a gap, row 0 keeps that gap.
    """
    if not rows:
        yield chunk
        return
    for first, last in pairwise(sorted({0, *rows, len(chunk.samples)})):
        times = None if chunk.times is None else chunk.times[first:last]
        part = replace(chunk, samples=chunk.samples[first:last], times=times)
        jumped = first > 0 or (rows[0] == 0 and chunk.gap is None)
        yield replace(part, gap=0, cause="discontinuity") if jumped else part


class Source(ABC):
    """The base class of live sources. Subclass it to read from a device of your own.

    A pipeline calls `read` repeatedly and then `close`, all from one thread.

    Attributes:
        rejected: How many messages were malformed or too large, and so were skipped.
    """

    rejected: int = 0

    @abstractmethod
    def read(self, timeout: float) -> list[Item]:
        """Wait up to ``timeout`` seconds for something to arrive, and return what has.

        Return a `StreamInfo` before the first chunk, and again whenever the samples that follow
        belong to a new recording. A `Status` with the state ``ended`` closes the recording. Raise
        EOFError once the stream has ended for good, and `InputError` if it cannot be used.
        """

    def finish(self) -> list[Item]:
        """Return anything that `read` was still holding back. Called once, after the last read."""
        return []

    def close(self) -> None:  # noqa: B027
        """Release the connection."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


class Sink(ABC):
    """The base class of destinations for events. Subclass it and define `send`.

    In a live run each sink has a thread of its own, from which `send` is called.

    Args:
        kinds: The kinds of event to send; by default all but ``stability``, ``standing`` and
            ``delivery``. ``state:2`` selects only entries into state 2, and a state's name can be
            used in place of its number.
        trigger: Whether the receiver acts on events, as a stimulator does. Such a sink is not sent
            a detection that is stale (too late to act on), even if it became so while queued.
        guard: Limits on the triggers that the sink is sent.
    """

    guard: Guard | None = None

    def __init__(
        self, kinds: Iterable[str] | None = None, trigger: bool = False, guard: Guard | None = None
    ) -> None:
        if guard is not None:
            if not isinstance(guard, Guard):
                raise InputError(f"guard must be a streamlls.Guard, not {guard!r}")
            self.guard = guard
        if isinstance(kinds, str):
            kinds = kinds.split(",")
        self.kinds = None if kinds is None else frozenset(kinds)
        self.trigger = trigger
        for wanted in self.kinds or ():
            if wanted not in KINDS and not (wanted.startswith("state:") and wanted[6:]):
                raise InputError(
                    f"unknown kind of event {wanted!r}; choose from {', '.join(KINDS)} or state:N"
                )

    def accepts(self, event: Event) -> bool:
        """Whether the event is of a kind that this sink wants."""
        if self.kinds is None:
            return not event.on_request
        if event.kind in self.kinds:
            return True
        if not isinstance(event, State):
            return False
        return f"state:{event.state}" in self.kinds or f"state:{event.called}" in self.kinds

    @abstractmethod
    def send(self, event: Event) -> None:
        """Deliver one event. Raise if that fails: the pipeline reports it and carries on."""

    def close(self) -> None:  # noqa: B027
        """Release the connection."""

    def __str__(self) -> str:
        return type(self).__name__


def resource_of(sink: Sink) -> Resource | None:
    """Return the resource that a built-in sink writes to, if no other run may share it."""
    resource = getattr(sink, "_resource", None)
    return resource if isinstance(resource, Resource) else None


class DroppedError(OSError):
    """A sink had to drop one event, and can go on with the next."""


class TransportSink(Sink):
    """The base of this package's own sinks, with hooks that a user's `Sink` need not provide.

    Attributes:
        never_waits: `send` never blocks, whatever the receivers do.
    """

    never_waits = False

    def announce(self, possible: frozenset[str]) -> Status | None:
        """Tell the sink which kinds of event this run can give. Return any status for the user."""
        return None

    def news(self) -> Status | None:
        """Return a status about a change in the connection since the previous call, or None."""
        return None

    def has_receiver(self, kind: str) -> bool | None:
        """Return whether an event of this kind would reach anybody now; None if that is unknown."""
        return None

    def faults(self) -> list[str]:
        """Check the sink for a rehearsal, and describe each problem. This may take a second."""
        return []

    def cut_short(self) -> None:
        """Make a `send` that is under way in another thread return soon: the run is ending."""
