"""Puts tracked points in the frame of the animal's own body."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from streamlls._base.arrays import Floats
from streamlls._base.errors import InputError
from streamlls._base.words import listed

_COORDINATE = re.compile(r"(.+)[_. -]([xyz])", re.IGNORECASE)


def points(channels: Sequence[str]) -> dict[str, list[int]]:
    """Return the positions of x, y and perhaps z for each point, named like ``snout_x``."""
    found: dict[str, dict[str, int]] = {}
    for at, name in enumerate(channels):
        if match := _COORDINATE.fullmatch(name):
            found.setdefault(match[1], {})[match[2].lower()] = at
    return {
        name: [axes[axis] for axis in sorted(axes)]
        for name, axes in found.items()
        if {"x", "y"} <= axes.keys()
    }


class BodyFrame:
    """Centres points between two of them, and turns them about z until the first lies ahead.

    The two then differ only in sign and have no y, so just the first one's x and z are kept.

    Attributes:
        channels: The names of what it returns.
    """

    def __init__(self, channels: Sequence[str], axis: Any) -> None:
        known, ends = points(channels), axis.split(",") if isinstance(axis, str) else axis
        ends = [str(end).strip() for end in ends] if isinstance(ends, list | tuple) else []
        if len(ends) != 2 or len(set(ends) & known.keys()) != 2:
            there = listed(list(known)) or "none, since no channels are named like snout_x, snout_y"
            raise InputError(
                f"body_axis must name a front and a back point, such as snout,tailbase, not "
                f"{axis!r}. The points are: {there}"
            )
        self._front, self._back = known[ends[0]], known[ends[1]]
        self._x, self._y = ([point[i] for point in known.values()] for i in (0, 1))
        raised = min(len(self._front), len(self._back)) == 3
        self._z = [point[2] for point in known.values() if raised and len(point) == 3]
        dropped = (self._front[1], *self._back[: 2 + raised])
        self._kept = [at for at in range(len(channels)) if at not in dropped]
        self.channels = tuple(channels[at] for at in self._kept)

    def __call__(self, samples: Floats) -> Floats:
        """Treat the next samples, which have NaN where a value is missing."""
        count = 3 if self._z else 2
        front, back = samples[:, self._front[:count]], samples[:, self._back[:count]]
        centre, (dx, dy) = (front + back) / 2, (front - back).T[:2, :, None]
        length = np.hypot(dx, dy)
        length[length == 0] = np.nan  # Two points in one place show no direction.
        x, y = samples[:, self._x] - centre[:, :1], samples[:, self._y] - centre[:, 1:2]
        result = samples.copy()
        result[:, self._x], result[:, self._y] = (
            (x * dx + y * dy) / length,
            (y * dx - x * dy) / length,
        )
        if self._z:
            result[:, self._z] -= centre[:, 2:]
        return np.take(result, self._kept, axis=1)
