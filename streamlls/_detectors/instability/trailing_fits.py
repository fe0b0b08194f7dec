"""Fits on trailing windows for the instability trigger, screened before any eigenvalue is taken."""

import numpy as np

from streamlls._base.arrays import Floats, Integers
from streamlls._base.compiler import kernel, sample_kernel, subroutine
from streamlls._model.gram import extend, factorise, solve


@subroutine
def _sum_window(rows: Floats, stop: int, length: int, centred: Floats, gram: Floats) -> None:
    """Sum the window afresh: taking old rows out again would lose a signal that has shrunk."""
    gram[0, 0] = length
    for v in range(rows.shape[1]):
        level, total = rows[stop - 1, v], 0.0
        for t in range(length):
            centred[v, t] = rows[stop - length + t, v] - level
            total += centred[v, t]
        gram[v + 1, 0] = total
        for u in range(v + 1):
            total = 0.0
            for t in range(length):
                total += centred[v, t] * centred[u, t]
            gram[v + 1, u + 1] = total


@subroutine
def _may_exceed(matrix: Floats, p: int, radius: float, powers: Floats) -> bool:
    """Return False if the norm of some power proves that all eigenvalues lie within the radius."""
    for i in range(p):
        for j in range(p):
            powers[0, i, j] = matrix[i, j] / radius
    for squaring in range(11):
        old, new, norm = powers[squaring & 1], powers[1 - (squaring & 1)], 0.0
        for i in range(p):
            for j in range(p):
                new[i, j] = 0.0
            for k in range(p):
                for j in range(p):
                    new[i, j] += old[i, k] * old[k, j]
            for j in range(p):
                norm += new[i, j] * new[i, j]
        if not 1.0 <= norm < 1e12:
            return not norm < 1.0
    return True


@sample_kernel
def due_windows(
    first: int, stop: int, dropped: int, lengths: Integers, strides: Integers, windows: Integers
) -> int:
    """Write the (stop, length) of each window that is due at these rows, and count them.

    ``dropped`` rows came before row 0.
    """
    count = 0
    for row in range(first + 1, stop + 1):
        for level in range(len(lengths)):
            if dropped + row >= lengths[level] and not (dropped + row) % strides[level]:
                windows[count, 0], windows[count, 1] = row, lengths[level]
                count += 1
    return count


@kernel
def fit_trailing(
    rows: Floats, channels: int, windows: Integers, radius: float, fits: Floats, used: Integers
) -> bool:
    """Fit each (stop, length) of ``windows``, in coordinates where its regressors are white.

    Returns whether any may have a multiplier beyond ``radius``.

    Args:
        fits: Receives, for each window, the companion matrix, the covariance of its rows'
            errors, and the factor that maps states back to channels.
        used: Receives, for each window, `factorise`'s variables. The last two places get how many
            channels are used, and whether a multiplier may exceed ``radius``.
    """
    side = rows.shape[1] + 1
    past = side - channels
    order = (past - 1) // channels
    gram, factor = np.empty((side, side)), np.empty((side, side))
    regressors, powers = np.empty((past, past)), np.empty((2, past, past))
    centred, x = np.empty((side, max(windows[:, 1].max(), side))), np.empty(side)
    suspect = False

    for at in range(len(windows)):
        stop, length, kept = windows[at, 0], windows[at, 1], used[at]
        companion, noise, colour = fits[at, 0], fits[at, 1], fits[at, 2]
        _sum_window(rows, stop, length, centred, gram)
        # Only the regressors must be independent: a runaway mode dwarfs its noise but counts.
        for i in range(past):
            for j in range(i + 1):
                regressors[i, j] = gram[i, j]
        d = factorise(regressors, rows[stop - 1, :channels], kept, factor)
        p = order * d
        for i in range(d):
            kept[p + 1] = kept[1 + i] + order * channels
            extend(gram, kept, p + 1, factor)
            for j in range(p + 1):
                centred[i, j] = factor[p + 1, j]  # Its coefficients on the white regressors.

        for j in range(p):
            for i in range(p):
                colour[i, j] = factor[1 + i, 1 + j] if j <= i else 0.0
            for i in range(p):
                x[i] = centred[i, 1 + j] if i < d else colour[i - d, j]
            solve(factor, 1, p, x)
            for i in range(p):
                companion[i, j] = x[i]
        kept[-2], kept[-1] = d, d > 0 and _may_exceed(companion, p, radius, powers)
        if not kept[-1]:
            continue

        suspect = True
        for j in range(p):
            for i in range(p):
                x[i] = 0.0
                if i < d and j < d:
                    a, b = kept[1 + max(i, j)], kept[1 + min(i, j)]
                    x[i] = gram[a + order * channels, b + order * channels]
                    for k in range(p + 1):
                        x[i] -= centred[i, k] * centred[j, k]
            solve(factor, 1, p, x)
            for i in range(p):
                noise[i, j] = x[i] / (length - p - 1)
        for i in range(p):
            solve(factor, 1, p, noise[i])
    return suspect
