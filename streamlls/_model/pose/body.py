"""Follows a body from frame to frame, and estimates the points that the pose tracker lost."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamlls._base.arrays import LARGEST, Floats
from streamlls._base.compiler import kernel, subroutine
from streamlls._base.pickling import picklable
from streamlls._model.pose.points import Skeleton

# In seconds: the memory of the usual posture and length, the time in which a lost point's estimate
# relaxes to its usual place, and the time without any point after which the last position is void.
_USUAL_SECONDS, _SETTLING_SECONDS, _LOST_SECONDS = 60.0, 0.5, 0.5
# A frame's log length is clipped to within this of the usual, to limit tracking errors.
_MOST_STRETCH = 0.3
# Indices into a Body's state: its mean log length, the frames in that mean, and the frames since
# any point was seen.
_LOG_LENGTH, _MEASURED, _UNSEEN = range(3)

Points = NDArray[np.complex128]
Flags = NDArray[np.bool_]


class Frames(NamedTuple):
    """A body's points over some frames. Arrays have shape (frames, points), except ``lengths``.

    Attributes:
        places, heights: x + iy, and z or 0. A lost point has an estimate. All are NaN in a frame
            that has no point, and until both ends of the body have been seen.
        steps, rises: Each point's horizontal and vertical movement since the frame before. A point
            that was lost in either frame moves with the rest of the body.
        seen: True where a point was tracked, and not estimated.
        lengths: The body's usual length so far, from its front to its back.
    """

    places: Points
    heights: Floats
    steps: Points
    rises: Floats
    seen: Flags
    lengths: Floats


@picklable
class Body:
    """Turns a stream of coordinates into `Frames`, causally and regardless of chunk sizes."""

    def __init__(self, skeleton: Skeleton, rate: float) -> None:
        count = len(skeleton.names)
        self.skeleton, self._rate = skeleton, float(rate)
        # For each point: where it was last, and where it usually is in the body's own frame.
        self._places, self._heights = np.zeros((2, count), complex), np.zeros((2, count))
        self._sightings, self._was_seen = np.zeros(count), np.zeros(count, bool)
        self._kept = np.array([0.0, 0.0, math.inf])

    def interrupt(self) -> None:
        """Mark a gap between the last frame and the next."""
        self._kept[_UNSEEN], self._was_seen[:] = math.inf, False

    def follow(self, samples: Floats) -> Frames:
        """Return the frames of the next samples, shape (n, channels), with NaN for lost points."""
        given = np.ascontiguousarray(samples[:, self.skeleton.columns], float)
        shape = given.shape[:2]
        found = Frames(
            places=np.zeros(shape, complex),
            heights=np.zeros(shape),
            steps=np.zeros(shape, complex),
            rises=np.zeros(shape),
            seen=np.zeros(shape, bool),
            lengths=np.zeros(len(given)),
        )
        state = self._places, self._heights, self._sightings, self._was_seen, self._kept
        arrays: Any = (*state, *found)
        ends = self.skeleton.front, self.skeleton.back
        _follow(given, *ends, self._rate, *arrays)
        return found


@kernel
def _follow(
    given: Floats,
    front: int,
    back: int,
    rate: float,
    kept_places: Points,
    kept_heights: Floats,
    sightings: Floats,
    was_seen: Flags,
    kept: Floats,
    places: Points,
    heights: Floats,
    steps: Points,
    rises: Floats,
    seen: Flags,
    lengths: Floats,
) -> None:
    count, raised = given.shape[1], given.shape[2] > 2
    last, usual = kept_places[0], kept_places[1]
    last_heights, usual_heights = kept_heights[0], kept_heights[1]
    both, known = np.zeros(count, np.bool_), np.zeros(count, np.bool_)
    for t in range(len(given)):
        here, up, present = places[t], heights[t], 0
        for p in range(count):
            here[p], up[p] = complex(given[t, p, 0], given[t, p, 1]), 0.0
            if raised:
                up[p] = given[t, p, 2]
            seen[t, p] = abs(here[p]) <= LARGEST and abs(up[p]) <= LARGEST
            both[p], known[p] = seen[t, p] and was_seen[p], seen[t, p] and sightings[p] > 0
            present += seen[t, p]
        ends = seen[t, front] and seen[t, back]
        length = math.hypot(abs(here[front] - here[back]), up[front] - up[back]) if ends else 0.0
        if length > 0:
            _measure(length, rate, kept)
        if not (present and kept[_MEASURED]):
            for p in range(count):
                here[p], up[p] = complex(math.nan, math.nan), math.nan
                seen[t, p] = was_seen[p] = False
            lengths[t] = math.nan
            kept[_UNSEEN] += 1
            continue
        turn, shift, lift = _fit(last, last_heights, here, up, both, 1 + 0j)
        heading = last[front] - last[back]
        heading = heading / abs(heading) * turn if abs(heading) > 0 else 1 + 0j
        pose = _fit(usual, usual_heights, here, up, known, heading)
        settle = 1.0 if kept[_UNSEEN] > _LOST_SECONDS * rate else share_of(_SETTLING_SECONDS, rate)
        for p in range(count):
            carried = turn * last[p] + shift
            steps[t, p] = (here[p] if both[p] else carried) - last[p]
            rises[t, p] = up[p] - last_heights[p] if both[p] else lift
            if not seen[t, p]:
                here[p] = carried + settle * (pose[0] * usual[p] + pose[1] - carried)
                up[p] = last_heights[p] + lift
                up[p] += settle * (usual_heights[p] + pose[2] - up[p])
            last[p], last_heights[p], was_seen[p] = here[p], up[p], seen[t, p]
        axis, centre = here[front] - here[back], (here[front] + here[back]) / 2
        for p in range(count):
            if sightings[p] == 0 and not seen[t, p]:  # Never seen: put it at the centre.
                here[p] = last[p] = centre
            elif seen[t, p] and ends and abs(axis) > 0:
                sightings[p] = min(sightings[p] + 1, _USUAL_SECONDS * rate + 1)
                own = (here[p] - centre) * axis.conjugate() / abs(axis)
                usual[p] += (own - usual[p]) / sightings[p]
                own_height = up[p] - (up[front] + up[back]) / 2
                usual_heights[p] += (own_height - usual_heights[p]) / sightings[p]
        lengths[t], kept[_UNSEEN] = math.exp(kept[_LOG_LENGTH]), 0.0


@subroutine
def share_of(seconds: float, rate: float) -> float:
    """Return a new frame's weight in an exponential mean with this time constant."""
    return 1 - math.exp(-1 / (seconds * rate))


