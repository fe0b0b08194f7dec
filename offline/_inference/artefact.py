"""Finds how long a stimulus's artefact lasts, and takes out what is the same in every trial."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from streamlls._base.arrays import Floats
from streamlls.offline._inference.permutation import Sides

_ORDER = 6
# Sent trials hold an artefact while their prediction errors have this many times the power of the
# sham trials'. A change of damping makes the signal larger or smaller, but hardly less predictable.
_UNPREDICTED = 4.0
# That is judged on this many errors at a time, and this share of the time is added for its tail.
_ERRORS, _MARGIN = 60, 0.25


def artefact_end(trials: Floats, sent: Sides) -> int:
    """Return the rows until it is over in every channel; ``trials`` is (trials, rows, channels)."""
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
        ours, theirs = (_binned(squares[side], step) for side in (sent, ~sent))
        loud = np.flatnonzero(ours > _UNPREDICTED * np.fmax(theirs, np.nanmean(theirs)))
        end = max(end, _ORDER + step * (int(loud[-1]) + 1) if len(loud) else 0)
    return math.ceil(end * (1 + _MARGIN))


def without_mean(trials: Floats) -> Floats:
    """Take the mean waveform out of trials, which leaves one fewer.

    Plain departures from a mean depend on each other, and could not be permuted. These are an
    orthogonal turn of them, in which each is still mostly its own trial.
    """
    root = math.sqrt(len(trials))
    return np.asarray(trials[:-1] - (root * trials.mean(axis=0) + trials[-1]) / (root + 1))


def _binned(squares: Floats, step: int) -> Floats:
    """Return the median over trials of the mean in each bin of lags."""
    count = squares.shape[1] // step
    return np.asarray(np.nanmedian(squares[:, : count * step].reshape(-1, count, step).mean(2), 0))
