"""The extra likelihood that an autoregressive fit gains by chance, compared with fixed regressors.

Slow modes that share a frequency explain each other's noise, as random walks do. Without this
correction, the change alarm would exceed its budget hundreds of times over on a few channels of
slow noise.
"""

import numpy as np
from numpy.typing import NDArray

from streamlls._base.arrays import Floats
from streamlls._base.blas import one_thread

_GRID = 24


@one_thread()
def poles_of(factor: Floats, order: int, d: int) -> NDArray[np.complex128]:
    """Return a fit's poles (eigenvalues), from the upper Cholesky factor of its Gram matrix.

    A pole outside the unit circle is moved onto it.
    """
    p = order * d
    lags, ahead = np.split(np.tril(factor.T[1 : 1 + p + d, 1 : 1 + p]), [p])
    weights = np.linalg.solve(lags.T, ahead.T)
    companion = np.nan_to_num(np.vstack([weights.T, np.eye(p - d, p)]))
    poles = np.linalg.eigvals(companion).astype(complex)
    return poles / np.maximum(np.abs(poles), 1.0)


def overfit(poles: NDArray[np.complex128], d: int, fitted: int, most: int) -> Floats:
    """Return the mean excess of twice the log-likelihood, for fits to 0 to ``most`` rows.

    The form is the squared bias of least squares (Nicholls and Pope), cut off at the length of
    the fit and levelling out at that of random walks. Its constants are fitted to simulations of
    1 to 32 channels at orders 1 to 4. ``benchmarks.alarms`` checks them on other data.

    Args:
        poles: The eigenvalues of a model of ``d`` channels, as estimated from ``fitted`` rows.
    """
    parameters, variables = d * (len(poles) + 1), len(poles) + d + 1
    lengths = np.append(np.geomspace(variables, most, _GRID), fitted)
    fading = np.exp(-4.5 / lengths)[:, None]
    pairs = poles / (1 - np.multiply.outer(poles, poles) * fading[:, None])
    bias = np.abs(pairs.sum(axis=2) + poles / (1 - poles * fading)) ** 2
    bias -= 1.9 * np.sum(np.abs(pairs) ** 2, axis=2)
    weights = 1 - np.abs(poles) ** 2 * np.exp(-27 / lengths)[:, None]
    shares = np.maximum(np.sum(weights * bias, axis=1), 0) / lengths / parameters
    # The same bias makes estimated poles look faster than they are.
    shares = shares[:-1] * (1 + 12 * shares[-1] + (5 * variables / fitted) ** 2)
    return np.interp(np.arange(most + 1), lengths[:-1], parameters * shares / (1 + 0.86 * shares))
