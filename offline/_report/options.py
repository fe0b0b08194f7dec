"""What a user asked the report to add, checked against the recordings before any long work."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
import pandas as pd

from streamlls._base.errors import InputError, number, whole_number
from streamlls._base.words import listed
from streamlls._detectors.registry import WORDINGS
from streamlls.offline._logs.entry import Entry
from streamlls.offline._logs.gather import matching
from streamlls.offline._segmenting.partition import MAX_CHANGES

_KINDS = ("marker", *WORDINGS, "break", "gap")
TRIALS = ("sent", "sham")
MOST_GROUPS = 12


@dataclass(frozen=True, eq=False)
class ReportOptions:
    """The arguments of `Analysis.report`.

    Attributes:
        labels: For each recording, a label for each sample.
        conditions: The positions of each condition's recordings.
        align: For each thing to align on, its sample indices in each recording, or the cluster
            whose visits begin at them.
    """

    labels: list[pd.Categorical] | None
    conditions: dict[str, list[int]]
    align: dict[str, list[list[int]] | int]
    before: float | None
    after: float | None
    epochs: bool | int

    @classmethod
    def of(
        cls,
        entries: Sequence[Entry],
        labels: Any,
        conditions: Mapping[str, str | Sequence[str]] | None,
        align: str | Sequence[str],
        before: float | None,
        after: float | None,
        epochs: bool | int,
    ) -> "ReportOptions":
        """Resolve names, or say what there is to choose from."""
        targets = [align] if isinstance(align, str) else list(align)
        if max(len(targets), len(conditions or ())) > MOST_GROUPS:
            raise InputError(
                f"a report takes up to {MOST_GROUPS} conditions, and as many alignments"
            )
        for name, seconds in (("before", before), ("after", after)):
            if seconds is not None and not targets:
                raise InputError(f"{name} says how far to look around events; give align too")
            if seconds is not None and (number(name, seconds) < 0 or before == after == 0):
                raise InputError("before and after are seconds: 0 or more, and not both 0")
        if not isinstance(epochs, bool):
            whole_number("the number of changes", epochs, 0, MAX_CHANGES)
        groups = {
            str(name): matching(entries, [patterns] if isinstance(patterns, str) else patterns)
            for name, patterns in (conditions or {}).items()
        }
        own = None if labels is None else _labels(entries, labels)
        found = {target: _events(entries, own, target) for target in targets}
        return cls(own, groups, found, before, after, epochs)


def spans_as_labels(spans: Iterable[tuple[int, int | None, str]], count: int) -> pd.Categorical:
    """Label ``count`` samples from (start, stop, label); without a stop, until the next starts."""
    codes, names = np.full(count, -1, np.int32), dict[str, int]()
    ordered = sorted(spans, key=lambda span: span[0])
    following = [span[0] for span in ordered[1:]] + [count]
    for (start, stop, label), then in zip(ordered, following, strict=False):
        stop = then if stop is None else stop
        codes[max(start, 0) : max(stop, 0)] = names.setdefault(label, len(names))
    return pd.Categorical.from_codes(codes, list(names))


def _labels(entries: Sequence[Entry], given: Any) -> list[pd.Categorical]:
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
        start, length = entry.index_of(marker), round(marker.duration * entry.record.rate)
        spans.append((start, start + length if length > 1 else None, marker.label))
    return spans_as_labels(spans, entry.record.n_samples)


def _events(
    entries: Sequence[Entry], labels: list[pd.Categorical] | None, target: str
) -> list[list[int]] | int:
    kind, colon, name = target.partition(":")
    if kind == "state" and name.isascii() and name.isdigit():
        return int(name[:18])
    if kind == "label" and colon:
        if labels is None:
            raise InputError(f"aligning on {target!r} needs labels; give them too")
        found = [_onsets(one, name) for one in labels]
    elif target in _KINDS:
        found = [[e.index_of(x) for x in e.record.events if x.kind == target] for e in entries]
    else:
        pattern = name if kind == "marker" else target
        found = [
            [e.index_of(m) for m in e.record.markers if _fits(m.label, pattern)] for e in entries
        ]
        if target in TRIALS and not any(found):  # A marker of that name comes first.
            found = [entry.trials(target) for entry in entries]
    if not any(found):
        kinds = {event.kind for entry in entries for event in entry.record.events}
        offer = [kind for kind in _KINDS if kind in kinds] + ["state:N"]
        offer += [name for name in TRIALS if any(entry.trials(name) for entry in entries)]
        offer += sorted({f"label:{name}" for one in labels or () for name in one.categories})
        offer += sorted({marker.label for entry in entries for marker in entry.record.markers})
        raise InputError(f"nothing to align on matches {target!r}; there are {listed(offer, 20)}")
    return found


def _fits(label: str, pattern: str) -> bool:
    return label == pattern or fnmatchcase(label, pattern)


def _onsets(labels: pd.Categorical, pattern: str) -> list[int]:
    wanted = [code for code, name in enumerate(labels.categories) if _fits(str(name), pattern)]
    inside = np.isin(labels.codes, wanted)
    return (np.flatnonzero(inside[1:] & ~inside[:-1]) + 1).tolist()
