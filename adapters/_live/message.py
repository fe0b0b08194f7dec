"""The common form into which every transport converts what it receives."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from streamlls._base.arrays import Floats
from streamlls._signal.events import Marker


class MalformedError(ValueError):
    """A message cannot be used. The text says why, and completes "it was skipped: ..."."""


@dataclass(slots=True)
class Message:
    """Samples of shape (n, channels), and whatever their sender said about them.

    Attributes:
        index: The index of the first sample, by the sender's own counter.
        time: The first sample's timestamp, where the others have none of their own.
        times: Each sample's timestamp.
        name: The recording's name. A change of name starts a new recording.
        cause: Says that the sender itself left a gap before these samples, and why.
        end: The recording is over; with ``more``, another one follows.
        replayed: The samples come from a file, so their stamps say nothing about their age.
        patient: The sender waits for a slow receiver.
        left_out: The names of the fields that were dropped because they are not numbers.
        acquired: When the last sample was taken, on the ``perf_counter`` clock, as far as known.
        units, types: As in a `StreamInfo`.
        markers: Their index counts from this message's first row, and their time may be NaN.
    """

    samples: NDArray[Any]
    index: int | None = None
    time: float | None = None
    times: Floats | None = None
    rate: float | None = None
    channels: tuple[str, ...] | None = None
    name: str | None = None
    cause: str | None = None
    end: bool = False
    more: bool = False
    replayed: bool = False
    patient: bool = False
    left_out: tuple[str, ...] = ()
    acquired: float = 0.0
    units: tuple[str, ...] = ()
    types: tuple[str, ...] = ()
    markers: Sequence[Marker] = ()
