"""Gram matrices of the rows z = (1, x[t], ..., x[t-order+1], x[t+1]), and their factors.

Only lower triangles are kept. With G = L L', the trailing block of L is the factor of the
residual scatter S, so every determinant that a test needs is a product of pivots.
"""

import math
from typing import Any

import numpy as np

from streamlls._base.arrays import Floats, Integers
from streamlls._base.compiler import subroutine

# A variable is redundant when the others leave less than this share of its variance. That is
# well above the rounding of a float32 sum of channels and well below any measured noise.
REDUNDANT = 1e-11
# Rounding error may matter when a variable's unexplained share, times the smallest share among the
# variables before it, is below this.
DOUBTFUL = 1e-13


@subroutine
def choose_origin(samples: Floats, count: int, origin: Floats) -> None:
    """Set ``origin`` to the median of a window's first, middle and last samples.

    That is near the data, and exact for a flat channel. The first sample alone would not do, as a
    window often opens on a spike.
    """
    for channel in range(len(origin)):
        a, b, c = samples[0, channel], samples[count // 2, channel], samples[count - 1, channel]
        origin[channel] = max(min(a, b), min(max(a, b), c))


@subroutine
def fill_row(samples: Floats, t: int, order: int, origin: Floats, z: Floats) -> None:
    """Write the row that predicts sample ``t``."""
    d = len(origin)
    z[0] = 1.0
    for block in range(order + 1):
        source = t if block == order else t - 1 - block
        for channel in range(d):
            z[1 + block * d + channel] = samples[source, channel] - origin[channel]


@subroutine
def add_row(z: Floats, gram: Floats) -> None:
    """Add z z' to the lower triangle."""
    for i in range(len(z)):
        weight = z[i]
        for j in range(i + 1):
            gram[i, j] += weight * z[j]


@subroutine
def extend(gram: Floats, used: Integers, size: int, factor: Floats) -> float:
    """Fill row ``size`` of the factor for variable ``used[size]``; return its squared pivot."""
    variable = used[size]
    pivot = gram[variable, variable]
    for j in range(size):
        total = gram[variable, used[j]]
        for k in range(j):
            total -= factor[size, k] * factor[j, k]
        total /= factor[j, j]
        factor[size, j] = total
        pivot -= total * total
    return pivot


@subroutine
def _rounding(gram: Floats, used: Integers, size: int, factor: Floats) -> float:
    """Bound the rounding error of a squared pivot, which large regression weights magnify."""
    # The factor's last column is free above the diagonal, so the weights go there.
    last = factor.shape[1] - 1
    total = gram[used[size], used[size]]
    for j in range(size - 1, -1, -1):
        weight = factor[size, j]
        for k in range(j + 1, size):
            weight -= factor[k, j] * factor[k, last]
        factor[j, last] = weight / factor[j, j]
        total += factor[j, last] ** 2 * gram[used[j], used[j]]
    return 2e-15 * total


@subroutine
def pivot_floor(raw: float, constant: float, rows: float, origin: float) -> float:
    """Return the squared pivot at or below which a variable is redundant, or only rounding error.

    ``raw`` is the variable's diagonal entry of the Gram matrix, and ``constant`` the first entry of
    its row of the factor.
    """
    return max(REDUNDANT * (raw - constant**2), rows * (2e-15 * origin) ** 2)


@subroutine
def factorise(gram: Floats, origin: Floats, used: Integers, factor: Floats) -> int:
    """Factor the part of ``gram`` that belongs to informative channels, and count those.

    A channel is left out if it is flat, a combination of others, or free of noise. Each pivot
    is judged against its own variable's variance, so units never matter. ``used`` receives the
    variables that were kept, in the factor's order.
    """
    d = len(origin)
    usable = np.empty(d, np.bool_)
    for channel in range(d):
        usable[channel] = True
    used[0] = 0
    factor[0, 0] = math.sqrt(gram[0, 0])
    one: Any = np.intp(1)  # With a literal 1, Numba would compile the callees twice.
    variable, size, weakest = 1, one, 1.0
    while variable < len(gram):
        channel = (variable - 1) % d
        if usable[channel]:
            used[size] = variable
            pivot = extend(gram, used, size, factor)
            raw = gram[variable, variable]
            floor = pivot_floor(raw, factor[size, 0], gram[0, 0], origin[channel])
            if floor < pivot < DOUBTFUL * raw / weakest:
                floor = _rounding(gram, used, size, factor)
            if pivot > floor:
                factor[size, size] = math.sqrt(pivot)
                weakest = min(weakest, pivot / raw)
                size += 1
            else:
                usable[channel] = False
                if variable > d:  # Its earlier lags are in the factor already: start again.
                    variable, size, weakest = 0, one, 1.0
        variable += 1
    return (size - 1) * d // (len(gram) - 1)


@subroutine
def solve(factor: Floats, first: int, count: int, x: Floats) -> None:
    """Overwrite ``x`` with B^-1 x, for the diagonal block B of the factor at ``first``."""
    for i in range(count):
        total = x[i]
        for k in range(i):
            total -= factor[first + i, first + k] * x[k]
        x[i] = total / factor[first + i, first + i]
