"""A user's labels as marks on a recording's samples, or as one label for each sample."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from streamlls._base.errors import InputError
from streamlls._base.words import counted, listed
from streamlls._signal.recording import Recording
from streamlls.adapters._files.labels.annotations import Span
from streamlls.offline._logs.entry import Entry
from streamlls.offline._time.time_map import TimeMap

Tell = Callable[[str], object]


class Mark(NamedTuple):
    """A label on the samples from ``start`` to before ``stop``. For an instant they are equal."""

    start: int
    stop: int
    label: str


def is_bad(label: str) -> bool:
    """Whether a label marks a span as unusable, by MNE's convention."""
    return label.upper().startswith("BAD")


def placed(spans: Iterable[Span], clock: TimeMap, count: int, tell: Tell) -> list[Mark]:
    """Convert spans in seconds to marks on a recording of ``count`` samples, sorted by start."""

    def stop(span: Span) -> int | None:
        if math.isnan(span.duration):
            return None
        return count if math.isinf(span.duration) else clock.index(span.onset + span.duration)

    found, lost = [], 0
    for span in spans:
        start, end = clock.index(span.onset), stop(span)
        if span.duration > 0 and end == start < count:  # It lies between two samples.
            if clock.seconds(start) - clock.seconds(start - 1) > 2 * clock.period:
                lost += 1
                continue
            end = start + 1
        found.append((start, end, span.label))
    if lost:
        tell(f"Left out {counted(lost, 'mark')} in the jumps of the recording's clock.")
    if outside := sum(start >= count for start, _, _ in found):
        tell(f"{outside:,} of its onsets lie after the recording's end.")
    return _with_ends(found, count, tell)


def of_markers(recording: Recording, clock: TimeMap, tell: Tell, lasting: bool) -> list[Mark]:
    """Return a recording's markers. With ``lasting``, a duration of 0 counts as not stated."""
    found: list[tuple[int, int | None, str]] = []
    for marker in recording.markers:
        start = clock.index_of(marker)
        stop = clock.index(clock.seconds(start) + marker.duration, nearest=True)
        lasts = round(marker.duration * recording.rate) > 1
        found.append((start, stop if lasts else None if lasting else start, marker.label))
    return _with_ends(found, recording.n_samples, tell)


def _with_ends(found: list[tuple[int, int | None, str]], count: int, tell: Tell) -> list[Mark]:
    """Give an end to each mark that has no duration, or a duration of 0.

    By default such a mark lasts until the next one, as a sleep stage does. It is instead an
    instant, like a button press, in three cases: it lies within a mark that has a duration; it
    states a duration of 0 while other marks have one; or it is one of several that all have the
    same label.
    """
    ordered = sorted(found, key=lambda mark: mark[0])
    lasting = [stop is not None and stop > a and not is_bad(name) for a, stop, name in ordered]
    labels = [label for _, _, label in ordered if not is_bad(label)]
    alike, some_last = len(labels) > 1 and len(set(labels)) == 1, any(lasting)
    following = [start for start, _, _ in ordered[1:]] + [count]
    marks, reach, extended = [], -math.inf, 0
    for (start, stop, label), lasts, then in zip(ordered, lasting, following, strict=False):
        if stop is not None and stop > start:
            reach = max(reach, stop) if lasts else reach
        elif (
            alike
            or (is_bad(label) and stop is not None)
            or start < reach
            or (stop is not None and some_last)
        ):
            stop = start
        else:
            stop, extended = then, extended + 1
        marks.append(Mark(start, stop, label))
    if extended:
        tell(f"{counted(extended, 'mark')} without a length: each lasts until the next.")
    return marks


def as_labels(marks: Iterable[Mark], count: int) -> pd.Categorical:
    """Return a label for each of ``count`` samples. Where marks overlap, the later one wins.

    An instantaneous mark labels one sample.
    """
    codes, names = np.full(count, -1, np.int32), dict[str, int]()
    for start, stop, label in marks:
        codes[max(start, 0) : max(stop, start + 1, 0)] = names.setdefault(label, len(names))
    return pd.Categorical.from_codes(codes, list(names))


def sample_labels(entries: Sequence[Entry], given: Any) -> list[pd.Categorical]:
    """Turn the ``labels`` argument of `Analysis.report` into per-sample labels by recording."""
    if isinstance(given, str):
        if given != "markers":
            raise InputError(f"labels must be one for each sample, or 'markers', not {given!r}")
        if not any(entry.record.markers for entry in entries):
            raise InputError("the logs hold no markers to take labels from")
        return [
            as_labels(of_markers(one.record, one.clock, lambda _: None, True), one.record.n_samples)
            for one in entries
        ]
    return per_recording(given, [entry.record.n_samples for entry in entries])


def per_recording(given: Any, lengths: list[int]) -> list[pd.Categorical]:
    """Split per-sample labels by recording. They come as a list for each, or concatenated."""
    nested = isinstance(given, list | tuple) and len(given) and np.ndim(given[0]) == 1
    if not nested and np.ndim(given) != 1:
        raise InputError(f"labels must be one for each sample, not of shape {np.shape(given)}")
    parts = [pd.Categorical(part) for part in (given if nested else [given])]
    if len(parts) == 1 and len(parts[0]) == sum(lengths):
        return [parts[0][end - n : end] for n, end in zip(lengths, np.cumsum(lengths), strict=True)]
    if (found := [len(part) for part in parts]) != lengths:
        have, need = (listed([f"{n:,}" for n in counts], 6) for counts in (found, lengths))
        raise InputError(
            f"there are {have} labels for recordings of {need} samples; give one label a sample, "
            "for each recording or for all in a row"
        )
    return parts
