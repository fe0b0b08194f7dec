"""The instability alarm's events."""

from dataclasses import dataclass
from typing import ClassVar

from streamlls._signal.events import Event, registered


@dataclass(frozen=True, kw_only=True)
class _OfMode(Event):
    detected_index: int
    detected_time: float
    growth_rate: float
    bound: float
    frequency: float
    channels: tuple[int, ...]
    channel_names: tuple[str, ...]
    weights: tuple[float, ...]


@registered
@dataclass(frozen=True, kw_only=True)
class Unstable(_OfMode):
    """The instability alarm fired: a mode is growing, or a rhythm has burst out.

    Attributes:
        growth_rate: The mode's growth rate, per second.
        bound: The one-sided lower confidence bound of ``growth_rate``, per second.
        frequency: The mode's frequency in Hz.
        channels: Positions of the channels that drive the mode, strongest first.
        channel_names: Their names.
        weights: Each of those channels' share in driving the mode, from 0 to 1.
    """

    kind: ClassVar[str] = "unstable"


@registered
@dataclass(frozen=True, kw_only=True)
class Stable(_OfMode):
    """The instability alarm switched off. The fields are those of `Unstable`."""

    kind: ClassVar[str] = "stable"


@registered
@dataclass(frozen=True, kw_only=True)
class Stability(_OfMode):
    """A running estimate of the least stable mode in the last few seconds.

    The fields are those of `Unstable`, plus ``upper_bound``, the upper confidence bound of the
    growth rate. The estimates are NaN if no mode can be distinguished from the noise. A sink
    receives this event only if it asks for it by name.
    """

    kind: ClassVar[str] = "stability"
    on_request = True
    upper_bound: float
