"""Takes the jumps out of angles that wrap round."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from streamlls._base.arrays import Floats
from streamlls._base.errors import InputError, number
from streamlls._signal.channels import select_channels

FULL_TURNS = {"deg": 360.0, "rad": 2 * math.pi}


class Angles:
    """Unwraps some channels, and replaces others by their cosine and sine.

    Attributes:
        channels: The names of the output channels.
    """

    def __init__(
        self, channels: Sequence[str], units: dict[str, str], unwrap: Any, circular: Any, turn: Any
    ) -> None:
        self._unwrapped, self._circular = (
            [] if wanted is None else sorted(select_channels(channels, wanted))
            for wanted in (unwrap, circular)
        )
        if both := set(self._unwrapped) & set(self._circular):
            raise InputError(
                f"{channels[min(both)]} is given to both unwrap and circular; keep one"
            )
        angles = sorted((*self._unwrapped, *self._circular))
        given = [*turn] if isinstance(turn, list | tuple) else [turn]
        if len(given) not in (1, len(angles)):
            raise InputError(f"give one full_turn, or one for each of the {len(angles)} angles")
        self._turns = np.ones(len(channels))
        for at, own in zip(angles, given * (len(angles) // len(given)), strict=True):
            if (own := FULL_TURNS.get(units.get(channels[at], "")) if own is None else own) is None:
                raise InputError(
                    f"the unit of {channels[at]} is unknown; give full_turn, such as 360 or 6.2832"
                )
            self._turns[at] = number("full_turn", own, above=0)
        self._last, self._laps = np.full(len(channels), np.nan), np.zeros(len(channels))
        self._copies = [1 + (at in self._circular) for at in range(len(channels))]
        self.channels = tuple(
            name + ending
            for name, copies in zip(channels, self._copies, strict=True)
            for ending in (("_cos", "_sin") if copies > 1 else ("",))
        )

    def __call__(self, samples: Floats) -> Floats:
        """Return the samples, shape (n, channels), with angles converted. NaN marks missing."""
        samples = samples.copy()
        for at in self._unwrapped:
            if len(rows := np.flatnonzero(~np.isnan(samples[:, at]))):
                values = samples[rows, at]
                steps = np.nan_to_num(np.diff(values, prepend=self._last[at]))
                laps = self._laps[at] + np.cumsum(np.round(steps / self._turns[at]))
                samples[rows, at] = values - laps * self._turns[at]
                self._last[at], self._laps[at] = values[-1], laps[-1]
        result = np.repeat(samples, self._copies, axis=1)
        for before, at in enumerate(self._circular):
            radians = samples[:, at] * (2 * math.pi / self._turns[at])
            result[:, at + before], result[:, at + before + 1] = np.cos(radians), np.sin(radians)
        return result
