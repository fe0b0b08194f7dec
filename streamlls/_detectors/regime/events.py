"""The regime alarm's event."""

from dataclasses import dataclass
from typing import ClassVar

from streamlls._signal.events import Event, registered


@registered
@dataclass(frozen=True, kw_only=True)
class Regime(Event):
    """The regime alarm fired: the dynamics changed at sample ``index``, and have stayed changed.

    Attributes:
        score: How consistently windows resemble their own side of the change: about 0 by chance,
            and at most 1.
        threshold: The score that was needed to fire.
        channels: Positions of the channels that changed, largest change first.
        channel_names: Their names.
        weights: Each such channel's share of the change.
        frequency: Where those channels' spectrum changed most, in Hz; 0 for a step in mean level.
        frequency_band: The range (low, high) around ``frequency`` that also changed, in Hz.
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
