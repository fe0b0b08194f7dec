"""Derives a series' times, rate and jumps from its timestamps, and finds its markers' rows."""

import math
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby

import numpy as np

from streamlls._base.arrays import Floats
from streamlls._base.errors import InputError, option
from streamlls._base.words import counted
from streamlls._signal.events import Marker
from streamlls._signal.roles import PER_SECOND, unix_unit
from streamlls.adapters._files.clock import Clock, filled
from streamlls.adapters._files.options import SECONDS, Options
from streamlls.adapters._files.series import Block, Reader, Series, block_rows

_ROUGH = 0.01
# The years 2001 to 2096, as a spreadsheet's serial day numbers.
_SPREADSHEET_DAYS = (37_000, 72_000)


def apply_clock(
    series: Series, clock: Clock | None, *, label: str, unit: str | None, options: Options
) -> None:
    """Convert a series' raw timestamps to seconds, in place, and set its measured rate and jumps.

    Args:
        label: Where the timestamps are stored, for messages.
        unit: The timestamps' unit, if the file states it.
    """
    if clock is None:
        series.notes.append(f"Ignored the timestamps in {label}, which do not advance.")
        series.blocks = partial(_timed, series.blocks, None, 1.0)
        series.markers = [replace(marker, time=math.nan) for marker in series.markers]
        return
    rate = options.rate or series.rate
    unit = options.time_unit or unit
    if unit is None and (unit := _unit(clock, rate)) and (unit != "s" or not rate):
        series.notes.append(f"Took the unit of {label} to be {unit}; --time-unit overrides.")
    if unit is not None:
        scale = SECONDS[unit]
        series.stamped_rate = _rounded(1 / (clock.period * scale), clock.error)
        if clock.error > _ROUGH and not rate:
            series.notes.append(f"The timestamps fix the rate only to about {clock.error:.0%}.")
    elif rate:
        scale = 1 / (clock.period * rate)
        series.notes.append(
            f"Assumed that {label} counts clock ticks, {clock.period:.6g} per sample."
        )
    else:
        raise InputError(
            f"{label} rises by {clock.period:.6g} a sample, in a unit that is not stated. "
            f"Pass {option('time_unit')} ({', '.join(SECONDS)}) or {option('rate')}"
        )
    if not clock.even:
        series.notes.append("The timestamps are uneven; the samples are taken as evenly spaced.")
    if clock.missing:
        series.notes.append(
            f"Filled in {counted(clock.missing, 'missing timestamp')} from the sampling interval."
        )
    series.blocks = partial(_timed, series.blocks, clock, scale)
    series.breaks = sorted({*series.breaks, *clock.breaks})
    series.markers = [_scaled(marker, clock, scale) for marker in series.markers]


def placed(markers: Sequence[Marker], times: Iterable[Floats], period: float) -> list[Marker]:
    """Set each marker's index to the nearest row of ``times``, which is given in pieces.

    A marker in a gap gets the row after the gap, and one outside the recording gets None.
    """
    if not markers:
        return []
    wanted = np.array([marker.time for marker in markers])
    rows = np.zeros(len(markers), dtype=int)
    first, latest = math.inf, -math.inf
    for piece in times:
        if len(piece):
            rising = np.fmax.accumulate(np.fmax(piece, latest))
            rows += np.searchsorted(rising, wanted - period / 2)
            first, latest = np.fmin.reduce(piece, initial=first), rising[-1]
    inside = (wanted >= first - period / 2) & (wanted <= latest + period / 2)
    return [
        replace(marker, index=int(row) if within else None)
        for marker, row, within in zip(markers, rows, inside, strict=True)
    ]


def in_runs(
    series: Series, starts: Sequence[int], onsets: Sequence[float], markers: Sequence[Marker]
) -> None:
    """Give timestamps to a series that has a known rate and consists of unbroken runs.

    Run k begins at row ``starts[k]`` and time ``onsets[k]``, in seconds. ``markers`` are given rows
    by their times, and replace the series' markers. A restart of the clock makes a time ambiguous,
    so a marker's incoming index, if any, says which restart it follows.
    """
    assert series.rate
    times = partial(_run_times, np.array(starts), np.array(onsets), series.rate)
    step, count, series.markers = block_rows(1), series.n_samples, []
    steps = np.diff(onsets) * series.rate - np.diff(starts)
    restarts = [0, *np.array(starts[1:], int)[steps < -1].tolist()]
    for clock, own in groupby(markers, lambda marker: bisect_right(restarts, marker.index or 0)):
        first = restarts[clock - 1]
        pieces = (times(row, min(step, count - row)) for row in range(first, count, step))
        series.markers += [
            one if one.index is None else replace(one, index=first + one.index)
            for one in placed(list(own), pieces, 1 / series.rate)
        ]
    series.breaks, series.blocks = list(starts[1:]), partial(_in_runs, series.blocks, times)


