"""Finds the series among named arrays, with the rate, times and names that lie beside them."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from streamlls._arrays import Floats
from streamlls._errors import InputError
from streamlls.adapters._files import tables
from streamlls.adapters._files.clock import Clock, survey
from streamlls.adapters._files.names import Role, names_channels, names_rate, role_of, unit_in
from streamlls.adapters._files.options import CHANNELS_FIRST, SAMPLES_FIRST, Options
from streamlls.adapters._files.series import (
    Block,
    Candidate,
    Series,
    block_rows,
    dimensions,
    unnamed,
)
from streamlls.adapters._files.stored import Array, as_text
from streamlls.adapters._files.timing import apply_clock

# An array this many times shorter than the longest is a side table, such as cell positions.
_DWARFED = 20
_HEADERS = re.compile(r"info|meta(data)?|hdr|header|param(eter)?s|settings|config", re.IGNORECASE)


def candidates(arrays: Sequence[Array], options: Options) -> list[Candidate]:
    """Describe the arrays of one file, and rank them by how much they look like its signal."""
    folders = _Folders(arrays)
    signals = [a for a in arrays if _is_series(a, options) and not _is_aside(a)]
    longest = max((max(array.shape) for array in signals), default=0)
    matrices = {max(array.shape) for array in signals if not array.is_vector}
    ranks = {
        array.name: 1
        if max(array.shape) * _DWARFED < longest or (array.is_vector and array.size in matrices)
        else 2
        for array in signals
    }
    return [
        Candidate(
            name=array.name,
            summary=_summary(array),
            load=partial(_load, array, folders, options) if _is_series(array, options) else None,
            rank=3 if array.trial_of and array.name in ranks else ranks.get(array.name, 0),
            family=array.trial_of,
        )
        for array in arrays
        if not array.is_attribute
    ]


class _Folders:
    """The arrays of a file by the group or struct that they are in."""

    def __init__(self, arrays: Sequence[Array]) -> None:
        self.within: dict[tuple[str, ...], list[Array]] = defaultdict(list)
        self._rates: dict[tuple[str, ...], list[Array]] = defaultdict(list)
        self._headers: dict[tuple[str, ...], list[Array]] = defaultdict(list)
        self._lists: dict[tuple[str, ...], list[Array]] = defaultdict(list)
        self._stamps: dict[tuple[tuple[str, ...], str], list[Array]] = defaultdict(list)
        for array in arrays:
            folder = array.path[:-1]
            if array.size == 1 and (array.is_real or array.is_text):
                self.within[folder].append(array)
            if array.size == 1 and names_rate(array.leaf):
                self._rates[folder].append(array)
                for depth, part in enumerate(folder):
                    if _HEADERS.fullmatch(part):
                        self._headers[folder[:depth]].append(array)
            elif array.is_text and names_channels(array.leaf):
                self._lists[folder].append(array)
            elif _is_time(array):
                self._stamps[folder, array.cell].append(array)

    def rates(self, array: Array) -> dict[float, str]:
        """Return the rates stated nearest to an array, each with the name that states it."""
        own = [a for a in self.within[array.path[:-1]] if names_rate(a.leaf, of=array.leaf)]
        scopes = _outwards(array)
        for group in (own, *(self._rates[s] for s in scopes), *(self._headers[s] for s in scopes)):
            if rates := {rate: a.leaf for a in group if (rate := _positive(a))}:
                return rates
        return {}

    def channel_names(self, array: Array) -> Iterator[list[str]]:
        for scope in _outwards(array):
            for found in self._lists[scope]:
                if found.size in array.shape and len(set(names := found.texts())) == len(names):
                    yield names

    def stamps(self, array: Array) -> list[Array]:
        folder = array.path[:-1]
        beside = self._stamps[folder, array.cell] or self._stamps[folder, ""]
        return [found for found in beside if found is not array and found.size in array.shape]

    def unit(self, stamps: Array) -> str | None:
        stated = [a for a in self.within[stamps.path] if a.leaf.lower() in ("unit", "units")]
        return unit_in(stated[0].texts()[0] if stated else stamps.leaf)


def _outwards(array: Array) -> list[tuple[str, ...]]:
    return [array.path[:depth] for depth in range(len(array.path), -1, -1)]


def _positive(array: Array) -> float | None:
    try:
        # Through its shortest spelling, so that a float32 29.97 stays 29.97.
        value = float(as_text(array.whole().flat[0]).lower().removesuffix("hz"))
    except ValueError:
        return None
    return value if 0 < value < math.inf else None


def _axes(array: Array) -> list[int]:
    return [axis for axis, length in enumerate(array.shape) if length > 1]


def _is_series(array: Array, options: Options) -> bool:
    if array.is_attribute or array.size < 2:
        return False
    if array.dtype.names:
        return len(array.shape) == 1
    return array.is_real and (len(_axes(array)) <= 2 or options.layout is not None)


def _is_time(array: Array) -> bool:
    named = role_of(array.leaf) == Role.TIME or array.leaf in ("ta", "tt", "tvec", "taxis")
    return named and array.is_real and array.is_vector


def _is_aside(array: Array) -> bool:
    return _is_time(array) or (array.is_vector and role_of(array.leaf) is not None)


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
        return f"{shape}; --layout says whether time is the first axis or the last"
    return shape


def _load(array: Array, folders: _Folders, options: Options) -> Series:
    rates = folders.rates(array)
    if len(rates) > 1 and options.rate is None:
        stated = ", ".join(f"{name} = {rate:g}" for rate, name in rates.items())
        raise InputError(f"several sampling rates are stated ({stated}). Pass --rate")
    rate, origin = next(iter(rates.items())) if len(rates) == 1 else (None, "")
    if array.dtype.names:
        return tables.load(tables.of_records(array, rate, origin), options)
    lists = list(folders.channel_names(array))
    stamped = [] if options.time_column == "none" else folders.stamps(array)
    axis = _time_axis(array, options.layout, stamped, lists)
    length = array.shape[axis]
    width = array.size // length
    stamps, clock = _clock([found for found in stamped if found.size == length])
    series = Series(
        columns=next((names for names in lists if len(names) == width), None) or unnamed(width),
        n_samples=length,
        blocks=partial(_blocks, array, axis, stamps),
        rate=rate,
        rate_origin=origin,
    )
    if len(_axes(array)) > 2:
        series.notes.append("Every axis but time was flattened into channels.")
    elif options.layout is None and width > 1 and axis == _axes(array)[-1]:
        series.notes.append(f"Read as channels by samples; --layout {SAMPLES_FIRST} overrides.")
    if stamps is not None:
        apply_clock(
            series, clock, label=repr(stamps.leaf), unit=folders.unit(stamps), options=options
        )
    return series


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
