"""Kernels of a hidden Markov model whose hidden states, called parts, are linear models.

A state that the user sees consists of one or more parts. A sample's *misfit* is its mean squared
standardised error in the part that fits it best.
"""

import math

import numpy as np
from numpy.typing import NDArray

from streamlls._base.arrays import LARGEST, Floats, Integers
from streamlls._base.compiler import kernel, subroutine

# Errors follow Student's t with this many degrees of freedom.
_FREEDOM = 20.0
# A row whose misfit exceeds this is an outlier, and counts as no evidence for any part.
WILD = 12.0
# The floor of the misfit. A sample that repeats the one before (a frozen stream) is given it too.
STILL = 1 / WILD**2
# One row's log-likelihood ratio is capped at this many nats, to avoid slow subnormal numbers.
_MOST_NATS = 40.0
_LEAST = math.exp(-_MOST_NATS)


@subroutine
def next_row(sample: Floats, origin: Floats, whiten: Floats, row: Floats) -> bool:
    """Whiten a sample and shift it into ``row``, (1, lags, sample); False if it is missing."""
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
    """Write to ``logs`` the log-likelihood of the last ``len(logs)`` samples in each part.

    Args:
        factors: Shape (row, 2 * whitened * parts). A row times it gives the standardised errors of
            the place (where the previous sample lies) and then of the step (the prediction from
            it). Parts vary fastest.
        weights: The weights of the step's and of the place's log-likelihood.
        misfits: Receives each sample's misfit, or NaN if the sample or its lags are missing.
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
    """Run the forward filter: replace log-likelihoods by probabilities given the past.

    ``values`` has shape (samples, parts). ``belief`` holds the probabilities before the first row,
    and receives those of the last. At a ``fresh`` row the chain restarts from a uniform prior.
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

    ``later`` holds the result for the row after the last, or zeros. It receives the first row's.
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
    """Replace misfits by an exponential mean of their logarithm, and return its last value.

    The mean starts at ``level`` and has a time constant of ``memory`` samples. It skips NaN.
    """
    for t in range(len(misfits)):
        if misfits[t] == misfits[t]:
            level += (math.log(min(max(misfits[t], STILL), WILD)) - level) / memory
        misfits[t] = level
    return level
