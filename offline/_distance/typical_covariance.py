"""A robust average of many covariance matrices, which a few very large ones cannot dominate."""

import numpy as np

from streamlls._base.arrays import Floats
from streamlls._base.errors import InputError
from streamlls._model.regression import span


def typical_whitening(covariances: Floats) -> Floats:
    """Return the matrix that whitens a robust mean of ``covariances``, shape (n, d, d).

    Large covariances are weighted down. Their size depends on the whitening, so this iterates.
    """
    variances = np.einsum("nii->in", covariances)
    typical = np.array([np.median(row[row > 0]) if row.max() > 0 else np.inf for row in variances])
    if np.isinf(typical).all():
        raise InputError("every channel is flat in every window, so there is nothing to compare")
    sizes = variances.T @ (1 / typical)
    for _ in range(30):
        whiten = span(np.tensordot(capped(sizes), covariances, 1) / len(sizes))[0]
        before, sizes = sizes, np.tensordot(covariances, whiten.T @ whiten, 2)
        if np.allclose(sizes, before, rtol=1e-9):
            break
    return whiten


def capped(sizes: Floats, most: float = 1.0) -> Floats:
    """Return weights under which no window counts for more than ``most`` median ones."""
    limit = max(most * float(np.median(sizes)), np.finfo(float).tiny)
    return limit / np.maximum(sizes, limit)
