"""Finds the series among named arrays, with the rate, times and names that lie beside them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamlls._base.arrays import Floats
from streamlls._base.errors import InputError, option
from streamlls._signal.layouts import CHANNELS_FIRST, STACKS, TRIALS_LAST
from streamlls._signal.roles import Role, rises_steadily, role_of, unix_unit
from streamlls.adapters._files.arrays.metadata import Folders, is_time
from streamlls.adapters._files.clock import Clock, survey
from streamlls.adapters._files.names import unit_in
from streamlls.adapters._files.options import TRANSPOSED_NOTE, Options
from streamlls.adapters._files.series import (
    Block,
    Candidate,
    Series,
    block_rows,
    dimensions,
    unnamed,
)
from streamlls.adapters._files.stored import Array, check_count, in_memory
from streamlls.adapters._files.tables import records
from streamlls.adapters._files.tables.load import load_table
from streamlls.adapters._files.timing import apply_clock

# An array this many times shorter than the longest is a side table, such as cell positions.
_DWARFED = 20
MAX_STACKED = 1 << 28


def array_candidates(arrays: Sequence[Array], options: Options) -> list[Candidate]:
    """Describe the arrays of one file, and rank them by how much they look like its signal."""
    folders = Folders(arrays)
    signals = [a for a in arrays if _is_series(a, options) and not _is_aside(a)]
    longest = max((max(array.shape) for array in signals), default=0)
    matrices = [max(array.shape) for array in signals if not array.is_vector]
    # A vector is outranked by a matrix that is at least as long, since it more often holds the
    # matrix's labels than another signal.
    bars = {False: longest / _DWARFED, True: max(longest / _DWARFED, max(matrices, default=0) + 1)}
    ranks = {array.name: 1 + (max(array.shape) >= bars[array.is_vector]) for array in signals}
    stacks = {array: own for array in arrays if (own := _stacking(array, folders, options))}
    sliced = [
        candidate
        for array, layout in stacks.items()
        for candidate in _slices(
            array, layout, folders, options, 1 if signals and not options.layout else 3
        )
    ]
    return sliced + [
        Candidate(
            name=array.name,
            summary=_summary(array),
            load=partial(_load, array, folders, options) if _is_series(array, options) else None,
            rank=3 if array.trial_of and array.name in ranks else ranks.get(array.name, 0),
            family=array.trial_of,
        )
        for array in arrays
        if not array.is_attribute and array not in stacks
    ]


def _stacking(array: Array, folders: Folders, options: Options) -> str | None:
    """Return the layout of a 3-D array that holds a recording in each slice, or else None."""
    if len(array.shape) != 3 or not array.is_real or array.is_attribute:
        return None
    if options.layout is not None:
        return options.layout if options.layout in STACKS else None
    first, length, last = array.shape
    if len(_axes(array)) < 3 or length <= max(first, last):
        return None
    named = {len(names) for names in folders.channel_names(array)}
    return TRIALS_LAST if first in named and last not in named else next(iter(STACKS))


def _slices(
    array: Array, layout: str, folders: Folders, options: Options, rank: int
) -> list[Candidate]:
    whole, (axis, own) = cache(array.whole), STACKS[layout]
    flat = replace(options, layout=own)

    def load(at: int) -> Series:
        if array.size > MAX_STACKED:
            raise InputError(f"an array of recordings is limited to {MAX_STACKED:,} values")
        series = _load(in_memory(whole().take(at, axis), array.name, array.path), folders, flat)
        note = f"Read as {layout.replace('-', ' ')}; --layout overrides."
        series.notes += [note] * (options.layout is None)
        return series

    check_count(array.shape[axis])
    return [
        Candidate(
            name=f"{array.name}/{at}".lstrip("/"),
            summary=dimensions(array.shape[:axis] + array.shape[axis + 1 :]),
            load=partial(load, at),
            rank=rank,
            family=array.name or "slices",
        )
        for at in range(array.shape[axis])
    ]


def _axes(array: Array) -> list[int]:
    return [axis for axis, length in enumerate(array.shape) if length > 1]


def _is_series(array: Array, options: Options) -> bool:
    if array.is_attribute or array.size < 2:
        return False
    if array.dtype.names:
        return len(array.shape) == 1
    return array.is_real and (len(_axes(array)) <= 2 or options.layout not in (None, *STACKS))


def _is_aside(array: Array) -> bool:
    named = role_of(array.leaf) is not None and array.leaf.lower() != "samples"
    return is_time(array) or (array.is_vector and named)


def _summary(array: Array) -> str:
    shape = dimensions(array.shape)
    if array.is_text:
        return "text"
    if array.dtype.names:
        return f"a table of {shape} rows"
    if array.dtype.hasobject:
        return "objects, which are never unpickled or run; save a plain array of numbers"
    if not array.is_real:
        return f"{shape}, {array.dtype.name} and not real numbers"
    if array.size and len(_axes(array)) > 2:
        return f"{shape}; {option('layout')} says which axis is time"
    return shape


def _load(array: Array, folders: Folders, options: Options) -> Series:
    rates = folders.rates(array)
    if len(rates) > 1 and options.rate is None:
        stated = ", ".join(f"{name} = {rate:g}" for rate, name in rates.items())
        raise InputError(f"several sampling rates are stated ({stated}). Pass {option('rate')}")
    rate, origin = next(iter(rates.items())) if len(rates) == 1 else (None, "")
    if options.layout in STACKS:
        raise InputError(
            f"{option('layout', options.layout)} is for three axes, not {dimensions(array.shape)}"
        )
    if array.dtype.names:
        return load_table(records.of_records(array, rate, origin), options)
    lists = list(folders.channel_names(array))
    stamped = folders.stamps(array, options.time_column)
    axis = _time_axis(array, options.layout, stamped, lists)
    length = array.shape[axis]
    width = array.size // length
    fitting, left_out = [found for found in stamped if found.size == length], dict[int, str]()
    if not fitting and options.time_column not in (None, "none"):
        fitting = [_time_column(array, axis, str(options.time_column))]
        left_out[int(str(options.time_column))] = Role.TIME
    stamps, clock = _clock(fitting)
    series = Series(
        columns=next((names for names in lists if len(names) == width), unnamed(width)),
        left_out=left_out,
        n_samples=length,
        blocks=partial(_blocks, array, axis, stamps),
        rate=rate,
        rate_origin=origin,
        units=folders.units(array, width),
        notes=list(array.notes),
    )
    if len(_axes(array)) > 2:
        series.notes.append("Every axis but time was flattened into channels.")
    elif not (options.layout or array.trial_of) and width > 1 and axis == _axes(array)[-1]:
        series.notes.append(TRANSPOSED_NOTE)
    if stamps is not None:
        label, unit = repr(stamps.leaf), unit_in(folders.unit(stamps) or stamps.leaf)
        apply_clock(series, clock, label=label, unit=unit, options=options)
    elif options.time_column is None:
        first = next(_column(array, axis, 0))
        if rises_steadily(first) and not unix_unit(first[0]) and (np.diff(first) >= 0).all():
            series.notes.append("Channel 0 rises steadily. If it is time, pass --time-column 0.")
    return series


def _time_column(array: Array, axis: int, wanted: str) -> Array:
    length = array.shape[axis]
    if not wanted.isdecimal() or int(wanted) >= array.size // length:
        raise InputError(
            f"there is no time column {wanted!r}. Give a column's index from 0, "
            f"or the name of an array of {length:,} timestamps"
        )
    pieces = partial(_column, array, axis, int(wanted))
    name = f"column {wanted}"
    return Array(name=name, path=(name,), shape=(length,), dtype=array.dtype, pieces=pieces)


def _column(array: Array, axis: int, column: int, *asked: int) -> Iterator[NDArray[Any]]:
    """Yield one column in pieces that match the blocks of samples in length."""
    return (samples[:, 0] for samples, _ in _blocks(array, axis, None, [column]))


def _time_axis(
    array: Array, layout: str | None, stamped: list[Array], lists: list[list[str]]
) -> int:
    axes = _axes(array)
    if len(axes) == 1 and not (layout and len(array.shape) == 2):
        return axes[0]
    if layout or array.trial_of:
        ends = axes if len(axes) > 1 else [0, 1]
        return ends[-1 if (layout or CHANNELS_FIRST) == CHANNELS_FIRST else 0]
    timed = [axis for axis in axes if any(found.size == array.shape[axis] for found in stamped)]
    nameless = [axis for axis in axes if all(len(names) != array.shape[axis] for names in lists)]
    return max(timed or nameless or axes, key=lambda axis: array.shape[axis])


def _clock(stamped: list[Array]) -> tuple[Array | None, Clock | None]:
    for stamps in stamped:
        if clock := survey(_stamps(stamps, block_rows(1))):
            return stamps, clock
    return None, None


def _stamps(stamps: Array, rows: int) -> Iterator[Floats]:
    for piece in stamps.pieces(_axes(stamps)[0], rows):
        yield piece.ravel().astype(np.float64)


def _blocks(array: Array, axis: int, stamps: Array | None, columns: list[int]) -> Iterator[Block]:
    width = array.size // array.shape[axis]
    rows = block_rows(width)
    times = _stamps(stamps, rows) if stamps else None
    for piece in array.pieces(axis, rows):
        samples = np.moveaxis(piece, axis, 0).reshape(-1, width)[:, columns]
        yield samples, next(times) if times else None
