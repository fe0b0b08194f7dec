"""A standard error for a mode's growth that does not assume white noise of constant variance.

Filtered or oversampled signals swell smoothly by chance, and a burst or the end of a dropout lets a
few rows decide a fit. Either makes the usual standard error far too small.
"""

import math

import numpy as np
from numpy.typing import NDArray

from streamlls._base.arrays import Floats
from streamlls._detectors.instability.modes import Modes
from streamlls._detectors.instability.noise_colour import Colour, scaled

# On clean data the jackknife error exceeds the usual one by this factor, so it is divided by this.
_SLACK = 1.15
# A row of this leverage is fitted exactly, whatever its noise.
_MOST_LEVERAGE = 1 - 1e-6


def robust_error(rows: Floats, length: int, modes: Modes, mode: int, colour: Colour) -> float:
    """Return a robust standard error for a multiplier's modulus, in the last ``length`` rows."""
    uneven, shares = _jackknife(rows[-length:], colour.channels, modes, mode)
    # A change of dynamics colours a fit's errors too, so colour is judged before the window.
    earlier = rows[:-length] if len(rows) > length + colour.block else rows
    powers = colour.at(earlier, float(np.angle(modes.multipliers[mode])))[modes.channels]
    # In a long window, the variance is proportional to the noise's power at the mode's frequency.
    # A short one also fits its noise, so the error is scaled by that power and not by its root.
    return max(float(modes.errors[mode]), uneven / _SLACK) * max(1.0, float(powers @ shares))


def _jackknife(window: Floats, d: int, modes: Modes, mode: int) -> tuple[float, Floats]:
    """Return the modulus's leave-one-row-out standard error, and each channel's share of it."""
    width, order = len(modes.channels), window.shape[1] // d - 1
    used = scaled(window[:, (d * np.arange(order + 1)[:, None] + modes.channels).ravel()], width)
    basis, factor = np.linalg.qr(used[:, :-width])
    fitted = basis.T @ used[:, -width:]
    errors = used[:, -width:] - basis @ fitted
    leverages = np.sum(basis**2, axis=1) + 1 / len(window)
    if leverages.max() > _MOST_LEVERAGE:
        return math.inf, np.full(width, 1 / width)
    inverse = np.linalg.pinv(factor)
    shift = np.eye((order - 1) * width, order * width)
    multipliers, right = np.linalg.eig(np.vstack([(inverse @ fitted).T, shift]))
    at = np.abs(multipliers - modes.multipliers[mode]).argmin()
    left: NDArray[np.complex128] = np.linalg.pinv(right)[at, :width]
    left = left * np.exp(-1j * np.angle(multipliers[at]))
    influences = ((errors @ left) * (basis @ (inverse.T @ right[:, at]))).real / (1 - leverages)
    shares = np.abs(left) ** 2 * np.sum(errors**2, axis=0) + 1e-300
    return float(np.linalg.norm(influences)), shares / shares.sum()
