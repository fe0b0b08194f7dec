"""The measures of movement of a whole recording."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from streamlls._base.arrays import Floats, Given
from streamlls._model.pose.movement import MEASURES, Movement
from streamlls._model.pose.points import AUTO, Skeleton, named_ends, points

_PIECE = 1 << 14


def measures_of(given: Given, channels: Sequence[str], axis: Any) -> Floats:
    """Return a row of `MEASURES` for each frame, which is NaN if the frame has no point."""
    movement, found = Movement(Skeleton.of(channels, axis), given.rate), list[Floats]()
    for start, stop in given.runs:
        movement.interrupt()
        pieces = (given.samples[at : min(stop, at + _PIECE)] for at in range(start, stop, _PIECE))
        found += map(movement, pieces)
    return np.vstack([np.empty((0, len(MEASURES))), *found])


def portable_axis(channels: Sequence[str], axis: Any) -> str:
    """Return the body axis to store in a model: `AUTO` if the points' names imply it.

    `AUTO` lets the model also read recordings whose points are named differently.
    """
    ends = Skeleton.of(channels, axis).axis
    return AUTO if named_ends(points(channels)) == ends else ",".join(ends)
