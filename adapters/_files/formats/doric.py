"""Doric's photometry: the demodulated signals of each series, with its digital lines as markers."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from streamlls._signal.events import Marker
from streamlls.adapters._files.arrays.find import array_candidates
from streamlls.adapters._files.arrays.metadata import is_time
from streamlls.adapters._files.join import joined
from streamlls.adapters._files.options import Options
from streamlls.adapters._files.series import Candidate, Series, block_rows, too_many
from streamlls.adapters._files.stored import Array, in_memory
from streamlls.adapters._files.timing import placed

_SERIES = re.compile(r"(DataAcquisition/.*/Series\d+|Traces/Console)/(.+)")
# What is read by default: the first of these kinds that a series has.
_SIGNALS = (r"LockIn|Deinterleaved|EXC\d|Dem\b", r"AnalogIn|AIn-\d")
_DIGITAL = r"DigitalIO|DI.{0,2}O-\d"


def with_series(
    arrays: Sequence[Array], each: list[Candidate], options: Options
) -> list[Candidate]:
    """Return a candidate for each Doric series, with its signals joined, and then ``each``.

    ``each`` has the candidates for the single arrays. Those used in a series are demoted to rank 0.
    """
    groups: dict[str, dict[str, Array]] = {}
    for array in arrays:
        if (found := _SERIES.fullmatch(array.name)) and array.is_real and array.is_vector:
            groups.setdefault(found[1], {})[found[2]] = array
    timed = {
        name: {key: (one, time) for key, one in group.items() if (time := _time_of(key, group))}
        for name, group in groups.items()
    }
    held, used = [], set[str]()
    for name, pairs in timed.items():
        kinds = (
            {key: pair for key, pair in pairs.items() if re.search(form, key)} for form in _SIGNALS
        )
        if signals := next(filter(None, kinds), None):
            # For a camera's traces, the digital lines are in the series of the same number under
            # the device's Signals group.
            beside = timed.get(re.sub(r"\w+Signals(?=/Series\d+$)", "Signals", name), {}) | pairs
            lines = {key: pair for key, pair in beside.items() if re.match(_DIGITAL, key)}
            load, summary = partial(_load, signals, lines, options), f"{len(signals)} signals"
            held.append(Candidate(name=name, summary=summary, load=load, rank=4, family="series"))
            used |= {one.name for pair in (signals | lines).values() for one in pair}
    return held + [replace(one, rank=0) if one.name in used else one for one in each]


def _time_of(key: str, group: dict[str, Array]) -> Array | None:
    """Return a signal's timestamps: its group's or, in older files, the whole console's."""
    if is_time(group[key]) or key.startswith("Time"):
        return None
    beside = group.get(f"{key.rpartition('/')[0]}/Time")
    return beside or next((one for name, one in group.items() if name.startswith("Time")), None)


def _name(key: str) -> str:
    return "_".join(dict.fromkeys(part for part in key.split("/") if part != "Values"))


def _load(
    signals: dict[str, tuple[Array, Array]], lines: dict[str, tuple[Array, Array]], options: Options
) -> Series:
    count, parts = min(one.size for pair in signals.values() for one in pair), {}
    for key, pair in signals.items():
        values, times = (one.whole().ravel()[:count] for one in pair)
        own = [in_memory(values, "values", ("values",)), in_memory(times, "time_s", ("time_s",))]
        load = array_candidates(own, replace(options, layout=None))[0].load
        assert load
        parts[_name(key)] = replace(load(), columns=[_name(key)])
    series = replace(joined(parts), judged=True)
    if extra := max(values.size for values, _ in signals.values()) - count:
        series.notes.append(f"Left out the last {extra:,} samples of the signals that have more.")
    times = next(iter(signals.values()))[1].whole().ravel()[:count]
    markers = [m for key, pair in lines.items() for m in _rises(key, *pair, series.notes)]
    series.markers = placed(markers, [times], float(np.median(np.diff(times))))
    return series


def _rises(key: str, values: Array, times: Array, notes: list[str]) -> Iterator[Marker]:
    found, last, rows = list[float](), True, block_rows(1)
    for levels, stamps in zip(values.pieces(0, rows), times.pieces(0, rows), strict=False):
        high = np.r_[last, levels.ravel()[: stamps.size] > 0.5]
        found += stamps.ravel()[np.flatnonzero(high[1:] & ~high[:-1])].tolist()
        last, label = bool(high[-1]), key.rpartition("/")[2]
        if too_many(label, len(found), notes):
            return
    yield from (Marker(label=label, time=time) for time in found)
