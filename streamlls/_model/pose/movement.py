"""Measures of how a body moves, which mean the same for any animal, camera and set of points.

They are in body lengths and seconds, use only the past, and do not depend on place or heading.
A saved model depends on exactly these measures, so any change here needs a new file format.
"""

import math

import numpy as np

from streamlls._base.arrays import Floats
from streamlls._base.compiler import kernel, subroutine
from streamlls._base.pickling import picklable
from streamlls._model.pose.body import Body, Flags, Points, share_of
from streamlls._model.pose.points import Skeleton

# `speed` is that of a typical point, `travel` that of their centre, `forward` the part of that
# along the body, and `wriggle` what is left without travel and turning. All but `forward` are
# logarithms, as `turning` and the body's `stretch` are.
MEASURES = (
    *("speed", "travel", "forward", "turning", "stretch", "wriggle"),
    *("front_speed", "back_speed", "bend", "pitch"),
)
# Time constants in seconds: two that smooth the velocities in turn, and one for the measures.
_FIRST, _SECOND, _LAST = 0.06, 0.1, 0.1
# Time constants in seconds: for trusting a point again after it was lost, for the estimate of its
# tracking jitter, and for its habit (how much it usually moves relative to the other points).
_RETURN, _JITTER, _HABIT = 0.2, 10.0, 20.0
# Speeds below these count as still: a point's and the centre's in body lengths a second, and
# turning in radians a second. Without such floors, the states would depend on the camera's noise.
STILL, _STILL_CENTRE, STILL_TURN = 0.05, 0.1, 0.3
# Forward speed is compressed by asinh above this many body lengths a second.
WALK = 0.3
# A step of more body lengths than this is a tracking error, and is clipped.
_LONGEST_STEP = 2.0
# The rows of what is kept for each point.
_RISE, _SMOOTH_RISE, _TRUST, _RUN, _LOG_JITTER, _JITTERS, _COUNTED = range(7)
_SPEED_HABIT, _WRIGGLE_HABIT = 7, 8
_STEP, _VELOCITY, _SMOOTH_VELOCITY = range(3)


@picklable
class Movement:
    """Turns a stream of points into `MEASURES`, causally and regardless of chunk sizes."""

    def __init__(self, skeleton: Skeleton, rate: float) -> None:
        count = len(skeleton.names)
        self._body, self._rate = Body(skeleton, rate), float(rate)
        self._velocities, self._kept = np.zeros((3, count), complex), np.zeros((9, count))
        self._smoothed = np.full(len(MEASURES), np.nan)
        # The variance of a smoothed velocity, if the points only jitter with a variance of 1.
        first, second = (math.exp(-1 / (seconds * rate)) for seconds in (_FIRST, _SECOND))
        lags = np.arange(2, 3 + min(100_000, math.ceil(2 * rate)))
        response = (second ** (lags - 1) - first ** (lags - 1)) / (second - first or 1.0)
        steps = np.diff(response, prepend=0.0) * (1 - first) * (1 - second) * rate
        self._jitter_gain = float(steps @ steps)

    def interrupt(self) -> None:
        """Mark a gap between the last frame and the next."""
        self._body.interrupt()

    def __call__(self, samples: Floats) -> Floats:
        """Return a row for each frame, which is NaN if the frame has no point."""
        found, ends = np.empty((len(samples), len(MEASURES))), self._body.skeleton
        state = self._velocities, self._kept, self._smoothed
        how = ends.front, ends.back, self._rate, self._jitter_gain
        _measure(*self._body.follow(samples), *how, *state, found)
        return found


