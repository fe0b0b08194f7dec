"""The spike times of an NWB file, counted in bins."""

import math
from collections.abc import Iterator
from functools import partial

import h5py
import numpy as np

from streamlls._base.arrays import Floats
from streamlls._base.errors import InputError, option
from streamlls._base.words import listed
from streamlls._signal.units import SPIKES
from streamlls.adapters._files.series import Block, Series, block_rows

MAX_SPIKES = 200_000_000
_MAX_BINS, _ROUNDING = 10**9, 1e-6
# The default bins hold about this many spikes of the median unit, which is enough for the square
# root of a count to have a stable variance.
_SPIKES_A_BIN = 2.0


def binned(units: h5py.Group, rate: float | None) -> tuple[Series, float]:
    """Return a channel of counts for each unit, and the time at which the first bin begins."""
    if len(units["spike_times"]) > MAX_SPIKES:
        raise InputError(f"its spikes exceed the limit of {MAX_SPIKES:,}; export fewer units")
    times = units["spike_times"][()].astype(np.float64)
    parts = np.split(times, units["spike_times_index"][()].astype(int))[:-1]
    trains, known = [np.sort(part[np.isfinite(part)]) for part in parts], times[np.isfinite(times)]
    if not len(known) or not (span := float(np.ptp(known))):
        raise InputError("its units have next to no spikes")
    typical = float(np.median([len(train) for train in trains if len(train)]))
    bins = rate or float(f"{typical / span / _SPIKES_A_BIN:.1g}")
    first, last = math.floor(known.min() * bins), math.floor(known.max() * bins)
    if last - first > _MAX_BINS:
        raise InputError(
            f"the bins would exceed the limit of {_MAX_BINS:,}; pass a lower {option('rate')}"
        )
    observed = [np.empty((0, 2))] * len(trains)
    if "obs_intervals" in units:
        ends = units["obs_intervals_index"][()].astype(int)
        observed = np.split(units["obs_intervals"][()].reshape(-1, 2), ends)[:-1]
    series = Series(
        columns=[f"unit{identity}" for identity in units["id"][()]],
        n_samples=last + 1 - first,
        blocks=partial(_blocks, trains, observed, bins, first, last + 1),
        units=[SPIKES] * len(trains),
        judged=True,
        rate=bins,
        rate_origin=f"about {_SPIKES_A_BIN:g} spikes a bin in the median unit; --rate overrides",
        notes=[
            f"Counted spikes in bins of {1 / bins:.4g} s; the square roots of the counts are "
            "analysed."
        ],
    )
    if partly := [
        n for n, own in zip(series.columns, observed, strict=True) if 0 < np.diff(own).sum() < span
    ]:
        series.notes.append(
            f"Bins outside a unit's obs_intervals count as missing, in {listed(partly, 6)}."
        )
    return series, first / bins


def _blocks(
    trains: list[Floats],
    observed: list[Floats],
    rate: float,
    first: int,
    stop: int,
    columns: list[int],
) -> Iterator[Block]:
    rows, scaled = block_rows(len(columns)), [trains[column] * rate for column in columns]
    for start in range(first, stop, rows):
        edges = np.arange(start, min(start + rows, stop) + 1)
        counts = [np.diff(np.searchsorted(train, edges)) for train in scaled]
        seen = np.column_stack([_within(observed[column], edges, rate) for column in columns])
        block = np.column_stack(counts).astype(np.int32)
        yield block if seen.all() else np.where(seen, block, np.nan), None


def _within(intervals: Floats, edges: np.ndarray, rate: float) -> np.ndarray:
    """Return which bins lie wholly within the observed ``intervals``; all, if there are none."""
    if not len(intervals):
        return np.ones(len(edges) - 1, bool)
    starts, stops = intervals[np.argsort(intervals[:, 0])].T * rate
    stops = np.maximum.accumulate(stops)
    fresh = np.r_[True, starts[1:] > stops[:-1] + _ROUNDING]  # Merge intervals that touch.
    starts, stops = starts[fresh], stops[np.r_[fresh[1:], True]]
    at = np.searchsorted(starts, edges[:-1] + _ROUNDING) - 1
    return np.asarray((at >= 0) & (edges[1:] <= stops[at] + _ROUNDING))
