"""Kernels that follow the peaks of a short-time spectrum back in time, and fit their growth."""

import math

import numpy as np
from numpy.typing import NDArray

from streamlls._base.arrays import Floats
from streamlls._base.compiler import kernel, sample_kernel, subroutine

# The frames that a trend is fitted to. Each overlaps the next by half.
FRAMES = 10
# A trend skips frames that fall in gaps, but looks back at most this many frames.
REACH = 5 * FRAMES
# A peak must have `_PROMINENCE` times the amplitude found `_APART` bins away, beyond its own
# leakage.
_PROMINENCE, _APART = 4.0, 3
# Each half of the frames must show this share of the overall slope, which rules out a sudden step.
_STEADY = 0.4
# Frames overlap, so the slope's variance is multiplied by this.
_OVERLAP = 2.0
# The minimum factor by which even a very steady rhythm must grow, both across the trend's frames
# and relative to its earlier mean.
LEAST_GAIN = 1.2
# A frame counts if this share of it is not in a gap.
_FULLEST = 1 / 3
# Frames are transposed this many rows at a time, which stay in the cache. It divides every length.
_TIMES_AT_ONCE = 8


@sample_kernel
def write_steps(
    samples: Floats, last: Floats, weight: float, steps: Floats, present: Floats, first: int
) -> None:
    """Write differences between successive samples into ``steps``, from row ``first`` on.

    ``last`` holds the previous sample, or NaN if it is unknown, and is updated. ``present``
    receives ``weight`` for each row: 1 for real samples and 0 in a gap.
    """
    for t in range(len(samples)):
        present[first + t] = weight
        for c in range(len(last)):
            step = samples[t, c] - last[c]
            steps[first + t, c], last[c] = 0.0 if math.isnan(step) else step, samples[t, c]


@sample_kernel
def cut_frames(steps: Floats, present: Floats, stop: int, taper: Floats, frames: Floats) -> None:
    """Fill ``frames``, shape (frames, channels, length), with tapered stretches of ``steps``.

    The first frame ends at row ``stop``, and each overlaps the next by half.
    """
    length = len(taper)
    for k in range(len(frames)):
        start, weight = stop + k * (length // 2) - length, 0.0
        for t in range(length):
            weight += taper[t] * present[start + t]
        scale = 1 / weight if weight > _FULLEST * length / 2 else 0.0
        for first in range(0, length, _TIMES_AT_ONCE):
            for c in range(steps.shape[1]):
                for t in range(np.uint64(first), np.uint64(first + _TIMES_AT_ONCE)):
                    frames[k, c, t] = steps[np.uint64(start) + t, c] * taper[t] * scale


@subroutine
def _line(times: Floats, logs: Floats, first: int, stop: int) -> tuple[float, float]:
    """Return the slope through some of the points, and its standard error."""
    time = log = spread = product = scatter = 0.0
    for k in range(first, stop):
        time, log = time + times[k] / (stop - first), log + logs[k] / (stop - first)
    for k in range(first, stop):
        spread += (times[k] - time) ** 2
        product += (times[k] - time) * (logs[k] - log)
    for k in range(first, stop):
        scatter += (logs[k] - log - product / spread * (times[k] - time)) ** 2
    return product / spread, math.sqrt(scatter / (stop - first - 2) / spread)


@subroutine
def _glide(newest: int, oldest: int) -> float:
    """Return the factor by which a rise in pitch, from bin to bin, enlarges a rhythm's steps."""
    return max(1.0, newest / max(oldest, 1))


@kernel
def trend(powers: Floats, frame: int, c: int, peak: int) -> tuple[float, float, bool, int]:
    """Fit a line to the log amplitude of bin ``peak`` in channel ``c``, back from ``frame``.

    ``powers`` is a ring buffer of shape (frames, channels, bins). The peak is followed as it moves
    by up to one bin a frame, so a rhythm that glides into a bin does not seem to grow.

    Returns:
        The slope per frame, or NaN if there are too few frames; its standard error; whether the
        rise is steady; and how many frames back the fit begins.
    """
    times, logs, count, newest = np.empty(FRAMES), np.empty(FRAMES), 0, peak
    for back in range(REACH):
        row, middle = powers[(frame - back) % len(powers), c], peak
        for near in range(max(0, middle - 1), min(len(row), middle + 2)):
            if row[near] > row[peak]:
                peak = near
        if row[peak] > 0:
            times[count], logs[count], count = -back, 0.5 * math.log(row[peak]), count + 1
        if count in (0, FRAMES):
            break
    if count < FRAMES:
        return math.nan, math.nan, False, FRAMES - 1
    slope, error = _line(times, logs, 0, FRAMES)
    steady = slope * -times[-1] > math.log(LEAST_GAIN * _glide(newest, peak))
    for first in (0, FRAMES // 2):
        steady = steady and _line(times, logs, first, first + FRAMES // 2)[0] > _STEADY * slope
    return slope, math.sqrt(_OVERLAP) * error + 1e-9, steady, int(-times[-1])


@kernel
def find_rising(
    spectra: NDArray[np.complex128],
    first: int,
    powers: Floats,
    bins: tuple[int, int],
    slowest: float,
    needed: float,
    found: NDArray[np.int64],
) -> int:
    """Store the spectra of the frames from ``first`` on, and look for peaks that rise.

    A bin's power includes its neighbours', so it varies little with a rhythm's exact frequency.

    Args:
        bins: The first and last bin to look at.
        slowest, needed: The slope to exceed, and by how many standard errors.
        found: Receives (frame, channel, bin) of the steepest such peak in each channel and frame.
            Their number is returned.
    """
    count, size, top = 0, powers.shape[2], spectra.shape[2] - 1
    own = np.empty(size + 2)
    for k in range(len(spectra)):
        for c in range(spectra.shape[1]):
            for b in range(size + 2):
                value = spectra[k, c, top - abs(top - abs(b - 1))]  # Mirrored at both ends.
                own[b] = value.real**2 + value.imag**2
            row = powers[(first + k) % len(powers), c]
            for b in range(size):
                row[b] = own[b] + own[b + 1] + own[b + 2]
            best, steepest = 0, slowest
            for b in range(max(_APART, bins[0]), min(size, bins[1] + 1)):
                beside = max(row[b - _APART], row[b + _APART] if b + _APART < size else 0.0)
                is_top = own[b + 1] >= max(own[b], own[b + 2])
                if not (is_top and row[b] > _PROMINENCE**2 * beside):
                    continue
                slope, error, steady, _ = trend(powers, first + k, c, b)
                if steady and slope > max(steepest, slowest + needed * error):
                    best, steepest = b, slope
            if best:
                found[count, 0], found[count, 1], found[count, 2] = first + k, c, best
                count += 1
    return count
