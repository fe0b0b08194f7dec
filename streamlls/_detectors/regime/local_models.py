"""Describes a stream's windows, at several lengths, as points whose distances can be measured.

*Stage* j of a filter pyramid is the signal smoothed over 2^j samples, minus its mean over 16 times
as many. A *level* has windows of 16 * 2^j samples, and a new one starts every *hop*, a quarter of a
window. Each window has up to `VIEWS` *views*: local linear models of stages j, j - 2, and so on. It
therefore describes both slow and fast dynamics.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamlls._base.arrays import Floats, Integers
from streamlls._base.compiler import subroutine
from streamlls._base.pickling import picklable
from streamlls._detectors.regime.logarithm import logarithm
from streamlls._model.gram import add_row

Singles = NDArray[np.float32]

LEVELS, VIEWS, HISTORY = 8, 4, 256
# A window is this many smoothed samples of its own stage, and this many hops.
WINDOW, HOPS = 16, 4
# The harmonics of a window at which power is stored. Successive views then cover adjoining bands.
HARMONICS = np.arange(2, 8)
# More channels than this are modelled in groups, which keeps the cost in proportion to them.
_GROUP = 20
# A model has about this many lagged variables, and at least two samples of each channel.
_VARIABLES = 8
# How many recent changes of a mean are used to estimate its drift, and the median of a squared
# standard normal.
_MOVES, _MEDIAN_SQUARE = 15, 0.455
_RING = 2 * WINDOW
_TINY = 1e-300
_TAPERED = np.hanning(WINDOW + 2)[1:-1] * np.exp(
    2j * np.pi * np.outer(HARMONICS, np.arange(WINDOW)) / WINDOW
)
_COSINES, _SINES = _TAPERED.real.copy(), _TAPERED.imag.copy()


@picklable
class LocalModels(NamedTuple):
    """The running sums, and the last `HISTORY` windows of each level in a ring.

    Attributes:
        shape: The stage of the first level, the channels in a group, and their lags in a row.
        recent, smooth: By stage, rings of block means and of the filtered signal.
        grams: By stage and group, the Gram matrix of the rows (1, lags) since the last hop.
        hop_grams, hop_powers: By level and view, the sums of each of the last `HOPS` hops.
        points: By level, view, entry and window, the logarithm of the Gram matrix at unit gain.
        gains: By level, view, channel and window, the log of the standard deviation.
        means, spreads: By level, channel and window, the mean and the variance about it.
        wanders: Likewise, the variance that the mean has lately gained in a hop.
        powers: By level, window, view, channel and harmonic, the log of the power.
        views: By level, how many models a window has.
        weights: By level and view, the model's weight in a distance; 0 if there is none.
    """

    shape: Integers
    recent: Floats
    smooth: Floats
    grams: Floats
    hop_grams: Floats
    hop_powers: Floats
    points: Singles
    gains: Singles
    means: Floats
    spreads: Floats
    wanders: Floats
    powers: Singles
    views: Integers
    weights: Singles


def group_width(channels: int) -> int:
    """Return how many channels share a model."""
    return math.ceil(channels / math.ceil(channels / _GROUP))


def new_models(channels: int, first_stage: int) -> LocalModels:
    """Return the state of a stream that has not begun."""
    width, stages = group_width(channels), first_stage + LEVELS
    groups, lags = math.ceil(channels / width), max(2, math.ceil(_VARIABLES / width))
    side, harmonics = 1 + lags * width, len(HARMONICS)
    views = np.minimum(VIEWS, np.arange(first_stage, stages, dtype=np.int64) // 2 + 1)
    return LocalModels(
        np.array([first_stage, width, lags], np.int64),
        np.zeros((stages, _RING, channels)),
        np.zeros((stages, _RING, groups * width)),
        np.zeros((stages, groups, side, side)),
        np.zeros((LEVELS, VIEWS, HOPS, groups, side, side)),
        np.zeros((LEVELS, VIEWS, HOPS, channels, harmonics)),
        np.zeros((LEVELS, VIEWS, groups * side * (side + 1) // 2, HISTORY), np.float32),
        np.zeros((LEVELS, VIEWS, channels, HISTORY), np.float32),
        np.zeros((LEVELS, channels, HISTORY)),
        np.zeros((LEVELS, channels, HISTORY)),
        np.zeros((LEVELS, channels, HISTORY)),
        np.zeros((LEVELS, HISTORY, VIEWS, channels, harmonics), np.float32),
        views,
        np.array([_weights(count, side) for count in views.tolist()], np.float32),
    )


def _weights(views: int, side: int) -> list[float]:
    """Return each view's weight in a distance, for Gram matrices of this ``side``.

    Each faster view has four times the rows, so half the error and twice the weight. A view with
    under three rows per variable is mostly noise, and gets 0 unless it is the fastest.
    """
    fit = [view == views - 1 or _RING << 2 * view >= 3 * side for view in range(views)]
    return [2.0**view * (view < views and fit[view]) for view in range(VIEWS)]


@subroutine
def take_sample(models: LocalModels, sample: Floats, count: int, work: Floats) -> None:
    """Add the stream's sample number ``count``, from 1. ``work`` has room for one row."""
    recent, first = models.recent, models.shape[0]
    for stage in range(len(recent)):
        # Each stage is oversampled by two. Otherwise the distance between two windows would depend
        # on where the sampling grid falls in each.
        halvings = max(0, stage - 1)
        row = count >> halvings
        if row << halvings != count:
            break
        newest = recent[stage, row % _RING]
        one, other = recent[stage - 1, 2 * row % _RING], recent[stage - 1, (2 * row - 1) % _RING]
        for channel in range(len(sample)):
            newest[channel] = (
                one[channel] / 2 + other[channel] / 2 if stage > 1 else sample[channel]
            )
        for slot in range(_RING if row == 1 else 0):
            for channel in range(len(sample)):
                recent[stage, slot, channel] = newest[channel]
        if stage >= first - 2 * (VIEWS - 1):
            _add_row(models, stage, row, work)
            if not count & ((HOPS << stage) - 1):
                _end_hop(models, stage, row, count)


