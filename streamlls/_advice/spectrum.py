"""What a sample's spectrum says: whether it is oversampled, and whether it has mains hum."""

from typing import Any

import numpy as np
from scipy.signal import welch

from streamlls._base.arrays import Floats

_MOST_CHANNELS = 64
# Decimation must keep this share of the power of the signal's first differences. Differences are
# used because slow drift would dominate the power of the raw values.
_KEPT = 0.99
_HUM = 10.0


def oversampling(pieces: list[Floats]) -> int:
    """Return the factor by which three in four channels could be decimated with little loss."""
    if (power := _power([np.diff(piece, axis=0) for piece in pieces], 128)) is None:
        return 1
    shares = np.cumsum(power, axis=0)
    edges = (shares < _KEPT).sum(axis=0) + 1
    return max(1, int((len(power) - 1) / np.quantile(edges, 0.75)))


def hum(pieces: list[Floats], rate: float) -> list[float]:
    """Return those of the first three multiples of 50 or 60 Hz that stand out in most channels."""
    length = round(rate)  # Each row of the spectrum is then 1 Hz wide.
    if rate <= 104 or (power := _power(pieces, length)) is None or len(power) <= length // 2:
        return []

    def height(hertz: int) -> float:
        around = np.median(power[hertz - 8 : hertz + 9], axis=0)
        return float(np.median(power[hertz - 1 : hertz + 2].max(axis=0) / (around + 1e-300)))

    mains = max((hertz for hertz in (50, 60) if hertz + 2 < rate / 2), key=height)
    multiples = [k * mains for k in (1, 2, 3) if k * mains + 2 < rate / 2]
    return [float(hertz) for hertz in multiples if height(mains) > _HUM < height(hertz)]


def _power(pieces: list[Floats], length: int) -> Floats | None:
    """Return each varying channel's spectrum, summing to 1, from pieces that are long enough."""
    if not (long := [piece for piece in pieces if len(piece) >= length]):
        return None
    columns = slice(None, None, 1 + long[0].shape[1] // _MOST_CHANNELS)
    # Averaging Welch's segments by their median makes the spectrum robust to artefacts.
    power: Any = sum(
        len(piece) * welch(piece[:, columns], nperseg=length, axis=0, average="median")[1]
        for piece in long
    )
    power = power[:, power.sum(axis=0) > 0]
    return np.asarray(power / power.sum(axis=0)) if power.size else None
