"""The immutable events that every part shares. Each alarm defines its own in its folder.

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
    """The base class of everything that a detector or a pipeline reports.

    Attributes:
        kind: The event's type, as text.
        on_request: If true, a sink gets the event only by naming its kind, and `read_log` leaves it
            out of ``events``.
        recording: The recording's name, set by a pipeline.
        stale: The event was found too late to act on, so it was not sent as a trigger. An event
            that ends a stimulus, such as ``stable``, is sent even if it is stale.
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
        try:  # Most events are plain data already, and this is on the way to a trigger.
            return _encode({"kind": self.kind, **vars(self)})
        except (TypeError, ValueError):
            return _encode(self.to_dict())


E = TypeVar("E", bound=Event)

# Every event class, by its kind. The alarms' classes are added when the package is imported.
KINDS: dict[str, type[Event]] = {}


def registered(event: type[E]) -> type[E]:
    """Register an event class, so that sinks can name its kind and logs and pickles can hold it."""
    KINDS[event.kind] = event
    return picklable(event)


def with_fields(event: E, **changes: Any) -> E:
    """Like `dataclasses.replace`, but quicker, for use between a sample and its trigger."""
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
    """The segmenter's model stopped fitting, so a new segment begins.

    Attributes:
        index, time: The first sample of the new window, and its time in seconds.
        detected_index, detected_time: The sample at which the break was found, and its time.
        p_value: The p-value of the test that rejected the old model.
    """

    kind: ClassVar[str] = "break"
    index: int
    detected_index: int
    p_value: float
    time: float
    detected_time: float


@registered
@dataclass(frozen=True, kw_only=True)
class Segment(Event):
    """A finished segment, from sample ``start`` up to but not including ``stop``, and its model.

    Attributes:
        reason: Why the segment ended: at a ``break``, on reaching ``max_window``, at a ``gap``, or
            at the ``end`` of the recording.
        model: The local linear model fitted to the segment, or None if it is too short to fit.
        stop_time: In seconds, one sample period after the segment's last sample.
        state: The segment's cluster, when a pipeline labels segments from a saved tree.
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
    """A stretch of samples that could not be analysed. It is reported when it ends.

    No model is fitted to a gap or across one. ``cause`` is one of:

    - ``missing``: values were NaN, infinite or masked.
    - ``lost``: samples were lost in transport.
    - ``artefact``: values exceeded the artefact limit.
    - ``channels``: no channel had a signal.
    - ``lag``: the run fell behind, so the samples were logged but not analysed.
    - ``discontinuity``: the signal does not follow on. Such a gap may hold no samples.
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
    """A stretch in which the option ``bridge`` filled in missing values of ``channels``.

    It is reported when it ends. The segmenter uses the filled samples, but the alarms ignore them.
    The log stores the values as missing.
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
    """The signal has entered another state, or a segment belongs to another cluster.

    Attributes:
        state, previous: The numbers of the new state and of the one before it, if any.
        index, time: The sample at which the new state began, and its time in seconds.
        detected_index, detected_time: The sample at which that was found, and its time.
        name, probability: The state's name and probability. Only a state model gives these.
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
    """A stretch of samples that the alarms ignore, such as a stimulus's artefact.

    It is reported when it begins. ``cause`` is the kind of the trigger that began the blank, or
    ``marker:`` followed by the label of the marker that did.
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
    """The record of what became of one trigger at one sink.

    A sink gets these events only if it names ``delivery`` among its kinds.

    Attributes:
        trigger: The kind of the triggering event, such as ``unstable``.
        detected_index, detected_time: The sample at which that event was found, and its time.
        outcome: ``sent``, ``sham``, ``withheld`` or ``failed``.
        reason: Why the trigger was withheld, or how sending it failed.
        clock: The Unix time at which the trigger was handed to the sink, or withheld.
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
        """Whether the command is ``arm`` or ``pause``, and not a note."""
        return self.action != "note"

    @property
    def meaning(self) -> str:
        """A line of text that tells the experimenter what the command did."""
        words = {"arm": "ARMED: triggers are sent", "pause": "PAUSED: triggers are withheld"}
        if self.switches:
            return f"{words[self.action]} from sample {self.index}"
        return f"noted at sample {self.index}: {self.text}"


@registered
@dataclass(frozen=True, kw_only=True)
class Standing(Event):
    """A summary of a live run's condition, given about once a second.

    A sink gets these events only if it names ``standing`` among its kinds.

    Attributes:
        state: ``armed``, ``paused``, ``calibrating``, ``blind`` or ``no samples``.
        calibrating: The seconds of signal still needed before every alarm can fire.
        channels: The fault of each failing channel, by the channel's name.
        warnings, alarms, sinks: One dict for each warning, alarm and trigger sink. The manual's
            page on events lists their keys.
        silence: The seconds since the last sample.
        outages, outage_seconds: How many times samples have stopped arriving during this recording,
            and for how many seconds in all.
        last_outage: The index of the first sample after the latest outage, and the seconds of that
            outage that are not counted as lost samples. Empty if there has been none.
        clock: The Unix time of this summary.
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
