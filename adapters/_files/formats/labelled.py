"""The labelled arrays of xarray, with movement's poses among them, and pynapple's time series."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from streamlls._base.errors import InputError
from streamlls._base.words import listed
from streamlls._signal.roles import Role, role_of
from streamlls.adapters._files import pose
from streamlls.adapters._files.formats.pandas_frames import as_table
from streamlls.adapters._files.options import Options
from streamlls.adapters._files.series import Candidate, Series, check_width
from streamlls.adapters._files.tables.load import table_candidates

# Dimensions with these names are split into a recording for each animal, trial and so on.
_APART = re.compile("(individual|animal|subject|trial|epoch|sweep)s?")


def of_xarray(given: Any, options: Options) -> list[Candidate]:
    """Return a ``DataArray``, or a ``Dataset``'s positions, split by animal or trial."""
    array, attrs, notes = given, dict(given.attrs), list[str]()
    if hasattr(given, "data_vars"):
        array = _variable(given)
        attrs |= array.attrs
        least = pose.cut_off(options, attrs.get("source_software") == "DeepLabCut")
        if least and "confidence" in given:
            array = array.where(~(given["confidence"] < least))
            notes.append(f"Points of confidence under {least:g} count as missing.")
    if not array.ndim:
        raise InputError("it is a single value, not a series of samples")
    timed = [dim for dim in array.dims if role_of(str(dim)) in (Role.TIME, Role.COUNTER)]
    time = timed[0] if timed else array.dims[0]
    apart = [dim for dim in array.dims if dim != time and _APART.fullmatch(str(dim).lower())]
    parts = {}
    for place in product(*(range(array.sizes[dim]) for dim in apart)):
        chosen = dict(zip(apart, place, strict=True))
        name = "/".join(str(array[dim].values[at]) for dim, at in chosen.items())
        if name in parts:
            raise InputError(
                f"two of its {apart[0]} are called {name!r}; give them different names"
            )
        parts[name or str(array.name or "")] = array.isel(chosen)
    found = []
    for name, part in parts.items():
        table = as_table(_frame(part, time, attrs), attrs, options)
        table.notes += notes
        units = [str(attrs.get("units", attrs.get("space_unit", "")))] * (
            part.size // len(part[time])
        )
        for one in table_candidates(table, options, name):
            found.append(replace(_completed(one, units, ()), family="parts"))
    return found


def of_pynapple(given: Any, options: Options) -> list[Candidate]:
    """Return a ``Tsd`` or ``TsdFrame``, with a discontinuity between its support's intervals."""
    if getattr(given, "ndim", 0) not in (1, 2) or not hasattr(given, "time_support"):
        raise InputError("pass a Tsd or a TsdFrame; for spikes, that of their count(bin_size)")
    values, times = np.asarray(given.values), np.asarray(given.t)
    labels = list(getattr(given, "columns", [0]))
    frame = pd.DataFrame(values, index=pd.Index(times, name="time (s)"))
    if labels != [*range(len(labels))]:
        frame.columns = pd.Index(map(str, labels))
    about = getattr(given, "metadata", {})
    units = next(([*map(str, about[key])] for key in ("unit", "units") if key in about), [])
    starts = np.searchsorted(times, np.asarray(given.time_support.start)[1:]).tolist()
    [one] = table_candidates(as_table(frame, {}, options), options)
    return [_completed(one, units, starts)]


def _variable(dataset: Any) -> Any:
    names = list(dataset.data_vars)
    if "position" not in names and len(names) != 1:
        raise InputError(f"pass one of its variables: {listed([*map(str, names)]) or 'none'}")
    return dataset["position" if "position" in names else names[0]]


def _frame(array: Any, time: Any, attrs: dict[Any, Any]) -> pd.DataFrame:
    """Flatten to a frame. Channels are named by their coordinates, space last: ``snout_x``."""
    others = sorted((dim for dim in array.dims if dim != time), key=lambda dim: dim == "space")
    check_width(width := int(np.prod([array.sizes[dim] for dim in others])))
    frame = pd.DataFrame(array.transpose(time, *others).values.reshape(array.sizes[time], width))
    if any(dim in array.coords for dim in others):
        labels = product(*(map(str, array[dim].values.tolist()) for dim in others))
        frame.columns = pd.Index(map("_".join, labels))
    if time in array.coords:
        stamps = array[time]
        unit = stamps.attrs.get("units", attrs.get("time_unit", ""))
        name = "time" if stamps.dtype.kind in "Mm" or not unit else f"time ({unit})"
        counts = unit == "frames" or (not unit and stamps.dtype.kind in "iu")
        frame.index = pd.Index(stamps.values, name="frame" if counts else name)
    return frame


def _completed(candidate: Candidate, units: Sequence[str], starts: Sequence[int]) -> Candidate:
    assert candidate.load
    return replace(candidate, load=partial(_with, candidate.load, units, starts))


def _with(load: Callable[[], Series], units: Sequence[str], starts: Sequence[int]) -> Series:
    series = load()
    if any(units):  # The frame's index, if any, is the first column, and has no unit.
        series.units = [""] * (len(series.columns) - len(units)) + list(units)
    series.breaks = sorted({*series.breaks, *starts})
    return series
