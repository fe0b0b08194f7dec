"""What the paper's test takes from the observed window: its statistic and its null model."""

import math

import numpy as np

from streamlls._base.arrays import Floats, Integers
from streamlls._base.compiler import kernel, subroutine
from streamlls._model.gram import fill_row, solve


@subroutine
def statistic(n1: int, n2: int, d: int, log_ratio: float, trace: float) -> float:
    """Equation 3 of the paper, from log |S2| / |S1| and tr(S1^-1 E'E) of the new errors E."""
    return 0.5 * (n1 * trace - n2 * (log_ratio + d * math.log(n1 / n2)) - (n2 - n1) * d)


@subroutine
def _reflect(rows: Floats, first: int, normal: Floats) -> None:
    """Apply a Householder reflection to each row's entries from ``first`` on.

    Those entries of ``normal`` must have a squared length of 2.
    """
    for t in range(len(rows)):
        total = 0.0
        for i in range(np.uint64(first), np.uint64(rows.shape[1])):
            total += rows[t, i] * normal[i]
        for i in range(np.uint64(first), np.uint64(rows.shape[1])):
            rows[t, i] -= total * normal[i]


@subroutine
def _to_hessenberg(model: Floats, start: Floats, normal: Floats, sums: Floats) -> None:
    """Rotate the channels so that the first lag's coupling matrix is in Hessenberg form.

    Channel i then does not depend on the last sample of channels before i - 1, which halves the
    cost of simulating. Standard normal noise is the same in any orthogonal basis. ``model`` has a
    row for each regressor. LAPACK could do this too, but its threads would then spin on the cores
    that the surrogates need.
    """
    order, d = start.shape
    for k in range(1, d - 1):
        size = 0.0
        for i in range(k, d):
            normal[i] = model[k, i]
            size += normal[i] ** 2
        if not size > 1e-200:
            continue
        normal[k] += math.copysign(math.sqrt(size), normal[k])
        scale = 1 / math.sqrt(math.sqrt(size) * abs(normal[k]))
        for i in range(k, d):
            normal[i] *= scale
        _reflect(model, k, normal)
        _reflect(start, k, normal)
        for lag in range(order):
            block = model[1 + lag * d : 1 + (lag + 1) * d]
            for i in range(d):
                sums[i] = 0.0
            for j in range(k, d):
                for i in range(d):
                    sums[i] += normal[j] * block[j, i]
            for j in range(k, d):
                for i in range(d):
                    block[j, i] -= normal[j] * sums[i]


@kernel
def observe(
    samples: Floats,
    small: int,
    large: int,
    origin: Floats,
    factor: Floats,
    used: Integers,
    d: int,
    log_ratio: float,
) -> tuple[float, Floats, Floats]:
    """Return the statistic, and the small window's model and first samples, both whitened.

    The statistic is affine-invariant, so surrogates may run in coordinates where the noise is
    standard normal. The model has shape (groups of 4 channels, regressors, 4), intercept first,
    and its first lag is in Hessenberg form.
    """
    order = (len(factor) - 1) // len(origin) - 1
    p, n1 = 1 + order * d, small - order
    z, x = np.empty(len(factor)), np.empty(len(factor))

    trace = 0.0
    for t in range(small, large):
        fill_row(samples, t, order, origin, z)
        for i in range(p + d):
            x[i] = z[used[i]]
        solve(factor, 0, p + d, x)
        for i in range(p, p + d):
            trace += x[i] * x[i]

    weights = np.empty((d, p))  # Lyz Lzz^-1
    for i in range(d):
        for j in range(p - 1, -1, -1):
            total = factor[p + i, j]
            for k in range(j + 1, p):
                total -= weights[i, k] * factor[k, j]
            weights[i, j] = total / factor[j, j]

    # With the noise factor C = Lyy / sqrt(n1), couplings become C^-1 A C.
    white = np.empty((p, d))
    for j in range(p):
        for i in range(d):
            total = weights[i, 0] * math.sqrt(n1)
            if j:
                total, channel = 0.0, (j - 1) % d
                for k in range(channel, d):
                    total += weights[i, j - channel + k] * factor[p + k, p + channel]
            x[i] = total
        solve(factor, p, d, x)
        for i in range(d):
            white[j, i] = x[i]

    start = np.empty((order, d))
    for t in range(order):
        for i in range(d):
            channel = used[1 + i] - 1
            start[t, i] = (samples[t, channel] - origin[channel]) * math.sqrt(n1)
        solve(factor, p, d, start[t])

    _to_hessenberg(white, start, x, z)
    model = np.empty(((d + 3) // 4, p, 4))
    for i in range(4 * len(model)):
        for j in range(p):
            model[i // 4, j, i % 4] = white[j, i] if i < d else 0.0
    return statistic(n1, large - order, d, log_ratio, trace), model, start
