"""A user's labels as one for each sample of each logged recording."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from streamlls._base.errors import InputError
from streamlls._base.words import listed
from streamlls.offline._logs.entry import Entry


def spans_as_labels(spans: Iterable[tuple[int, int | None, str]], count: int) -> pd.Categorical:
    """Label ``count`` samples from (start, stop, label); without a stop, until the next starts."""
    codes, names = np.full(count, -1, np.int32), dict[str, int]()
    ordered = sorted(spans, key=lambda span: span[0])
    following = [span[0] for span in ordered[1:]] + [count]
    for (start, stop, label), then in zip(ordered, following, strict=False):
        stop = then if stop is None else stop
        codes[max(start, 0) : max(stop, 0)] = names.setdefault(label, len(names))
    return pd.Categorical.from_codes(codes, list(names))


def sample_labels(entries: Sequence[Entry], given: Any) -> list[pd.Categorical]:
    """Take the ``labels`` of `Analysis.report`."""
    if isinstance(given, str):
        if given != "markers":
            raise InputError(f"labels must be one for each sample, or 'markers', not {given!r}")
        if not any(entry.record.markers for entry in entries):
            raise InputError("the logs hold no markers to take labels from")
        return [_from_markers(entry) for entry in entries]
    lengths = [entry.record.n_samples for entry in entries]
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


def _from_markers(entry: Entry) -> pd.Categorical:
    spans = []
    for marker in entry.record.markers:
        start = entry.index_of(marker)
        stop = entry.clock.index(entry.clock.seconds(start) + marker.duration, nearest=True)
        lasts = round(marker.duration * entry.record.rate) > 1
        spans.append((start, stop if lasts else None, marker.label))
    return spans_as_labels(spans, entry.record.n_samples)
