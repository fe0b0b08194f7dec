"""Applies the user's rate and channels to a series, and makes a recording of it."""

import math
from bisect import bisect_left
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from streamlls._base.errors import InputError, option
from streamlls._base.words import counted, listed
from streamlls._signal import roles
from streamlls._signal.channels import select_channels
from streamlls._signal.events import Marker
from streamlls._signal.recording import Recording
from streamlls._signal.stream import Chunk, cut_at
from streamlls._signal.units import units_of
from streamlls.adapters._files.errors import reading
from streamlls.adapters._files.series import Block, Series, check_width, no_rate

# Amplifiers' clocks stray from their nominal rate by less than this share.
_RATE_TOLERANCE = 0.01


def assemble(
    series: Series,
    *,
    name: str,
    source: str,
    rate: float | None,
    channels: str | Sequence[str | int] | None,
    notes: Sequence[str],
) -> Recording:
    """Return the recording; ``notes`` go before the series' own."""
    if series.n_samples == 0:
        raise InputError(f"{name} has no samples")
    names = _names(series)
    columns, column_notes = _columns(series, names, channels)
    rate, rate_notes = _rate(series, rate)
    breaks = [int(row) for row in series.breaks if 0 < row < series.n_samples]
    notes = [*notes, *series.notes, *series.notes_on(columns), *column_notes, *rate_notes]
    if breaks:
        rows = listed([str(row) for row in breaks], 6)
        notes.append(
            f"Found {counted(len(breaks), 'jump')} in time, at row {rows}; no model is fitted "
            "across a jump."
        )
    blocks, chosen = partial(series.blocks, columns), tuple(names[at] for at in columns)
    stated = series.units, series.types
    return Recording(
        name=name,
        rate=rate,
        channels=chosen,
        n_samples=series.n_samples,
        chunks=partial(_chunks, blocks, breaks, series.n_samples, source),
        source=source,
        markers=_in_order([_timed(marker, rate) for marker in series.markers]),
        notes=tuple(notes),
        began=series.began,
        units=units_of(chosen, *([own[at] for at in columns] if own else () for own in stated)),
    )


def _names(series: Series) -> list[str]:
    """Return a unique name for every column, making one up where the file gives none."""
    names: dict[str, None] = {}
    uses: Counter[str] = Counter()
    channel = 0
    for column, given in enumerate(series.columns):
        name = base = given or (f"column{column}" if column in series.left_out else f"ch{channel}")
        while name in names:
            uses[base] += 1
            name = f"{base} ({uses[base] + 1})"
        names[name] = None
        channel += column not in series.left_out
    return list(names)


def _columns(
    series: Series, names: list[str], wanted: str | Sequence[str | int] | None
) -> tuple[list[int], list[str]]:
    usual = [column for column in range(len(names)) if column not in series.left_out]
    spare = sorted(series.left_out)
    aside = {at for at, column in enumerate(usual) if column in series.aside}
    picks = select_channels(
        [names[i] for i in usual], wanted, spare=[names[i] for i in spare], aside=aside
    )
    columns = np.array(usual + spare, dtype=int)[picks].tolist()
    for column in columns:
        if column in series.faults:
            raise InputError(series.faults[column])
    reasons = series.aside | series.left_out
    left_out = roles.left_out(names, {at: reasons[at] for at in reasons.keys() - set(columns)})
    if not columns:
        raise InputError(
            f"no column looks like a signal: {left_out}. Name the ones to use with "
            f"{option('channels')}"
            if left_out
            else "there is no column of numbers to use as a channel"
        )
    check_width(len(columns))
    return columns, [f"Not used as channels: {left_out}."] * bool(left_out)


def _rate(series: Series, given: float | None) -> tuple[float, list[str]]:
    declared = series.rate if series.rate and 0 < series.rate < math.inf else None
    stamped = series.stamped_rate
    own, origin = (declared, series.rate_origin) if declared else (stamped, "the timestamps")
    rate = given or own
    if rate is None:
        raise InputError(no_rate())
    notes = []
    if given is None:
        notes.append(f"The rate is {rate:.7g} Hz, from {origin}.")
    elif own and not math.isclose(given, own, rel_tol=1e-6 if declared else _RATE_TOLERANCE):
        notes.append(f"Used the given rate, {given:.7g} Hz, not the {own:.7g} Hz from {origin}.")
    if declared and stamped and not math.isclose(rate, stamped, rel_tol=_RATE_TOLERANCE):
        notes.append(
            f"The timestamps run at {stamped:.5g} Hz, not {rate:.7g} Hz. Frequencies and growth "
            f"rates scale with the rate: pass --rate {stamped:.5g} if the timestamps are right."
        )
    return float(rate), notes


def _in_order(markers: list[Marker]) -> tuple[Marker, ...]:
    """Sort markers by time, but keep those with a row in row order, since clocks can restart."""
    markers = sorted(markers, key=lambda marker: marker.time)
    by_row = iter(sorted((m for m in markers if m.index is not None), key=lambda m: m.index or 0))
    return tuple(marker if marker.index is None else next(by_row) for marker in markers)


def _timed(marker: Marker, rate: float) -> Marker:
    """Fill in the time of a marker that has only a row, because its file has no timestamps."""
    if math.isnan(marker.time) and marker.index is not None:
        return replace(marker, time=marker.index / rate)
    return marker


def _chunks(
    blocks: Callable[[], Iterator[Block]], breaks: list[int], n_samples: int, source: str
) -> Iterator[Chunk]:
    start = 0
    with reading(source):
        for samples, times in blocks():
            # A file that is still being written is read as far as it went when it was opened.
            stop = min(start + len(samples), n_samples)
            if count := stop - start:
                chunk = Chunk(
                    np.array(samples[:count], samples.dtype.newbyteorder("="), order="C"),
                    None if times is None else times[:count].copy(),
                )
                cuts = breaks[bisect_left(breaks, start) : bisect_left(breaks, stop)]
                yield from cut_at(chunk, [row - start for row in cuts])
            start = stop
        if start < n_samples:
            raise InputError(
                f"ends after {start:,} of its {n_samples:,} samples. It was cut short, or changed "
                "while it was read; copy it again"
            )
