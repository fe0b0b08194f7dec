"""The trials, epochs and annotations of an NWB file, as markers."""

import h5py
import numpy as np

from streamlls._signal.events import Marker
from streamlls.adapters._files.arrays.datasets import texts
from streamlls.adapters._files.series import MAX_MARKERS, Series

INVALID = "invalid_times"
_STARTS = {
    "TimeIntervals": "start_time",
    "EventsTable": "timestamp",
    "AnnotationSeries": "timestamps",
}


def holds_events(group: h5py.Group, kind: str) -> bool:
    """Whether a group of this ``neurodata_type`` can give markers."""
    return kind in _STARTS and _STARTS[kind] in group


def read_markers(group: h5py.Group, series: Series) -> list[Marker]:
    """Return a marker for each row, labelled by its text or tags, or else by its table's name."""
    name = group.name.rpartition("/")[2]
    starts = next(group[column] for column in _STARTS.values() if column in group)
    if len(starts) > MAX_MARKERS:
        series.notes.append(f"Took no markers from {name}, which has over {MAX_MARKERS:,} rows.")
        return []
    times = starts[()].astype(float)
    lengths = group["duration"][()] if "duration" in group else np.zeros(len(times))
    if "stop_time" in group:
        lengths = group["stop_time"][()] - times
    worded = (texts(group[column]) for column in ("data", "annotation") if column in group)
    labels = next(worded, [""] * len(times))
    if "tags_index" in group and "tags" in group and name != INVALID:
        tags = np.split(np.array(texts(group["tags"])), group["tags_index"][()].astype(int))
        labels = [", ".join(row) for row in tags[:-1]]
    return [
        Marker(label=label or name, time=float(time), duration=float(length))
        for label, time, length in zip(labels, times, np.nan_to_num(lengths), strict=True)
        if np.isfinite(time)
    ]
