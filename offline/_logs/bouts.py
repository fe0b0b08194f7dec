"""A recording's states as visits, in the source's own samples and time."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from streamlls._base.arrays import Floats, Integers, runs
from streamlls._model.states import StateModel
from streamlls._preprocess import filters
from streamlls._signal.events import Segment
from streamlls._signal.recording import Recording
from streamlls.offline._logs.entry import Entry
from streamlls.offline._time.state_sequence import StateSequence


def visits_of_rows(entry: Entry, labels: Integers) -> list[Segment]:
    """Return the visits as segments, given the state of each analysed (decimated) row.

    No visit extends into a gap or across a jump in time. Boundaries are moved back by the delay of
    the decimation filter.
    """
    stride, edges = entry.stride, list[tuple[int, int, int]]()
    lag = filters.lag_of_decimation(stride)
    for start, stop in entry.source_runs:
        own = labels[start // stride :][: (stop - start) // stride]
        firsts = np.array([first for first, _, _ in runs(own)], int)
        starts = np.where(firsts > 0, np.maximum(start + firsts * stride - lag, start), start)
        edges += zip(
            starts.tolist(), [*starts[1:].tolist(), stop], own[firsts].tolist(), strict=False
        )
    return _tiled(entry, edges, {stop for _, stop in entry.source_runs})


def visits_of_samples(entry: Entry, labels: Integers) -> list[Segment]:
    """Return the visits as segments, given the state of each source sample."""
    ends = sorted({0, *_jumps(entry.record), len(labels)})
    edges = [
        (first + start, first + stop, int(labels[first + start]))
        for first, last in pairwise(ends)
        for start, stop, _ in runs(labels[first:last])
    ]
    return _tiled(entry, edges, set(ends))


def _tiled(entry: Entry, edges: list[tuple[int, int, int]], ends: set[int]) -> list[Segment]:
    """Turn (start, stop, state) into segments that cover the recording; fill with state -1."""
    found, reached, rate, count = [], 0, entry.record.rate, entry.record.n_samples
    for first, last, own in [*edges, (count, count, -1)]:
        for start, stop, state in ((reached, first, -1), (first, last, own)):
            if start < stop:
                times: dict[str, Any] = {"start_time": start / rate, "stop_time": stop / rate}
                reason = "gap" if stop in ends else "break"
                found.append(
                    Segment(start=start, stop=stop, reason=reason, model=None, state=state, **times)
                )
        reached = max(reached, last)
    return found


def _jumps(recording: Recording) -> Iterator[int]:
    start = 0
    for chunk in recording.chunks():
        if chunk.gap is not None:
            yield start
        start += (chunk.gap or 0) + len(chunk.samples)


def stamps_at(recording: Recording, indices: Integers) -> Floats:
    """Return the source's timestamps of these samples, or index over rate if it has none."""
    found, order, start = indices / recording.rate, np.argsort(indices), 0
    ranked = indices[order]
    for chunk in recording.chunks():
        start += chunk.gap or 0
        if chunk.times is not None and len(chunk.times):
            # Later samples are extrapolated from this chunk, until a later chunk overwrites them.
            later = order[np.searchsorted(ranked, start) :]
            rows = np.minimum(indices[later] - start, len(chunk.times) - 1)
            found[later] = chunk.times[rows] + (indices[later] - start - rows) / recording.rate
        start += len(chunk.samples)
    return found


def bout_table(
    entries: Sequence[Entry], subjects: Sequence[str], model: StateModel, visits: StateSequence
) -> pd.DataFrame:
    """Return what `Analysis.bouts` does."""
    line, labels = visits._timeline, visits.labels
    firsts, ends = line.runs(labels)
    firsts, ends = (one[labels[firsts] >= 0] for one in (firsts, ends))
    entered = np.append(line.follows & (labels >= 0) & (np.roll(labels, 1) >= 0), False)
    starts, stops, owners = line.starts[firsts], line.stops[ends - 1], line.recording[firsts]
    times = np.empty((2, len(firsts)))
    for at, entry in enumerate(entries):
        own, record = owners == at, entry.record
        stamps = stamps_at(record, np.r_[starts[own], stops[own] - 1]).reshape(2, -1)
        times[:, own] = stamps + np.array([[0], [1 / record.rate]])
    # Consecutive bouts must share a boundary exactly, despite jitter in the timestamps.
    joined = np.flatnonzero(entered[ends])
    times[1, joined] = np.maximum(times[0, joined + 1], times[0, joined])
    return pd.DataFrame(
        {
            "recording": np.array([entry.title for entry in entries], object)[owners],
            "state": np.array(model.numbers)[labels[firsts]],
            "start_time": times[0],
            "stop_time": times[1],
            "duration": times[1] - times[0],
            "start": starts,
            "stop": stops,
            "name": np.array(model.names, object)[labels[firsts]],
            "subject": np.array(subjects, object)[owners],
            "whole": entered[firsts] & entered[ends],
        }
    )
