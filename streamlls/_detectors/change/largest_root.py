"""Roy's test of a split: has the noise or the coupling changed in any one direction?

The scan adds up all directions, so among many channels it loses a change in one mode.
"""

import math

import numpy as np
from scipy.linalg import cholesky, eigh, solve_triangular
from scipy.special import ndtri_exp

from streamlls._base.arrays import Floats
from streamlls._detectors.change.scan import Scan

# With this many channels or fewer, the scan does as well by itself.
FEW_CHANNELS = 16
# Each split that is tested has at least this many times the new rows of the one before.
_SPACING = 1.4


def best_split(state: Scan, rows: int, order: int, shortest: int) -> tuple[float, int]:
    """Return the highest score, as a normal quantile, and the row at which its new side begins.

    Args:
        rows: How many rows the scan has summed.
        shortest: The fewest rows on an old side.
    """
    d, slots = int(state.used[2, 0]), len(state.splits)
    used, p = state.used[0, : 1 + (order + 1) * d], 1 + order * d
    if not d:
        return 0.0, rows - 1
    chosen = np.ix_(used, used)
    total, best, wanted = state.grams[slots][chosen], (0.0, rows - 1), 1.5 * p
    if (whole := _scatter(total, d)) is None:
        return best
    for slot in np.argsort(-state.splits, kind="stable").tolist():
        old, new = int(state.splits[slot]), rows - int(state.splits[slot])
        if old < shortest or new < wanted:
            continue
        wanted, gram = _SPACING * new, state.grams[slot][chosen]
        if (before := _scatter(gram, d)) is None:
            continue
        best = max(best, (_score_of(whole - before, before, old - p, new), old))
        if (after := _scatter(total - gram, d)) is not None:
            noise = before + after
            best = max(best, (_score_of(whole - noise, noise, rows - 2 * p, p), old))
    return best


def score(root: float, d: int, error: int, new: int) -> float:
    """Return the normal quantile of the largest eigenvalue of H / E, or 0 within its bulk.

    E and H are Wishart matrices of side ``d``, with ``error`` and ``new`` degrees of freedom. The
    log of the root is then close to a Tracy-Widom variable (Johnstone, Annals of Statistics 2008).
    """
    total = error + new - 1
    gamma, phi = (2 * math.asin(math.sqrt((n - 0.5) / total)) for n in sorted((d, new)))
    centre = 2 * math.log(math.tan((phi + gamma) / 2))
    cubed = 16 / (total**2 * math.sin(phi + gamma) ** 2 * math.sin(phi) * math.sin(gamma))
    value = (math.log(max(root, 1e-300)) - centre) / cubed ** (1 / 3)
    if value < 1:
        return 0.0
    return -float(ndtri_exp(-2 / 3 * value**1.5 - math.log(4 * math.sqrt(math.pi) * value**0.75)))


def _score_of(hypothesis: Floats, noise: Floats, error: int, new: int) -> float:
    try:
        roots = eigh(hypothesis, noise, eigvals_only=True, check_finite=False)
    except np.linalg.LinAlgError:  # A channel was flat on one side, which the scan does see.
        return 0.0
    # Slow modes explain each other's noise by chance, which swells all roots. So does a change in
    # all directions, but that is the scan's to find.
    swelling = max(1.0, roots.mean() * (error - len(roots) - 1) / new)
    return score(roots[-1] / swelling, len(roots), error, new)


def _scatter(gram: Floats, d: int) -> Floats | None:
    """Return the errors' scatter from the lower triangle of a Gram matrix, if it has a fit."""
    try:
        factor = cholesky(gram[:-d, :-d], lower=True, check_finite=False)
    except np.linalg.LinAlgError:
        return None
    explained = solve_triangular(factor, gram[-d:, :-d].T, lower=True, check_finite=False)
    return np.asarray(gram[-d:, -d:] - explained.T @ explained)
