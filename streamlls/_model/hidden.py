"""Kernels of a hidden Markov chain whose parts are linear models."""

import math

import numpy as np
from numpy.typing import NDArray

from streamlls._base.arrays import LARGEST, Floats, Integers
from streamlls._base.compiler import kernel, subroutine

# Errors are Student's t of this many degrees.
_FREEDOM = 20.0
# A row is an outlier, and no evidence, if its mean squared error exceeds this in every part.
WILD = 12.0
# The least misfit, which a sample also has if it repeats the one before, as in a frozen stream.
STILL = 1 / WILD**2
# One row counts for so many nats at most, which keeps numbers clear of slow subnormal ones.
_MOST_NATS = 40.0
_LEAST = math.exp(-_MOST_NATS)


@subroutine
def next_row(sample: Floats, origin: Floats, whiten: Floats, row: Floats) -> bool:
    """Move the row (1, lags, sample) on by a whitened sample, and return whether it is present."""
    r, present = len(whiten), True
    last = len(row) - r
    for i in range(last - 1, r, -1):
        row[i] = row[i - r]
    for i in range(r):
        row[1 + i] = row[last + i]
    for c in range(len(sample)):
        present &= abs(sample[c]) <= LARGEST
    for i in range(r):
        total = 0.0
        for c in range(len(sample)):
            total += whiten[i, c] * (sample[c] - origin[c])
        row[last + i] = total if present else 0.0
    row[0] = 1.0
    return present


@kernel
def add_rows(
    samples: Floats, origin: Floats, whiten: Floats, slots: Integers, grams: Floats
) -> None:
    """Add the row that ends at each sample to the Gram matrix of its slot, unless that is -1."""
    side = grams.shape[1]
    row, run, order = np.zeros(side), 0, (side - 1) // len(whiten) - 1
    for t in range(len(samples)):
        run = run + 1 if next_row(samples[t], origin, whiten, row) else 0
        if run > order and slots[t] >= 0:
            gram = grams[slots[t]]
            for i in range(side):
                for j in range(side):
                    gram[i, j] += row[i] * row[j]


@kernel
def weigh(
    samples: Floats,
    origin: Floats,
    whiten: Floats,
    factors: Floats,
    constants: Floats,
    weights: tuple[float, float],
    logs: Floats,
    misfits: Floats,
) -> None:
    """Give the log-likelihood of each of the last ``len(logs)`` samples in each part.

    Args:
        factors: Shape (row, 2 * whitened * parts). A row times it gives the standard errors of its
            place and then of its step, with the parts varying fastest.
        weights: Those of the step and of the place.
        misfits: Receives the mean squared error in the part that has the least, or NaN.
    """
    r, parts, skipped = len(whiten), len(constants), len(samples) - len(logs)
    row, errors, squares = np.zeros(len(factors)), np.empty(factors.shape[1]), np.empty(2 * parts)
    run, order = 0, (len(row) - 1) // r - 1
    for t in range(len(samples)):
        run = run + 1 if next_row(samples[t], origin, whiten, row) else 0
        if t < skipped:
            continue
        own, least = logs[t - skipped], math.nan
        if run > order:
            for j in range(len(errors)):
                errors[j] = factors[0, j]
            for i in range(1, len(row)):
                for j in range(len(errors)):
                    errors[j] += row[i] * factors[i, j]
            for half in range(2):
                for k in range(parts):
                    squares[half * parts + k] = 0.0
                for i in range(half * r, half * r + r):
                    for k in range(parts):
                        squares[half * parts + k] += errors[i * parts + k] ** 2
            least = math.inf
            for k in range(parts):
                mixed = weights[0] * squares[parts + k] + weights[1] * squares[k]
                least = min(least, mixed / (r * (weights[0] + weights[1])))
        moved = run <= order
        for i in range(r):
            moved |= row[1 + i] != row[len(row) - r + i]
        misfits[t - skipped] = least if moved else STILL
        for k in range(parts):
            own[k] = 0.0
            if least <= WILD:
                tails = weights[0] * math.log(1 + squares[parts + k] / _FREEDOM)
                if weights[1]:
                    tails += weights[1] * math.log(1 + squares[k] / _FREEDOM)
                own[k] = constants[k] - (_FREEDOM + r) / 2 * tails


@kernel
def forward(values: Floats, fresh: NDArray[np.bool_], moves: Floats, belief: Floats) -> None:
    """Turn log-likelihoods into each part's probability given the past, from ``belief`` on.

    At a ``fresh`` row all parts are alike. ``belief`` is left as the last row.
    """
    parts = len(belief)
    ahead = np.empty(parts)
    for t in range(len(values)):
        row, top, total = values[t], -math.inf, 0.0
        for k in range(parts):
            ahead[k], top = 1.0 if fresh[t] else 0.0, max(top, row[k])
        for i in range(0 if fresh[t] else parts):
            for k in range(parts):
                ahead[k] += belief[i] * moves[i, k]
        for k in range(parts):
            ahead[k] *= math.exp(row[k] - top) if row[k] > top - _MOST_NATS else _LEAST
            total += ahead[k]
        for k in range(parts):
            row[k] = belief[k] = ahead[k] / total


@kernel
def backward(values: Floats, fresh: NDArray[np.bool_], moves: Floats, later: Floats) -> None:
    """Turn what `forward` gave into probabilities given the future too.

    ``later`` is the result for the row after the last, or zeros. It is left as the first row's.
    """
    parts = len(later)
    ratios, joined = np.empty(parts), later.sum() > 0
    for t in range(len(values) - 1, -1, -1):
        row = values[t]
        if joined:
            for k in range(parts):
                ratios[k] = 0.0
            for i in range(parts):
                for k in range(parts):
                    ratios[k] += row[i] * moves[i, k]
            for k in range(parts):
                ratios[k] = later[k] / ratios[k]
            for i in range(parts):
                total = 0.0
                for k in range(parts):
                    total += moves[i, k] * ratios[k]
                row[i] *= total
        for k in range(parts):
            later[k] = row[k]
        joined = not fresh[t]


@kernel
def average(misfits: Floats, memory: float, level: float) -> float:
    """Replace misfits by the running mean of their logarithm, from ``level``; return the last."""
    for t in range(len(misfits)):
        if misfits[t] == misfits[t]:
            level += (math.log(min(max(misfits[t], STILL), WILD)) - level) / memory
        misfits[t] = level
    return level