@kernel
def _measure(
    places: Points,
    heights: Floats,
    steps: Points,
    rises: Floats,
    seen: Flags,
    lengths: Floats,
    front: int,
    back: int,
    rate: float,
    jitter_gain: float,
    velocities: Points,
    kept: Floats,
    smoothed: Floats,
    out: Floats,
) -> None:
    count, smooth = places.shape[1], velocities[_SMOOTH_VELOCITY]
    weights, powers, own = np.empty(count), np.empty(count), np.empty(len(smoothed))
    first, second, last = share_of(_FIRST, rate), share_of(_SECOND, rate), share_of(_LAST, rate)
    for t in range(len(places)):
        length, here = lengths[t], places[t]
        if not length > 0:
            for p in range(count):
                kept[_RUN, p] = 0.0
            for k in range(len(own)):
                out[t, k] = math.nan
            continue
        centre, travel, jitter = 0j, 0j, 0.0
        for p in range(count):
            step, rise = steps[t, p] / length, rises[t, p] / length
            shrink = min(1.0, _LONGEST_STEP / (abs(step) + abs(rise) + 1e-12))
            step, rise = step * shrink, rise * shrink
            _note_jitter(kept, p, seen[t, p], abs(step - velocities[_STEP, p]), rate)
            velocities[_STEP, p] = step
            velocities[_VELOCITY, p] += first * (step * rate - velocities[_VELOCITY, p])
            smooth[p] += second * (velocities[_VELOCITY, p] - smooth[p])
            kept[_RISE, p] += first * (rise * rate - kept[_RISE, p])
            kept[_SMOOTH_RISE, p] += second * (kept[_RISE, p] - kept[_SMOOTH_RISE, p])
            kept[_TRUST, p] += share_of(_RETURN, rate) * (seen[t, p] - kept[_TRUST, p])
            weights[p] = kept[_TRUST, p] ** 4 * seen[t, p] + 1e-6
            kept[_COUNTED, p] = min(kept[_COUNTED, p] + weights[p], _HABIT * rate)
            powers[p] = abs(smooth[p]) ** 2 + kept[_SMOOTH_RISE, p] ** 2
            centre, travel = centre + here[p] / count, travel + smooth[p] / count
            known = kept[_JITTERS, p] > 0
            jitter += math.log(known * jitter_gain * math.exp(kept[_LOG_JITTER, p]) + 1e-5) / count
        own[6] = math.log(powers[front] + _STILL_CENTRE**2) / 2
        own[7] = math.log(powers[back] + _STILL_CENTRE**2) / 2
        own[0] = _typical(powers, weights, kept[_SPEED_HABIT], kept[_COUNTED])

        moment, inertia = 0.0, 1e-12
        for p in range(count):
            arm = (here[p] - centre) / length
            moment, inertia = moment + (smooth[p] * arm.conjugate()).imag, inertia + abs(arm) ** 2
        turn = moment / inertia
        for p in range(count):
            rigid = travel + 1j * turn * (here[p] - centre) / length
            powers[p] = abs(smooth[p] - rigid) ** 2 + kept[_SMOOTH_RISE, p] ** 2
        wriggle = _typical(powers, weights, kept[_WRIGGLE_HABIT], kept[_COUNTED])

        axis, tilt = (here[front] - here[back]) / length, heights[t, front] - heights[t, back]
        ahead = axis.conjugate() / (abs(axis) + 1e-12)
        own[1] = math.log(abs(travel) ** 2 + _STILL_CENTRE**2) / 2
        own[2] = math.asinh((travel * ahead).real / WALK)
        own[3] = math.log(turn**2 + STILL_TURN**2) / 2
        own[4] = math.log(min(max(math.hypot(abs(axis), tilt / length), 0.5), 1.5))
        own[5] = math.log(math.exp(wriggle) + STILL**2) / 2
        own[8] = min(abs(((centre - here[back]) / length * ahead).imag), 0.5)
        own[9] = math.atan2(tilt / length, abs(axis))
        for k in range(len(own)):
            fresh = math.isnan(smoothed[k])
            smoothed[k] = own[k] if fresh else smoothed[k] + last * (own[k] - smoothed[k])
            out[t, k] = smoothed[k]
        # Subtract the apparent speed that is due to tracking jitter, which varies by camera.
        power = math.exp(smoothed[0]) - STILL**2 / 4 - math.exp(jitter + 0.5)
        out[t, 0] = math.log(max(power, 0.0) + STILL**2) / 2


@subroutine
def _note_jitter(kept: Floats, p: int, seen: bool, change: float, rate: float) -> None:
    """Update point ``p``'s jitter: a robust running mean of the log variance of its position.

    ``change`` is the second difference of the position, which has 6 times the jitter's variance.
    """
    kept[_RUN, p] = kept[_RUN, p] + 1 if seen else 0.0
    if kept[_RUN, p] >= 3:
        count = kept[_JITTERS, p] = min(kept[_JITTERS, p] + 1, _JITTER * rate + 1)
        off = math.log(change**2 / 6 + 1e-9) - kept[_LOG_JITTER, p]
        kept[_LOG_JITTER, p] += (off if count < 5 else min(max(off, -2.0), 2.0)) / count


@subroutine
def _typical(powers: Floats, weights: Floats, habits: Floats, counted: Floats) -> float:
    """Return the mean log power (squared speed) of all points, estimated from the trusted ones.

    A snout moves more than a tail, so losing either would bias a plain mean. ``habits`` holds each
    point's usual offset from the mean, which is subtracted first and then updated.
    """
    total, weight, usual = 0.0, 0.0, 0.0
    for p in range(len(powers)):
        powers[p] = math.log(powers[p] + STILL**2 / 4) - habits[p]
        total, weight = total + weights[p] * powers[p], weight + weights[p]
        usual += habits[p] * counted[p]
    for p in range(len(powers)):
        habits[p] += weights[p] * (powers[p] - total / weight) / max(counted[p], 1.0)
    return total / weight + usual / counted.sum()
