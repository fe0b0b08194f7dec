"""The modes of trailing windows, with confidence bounds on their growth."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamlls._base.arrays import Floats, Integers
from streamlls._detectors.instability.trailing_fits import fit_trailing
from streamlls._detectors.instability.window_sums import Blocks, new_blocks

# A floor on the variance, so that rounding errors in a noise-free rhythm do not count as growth.
_SMALLEST_VARIANCE = 1e-14
_NO_BLOCKS = new_blocks(np.empty(0, np.int64), 0)


class Modes(NamedTuple):
    """One window's modes.

    Attributes:
        multipliers: The eigenvalues of its companion matrix.
        errors: The standard errors of their moduli.
        freedom: The degrees of freedom of those errors.
        states: The right eigenvectors, as columns. Rows are ``channels`` at each lag, newest first.
        channels: The positions of the channels that the fit used.
    """

    multipliers: NDArray[np.complex128]
    errors: Floats
    freedom: int
    states: NDArray[np.complex128]
    channels: Integers


def window_modes(
    rows: Floats,
    channels: int,
    windows: Integers,
    radius: float,
    blocks: Blocks = _NO_BLOCKS,
    dropped: int = 0,
) -> tuple[dict[int, Modes], list[int]]:
    """Fit a model to each window of the rows. ``windows`` has a row (stop, length) for each.

    Args:
        blocks: A cache of partial sums, kept from call to call.
        dropped: How many rows of the stream came before ``rows[0]``.

    Returns:
        The modes of each window that may have a multiplier beyond ``radius``, keyed by its position
        in ``windows``; and the channels that the last window's fit used.
    """
    size = rows.shape[1] - channels
    fits = np.empty((len(windows), 3, size, size))
    used = np.empty((len(windows), size + 4), np.int64)
    suspect = fit_trailing(rows, dropped, blocks, channels, windows, radius, fits, used)
    last, found = used[-1].tolist(), {}
    tested = [variable - 1 for variable in last[1 : 1 + last[-2]]]
    if not suspect:
        return {}, tested

    widths = used[:, -2] * used[:, -1]
    for d in set(widths.tolist()) - {0}:
        chosen, p = np.flatnonzero(widths == d), d * size // channels
        companion, noise, colour = fits[chosen, :, :p, :p].swapaxes(0, 1)
        multipliers, right = (part.astype(complex) for part in np.linalg.eig(companion))
        errors = _modulus_errors(multipliers, right, noise)
        states = colour @ right
        for k, at in enumerate(chosen.tolist()):
            freedom, kept = int(windows[at, 1]) - p - 1, used[at, 1 : 1 + d] - 1
            found[at] = Modes(multipliers[k], errors[k], freedom, states[k], kept)
    return found, tested


def _modulus_errors(
    multipliers: NDArray[np.complex128], right: NDArray[np.complex128], noise: Floats
) -> Floats:
    """Return the standard error of each multiplier's modulus |mu|, by the delta method.

    For a change dA of the matrix, d|mu| = Re(a dA v). Here v is the right eigenvector, and a is the
    left one divided by mu's phase. The regressors are whitened, so the columns of dA are
    independent, each with covariance ``noise``.
    """
    try:
        left = np.linalg.inv(right)
    except np.linalg.LinAlgError:  # A defective matrix, which only noise-free data give.
        left = np.linalg.pinv(right)
    left = left * np.exp(-1j * np.angle(multipliers))[..., None]
    weighted = left @ noise
    round_part = np.sum(weighted * left.conj(), axis=-1)  # The vectors v have unit length.
    skew_part = np.sum(weighted * left, axis=-1) * np.sum(right * right, axis=-2)
    return np.sqrt(np.maximum((round_part + skew_part).real / 2, _SMALLEST_VARIANCE))
