"""The movement of a recording's pose, read a chunk at a time."""

import numpy as np

from streamlls._base.arrays import Floats, as_samples
from streamlls._model.pose.movement import MEASURES, Movement
from streamlls._model.pose.points import Skeleton, are_points
from streamlls._pipeline.settings import Settings
from streamlls._preprocess.options import PLAIN
from streamlls._preprocess.steps import erase_blanks
from streamlls._signal.recording import Recording, first_samples
from streamlls.adapters._files.door import given_of
from streamlls.offline._states.given import axis_of

# This many frames from the start are used to decide whether the points belong to one body.
_SURVEYED = 100_000


def moving_axis(recording: Recording, settings: Settings, movement: bool | None) -> str | None:
    """Return the body's axis if the recording's states should be of its movement, or else None."""
    only_points = are_points(recording.channels)
    if not (movement or (movement is None and only_points and settings.body_frame != PLAIN)):
        return None
    start = first_samples(recording, min(recording.n_samples, _SURVEYED))
    return axis_of(given_of(start, None), movement, settings.body_axis)


def measures(recording: Recording, axis: str) -> Floats:
    """Return the `MEASURES` at each source sample, with NaN in gaps and blanks."""
    movement = Movement(Skeleton.of(recording.channels, axis), recording.rate)
    found, start = np.full((recording.n_samples, len(MEASURES)), np.nan), 0
    for chunk in recording.chunks():
        if chunk.gap is not None:
            movement.interrupt()
        start += chunk.gap or 0
        rows = movement(as_samples(chunk.samples, len(recording.channels)))
        found[start : start + len(rows)], start = rows, start + len(rows)
    erase_blanks(found, recording.blanks, 1)
    return found
