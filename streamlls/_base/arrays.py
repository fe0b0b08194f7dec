"""Checks that turn what a user passes into samples and timestamps."""

import math
import os
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamlls._base.errors import InputError, warn

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]

MAX_CHANNELS = 4096
# Squares of larger values overflow; devices send such numbers only to mean "no data".
LARGEST = 1e100
_DOUBLE = np.dtype(np.float64)
_PACKAGES = {"pandas", "mne", "xarray", "pynapple"}


class _Unstated(float):
    """Marks a rate that the user did not give. The recording's own rate is then used, or else 1."""


UNSTATED_RATE: float = _Unstated(1.0)


class Given(NamedTuple):
    """One recording in memory, whichever form it came in.

    Attributes:
        samples: Shape (n, channels), with NaN where one is missing, lost or marked bad.
        timed: Whether the rate is known. If not, it is a default.
        channels, units, times: None or empty if they are not known.
        jumps: The rows that come after a discontinuity at which no samples are missing.
    """

    samples: Floats
    rate: float
    timed: bool = True
    channels: tuple[str, ...] | None = None
    units: tuple[str, ...] = ()
    times: Floats | None = None
    jumps: tuple[int, ...] = ()

    @property
    def runs(self) -> list[tuple[int, int]]:
        """The start and stop of each stretch between jumps."""
        return list(pairwise([0, *self.jumps, len(self.samples)]))

    @property
    def whole_runs(self) -> list[tuple[int, int]]:
        """The start and stop of each stretch that has neither a jump nor a missing value."""
        present = np.abs(self.samples).max(axis=1) <= LARGEST
        return [
            (first + start, first + stop)
            for first, last in self.runs
            for start, stop, whole in runs(present[first:last])
            if whole
        ]

    @property
    def parted(self) -> Floats:
        """The samples, with the first row after each jump set to NaN so that no fit spans it."""
        if not self.jumps:
            return self.samples
        samples = self.samples.copy()
        samples[list(self.jumps)] = np.nan
        return samples


def stated_rate(rate: float | None) -> float | None:
    """Return a rate that the user gave, or None for the default."""
    return None if isinstance(rate, _Unstated) else rate


def is_recording(given: Any) -> bool:
    """Whether this is a path, or an object with metadata such as a pandas or MNE one."""
    if isinstance(given, str | os.PathLike) or hasattr(given, "resumed_after"):
        return True
    return any(kind.__module__.partition(".")[0] in _PACKAGES for kind in type(given).__mro__)


def as_samples(
    samples: ArrayLike, channels: int | None = None, *, series: bool = False, timed: bool = False
) -> Floats:
    """Return C-ordered float64 samples of shape (n, channels), with NaN where they were masked.

    A one-dimensional input is a single sample, or with ``series`` a single channel.
    A data frame's index is not used. If it holds times or skips rows, a warning says so, unless
    ``timed`` says that the caller has timestamps from elsewhere.
    The result may be the caller's own array: do not write to it or keep it.
    """
    if type(samples) is np.ndarray and samples.dtype is _DOUBLE and samples.flags.carray:
        values = samples  # The fast path, which a closed loop takes for every sample.
        if values.shape == (channels,) and not series:
            return values[None]
    else:
        values = _as_floats("samples", samples)
        if (values.ndim == 2 or series) and not timed:
            _warn_of_index(getattr(samples, "index", None))
    if values.ndim < 2:
        values = values.reshape((-1, 1) if series else (1, -1))
    if values.ndim != 2 or values.shape[1] == 0:
        raise InputError(
            f"samples must have shape (n, channels) with at least one channel, "
            f"not {np.shape(samples)}"
        )
    found = values.shape[1]
    if channels is not None and found != channels:
        raise InputError(
            f"expected {channels} channels but got {found}, in shape {np.shape(samples)}. "
            f"Pass (n, {channels}); other channels need a new detector"
        )
    if found > MAX_CHANNELS:
        raise InputError(
            f"{found:,} channels exceed the limit of {MAX_CHANNELS:,}. Rows must be samples: "
            "transpose a channels-by-time array, and pass one channel as shape (n, 1)"
        )
    return values


def as_times(times: ArrayLike, count: int) -> Floats:
    """Return one finite float64 timestamp, in seconds, for each of ``count`` samples."""
    if isinstance(times, float) and count == 1 and math.isfinite(times):
        return np.array([times])
    values = np.atleast_1d(_as_floats("times", times))
    if values.shape != (count,):
        raise InputError(
            f"times must have one value a sample, shape ({count},), not {values.shape}"
        )
    if not (math.isfinite(values[0]) if count == 1 else np.isfinite(values).all()):
        raise InputError("times must be finite; mark a missing sample with NaN in its values")
    return values


def centre(rows: Floats) -> Floats:
    """Return the rows less their mean, with exact zeros in a column that never varies."""
    centred = rows - rows[0]  # The mean of equal values can differ from them by rounding.
    centred -= centred.mean(axis=0)
    return centred


def runs(flags: Any) -> list[tuple[int, int, bool]]:
    """Split a one-dimensional mask into (start, stop, value) runs of equal value."""
    edges = [0, *(np.flatnonzero(flags[1:] != flags[:-1]) + 1).tolist(), len(flags)]
    return [(a, b, bool(flags[a])) for a, b in pairwise(edges) if a < b]


def _warn_of_index(index: Any) -> None:
    """Warn of an index that holds times, or that skips rows."""
    kind = getattr(getattr(index, "dtype", None), "kind", "")
    skips = kind in ("i", "u") and len(np.unique(np.diff(index))) > 1
    if kind in ("f", "m", "M") or skips:
        warn(
            "the frame's index is not used here, so its rows count as evenly spaced from time 0, "
            "with no gap. A Pipeline and offline's functions take times and gaps from it; "
            "frame.to_numpy() says that you mean to ignore it"
        )


def _as_floats(name: str, given: Any) -> Floats:
    try:
        if type(given) is not np.ndarray:
            given = np.ma.asarray(given) if _has_masked_rows(given) else np.asanyarray(given)
        if given.dtype.kind not in "fiubO":
            raise TypeError(f"got {given.dtype}")
        if isinstance(given, np.ma.MaskedArray):
            given = np.ma.filled(given.astype(np.float64), np.nan)
        values = np.asarray(given, dtype=np.float64, order="C")
        # Numba would compile every kernel again for read-only or unaligned arrays.
        return values if values.flags.carray else values.copy()
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must be a regular array of real numbers: {error}") from None


def _has_masked_rows(given: Any) -> bool:
    return isinstance(given, list | tuple) and any(
        isinstance(row, np.ma.MaskedArray) for row in given
    )