def restamp(series: Series, starts: Sequence[int], onsets: Sequence[float], rate: float) -> None:
    """Like `in_runs`, for a series whose markers already have rows and need new times."""
    times = partial(_run_times, np.array(starts), np.array(onsets), rate)
    series.markers = [
        one if one.index is None else replace(one, time=float(times(one.index, 1)[0]))
        for one in series.markers
    ]
    series.breaks = sorted({*series.breaks, *starts[1:]})
    series.blocks = partial(_in_runs, series.blocks, times)


def blank_out(series: Series, markers: Sequence[Marker], rate: float, why: str) -> None:
    """Make the samples missing for as long as these markers last."""
    starts = [(m.index, round(m.duration * rate)) for m in markers if m.index is not None]
    if spans := [(start, min(start + count, series.n_samples)) for start, count in starts if count]:
        series.blocks = partial(_blanked, series.blocks, spans)
        firsts, stops = np.array(sorted(spans)).T  # Some may overlap.
        reached = np.maximum.accumulate(np.r_[0, stops])
        total = int(np.sum(reached[1:] - np.maximum(firsts, reached[:-1]).clip(max=reached[1:])))
        series.notes.append(f"{total:,} samples marked {why} count as missing.")


def _run_times(starts: np.ndarray, onsets: Floats, rate: float, first: int, count: int) -> Floats:
    rows = np.arange(first, first + count)
    runs = np.searchsorted(starts, rows, side="right") - 1
    return onsets[runs] + (rows - starts[runs]) / rate


def _in_runs(
    blocks: Reader, times: Callable[[int, int], Floats], columns: list[int]
) -> Iterator[Block]:
    row = 0
    for samples, _ in blocks(columns):
        yield samples, times(row, len(samples))
        row += len(samples)


def _blanked(blocks: Reader, spans: list[tuple[int, int]], columns: list[int]) -> Iterator[Block]:
    row = 0
    for samples, times in blocks(columns):
        samples = samples.astype(np.result_type(samples, np.float32))
        for start, stop in spans:
            samples[max(0, start - row) : max(0, stop - row)] = np.nan
        yield samples, times
        row += len(samples)


def _unit(clock: Clock, rate: float | None) -> str | None:
    for unit in (*PER_SECOND, "d"):
        if rate and 0.8 < rate * clock.period * SECONDS[unit] < 1.25:
            return unit
    if unix := unix_unit(clock.first):
        return unix
    if _SPREADSHEET_DAYS[0] < clock.first < _SPREADSHEET_DAYS[1] and clock.period < 1e-4:
        return None
    # Steps of 1 or more could equally be frames or milliseconds, so do not guess.
    return "s" if clock.period < 0.99 else None


def _rounded(rate: float, error: float) -> float:
    """Round a rate to the precision of its relative ``error``, so that 255.9996 becomes 256."""
    for digits in range(3, 10):
        short = float(f"{rate:.{digits}g}")
        if abs(short - rate) <= rate * max(2 * error, 1e-7):
            return short
    return rate


def _scaled(marker: Marker, clock: Clock, scale: float) -> Marker:
    stamp = marker.time
    if not math.isfinite(stamp):
        stamp = clock.first + (marker.index or 0) * clock.period
    return replace(marker, time=stamp * scale)


def _timed(
    blocks: Reader,
    clock: Clock | None,
    scale: float,
    columns: list[int],
) -> Iterator[Block]:
    last = clock.first - clock.period if clock else math.nan
    for samples, stamps in blocks(columns):
        if clock is None or stamps is None:
            yield samples, None
        elif len(stamps):
            stamps = filled(np.asarray(stamps, dtype=np.float64), last, clock.period)
            last = stamps[-1]
            yield samples, stamps * scale
