"""What is done to each source sample before any filter: the body's frame, and angles."""

from types import SimpleNamespace

import numpy as np

from streamlls._base.arrays import LARGEST, Floats
from streamlls._base.errors import InputError
from streamlls._preprocess.angles import Angles
from streamlls._preprocess.pose import BodyFrame
from streamlls._signal.channels import select_channels
from streamlls._signal.stream import StreamInfo
from streamlls._signal.units import SPIKES


class Treatments:
    """Applies those that the settings ask for.

    Attributes:
        channels: The names of what it returns.
        counts: The positions among those of the channels that hold counts.
        active: Whether it does anything.
    """

    def __init__(self, info: StreamInfo, settings: SimpleNamespace) -> None:
        self.channels, units = info.channels, dict(zip(info.channels, info.units, strict=False))
        self._stages: list[BodyFrame | Angles] = []
        if settings.body_axis is not None:
            self._add(BodyFrame(self.channels, settings.body_axis))
        angles = settings.unwrap, settings.circular, settings.full_turn
        if any(wanted is not None for wanted in angles[:2]):
            self._add(Angles(self.channels, units, *angles))
        elif settings.full_turn is not None:
            raise InputError("full_turn has no effect without unwrap or circular")
        if settings.counts is None:
            self.counts = [at for at, name in enumerate(self.channels) if units.get(name) == SPIKES]
        else:
            self.counts = sorted(select_channels(self.channels, settings.counts))
        self.active = bool(self._stages or self.counts)

    def __call__(self, samples: Floats) -> Floats:
        """Treat the next samples. A count below 0 is missing."""
        samples = np.where(np.abs(samples) <= LARGEST, samples, np.nan)
        for stage in self._stages:
            samples = stage(samples)
        counts = samples[:, self.counts]
        samples[:, self.counts] = np.where(counts < 0, np.nan, counts)
        return samples

    def _add(self, stage: BodyFrame | Angles) -> None:
        self._stages.append(stage)
        self.channels = stage.channels
