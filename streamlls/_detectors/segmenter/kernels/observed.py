"""What the paper's test takes from the observed window: its statistic and its null model."""

import math

import numpy as np
from scipy.linalg import hessenberg

from streamlls._base.arrays import Floats, Integers
from streamlls._base.compiler import kernel, subroutine
from streamlls._model.gram import fill_row, solve


@subroutine
def statistic(n1: int, n2: int, d: int, log_ratio: float, trace: float) -> float:
    """Equation 3 of the paper, from log |S2| / |S1| and tr(S1^-1 E'E) of the new errors E."""
    return 0.5 * (n1 * trace - n2 * (log_ratio + d * math.log(n1 / n2)) - (n2 - n1) * d)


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
    standard normal. The model has shape (groups of 4 channels, regressors, 4), intercept first.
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
    model = np.empty(((d + 3) // 4, p, 4))
    for j in range(p):
        for i in range(d):
            total = weights[i, 0] * math.sqrt(n1)
            if j:
                total, channel = 0.0, (j - 1) % d
                for k in range(channel, d):
                    total += weights[i, j - channel + k] * factor[p + k, p + channel]
            x[i] = total
        solve(factor, p, d, x)
        for i in range(4 * len(model)):
            model[i // 4, j, i % 4] = x[i] if i < d else 0.0

    start = np.empty((order, d))
    for t in range(order):
        for i in range(d):
            channel = used[1 + i] - 1
            start[t, i] = (samples[t, channel] - origin[channel]) * math.sqrt(n1)
        solve(factor, p, d, start[t])
    return statistic(n1, large - order, d, log_ratio, trace), model, start


def to_hessenberg(model: Floats, start: Floats) -> tuple[Floats, Floats]:
    """Turn what `observe` gave so that the first lag's coupling is zero below its subdiagonal.

    Standard normal noise is the same in any orthogonal basis, and so is the statistic.
    """
    order, d = start.shape
    weights = model.transpose(0, 2, 1).reshape(-1, model.shape[1]).copy()
    turn = hessenberg(weights[:d, 1 : 1 + d], calc_q=True, check_finite=False)[1]
    weights[:d] = turn.T @ weights[:d]
    weights[:d, 1:] = (weights[:d, 1:].reshape(-1, d) @ turn).reshape(d, order * d)
    return weights.reshape(len(model), 4, -1).transpose(0, 2, 1).copy(), start @ turn
