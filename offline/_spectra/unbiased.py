"""Growth rates that sensor noise does not bias, compared with the paper's least squares."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from streamlls._base.arrays import LARGEST, UNSTATED_RATE, Floats
from streamlls._base.errors import whole_number
from streamlls._detectors.instability.noise_colour import scaled
from streamlls._detectors.instability.warning import Window, least_stable, window_length
from streamlls._model.linear import MAX_ORDER
from streamlls._model.moments import lagged
from streamlls._model.subspace import Mode, subspace_modes
from streamlls._preprocess.steps import Block
from streamlls.adapters._files.door import given_of

_NUMBERS = ("growth_rate", "error", "frequency", "paper_growth_rate", "paper_frequency")
# The estimates disagree if they are this many standard errors apart, and differ by this share.
_ERRORS, _SHARE = 3.0, 0.25
_MOST_VARIABLES, _MOST_WINDOWS = 256, 100
# The one-sided confidence of the bound that picks a window's least stable mode.
CONFIDENCE = 0.999


def modes(samples: Any, rate: float = UNSTATED_RATE, *, order: int = 1) -> pd.DataFrame:
    """Return a table of the modes that stand out of the noise, least stable first.

    The paper's models are fitted by least squares, which overestimates damping when there is sensor
    noise. This function uses subspace identification instead. The columns ``growth_rate`` (per
    second), its standard ``error`` and ``frequency`` (Hz) are free of that bias.
    ``paper_growth_rate`` and ``paper_frequency`` are the nearest eigenvalue of one least-squares
    model of this ``order``, and ``disagree`` is True where the two growth rates differ by more than
    three standard errors and by more than a quarter.

    Args:
        samples: As for `segment`. The dynamics should be the same throughout.
        rate: Samples per second; by default the recording's own, or else 1.

    Example:
        >>> import numpy as np
        >>> from streamlls import offline, simulate
        >>> ring = simulate.switching_var([simulate.rotation(0.98, 0.25)], [20_000]).samples
        >>> noisy = ring[:, 0] + np.random.default_rng(1).normal(0, 5, 20_000)
        >>> mode = offline.modes(noisy, rate=250.0, order=2).iloc[0]
        >>> round(mode.growth_rate), bool(mode.paper_growth_rate < -15), bool(mode.disagree)
        (-5, True, True)
    """
    given = given_of(samples, rate)
    values, rate = given.parted, given.rate
    exponents = _least_squares(values, whole_number("order", order, 1, MAX_ORDER))
    return _table([_row(mode, exponents, rate) for mode in subspace_modes(values)])


def running_modes(
    blocks: Iterable[Block], count: int, rate: float, order: int, settings: Mapping[str, Any]
) -> pd.DataFrame:
    """Return a table like `modes`', with the least stable mode of each of a series of windows.

    The windows are spread over ``count`` preprocessed samples, and a further column, ``time``, has
    the end of each in seconds. Their length and frequency band come from a log's ``settings``.
    """
    length = min(count, window_length(settings.get("stability_window"), rate))
    every = max(1, length // 2, count // _MOST_WINDOWS) if count > length else max(1, count)
    low, high = settings.get("frequency_band") or (0, None)
    angles = 2 * np.pi * low / rate, math.inf if high is None else 2 * np.pi * high / rate
    rows, times = [], []
    for stop, window in _windows(blocks, length, every):
        if found := least_stable(window.modes(), angles, CONFIDENCE):
            rows.append(_row(found, _least_squares(window.samples(), order), rate))
            times.append(stop / rate)
    return _table(rows).assign(time=times)


def _windows(blocks: Iterable[Block], length: int, every: int) -> Iterator[tuple[int, Window]]:
    window = None
    for block in blocks:
        window = window or Window(length, block.samples.shape[1])
        index, samples = block.start // block.stride, block.samples
        while len(samples):
            part, samples = np.split(samples, [every - index % every])
            window.add(part, index)
            if not (index := index + len(part)) % every and index >= length:
                yield index, window


def _least_squares(samples: Floats, order: int) -> np.ndarray:
    """Return the exponents, per sample, of one model of all rows that have no gap."""
    d = samples.shape[1]
    if len(samples) <= order or order * d > _MOST_VARIABLES:
        return np.empty(0, complex)
    rows = lagged(samples, order)[:, 1:]
    if len(rows := rows[(np.abs(rows) <= LARGEST).all(axis=1)]) < (order + 1) * (d + 1):
        return np.empty(0, complex)
    rows = scaled(rows, d)
    weights = np.linalg.lstsq(rows[:, :-d], rows[:, -d:], rcond=1e-7)[0]
    multipliers = np.linalg.eigvals(np.vstack([weights.T, np.eye((order - 1) * d, order * d)]))
    return np.log(multipliers[(multipliers.imag >= 0) & (multipliers != 0)].astype(complex))


def _row(mode: Mode, exponents: np.ndarray, rate: float) -> tuple[float, ...]:
    nearest = complex(math.nan, math.nan)
    if len(exponents):
        nearest = exponents[np.abs(np.exp(exponents) - np.exp(mode.exponent)).argmin()]
    own, paper = (
        (one.real * rate, abs(one.imag) * rate / math.tau) for one in (mode.exponent, nearest)
    )
    return own[0], mode.error * rate, own[1], *paper


def _table(rows: list[tuple[float, ...]]) -> pd.DataFrame:
    table = pd.DataFrame(rows, columns=_NUMBERS, dtype=float)
    apart = (table.growth_rate - table.paper_growth_rate).abs()
    return table.assign(
        disagree=(apart > _ERRORS * table.error) & (apart > _SHARE * table.growth_rate.abs())
    )
