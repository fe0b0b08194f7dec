"""Roy's largest-root test of a split: has the noise or the coupling changed in any one direction?

The scan sums the evidence over all directions, so with many channels it misses a change in a single
mode. Only the lower triangles of symmetric matrices are read.
"""

import math

import numpy as np
from scipy.linalg import eigh, lapack
from scipy.special import log_ndtr, ndtri_exp

from streamlls._base.arrays import Floats, Integers
from streamlls._base.blas import one_thread
from streamlls._base.compiler import kernel
from streamlls._base.dense import eliminate, padded
from streamlls._detectors.change.scan import UNSAVED_ROWS, Scan

# With this many channels or fewer, the scan does as well by itself.
FEW_CHANNELS = 16
# Each split that is tested has at least this many times the new rows of the one before.
_SPACING = 1.4


def best_split(
    state: Scan, rows: int, order: int, shortest: int, above: float
) -> tuple[float, int]:
    """Return the best split's z-score, and the row at which its new side begins.

    Args:
        rows: How many rows the scan has summed.
        shortest: The fewest rows on an old side.
        above: A score below this is of no interest, and may be returned as 0 to save time.
    """
    d, slots = int(state.used[2, 0]), len(state.splits)
    used, p = state.used[0, : 1 + (order + 1) * d], 1 + order * d

    def scatter(slot: int, less: int = -1) -> Floats | None:
        found = np.zeros((d, d))
        return found if _scatter(state.grams, slot, less, used, found) else None

    best, wanted = (0.0, rows - 1), max(1.5 * p, UNSAVED_ROWS + 1)
    if not d or (whole := scatter(slots)) is None:
        return best
    for slot in np.argsort(-state.splits, kind="stable").tolist():
        old, new = int(state.splits[slot]), rows - int(state.splits[slot])
        if old < shortest or new < wanted:
            continue
        wanted = _SPACING * new
        if (before := scatter(slot)) is None:
            continue
        best = max(best, (_score_of(whole, before, old - p, new, max(above, best[0])), old))
        if (after := scatter(slots, less=slot)) is not None:
            after += before
            best = max(best, (_score_of(whole, after, rows - 2 * p, p, max(above, best[0])), old))
    return best


def score(root: float, d: int, error: int, new: int) -> float:
    """Return the normal quantile of the largest eigenvalue of H / E, or 0 within its bulk.

    E and H are Wishart matrices of side ``d``, with ``error`` and ``new`` degrees of freedom. The
    log of the root is then close to a Tracy-Widom variable (Johnstone, Annals of Statistics 2008).
    """
    centre, scale = _centre_and_scale(d, error, new)
    value = (math.log(max(root, 1e-300)) - centre) / scale
    if value < 1:
        return 0.0
    return -float(ndtri_exp(-2 / 3 * value**1.5 - math.log(4 * math.sqrt(math.pi) * value**0.75)))


def least_root(wanted: float, d: int, error: int, new: int) -> float:
    """Return a tight lower bound on the root at which `score` exceeds ``wanted``."""
    tail = -float(log_ndtr(-wanted))
    # This subtracts slightly too much, so the result stays a lower bound.
    tail -= math.log(4 * math.sqrt(math.pi * 1.5 * tail))
    centre, scale = _centre_and_scale(d, error, new)
    return math.exp(min(centre + scale * max(1.5 * tail, 1.0) ** (2 / 3), 100.0))


def _centre_and_scale(d: int, error: int, new: int) -> tuple[float, float]:
    total = error + new - 1
    gamma, phi = (2 * math.asin(math.sqrt((n - 0.5) / total)) for n in sorted((d, new)))
    cubed = 16 / (total**2 * math.sin(phi + gamma) ** 2 * math.sin(phi) * math.sin(gamma))
    return 2 * math.log(math.tan((phi + gamma) / 2)), cubed ** (1 / 3)


def _score_of(whole: Floats, noise: Floats, error: int, new: int, above: float) -> float:
    """Return the `score` of the largest root of (whole - noise) / noise.

    Returns 0 without computing eigenvalues if cheaper checks show that it is below ``above``.
    """
    d = len(noise)
    least = least_root(above, d, error, new)
    if _all_below(whole, noise, least):
        return 0.0
    with one_thread():
        factor, failed = lapack.dpotrf(noise, lower=True, clean=False)
        if failed:  # A channel was flat on one side. The scan detects that.
            return 0.0
        # Slow modes explain each other's noise by chance, which inflates all roots, so divide by
        # the mean inflation. That also cancels a change in all directions, which the scan finds.
        products = np.tril(lapack.dpotri(factor, lower=True)[0] * (whole - noise))
        swelling = max(1.0, (2 * products.sum() - products.trace()) / d * (error - d - 1) / new)
        if _all_below(whole, noise, least * swelling):
            return 0.0
        roots = eigh(whole - noise, noise, eigvals_only=True, check_finite=False)
    return score(roots[-1] / swelling, d, error, new)


@kernel
def _all_below(whole: Floats, noise: Floats, root: float) -> bool:
    """Whether all roots are below ``root``.

    They are if (1 + root) noise - whole is positive definite, which is quick to check.
    """
    d = len(noise)
    upper = padded(d, d)
    for i in range(d):
        for j in range(i + 1):
            upper[j, i] = (1 + root) * noise[i, j] - whole[i, j]
    return eliminate(upper, d, d)


@kernel
def _scatter(grams: Floats, slot: int, less: int, used: Integers, scatter: Floats) -> bool:
    """Write a fit's residual scatter, shape (d, d), and return whether the fit exists.

    The fit uses the ``used`` variables of ``grams[slot] - grams[less]``, or of ``grams[slot]``
    alone if ``less`` is -1.
    """
    side, d = len(used), len(scatter)
    upper = padded(side, side)
    for i in range(side):
        row, other = grams[slot, used[i]], grams[less, used[i]]
        for j in range(i + 1):
            at = np.uint64(used[j])
            upper[j, i] = row[at] - other[at] if less >= 0 else row[at]
    if not eliminate(upper, side, side - d):
        return False
    for i in range(d):
        for j in range(i + 1):
            scatter[i, j] = upper[side - d + j, side - d + i]
    return True
