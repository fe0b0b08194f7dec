"""Turns a chain of blocks into a switching model of samples."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamlls._base.arrays import Floats, Integers
from streamlls._base.jobs import Mapper
from streamlls._model import hidden
from streamlls._model.switching import Switching
from streamlls.offline._states.blocks import Signal
from streamlls.offline._states.refine import Chain

# The signal fits while its running misfit is within its range in training, widened on each side
# by this share of that range, and by at least this much.
_WIDER, _LEAST_WIDER = 0.35, 0.25
# Labelled recordings are taken in stretches of so many samples, which bounds the memory.
_STRETCH = 1 << 18

Job = tuple[Floats, NDArray[np.bool_], Any]


def _switching_of(signal: Signal, chain: Chain, owners: Integers) -> Switching:
    """Return a chain as a model of samples."""
    return Switching(
        origin=signal.origin,
        whiten=signal.whiten,
        colour=signal.colour,
        grams=chain.grams,
        prior=chain.prior,
        moves=chain.at(1).moves,
        owners=owners,
        weights=(1 / chain.scale, chain.place / chain.scale),
    )


def finished(
    signal: Signal,
    chain: Chain,
    owners: Integers,
    labels: Sequence[Integers] | None,
    spread: Mapper,
    most: float = math.inf,
) -> Switching:
    """Refit each part to the samples assigned to it, and measure the usual range of the misfit.

    With labels, only evenly spread stretches of about ``most`` samples in all are used.
    """
    model = _switching_of(signal, chain, owners)
    jobs: list[Job] = [(*pair, None) for pair in zip(signal.recordings, signal.usable, strict=True)]
    if labels is not None:
        jobs = [
            (samples[part], usable[part], own[part])
            for (samples, usable, _), own in zip(jobs, labels, strict=True)
            for part in (slice(first, first + _STRETCH) for first in range(0, len(own), _STRETCH))
            if own[part].max() >= 0
        ]
        jobs = jobs[:: 1 + int(sum(len(job[0]) for job in jobs) // most)]
    grams, levels = np.zeros_like(model.grams), []
    for own, ranged in spread(partial(_sums, model), (job for job in jobs if len(job[0]))):
        grams += own
        levels.append(ranged)
    enough = grams[:, :1, :1] > 2 * len(model.prior)
    return replace(model, grams=np.where(enough, grams, model.grams), usual=_range(levels))


def usual_misfits(model: Switching, stretches: Sequence[Floats]) -> tuple[float, float, float]:
    """Return the `Switching.usual` range that these stretches of samples give."""
    return _range([_sums(model, (one, np.zeros(len(one), bool), None))[1] for one in stretches])


def _range(levels: Sequence[Floats]) -> tuple[float, float, float]:
    low, middle, high = np.quantile(np.concatenate(levels), [0.001, 0.5, 0.999]).tolist()
    wider = max(_WIDER * (high - low), _LEAST_WIDER)
    return max(low - wider, (low + np.log(hidden.STILL)) / 2 - 1e-9), middle, high + wider


def _sums(model: Switching, job: Job) -> tuple[Floats, Floats]:
    """Return one recording's Gram matrices by part, and some of its running misfits."""
    samples, usable, labels = job
    slots, misfits = np.empty(len(samples), np.int64), np.empty(len(samples))
    for piece, shares, own in model.smoothed(samples):
        if labels is not None:  # A sample counts for the likeliest part of its own label.
            shares = np.where(model.owners == labels[piece, None], shares, -1.0)
        slots[piece], misfits[piece] = shares.argmax(axis=1), own
    if labels is not None:
        usable, misfits[labels < 0] = usable & (labels >= 0), np.nan
    slots[~usable] = -1
    grams = np.zeros_like(model.grams)
    hidden.add_rows(samples, model.origin, model.whiten, slots, grams)
    known = misfits[~np.isnan(misfits)]
    start = (
        float(np.median(np.log(np.maximum(known[:: 1 + len(known) // 999], 1e-9))))
        if len(known)
        else 0.0
    )
    hidden.average(known, model.memory, start)
    return grams, known[:: int(model.memory) // 4].copy()
