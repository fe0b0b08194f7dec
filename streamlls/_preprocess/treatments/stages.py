"""Applies the treatments that the settings ask for, in their order."""

import copy
from types import SimpleNamespace

import numpy as np

from streamlls._base.arrays import LARGEST, Floats
from streamlls._base.errors import InputError
from streamlls._preprocess.treatments.angles import Angles
from streamlls._preprocess.treatments.pose import PlainFrame, ScaledFrame, is_scaled
from streamlls._preprocess.treatments.reference import Reference
from streamlls._signal.channels import select_channels
from streamlls._signal.stream import StreamInfo
from streamlls._signal.units import SPIKES


class Treatments:
    """Applies the reference, the body frame and the conversion of angles, as far as each is set.

    Attributes:
        channels: The names of the output channels.
        counts: The positions of the output channels that hold counts.
        failed: The positions of the output channels that depend on a source channel that has been
            left out. Their values are set to 0.
        rereferenced: A failed channel has been dropped from the common reference.
    """

    def __init__(self, info: StreamInfo, settings: SimpleNamespace) -> None:
        self.channels, units = info.channels, dict(zip(info.channels, info.units, strict=False))
        self._stages: list[Reference | PlainFrame | Angles] = []
        self._width, self._left_out = len(info.channels), list[int]()
        self.failed, self.rereferenced = list[int](), False
        if settings.reference is not None:
            self._add(Reference(self.channels, units, settings.reference))
        if is_scaled(settings):
            self._add(ScaledFrame(self.channels, settings.body_axis, info.rate))
        elif settings.body_axis is not None:
            self._add(PlainFrame(self.channels, settings.body_axis))
        angles = settings.unwrap, settings.circular, settings.full_turn
        if any(wanted is not None for wanted in angles[:2]):
            self._add(Angles(self.channels, units, *angles))
        elif settings.full_turn is not None:
            raise InputError("full_turn has no effect without unwrap or circular")
        if settings.counts is None:
            self.counts = [at for at, name in enumerate(self.channels) if units.get(name) == SPIKES]
        else:
            self.counts = sorted(select_channels(self.channels, settings.counts))

    @property
    def active(self) -> bool:
        """Whether any treatment applies, so that samples must pass through this object."""
        return bool(self._stages or self.counts or self._left_out)

    def leave_out(self, channels: list[int]) -> None:
        """Leave out these source channels, and find the outputs that depend on them.

        A probe row with NaN in those channels is passed through the stages, to see where NaN comes
        out.
        """
        self._left_out, probe = channels, np.arange(1.0, self._width + 1)[None] ** 2
        probe[:, channels] = np.nan
        for stage in self._stages:
            if isinstance(stage, Reference):
                self.rereferenced = stage.leave_out(channels)
            treat = stage.lacking if isinstance(stage, ScaledFrame) else copy.deepcopy(stage)
            probe = treat(probe)
        self.failed = np.flatnonzero(np.isnan(probe[0])).tolist()

    def interrupt(self) -> None:
        """Note a gap: the next sample does not follow on from the previous one."""
        for stage in self._stages:
            if isinstance(stage, ScaledFrame):
                stage.interrupt()

    def __call__(self, samples: Floats) -> Floats:
        """Return the treated samples, shape (n, channels). A negative count becomes NaN."""
        samples = np.where(np.abs(samples) <= LARGEST, samples, np.nan)
        samples[:, self._left_out] = np.nan
        for stage in self._stages:
            samples = stage(samples)
        samples[:, self.failed] = 0.0
        counts = samples[:, self.counts]
        samples[:, self.counts] = np.where(counts < 0, np.nan, counts)
        return samples

    def _add(self, stage: Reference | PlainFrame | Angles) -> None:
        self._stages.append(stage)
        self.channels = stage.channels
