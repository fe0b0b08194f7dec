"""The immutable events that all parts know. An alarm's own are in its folder.

Indices count samples from 0, missing ones included, and windows are half-open. Times are the
source's timestamps in seconds, or ``index / rate`` where it gave none.
"""

from __future__ import annotations

import json
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

from streamlls._base.pickling import picklable
from streamlls._base.strict_json import plain

if TYPE_CHECKING:
    from streamlls._model.linear import LinearModel

_encode = json.JSONEncoder(allow_nan=False).encode


@dataclass(frozen=True, kw_only=True)
class Event:
    """What all events share.

    Attributes:
        kind: The event's type, as text.
        on_request: Only sinks that name this kind get it, and a log keeps it apart from the rest.
        recording: The recording's name, set by a pipeline.
        stale: The event was found too late to act on, so trigger sinks did not get it.
    """

    kind: ClassVar[str]
    on_request = False
    recording: str | None = field(default=None, compare=False, repr=False)
    stale: bool = field(default=False, compare=False, repr=False)

    def to_dict(self) -> dict[str, Any]:
        """Return the kind and fields as plain data; numbers that are not finite become None."""
        return {"kind": self.kind} | {name: plain(value) for name, value in vars(self).items()}

    def to_json(self) -> str:
        """Return `to_dict` as one line of strict JSON."""
        return _encode(self.to_dict())


E = TypeVar("E", bound=Event)

# Every type of event by its kind. Importing the package adds those of the alarms.
KINDS: dict[str, type[Event]] = {}


def registered(event: type[E]) -> type[E]:
    """Let sinks ask for this type of event, and logs and pickles hold it."""
    KINDS[event.kind] = event
    return picklable(event)


def with_fields(event: E, **changes: Any) -> E:
    """A quicker `dataclasses.replace`, for the way from a sample to a trigger."""
    copy = object.__new__(type(event))
    copy.__dict__.update(event.__dict__, **changes)
    return copy


def deciding_sample(event: Event) -> tuple[int | None, float]:
    """Return the index and the time of the last sample that an event depends on."""
    fields = vars(event)
    if "stop" in fields:
        return fields["stop"] - 1, fields["stop_time"]
    name = "detected_" * ("detected_index" in fields)
    return fields[f"{name}index"], fields[f"{name}time"]


@registered
@dataclass(frozen=True, kw_only=True)
class Break(Event):
    """The test rejected: a new window opens at ``index``, known at sample ``detected_index``."""

    kind: ClassVar[str] = "break"
    index: int
    detected_index: int
    p_value: float
    time: float
    detected_time: float


@registered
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


@registered
@dataclass(frozen=True, kw_only=True)
class Gap(Event):
    """Samples that no fit uses or crosses, reported when the gap ends.

    ``cause`` is ``missing`` (NaN, infinite or masked), ``lost`` (in transport), ``artefact``,
    ``channels`` (none had a signal), ``lag`` (logged but not analysed) or ``discontinuity``. A
    discontinuity may have no length.
    """

    kind: ClassVar[str] = "gap"
    start: int
    stop: int
    cause: str
    start_time: float
    stop_time: float


@registered
@dataclass(frozen=True, kw_only=True)
class Filled(Event):
    """Samples in which ``bridge`` filled in these channels, reported when they end.

    The segmenter uses them, and the alarms do not. The log keeps them as missing.
    """

    kind: ClassVar[str] = "filled"
    start: int
    stop: int
    channels: tuple[str, ...]
    start_time: float
    stop_time: float


@registered
@dataclass(frozen=True, kw_only=True)
class State(Event):
    """Since ``index`` the signal has been in another state, or a segment in another cluster.

    ``name`` and ``probability`` come only from a state model.
    """

    kind: ClassVar[str] = "state"
    state: int
    previous: int | None
    index: int
    detected_index: int
    time: float
    detected_time: float
    name: str | None = None
    probability: float | None = None

    @property
    def called(self) -> str:
        """The state's name, or else its number."""
        return self.name or str(self.state)


@registered
@dataclass(frozen=True, kw_only=True)
class Marker(Event):
    """An annotation from a file or a marker stream; ``duration`` is in seconds."""

    kind: ClassVar[str] = "marker"
    label: str
    time: float
    index: int | None = None
    duration: float = 0.0


@registered
@dataclass(frozen=True, kw_only=True)
class Blank(Event):
    """Samples from which the alarms take no evidence, reported when they begin.

    ``cause`` is the kind of event that went to a trigger sink, or ``marker:`` and a label.
    """

    kind: ClassVar[str] = "blank"
    start: int
    stop: int
    cause: str
    start_time: float
    stop_time: float


@registered
@dataclass(frozen=True, kw_only=True)
class Delivery(Event):
    """What became of a trigger that a trigger sink asked for. Only sinks that name it get it.

    Attributes:
        trigger: The kind of that event, with ``detected_index`` as its deciding sample.
        outcome: ``sent``, ``sham``, ``withheld`` or ``failed``.
        reason: Why it was withheld, or how it failed.
        clock: When it was handed over or held back, in Unix time.
    """

    kind: ClassVar[str] = "delivery"
    on_request = True
    sink: str
    trigger: str
    detected_index: int
    detected_time: float
    outcome: str
    reason: str
    clock: float


@registered
@dataclass(frozen=True, kw_only=True)
class Command(Event):
    """The experimenter's ``arm``, ``pause`` or ``note``, in force from sample ``index`` on."""

    kind: ClassVar[str] = "command"
    action: str
    text: str = ""
    index: int
    time: float

    @property
    def switches(self) -> bool:
        """Whether it arms or pauses."""
        return self.action != "note"

    @property
    def meaning(self) -> str:
        """What it does, in words."""
        words = {"arm": "ARMED: triggers are sent", "pause": "PAUSED: triggers are withheld"}
        if self.switches:
            return f"{words[self.action]} from sample {self.index}"
        return f"noted at sample {self.index}: {self.text}"


@registered
@dataclass(frozen=True, kw_only=True)
class Standing(Event):
    """How a live run stands, about once a second. Only sinks that name it get it.

    Attributes:
        state: ``armed``, ``paused``, ``calibrating``, ``blind`` or ``no samples``.
        calibrating: The seconds of signal until every alarm can fire.
        channels: The fault of each channel that is failing, by its name.
        warnings, alarms, sinks: A dict for each, as the manual's page on events describes.
        silence: The seconds since the last sample.
        outages, outage_seconds: How many times the recording has had no samples, and for how long.
        last_outage: The sample after it, and those of its seconds that are not counted as lost
            samples; or empty.
        clock: Unix time.
    """

    kind: ClassVar[str] = "standing"
    on_request = True
    state: str
    reason: str
    paused: bool
    calibrating: float
    channels: dict[str, str]
    warnings: tuple[dict[str, Any], ...]
    alarms: tuple[dict[str, Any], ...]
    sinks: tuple[dict[str, Any], ...]
    silence: float
    outages: int
    outage_seconds: float
    last_outage: tuple[float, ...]
    index: int
    time: float
    clock: float


@registered
@dataclass(frozen=True, kw_only=True)
class Status(Event):
    """Something the user should know: ``state`` is for programs, ``message`` for people."""

    kind: ClassVar[str] = "status"
    state: str
    message: str
    index: int | None = None
    time: float | None = None
