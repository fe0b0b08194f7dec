"""Puts tracked points in the frame of the animal's own body."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamlls._base.arrays import LARGEST, Floats
from streamlls._base.errors import InputError
from streamlls._model.pose.body import Body
from streamlls._model.pose.points import Skeleton, points
from streamlls._preprocess.bridge import Bridge
from streamlls._preprocess.options import PLAIN, SCALED

# The channels that a scaled frame adds: two speeds in body lengths a second, and the rate of
# turning in radians a second.
MOTION = ("body_forward", "body_sideways", "body_turning")


def is_scaled(settings: Any) -> bool:
    """Whether the settings ask for a `ScaledFrame`."""
    if settings.body_frame not in (None, SCALED, PLAIN):
        raise InputError(f"body_frame must be {SCALED} or {PLAIN}, not {settings.body_frame!r}")
    if settings.body_frame is not None and settings.body_axis is None:
        raise InputError("body_frame has no effect without body_axis")
    return settings.body_axis is not None and settings.body_frame != PLAIN


class PlainFrame:
    """Moves tracked points into a frame that is fixed to the body.

    ``axis`` names a front and a back point. The origin is midway between them, and the frame is
    rotated about z so that the front point is on the positive x axis. The two points then differ
    only in sign and have y = 0, so only the front point's x and z are kept.

    Attributes:
        channels: The names of the output channels.
    """

    def __init__(self, channels: Sequence[str], axis: Any) -> None:
        known, self._skeleton = points(channels), Skeleton.of(channels, axis)
        self._front, self._back = (known[name] for name in self._skeleton.axis)
        self._x, self._y = ([point[i] for point in known.values()] for i in (0, 1))
        raised = min(len(self._front), len(self._back)) == 3
        self._z = [point[2] for point in known.values() if raised and len(point) == 3]
        dropped = (self._front[1], *self._back[: 2 + raised])
        self._kept = [at for at in range(len(channels)) if at not in dropped]
        self.channels = tuple(channels[at] for at in self._kept)

    def __call__(self, samples: Floats) -> Floats:
        """Return the samples, shape (n, channels), in the body's frame. NaN marks missing."""
        return np.take(self._turned(samples), self._kept, axis=1)

    def _turned(self, samples: Floats) -> Floats:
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
        return result


class ScaledFrame(PlainFrame):
    """A `PlainFrame` in units of body length, which also estimates the positions of lost points.

    It appends the `MOTION` channels.
    """

    def __init__(self, channels: Sequence[str], axis: Any, rate: float) -> None:
        super().__init__(channels, axis)
        if taken := set(MOTION) & set(channels):
            raise InputError(f"body_axis adds a channel {min(taken)}, and there is one already")
        self._body, self._rate = Body(self._skeleton, rate), rate
        self.channels = (*self.channels, *MOTION)

    def interrupt(self) -> None:
        """Note a gap, so that the next video frame is not compared with the previous one."""
        self._body.interrupt()

    def lacking(self, probe: Floats) -> Floats:
        """Show which output channels cannot be computed without certain input channels.

        ``probe``, shape (1, inputs), has NaN in the lost inputs. The result, shape (1, outputs),
        has NaN in the outputs that depend on them.
        """
        row, columns = probe[0].copy(), self._skeleton.columns
        lost = np.isnan(row[columns]).any(axis=1)
        row[columns[lost]] = np.nan
        return np.r_[row[self._kept], np.full(len(MOTION), np.nan if lost.all() else 1.0)][None]

    def __call__(self, samples: Floats) -> Floats:
        """Return the posture and motion for samples of shape (n, channels). NaN marks missing."""
        frames, skeleton, whole = self._body.follow(samples), self._skeleton, samples.copy()
        coordinates = frames.places.real, frames.places.imag, frames.heights
        for columns, values in zip(skeleton.columns.T, coordinates, strict=False):
            whole[:, columns] = values
        posture = self._turned(whole)
        posture[:, [*self._x, *self._y, *self._z]] /= frames.lengths[:, None]
        with np.errstate(invalid="ignore", divide="ignore"):
            axis = frames.places[:, skeleton.front] - frames.places[:, skeleton.back]
            step = frames.steps.mean(axis=1) * np.conj(axis) / np.abs(axis) / frames.lengths
            arms = frames.places - frames.places.mean(axis=1, keepdims=True)
            turn = np.angle(np.sum(arms * np.conj(arms - frames.steps), axis=1))
        motion = np.column_stack([step.real, step.imag, turn]) * self._rate
        return np.hstack([np.take(posture, self._kept, axis=1), motion])


class PointBridge(Bridge):
    """A `Bridge` for use before a `ScaledFrame`.

    It fills only the channels that are not coordinates of points. Lost points stay NaN for the
    frame to estimate, but are marked as filled.
    """

    def __init__(self, channels: tuple[str, ...], rate: float, longest: int, axis: Any) -> None:
        super().__init__(channels, rate, longest)
        self._points = Skeleton.of(channels, axis).columns

    def __call__(self, samples: Floats) -> tuple[Floats, NDArray[np.bool_]]:
        """Return the samples, and a mask of the values filled here or later by the frame."""
        own, absent = self._points.ravel(), ~(np.abs(samples) <= LARGEST)
        some = np.asarray(absent[:, self._points].max(axis=2).min(axis=1) == 0)
        others = samples.copy()
        others[:, own] = np.where(some[:, None], 0.0, np.nan)
        values, filled = super().__call__(others)
        filled[:, own] = absent[:, own]
        filled &= (some & ~np.isnan(values).any(axis=1))[:, None]
        values[:, own] = samples[:, own]
        return values, filled
