"""Gram matrices of the rows z = (1, x[t], ..., x[t-order+1], x[t+1]), and their factors.

Only lower triangles are kept. With G = L L', the trailing block of L is the factor of the
residual scatter S, so every determinant that a test needs is a product of pivots.
"""

import math
from typing import Any

import numpy as np

from streamlls._arrays import LARGEST, Floats, Integers
from streamlls._kernels.compiler import kernel, subroutine

# A variable is redundant when the others leave less than this share of its variance. That is
# well above the rounding of a float32 sum of channels and well below any measured noise.
REDUNDANT = 1e-11


@kernel
def run_length(samples: Floats, start: int, present: bool) -> int:
    """Count the rows from ``start`` on that are all present, or all missing."""
    for t in range(start, samples.shape[0]):
        whole = True
        for channel in range(samples.shape[1]):
            whole &= abs(samples[t, channel]) <= LARGEST
        if whole != present:
            return t - start
    return samples.shape[0] - start


@subroutine
def choose_origin(samples: Floats, count: int, origin: Floats) -> None:
    """Take the median of three samples: near the data, and exact for a flat channel.

    The first sample alone would not do, as a window often opens on a spike.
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
            floor = max(
                REDUNDANT * (raw - factor[size, 0] ** 2),
                gram[0, 0] * (2e-15 * origin[channel]) ** 2,
            )
            if floor < pivot < 1e-13 * raw / weakest:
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


@kernel
def climb(
    samples: Floats,
    count: int,
    rung: int,
    sizes: Integers,
    calm: Floats,
    origin: Floats,
    matrices: Floats,
    used: Integers,
) -> tuple[int, int, float]:
    """Grow a window from ``sizes[rung]`` to the next size; return (rung, width, log |S2| / |S1|).

    It goes on up the ladder while the first ``count`` samples allow, every channel is used, and
    the ratio is below ``calm[rung]``. ``matrices`` holds the Gram matrices of the small and the
    large window, then their factors. Above rung 0, the last large window is the new small one.
    """
    before, after, factor, grown = matrices[0], matrices[1], matrices[2], matrices[3]
    side = len(after)
    order = (side - 1) // len(origin) - 1
    z = np.empty(side)
    if not rung:
        choose_origin(samples, sizes[0], origin)
        for i in range(side):
            for j in range(i + 1):
                after[i, j] = 0.0
    while True:
        for t in range(sizes[rung] if rung else order, sizes[rung + 1]):
            if t == sizes[rung]:
                for i in range(side):
                    for j in range(i + 1):
                        before[i, j] = before[j, i] = after[i, j]
            fill_row(samples, t, order, origin, z)
            add_row(z, after)

        width, ratio = factorise(before, origin, used, factor), 0.0
        for i in range(1 + (order + 1) * width):
            # After a huge spike a pivot is lost in rounding, but more rows cannot have shrunk it.
            pivot = max(extend(after, used, i, grown), 1e-14 * after[used[i], used[i]])
            grown[i, i] = max(factor[i, i], math.sqrt(pivot))
            if i > order * width:
                ratio += 2.0 * math.log(grown[i, i] / factor[i, i])
        more = rung + 2 < len(sizes) and sizes[rung + 2] <= count
        if not (more and width == len(origin) and ratio < calm[rung]):
            return rung, width, ratio
        rung += 1
