"""Converts what a caller of the Python interface passes (path, array, frame) to recordings."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from numbers import Number
from typing import Any

import numpy as np

from streamlls._base.arrays import Given, as_samples, is_recording, stated_rate
from streamlls._base.errors import InputError, number, warn
from streamlls._base.words import listed
from streamlls._signal.channels import select_channels
from streamlls._signal.recording import Recording, converted, only_channels
from streamlls._signal.units import conversion
from streamlls.adapters._files.read import read_recordings
from streamlls.adapters._files.series import no_rate

# Notes that begin like this are issued as warnings, because the caller never sees the `Recording`
# that carries them.
_DOUBTS = (
    *("Not used as channels", "The file is cut short", "Left out", "Not checked"),
    *("Ignored the timestamps", "Used the given rate", "The timestamps run at"),
)
# Columns that are left out for these reasons need no warning.
_EXPECTED = ("time", "counter", "the index", "likelihood", "marked bad", "markers", "rejected")


def recordings_of(given: Any, rate: float | None = None, channels: Any = None) -> list[Recording]:
    """Return the recordings in a `Recording`, any input of `read_recordings`, or a list of them."""
    found: list[Recording] = []
    for one in several(given):
        if not isinstance(one, Recording):
            found += (opened := read_recordings(one, rate=rate, channels=channels))
            _warn_of_doubts(one, opened)
        elif rate not in (None, one.rate):
            raise InputError(f"{one.name!r} has a rate of {one.rate:g} Hz; leave out rate")
        else:
            chosen = None if channels is None else select_channels(one.channels, channels)
            found.append(one if chosen is None else only_channels(one, chosen))
    return found


def with_own_names(recordings: Sequence[Recording]) -> list[Recording]:
    """Return the recordings, with a number added to each name that is not unique."""
    names = [one.name for one in recordings]
    return [
        replace(one, name=f"{one.name} {at + 1}") if names.count(one.name) > 1 else one
        for at, one in enumerate(recordings)
    ]


def given_of(
    data: Any,
    rate: float | None,
    default: float = 1.0,
    units: Sequence[str] = (),
    width: int | None = None,
) -> Given:
    """Like `all_given`, but return the one recording, and raise if there are several."""
    if len(found := all_given(data, rate, default, units, width)) > 1:
        names = listed([one.name for one in read_recordings(data, rate=found[0].rate)], 8)
        raise InputError(
            f"there are {len(found)} recordings ({names}), and this takes one; choose among those "
            "that adapters.read_recordings gives"
        )
    return found[0]


def all_given(
    data: Any,
    rate: float | None,
    default: float = 1.0,
    units: Sequence[str] = (),
    width: int | None = None,
) -> list[Given]:
    """Load the recordings of a file or an object into memory.

    A plain array is used as it is: no column is left out, and it is not transposed.

    Args:
        default: The rate in Hz to assume if neither ``rate`` nor the array or object gives one.
        units: The units to convert to, for the channels whose own units are known.
        width: The expected number of channels. A table with exactly this many columns is used
            whole, even if some are named like times or labels.
    """
    rate = None if (rate := stated_rate(rate)) is None else number("rate", rate, above=0)
    if not is_recording(data) or _is_bare_frame(data):
        return [Given(as_samples(data, series=True), rate or default, rate is not None)]
    if isinstance(data, Recording):
        return [_loaded(recordings_of(data, rate)[0], True, units)]
    try:
        recordings, timed = read_recordings(data, rate=rate), True
    except InputError as error:
        if rate is not None or isinstance(data, str | os.PathLike):
            raise
        recordings, timed = read_recordings(data, rate=default), False
        if no_rate() not in str(error):
            warn(f"{error}. Until then, the rate is taken to be {default:g}")
    if len(getattr(data, "columns", ())) == width != len(recordings[0].channels):
        return [Given(as_samples(data, timed=True), recordings[0].rate, timed, _names(data))]
    _warn_of_doubts(data, recordings)
    return [_loaded(one, timed, units) for one in recordings]


def several(given: Any) -> list[Any]:
    """Return ``given`` as a list of inputs. A list of numbers or of rows counts as one input."""
    if is_recording(given) or hasattr(given, "shape") or not isinstance(given, Iterable):
        return [given]
    items: list[Any] = list(given)
    rows = items and _is_row(items[0])
    return [items] if rows else items


def _is_row(item: Any) -> bool:
    first = item[0] if isinstance(item, list | tuple) and item else item
    return isinstance(first, Number)


def _is_bare_frame(data: Any) -> bool:
    """Whether this is a pandas object with no column names and only the default index."""
    if (index := getattr(data, "index", None)) is None or not hasattr(index, "is_unique"):
        return False
    labels = getattr(data, "columns", [getattr(data, "name", None)])
    named = any(isinstance(label, str | tuple) for label in labels)
    return not named and index.name is None and np.array_equal(index, np.arange(len(index)))


def _names(frame: Any) -> tuple[str, ...] | None:
    names = tuple(frame.columns)
    return names if all(isinstance(name, str) for name in names) else None


def _warn_of_doubts(data: Any, recordings: Sequence[Recording]) -> None:
    if getattr(getattr(data, "index", None), "nlevels", 1) > 1:
        warn(
            "the frame's rows are taken as one recording; if its index separates several "
            "recordings, pass a list of frames"
        )
    for note in dict.fromkeys(note for one in recordings for note in one.notes):
        reasons = [part.rpartition("(")[2].rstrip(").") for part in note.split("; ")]
        if note.startswith(_DOUBTS) and not set(reasons) <= set(_EXPECTED):
            warn(f"{note} To choose for yourself, see adapters.read_recordings")


def _loaded(recording: Recording, timed: bool, units: Sequence[str]) -> Given:
    shape = recording.n_samples, len(recording.channels)
    recording = converted(recording, conversion(shape[1], recording.units, None, units))
    samples, stamps = np.full(shape, np.nan), np.full(shape[0], np.nan)
    jumps, start = [], 0
    for chunk in recording.chunks():
        jumps += [start] * (chunk.gap == 0 and 0 < start < shape[0])
        start += chunk.gap or 0
        rows = slice(start, start := start + len(chunk.samples))
        samples[rows], stamps[rows] = chunk.samples, np.nan if chunk.times is None else chunk.times
    times = None
    if not np.isnan(stamps).all():
        times = recording.times if np.isnan(stamps).any() else stamps
    numbered = recording.channels == tuple(f"ch{at}" for at in range(shape[1]))
    names = None if numbered else recording.channels
    return Given(
        samples, recording.rate, timed, names, recording.units, times, (*dict.fromkeys(jumps),)
    )