@subroutine
def _add_row(models: LocalModels, stage: int, row: int, z: Floats) -> None:
    recent, smooth, grams = models.recent, models.smooth, models.grams
    width, lags, step, now = models.shape[1], models.shape[2], 2 if stage else 1, row % _RING
    newest, before, totals = (
        recent[stage, now],
        recent[stage, (row - 1) % _RING],
        smooth[stage, now],
    )
    totals[:] = 0.0
    for back in range(1, step * WINDOW):
        older = recent[stage, (row - back) % _RING]
        for channel in range(len(newest)):
            # Sums of differences are exact for a flat channel, whatever its offset.
            totals[channel] += newest[channel] - older[channel]
    for channel in range(len(newest)):
        last = newest[channel] - before[channel] if stage else 0.0
        totals[channel] = totals[channel] / (step * WINDOW) - last / 2
    z[0] = 1.0
    for group in range(grams.shape[1]):
        for lag in range(lags):
            source = smooth[stage, (row - step * lag) % _RING, group * width :]
            target = z[1 + lag * width :]
            for at in range(width):
                target[at] = source[at]
        add_row(z, grams[stage, group])


@subroutine
def _end_hop(models: LocalModels, stage: int, row: int, count: int) -> None:
    """Add a stage's Gram sums and powers for the last hop to each level that has a view of it."""
    smooth, grams, step = models.smooth, models.grams, 2 if stage else 1
    hop_grams, hop_powers = models.hop_grams, models.hop_powers
    level = stage - models.shape[0]
    views = range(max(0, (1 - level) // 2), min(VIEWS, (LEVELS + 1 - level) // 2))
    channels = models.recent.shape[2]
    parts = np.zeros((2, len(_COSINES), channels))
    for harmonic in range(len(_COSINES)):
        real, imaginary = parts[0, harmonic], parts[1, harmonic]
        for back in range(WINDOW):
            values = smooth[stage, (row - step * back) % _RING]
            cosine, sine = _COSINES[harmonic, back], _SINES[harmonic, back]
            for channel in range(channels):
                real[channel] += values[channel] * cosine
                imaginary[channel] += values[channel] * sine
    added = grams[stage].ravel()
    for view in views:
        hop = ((count - 1) >> stage + 2 * view) // HOPS % HOPS
        powers, sums = (
            hop_powers[level + 2 * view, view, hop],
            hop_grams[level + 2 * view, view, hop].ravel(),
        )
        for channel in range(channels):
            for harmonic in range(len(_COSINES)):
                powers[channel, harmonic] += (
                    parts[0, harmonic, channel] ** 2 + parts[1, harmonic, channel] ** 2
                )
        for entry in range(len(added)):
            sums[entry] += added[entry]
    added[:] = 0.0


@subroutine
def close_window(models: LocalModels, level: int, window: int) -> None:
    """Store the window of this number, whose last hop has just ended, and drop its first hop."""
    stage, slot, channels = models.shape[0] + level, window % HISTORY, models.recent.shape[2]
    hop_grams, hop_powers, rows = models.hop_grams, models.hop_powers, _RING if stage else WINDOW
    end = (window + HOPS) * rows // HOPS
    for channel in range(channels):
        newest, total = models.recent[stage, end % _RING, channel], 0.0
        for back in range(rows):
            total += models.recent[stage, (end - back) % _RING, channel] - newest
        models.means[level, channel, slot] = newest + total / rows
        models.spreads[level, channel, slot] = _TINY
        models.wanders[level, channel, slot] = _wander(models.means[level, channel], window)
    for view in range(models.views[level]):
        for channel in range(channels):
            for harmonic in range(len(_COSINES)):
                power = _TINY
                for hop in range(HOPS):
                    power += hop_powers[level, view, hop, channel, harmonic]
                models.powers[level, slot, view, channel, harmonic] = math.log(power)
                hop_powers[level, view, window % HOPS, channel, harmonic] = 0.0
        for group in range(hop_grams.shape[3]):
            _place(models, level, window, view, group)


@subroutine
def _wander(means: Floats, window: int) -> float:
    """Return the variance that drift typically adds to a channel's mean in one hop.

    It is estimated from the median of recent changes, so that a single step does not count.
    """
    count = min(_MOVES, (window - 2 * HOPS) // HOPS + 1)
    if count < 1:
        return 0.0
    moves, rises = np.empty(count), 0
    for k in range(count):
        last = window - k * HOPS
        move = means[last % HISTORY] - means[(last - 2 * HOPS) % HISTORY]
        move, rises = move**2, rises + (move > 0)
        for at in range(k):  # An insertion sort without a branch to mispredict.
            moves[at], move = min(moves[at], move), max(moves[at], move)
        moves[k] = move
    # A drift in one direction grows linearly with time, so allow for the whole history.
    if count == _MOVES and rises in (0, count):
        return moves[count // 2] * HISTORY / (2 * HOPS) ** 2
    return moves[(count - 1) // 2] / (_MEDIAN_SQUARE * 2 * HOPS)


@subroutine
def _place(models: LocalModels, level: int, window: int, view: int, group: int) -> None:
    """Store one model's gains, and the logarithm of its Gram matrix with those taken out."""
    hop_grams, width, lags = models.hop_grams, models.shape[1], models.shape[2]
    side, slot = hop_grams.shape[4], window % HISTORY
    gram, scale = np.zeros((side, side)), np.ones(side)
    for i in range(side):
        for j in range(i + 1):
            for hop in range(HOPS):
                gram[i, j] += hop_grams[level, view, hop, group, i, j]
            hop_grams[level, view, window % HOPS, group, i, j] = 0.0
    rows = gram[0, 0]
    for at in range(min(width, models.gains.shape[2] - group * width)):
        variance = _TINY
        for lag in range(lags):
            variance += gram[1 + lag * width + at, 1 + lag * width + at] / (lags * rows)
        for lag in range(lags):
            scale[1 + lag * width + at] = 1 / math.sqrt(variance)
        models.gains[level, view, group * width + at, slot] = math.log(variance) / 2
        models.spreads[level, group * width + at, slot] += variance
    if not models.weights[level, view]:
        return
    for i in range(side):
        for j in range(i + 1):
            gram[i, j] *= scale[i] * scale[j] / rows
    gram, trace = logarithm(gram), 0.0
    for i in range(1, side):
        trace += gram[i, i]
    entry = group * side * (side + 1) // 2
    for i in range(side):
        for j in range(i):
            models.points[level, view, entry + j, slot] = math.sqrt(2.0) * gram[i, j]
        # Remove the trace, so that the shape does not depend on how the variance was measured.
        models.points[level, view, entry + i, slot] = gram[i, i] - (
            trace / (side - 1) if i else 0.0
        )
        entry += i + 1
