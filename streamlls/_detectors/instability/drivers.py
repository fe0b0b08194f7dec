"""Finds the channels that drive a mode, as opposed to those in which it is merely large.

A mode's right eigenvector says how large it is in each channel, and its left eigenvector how much
each channel feeds it. Their product is the participation factor (Perez-Arriaga, Verghese and
Schweppe, 1982). It has no unit, and is zero in a channel that only follows the others.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamlls._base.arrays import Floats, centre
from streamlls._detectors.instability.finding import Finding
from streamlls._detectors.instability.noise_colour import channel_sizes
from streamlls._detectors.strongest import strongest_channels

CHANNEL_FIELDS = ("channels", "channel_names", "weights")
# Differences below this share of a channel's size are taken for rounding.
_ROUNDING = 1e-7
# A channel is not named if the mode's signal-to-noise ratio there is under this share of the best.
_FAINT = 0.25


def described(
    finding: Finding | None,
    rate: float,
    rows: Floats,
    names: Sequence[str] | None,
    mixing: tuple[Floats, Sequence[str]] | None,
) -> dict[str, Any]:
    """Return an event's fields that describe its mode, with rates per second and frequency in Hz.

    Args:
        rows: Recent samples, each with the one after it: shape (n, 2 * channels).
        mixing: If the channels are principal components: their matrix, and the names of the
            original channels, which the event then names.
    """
    if finding is None or math.isnan(finding.growth):
        unknown = dict.fromkeys(("growth_rate", "bound", "frequency"), math.nan)
        return unknown | dict.fromkeys(CHANNEL_FIELDS, ())
    components, names = mixing or (None, names)
    return {
        "growth_rate": float(finding.growth * rate),
        "bound": float((finding.growth - finding.margin) * rate),
        "frequency": float(finding.angle * rate / (2 * np.pi)),
        **strongest_channels(_parts(finding, rows, components), names),
    }


def _parts(finding: Finding, rows: Floats, components: Floats | None) -> Floats:
    """Return each channel's participation in the mode, on an arbitrary scale."""
    right, d = _unit(finding.pattern), len(finding.pattern)
    left, levels = right.conj(), np.ones(d)
    if d > 1 and len(rows):
        sizes = channel_sizes(rows, d)
        left = _left_vector(finding, rows, sizes)
        levels = sizes if finding.noise is None else np.maximum(finding.noise, _ROUNDING * sizes)
        levels = levels / levels.max()
    if components is not None:  # They are orthonormal, so one matrix maps both vectors back.
        left, right = left @ components, right @ components
        levels = np.sqrt(levels**2 @ components**2)
    # A model also gives weight to channels that only cancel noise, where the mode's pattern is
    # itself noise. So weight each channel by how far the mode exceeds that channel's usual level.
    clarity = np.divide(np.abs(right), levels, out=np.zeros(len(levels)), where=levels > 0)
    return np.asarray(np.abs(left * right) * np.maximum(_unit(clarity) ** 2 - _FAINT**2, 0.0))


def _left_vector(finding: Finding, rows: Floats, sizes: Floats) -> NDArray[np.complex128]:
    """Estimate the mode's left eigenvector, by one step of inverse iteration from its pattern.

    The iteration uses a model fitted to ``rows``. If that model lacks the mode, as when a rhythm is
    simply added to a channel, each channel's participation reduces to its signal-to-noise ratio.
    """
    d = len(finding.pattern)
    now, ahead = np.hsplit(centre(rows) / np.tile(sizes, 2), 2)
    # Over thousands of rows, the normal equations are several times quicker than a fit by SVD.
    step = np.linalg.lstsq(now.T @ now, now.T @ ahead, rcond=10 * _ROUNDING**2)[0]
    noise = (ahead - now @ step).std(axis=0) if finding.noise is None else finding.noise / sizes
    # The shift keeps the matrix regular if the multiplier is exactly one of the model's.
    multiplier = np.exp(finding.growth + 1j * finding.angle) + _ROUNDING
    resolvent = np.linalg.pinv(multiplier * np.eye(d) - step.T)
    start = _unit(finding.pattern / sizes).conj() / np.maximum(noise, _ROUNDING) ** 2
    return _unit((start / np.diag(resolvent)) @ resolvent / sizes)


def _unit(vector: NDArray[Any]) -> NDArray[Any]:
    return vector / (np.abs(vector).max() or 1.0)