@subroutine
def _measure(length: float, rate: float, kept: Floats) -> None:
    """Add a frame's body length to the running mean of its logarithm."""
    kept[_MEASURED] = min(kept[_MEASURED] + 1, _USUAL_SECONDS * rate + 1)
    change = math.log(length) - kept[_LOG_LENGTH]
    # No clipping in the first second, so that a wrong first frame is soon averaged away.
    if kept[_MEASURED] > rate:
        change = min(max(change, -_MOST_STRETCH), _MOST_STRETCH)
    kept[_LOG_LENGTH] += change / kept[_MEASURED]


@subroutine
def _fit(
    old: Points, old_heights: Floats, new: Points, heights: Floats, used: Flags, guess: complex
) -> tuple[complex, complex, float]:
    """Return the rigid motion that best maps the ``used`` points from ``old`` to ``new``.

    That is a rotation (a unit complex number), the translation after it, and a vertical shift.
    Points that are close together constrain the rotation poorly, so it is shrunk towards ``guess``.
    """
    count, before, after, lift, middle = 0, 0j, 0j, 0.0, 0j
    for p in range(len(old)):
        middle += old[p] / len(old)
        if used[p]:
            count, before, after = count + 1, before + old[p], after + new[p]
            lift += heights[p] - old_heights[p]
    if not count:
        return guess, 0j, 0.0
    before, after, turn = before / count, after / count, 0j
    for p in range(len(old)):
        turn += 0.02 * guess * abs(old[p] - middle) ** 2
        if used[p]:
            turn += (new[p] - after) * (old[p] - before).conjugate()
    turn = turn / abs(turn) if abs(turn) > 0 else guess
    return turn, after - turn * before, lift / count
