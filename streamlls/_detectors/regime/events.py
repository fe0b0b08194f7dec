"""The regime alarm's event."""

from dataclasses import dataclass
from typing import ClassVar

from streamlls._signal.events import Event, registered


@registered
@dataclass(frozen=True, kw_only=True)
class Regime(Event):
    """Since sample ``index``, the dynamics have lastingly differed from those before.

    Attributes:
        score: How well the windows' neighbours keep to their own side: 0 by chance, at most 1.
        threshold: The score that it needed.
        channels: Positions of the channels that changed, those that did so most first.
        channel_names: Their names.
        weights: Each such channel's share of the change.
        frequency: Where in their spectrum it shows most, in Hz; 0 for a step of their level.
        frequency_band: The range around that which changed too.
        power_ratio: Their power at ``frequency``, new over old. It is near 1 if only their
            coupling changed, and NaN for a step of level.
    """

    kind: ClassVar[str] = "regime"
    index: int
    detected_index: int
    time: float
    detected_time: float
    score: float
    threshold: float
    channels: tuple[int, ...]
    channel_names: tuple[str, ...]
    weights: tuple[float, ...]
    frequency: float
    frequency_band: tuple[float, float]
    power_ratio: float
