"""The immutable events that detectors, sources and sinks report.

Indices count samples from 0, missing ones included, and windows are half-open. Times are the
source's timestamps in seconds, or ``index / rate`` where it gave none.
"""

from __future__ import annotations

import json
import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, Self

if TYPE_CHECKING:
    from streamlls._model import LinearModel

_encode = json.JSONEncoder(allow_nan=False).encode


@dataclass(frozen=True, kw_only=True)
class Event:
    """What all events share.

    Attributes:
        kind: The event's type, as text.
        recording: The recording's name, set by a pipeline.
        stale: The event was found too late to act on, so trigger sinks did not get it.
    """

    kind: ClassVar[str]
    recording: str | None = field(default=None, compare=False, repr=False)
    stale: bool = field(default=False, compare=False, repr=False)

    def to_dict(self) -> dict[str, Any]:
        """Return the kind and fields as plain data; numbers that are not finite become None."""
        return {"kind": self.kind} | {name: plain(value) for name, value in vars(self).items()}

    def to_json(self) -> str:
        """Return `to_dict` as one line of strict JSON."""
        return _encode(self.to_dict())

    def _with(self, **changes: Any) -> Self:
        """A quicker `dataclasses.replace`, for the way from a sample to a trigger."""
        copy = object.__new__(type(self))
        copy.__dict__.update(self.__dict__, **changes)
        return copy


@dataclass(frozen=True, kw_only=True)
class Break(Event):
    """The test rejected: a new window opens at ``index``, known at sample ``detected_index``."""

    kind: ClassVar[str] = "break"
    index: int
    detected_index: int
    p_value: float
    time: float
    detected_time: float


@dataclass(frozen=True, kw_only=True)
class Segment(Event):
    """A closed window and its model.

    Attributes:
        reason: Why it closed: ``break``, ``max_window``, ``gap`` or ``end``.
        model: None if the window is too short to fit.
        stop_time: One sample period after the window's last sample.
        state: Its cluster, when a pipeline labels segments from a saved tree.
    """

    kind: ClassVar[str] = "segment"
    start: int
    stop: int
    reason: str
    model: LinearModel | None
    start_time: float
    stop_time: float
    state: int | None = None


@dataclass(frozen=True, kw_only=True)
class Gap(Event):
    """Samples that no fit uses or crosses, reported when the gap ends.

    ``cause`` is ``missing`` (NaN, infinite or masked), ``lost`` (in transport), ``artefact``,
    ``lag`` (logged but not analysed) or ``discontinuity``. A discontinuity may have no length.
    """

    kind: ClassVar[str] = "gap"
    start: int
    stop: int
    cause: str
    start_time: float
    stop_time: float


@dataclass(frozen=True, kw_only=True)
class Change(Event):
    """A change within the false-alarm budget, estimated to have begun at ``index``."""

    kind: ClassVar[str] = "change"
    index: int
    detected_index: int
    score: float
    threshold: float
    time: float
    detected_time: float


@dataclass(frozen=True, kw_only=True)
class _Switch(Event):
    detected_index: int
    detected_time: float
    growth_rate: float
    bound: float
    frequency: float
    channels: tuple[int, ...]
    channel_names: tuple[str, ...]
    weights: tuple[float, ...]


@dataclass(frozen=True, kw_only=True)
class Unstable(_Switch):
    """The instability trigger switched on.

    Attributes:
        growth_rate: The mode's growth rate, per second.
        bound: Its one-sided lower confidence bound, per second.
        frequency: The mode's frequency in Hz.
        channels: Positions of the channels that carry the mode, strongest first.
        channel_names: Their names.
        weights: Each such channel's share of the mode.
    """

    kind: ClassVar[str] = "unstable"


@dataclass(frozen=True, kw_only=True)
class Stable(_Switch):
    """The instability trigger switched off. The fields are those of `Unstable`."""

    kind: ClassVar[str] = "stable"


@dataclass(frozen=True, kw_only=True)
class State(Event):
    """The segment that began at ``index`` belongs to another cluster than the one before."""

    kind: ClassVar[str] = "state"
    state: int
    previous: int | None
    index: int
    detected_index: int
    time: float
    detected_time: float


@dataclass(frozen=True, kw_only=True)
class Marker(Event):
    """An annotation from a file or a marker stream; ``duration`` is in seconds."""

    kind: ClassVar[str] = "marker"
    label: str
    time: float
    index: int | None = None
    duration: float = 0.0


@dataclass(frozen=True, kw_only=True)
class Status(Event):
    """Something the user should know: ``state`` is for programs, ``message`` for people."""

    kind: ClassVar[str] = "status"
    state: str
    message: str
    index: int | None = None
    time: float | None = None


KINDS: dict[str, type[Event]] = {
    event.kind: event
    for event in (Break, Segment, Gap, Change, Unstable, Stable, State, Marker, Status)
}


def plain(value: Any) -> Any:
    """Return a value as what strict JSON can hold."""
    if value is None or isinstance(value, (str, int)):
        return value
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if hasattr(value, "to_dict"):
        return value.to_dict()
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    return value
