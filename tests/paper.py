"""The paper's method restated in plain NumPy, with nothing from streamlls.

It is slow on purpose: every window is refitted from its samples, one surrogate at a time.
The tests compare the kernels with it, and the speed benchmark times it.
"""

import numpy as np


def ladder(smallest):
    """Algorithm 1, with a step of at least 1."""
    sizes, size = [], smallest
    while True:
        sizes.append(size)
        step = int(size / 10)
        if step >= smallest:
            return sizes
        size += max(step, 1)


def design(x, order):
    """The regressors (1, x[t], ..., x[t-order+1]) and the responses x[t+1]."""
    lags = [x[order - lag : len(x) - lag] for lag in range(1, order + 1)]
    return np.hstack([np.ones((len(x) - order, 1)), *lags]), x[order:]


def fit(x, order=1):
    """Equation 1 by least squares: the coefficients, intercept first, and the noise covariance."""
    regressors, responses = design(x, order)
    coefficients = np.linalg.lstsq(regressors, responses, rcond=None)[0]
    errors = responses - regressors @ coefficients
    return coefficients, errors.T @ errors / len(errors)


def log_likelihood(model, x, order=1):
    """Equation 4."""
    coefficients, covariance = model
    regressors, responses = design(x, order)
    errors = responses - regressors @ coefficients
    log_det = np.linalg.slogdet(2 * np.pi * covariance)[1]
    return -0.5 * (len(errors) * log_det + np.sum(errors.T * np.linalg.solve(covariance, errors.T)))


def statistic(x, small, order=1):
    """Equation 3, for the first `small` samples against all of `x`."""
    return log_likelihood(fit(x, order), x, order) - log_likelihood(fit(x[:small], order), x, order)


def null(x, small, surrogates, random, order=1):
    """The statistic of series that start as `x` does and follow the small window's model."""
    coefficients, covariance = fit(x[:small], order)
    colour = np.linalg.cholesky(covariance)
    values = np.empty(surrogates)
    for k in range(surrogates):
        series = coefficients[0] + random.standard_normal(x.shape) @ colour.T
        series[:order] = x[:order]
        for t in range(order, len(x)):
            series[t] += series[t - order : t][::-1].ravel() @ coefficients[1:]
        values[k] = statistic(series, small, order)
    return values


def p_value(x, small, surrogates, random, order=1):
    """The share of surrogates at or above the observed statistic."""
    return np.mean(null(x, small, surrogates, random, order) >= statistic(x, small, order))


def windows(x, smallest, rejects):
    """Algorithm 2: (start, stop, reason) for each window; `rejects(window, small)` is the test."""
    sizes, found, start = ladder(smallest), [], 0
    while start < len(x):
        stop, reason = start + sizes[-1], "max_window"
        for small, large in zip(sizes, sizes[1:], strict=False):  # noqa: RUF007
            if start + large > len(x):
                stop, reason = len(x), "end"
                break
            if rejects(x[start : start + large], small):
                stop, reason = start + small, "break"
                break
        found.append((start, stop, reason))
        start = stop
    return found


def survives(x, edge, smallest, rejects):
    """Whether a break forced at `edge` is confirmed by any window that ends there."""
    sizes = ladder(smallest)
    pairs = zip(sizes, sizes[1:], strict=False)  # noqa: RUF007
    return any(rejects(x[edge - small : edge - small + large], small) for small, large in pairs)


def wilks_p_value(x, small, order=1):
    """Not in the paper: Rao's F for Wilks' lambda, from the textbook, for the analytic test."""
    from scipy import stats

    d, m, n = x.shape[1], len(x) - small, small - order
    log_lambda = (
        np.linalg.slogdet(fit(x[:small], order)[1] * n)[1]
        - np.linalg.slogdet(fit(x, order)[1] * (n + m))[1]
    )
    s = np.sqrt((d**2 * m**2 - 4) / (d**2 + m**2 - 5)) if d**2 + m**2 > 5 else 1.0
    df1, df2 = d * m, s * (n - 1 - order * d + m - (d + m + 1) / 2) - d * m / 2 + 1
    return stats.f.sf(np.expm1(-log_lambda / s) * df2 / df1, df1, df2)
