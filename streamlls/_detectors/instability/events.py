"""The instability trigger's events."""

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
    """The instability trigger switched on.

    Attributes:
        growth_rate: The mode's growth rate, per second.
        bound: Its one-sided lower confidence bound, per second.
        frequency: The mode's frequency in Hz.
        channels: Positions of the channels that drive the mode, strongest first.
        channel_names: Their names.
        weights: Each such channel's share in driving it.
    """

    kind: ClassVar[str] = "unstable"


@registered
@dataclass(frozen=True, kw_only=True)
class Stable(_OfMode):
    """The instability trigger switched off. The fields are those of `Unstable`."""

    kind: ClassVar[str] = "stable"


@registered
@dataclass(frozen=True, kw_only=True)
class Stability(_OfMode):
    """The least stable mode of the last few seconds, with NaN if none stands out of the noise.

    The fields are those of `Unstable`, and ``upper_bound``. Only sinks that name it get it.
    """

    kind: ClassVar[str] = "stability"
    on_request = True
    upper_bound: float
