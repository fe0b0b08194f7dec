"""Finds how long a stimulation artefact lasts, and removes the mean waveform from trials."""

import math
from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from streamlls._base.arrays import Floats
from streamlls.offline._inference.permutation import Sides

_ORDER = 6
# Sent trials hold an artefact while their prediction errors have this many times the power of the
# sham trials'. A change of damping makes the signal larger or smaller, but hardly less predictable.
_UNPREDICTED = 4.0
# Power is judged in bins of about this many errors. The artefact's length is then extended by this
# share, to cover its tail.
_ERRORS, _MARGIN = 60, 0.25
# A tail is measured while its excess power is above _TAIL times the sham trials' power, and
# extrapolated to where it is _FADED times that.
_TAIL, _FADED = 6.0, 0.02


def artefact_end(trials: Floats, sent: Sides, blank: int) -> int:
    """Return the rows from the trigger until the artefact is over in every channel.

    ``trials`` has shape (trials, rows, channels), ``sent`` is False for sham trials, and ``blank``
    is the length of the blank in rows.
    """
    if trials.shape[1] <= 4 * _ORDER:
        return 0
    step, end = max(_ORDER, math.ceil(_ERRORS / min(sent.sum(), (~sent).sum()))), 0
    step = min(step, trials.shape[1] - _ORDER)
    for channel in np.moveaxis(trials, 2, 0):
        rows = sliding_window_view(channel, _ORDER + 1, axis=1)
        sham = rows[~sent].reshape(-1, _ORDER + 1)
        if len(sham := sham[np.isfinite(sham).all(axis=1)]) < _ERRORS:
            continue
        mean = sham.mean(axis=0)
        weights = np.linalg.lstsq((sham - mean)[:, :-1], (sham - mean)[:, -1])[0]
        squares = ((rows - mean) @ np.append(-weights, 1.0)) ** 2
        ours, theirs = (_binned(squares[side], step, np.nanmedian) for side in (sent, ~sent))
        loud = np.flatnonzero(ours > _UNPREDICTED * np.fmax(theirs, np.nanmean(theirs)))
        abrupt = _ORDER + step * (int(loud[-1]) + 1) if len(loud) else 0
        tail = _tail_end(channel, sent, step, max(abrupt, blank))
        end = max(end, math.ceil(abrupt * (1 + _MARGIN)), tail)
    return end


def _tail_end(channel: Floats, sent: Sides, step: int, begun: int) -> int:
    """Return the row at which the artefact's tail has faded, or 0 if it has no tail.

    A smooth tail or ringing is predictable, so it shows in the variance across sent trials and not
    in the prediction errors. Its last part is as small as a real effect, so its end is extrapolated
    from the exponential decay of the large part.
    """
    ours, theirs = (_binned(_squares(channel[side]), step, np.nanmean) for side in (sent, ~sent))
    excess = np.nan_to_num(ours / (np.nanmean(theirs) or np.inf) - 1)
    peak = int(np.argmax(excess[: 1 + begun // step]))
    if not begun or excess[peak] < _TAIL:
        return 0
    low = min(_TAIL, excess[peak] / _TAIL)
    if not len(below := np.flatnonzero(excess[peak:] < low)):
        return len(channel[0])
    last = peak + int(below[0])
    first = peak + int(np.flatnonzero(excess[peak:last] >= min(_TAIL * low, excess[peak]))[-1])
    fall = math.log(excess[first] / low) / (last - first)
    return math.ceil(step * (last + math.log(low / _FADED) / fall))


def _squares(channel: Floats) -> Floats:
    return np.asarray((channel - np.nanmean(channel, axis=0)) ** 2)


def without_mean(trials: Floats) -> Floats:
    """Remove the mean waveform from n trials, and return n - 1 uncorrelated residual trials.

    Plain residuals from a mean depend on each other, so they could not be permuted. These are an
    orthogonal transform of them, in which each is still mostly its own trial.
    """
    root = math.sqrt(len(trials))
    return np.asarray(trials[:-1] - (root * trials.mean(axis=0) + trials[-1]) / (root + 1))


def _binned(squares: Floats, step: int, over_trials: Callable[..., Floats]) -> Floats:
    """Return the average over trials of the mean in each bin of lags."""
    count = squares.shape[1] // step
    return np.asarray(over_trials(squares[:, : count * step].reshape(-1, count, step).mean(2), 0))
