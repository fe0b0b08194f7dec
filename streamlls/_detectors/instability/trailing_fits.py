"""Least-squares fits to the instability alarm's trailing windows.

Eigenvalues are slow to compute, so a cheap bound first rules out the fits that are clearly stable.
"""

from streamlls._base.arrays import Floats, Integers
from streamlls._base.compiler import kernel, sample_kernel, subroutine
from streamlls._base.dense import add_products, eliminate, multiply, padded, solve_lower
from streamlls._detectors.instability.window_sums import STRETCH, Blocks, sum_window
from streamlls._model.gram import factorise

# A matrix is squared at most this often in the search for a power that is small.
_SQUARINGS = 11
# From this side on, the spectral norm is worth its cost: it is below 1 several squarings sooner.
_WIDE = 16


@subroutine
def _shrinks_all(matrix: Floats, p: int) -> bool:
    """Whether the spectral norm is below 1, that is, whether I - M'M is positive definite."""
    gram = padded(p, p)
    add_products(matrix, matrix, p, p, gram)
    for i in range(p):
        for j in range(i):
            gram[j, i] = -gram[i, j]
        gram[i, i] = 1.0 - gram[i, i]
    return eliminate(gram, p, p)


@subroutine
def _may_exceed(matrix: Floats, p: int, radius: float) -> bool:
    """Return False if the norm of some power proves that all eigenvalues lie within the radius."""
    old, new = padded(p, p), padded(p, p)
    for i in range(p):
        for j in range(p):
            old[i, j] = matrix[i, j] / radius
    for squaring in range(_SQUARINGS):
        multiply(old, old, p, p, new)  # The padding is zero, and stays so.
        norm = 0.0
        for value in new.ravel():
            norm += value * value
        if not 1.0 <= norm < 1e12:
            return not norm < 1.0
        if p >= _WIDE and not squaring % 3 and _shrinks_all(new, p):
            return False
        old, new = new, old
    return True


@sample_kernel
def due_windows(
    first: int, stop: int, dropped: int, lengths: Integers, strides: Integers, windows: Integers
) -> int:
    """Write the (stop, length) of each window that is due to be fitted, and return their number.

    A window of ``lengths[k]`` rows is due every ``strides[k]`` rows of the stream. Only windows
    whose last row is from ``first`` up to ``stop`` are listed. ``dropped`` rows came before row 0.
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
    rows: Floats,
    dropped: int,
    blocks: Blocks,
    channels: int,
    windows: Integers,
    radius: float,
    fits: Floats,
    used: Integers,
) -> bool:
    """Fit each (stop, length) of ``windows``, in coordinates where its regressors are white.

    Returns whether any may have a multiplier beyond ``radius``.

    Args:
        dropped: How many rows of the stream came before ``rows[0]``.
        fits: Shape (windows, 3, size, size). For each window that may exceed ``radius``, it
            receives the companion matrix, the covariance of that matrix's errors, and the factor
            that maps whitened states back to channels.
        used: Receives, for each window, `factorise`'s variables. The last two places get how many
            channels are used, and whether a multiplier may exceed ``radius``.
    """
    side = rows.shape[1] + 1
    past = side - channels
    order = (past - 1) // channels
    work = padded(side, side), padded(STRETCH, side), padded(STRETCH, side)
    gram, factor, colour = work[0], padded(past, past + 1), padded(past, past)
    weights, matrix = padded(past, past), padded(past, past)
    suspect = False

    for at in range(len(windows)):
        stop, length, kept = windows[at, 0], windows[at, 1], used[at]
        sum_window(rows[:stop], dropped, length, blocks, work)
        # Check only the regressors for collinearity. A runaway mode predicts the next sample almost
        # exactly, and must not be dropped for that.
        d = factorise(gram[:past], rows[stop - 1, :channels], kept, factor)
        p, ahead = order * d, order * channels

        # The coefficients of each channel's next sample on the constant and the white regressors.
        for i in range(d):
            for j in range(p + 1):
                weights[j, i] = gram[kept[1 + i] + ahead, kept[j]]
        solve_lower(factor, p + 1, d, weights)
        for i in range(p):
            for j in range(p):
                colour[i, j] = factor[1 + i, 1 + j] if j <= i else 0.0
                matrix[i, j] = weights[1 + j, i] if i < d else colour[i - d, j]
        solve_lower(colour, p, p, matrix)
        kept[-2], kept[-1] = d, d > 0 and _may_exceed(matrix, p, radius)
        if not kept[-1]:
            continue

        suspect, explained, noise = True, padded(d, d), padded(p, p)
        add_products(weights, weights, p + 1, d, explained)
        for i in range(d):
            for j in range(i + 1):
                whole = gram[kept[1 + i] + ahead, kept[1 + j] + ahead]
                noise[i, j] = noise[j, i] = (whole - explained[i, j]) / (length - p - 1)
        solve_lower(colour, p, p, noise)
        for i in range(p):
            for j in range(i):
                noise[i, j], noise[j, i] = noise[j, i], noise[i, j]
        solve_lower(colour, p, p, noise)
        for i in range(p):
            for j in range(p):
                fits[at, 0, i, j], fits[at, 1, i, j] = matrix[i, j], noise[i, j]
                fits[at, 2, i, j] = colour[i, j]
    return suspect
