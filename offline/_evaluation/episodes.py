"""Turns a user's labels, in any form, into each recording's episodes and unscored spans."""

import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from fnmatch import fnmatchcase
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from streamlls._base.arrays import runs
from streamlls._base.errors import InputError, option
from streamlls._base.words import counted, listed
from streamlls._signal.recording import Recording
from streamlls.adapters._files.labels.annotations import Span, of_mne
from streamlls.adapters._files.options import Options
from streamlls.offline._logs.label_files import read_label_file
from streamlls.offline._logs.labels import Mark, Tell, is_bad, of_markers, per_recording, placed
from streamlls.offline._scoring.matching import Tolerances, Truth, merged, spans_of
from streamlls.offline._states.given import is_label
from streamlls.offline._time.time_map import TimeMap

# What a sample without a label is marked as, where labels are given for each sample.
_UNLABELLED = "\0"


class Targets(NamedTuple):
    """The labels that mark episodes, and each recording's episodes and unscored spans."""

    labels: list[str]
    truths: list[Truth]


def marks_of(
    labels: Any, recordings: Sequence[Recording], clocks: Sequence[TimeMap], tell: Tell
) -> list[list[Mark]]:
    """Turn the ``labels`` argument of `evaluate` into a list of marks for each recording."""
    if labels is None or (isinstance(labels, str) and labels == "markers"):
        if not any(one.markers for one in recordings):
            raise InputError(f"the recordings hold no markers; give {option('labels')}")
        labels = ["markers"] * len(recordings)
    if not _is_one_each(labels, len(recordings)):
        labels = [labels]
    if len(labels) != len(recordings):
        raise InputError(
            f"there are labels for {len(labels)} of {counted(len(recordings), 'recording')}; "
            "give them once for each, in the same order"
        )
    return [_marks(*own, tell) for own in zip(labels, recordings, clocks, strict=True)]


def targets_of(
    marks: Sequence[list[Mark]],
    recordings: Sequence[Recording],
    target: Any,
    ignore: Any,
    tolerances: dict[str, float | None],
    tell: Tell,
) -> Targets:
    """Find the target's episodes. All other time is background, unless it is to be ignored."""
    names = sorted({mark.label for own in marks for mark in own} - {_UNLABELLED})
    wanted = _only_target(names) if target is None else _matching(target, names, "target", tell)
    unscored = {*_matching(ignore, names, "ignore", tell), *filter(is_bad, names)} - {*wanted}
    if unscored:
        tell(f"Spans labelled {listed(sorted(unscored), 8)} are not scored.")
    # Unlabelled samples are unscored, unless only episodes have labels: then they are the
    # background.
    if {*names} - {*wanted}:
        unscored.add(_UNLABELLED)
        if blank := sum(b - a for own in marks for a, b, label in own if label == _UNLABELLED):
            share = blank / sum(one.n_samples for one in recordings)
            tell(f"{share:.0%} of the samples have no label, so they are not scored as background.")
    rate = recordings[0].rate
    lengths = [
        (stop - start) / recording.rate
        for own, recording in zip(marks, recordings, strict=True)
        for start, stop in merged(mark[:2] for mark in own if mark.label in wanted)
    ]
    limits = Tolerances.suiting(float(np.median(lengths or [np.inf])), rate, **tolerances)
    if instants := sum(a == b and label in wanted for own in marks for a, b, label in own):
        tell(
            f"{counted(instants, 'episode')} without a length: each is taken to last "
            f"{limits.within:g} s, which {option('within')} sets."
        )
    truths = []
    for own, recording in zip(marks, recordings, strict=True):
        count, brief = recording.n_samples, max(1, round(limits.within * recording.rate))
        inside, aside = np.zeros((2, count), bool)
        for start, stop, label in own:
            if label in wanted:
                inside[max(start, 0) : max(stop if stop > start else start + brief, 0)] = True
            elif label in unscored:
                aside[max(start, 0) : max(stop, 0)] = True
        spans = spans_of(inside), spans_of(aside & ~inside)
        truths.append(Truth(*spans, 0, count, recording.rate, limits))
    return Targets(wanted, truths)


def _is_one_each(labels: Any, count: int) -> bool:
    """Whether this is a list with an item for each recording, and not one recording's labels."""
    if not isinstance(labels, list | tuple) or not len(labels):
        return False
    first = labels[0]
    if isinstance(first, str):  # Paths, or else a label for each sample.
        return len(labels) == count or os.path.exists(first)
    is_span = isinstance(first, list | tuple) and len(first) == 2 and np.isscalar(first[0])
    return not (first is None or np.isscalar(first) or is_span)


def _marks(given: Any, recording: Recording, clock: TimeMap, tell: Tell) -> list[Mark]:
    is_path, mne = isinstance(given, str | os.PathLike), sys.modules.get("mne")
    whose = os.fspath(given) if is_path and given != "markers" else recording.name

    def note(text: str) -> None:
        tell(f"{whose}: {text}")

    count = recording.n_samples
    if is_path and (given == "markers" or _is_same_file(whose, recording.source)):
        return of_markers(recording, clock, note, lasting=False)
    if is_path:
        given = read_label_file(whose, count, recording.began, Options(), note)
    elif mne and isinstance(given, mne.Annotations):
        notes: list[str] = []
        given = of_mne(given, recording.began, notes)
        for text in notes:
            note(text)
    elif isinstance(given, pd.DataFrame):  # It is read as the same table in a file would be.
        with TemporaryDirectory() as folder:
            given.to_csv(path := os.path.join(folder, "labels.csv"), index=False)
            given = read_label_file(path, count, recording.began, Options(), note)
    elif isinstance(given, list | tuple | np.ndarray) and len(given) and np.ndim(given[0]):
        given = [Span(start, stop - start, "episode") for start, stop in _seconds(given)]
    if isinstance(given, list) and all(isinstance(span, Span) for span in given):
        if unnamed := sum(not span.label for span in given):
            note(f"{counted(unnamed, 'row')} without a label count as background.")
        return [mark for mark in placed(given, clock, count, note) if mark.label]
    try:
        [labels] = per_recording([given], [count])
    except InputError as error:
        raise InputError(f"{whose}: {error}") from None
    return _of_samples(labels)


def _is_same_file(path: str, other: str) -> bool:
    return os.path.exists(path) and os.path.exists(other) and os.path.samefile(path, other)


def _seconds(spans: Any) -> list[list[float]]:
    values = np.asarray(spans if all(np.shape(one) == (2,) for one in spans) else None)
    sound = values.dtype.kind in "fiu" and np.isfinite(values).all()
    if not sound or (values[:, 1] < values[:, 0]).any():
        raise InputError("episodes must be pairs of seconds, each a start and then its stop")
    return list(values.astype(float).tolist())


def _of_samples(labels: pd.Categorical) -> list[Mark]:
    names = [_text(one) if is_label(one) else _UNLABELLED for one in labels.categories.tolist()]
    codes, names = labels.codes, [*names, _UNLABELLED]
    return [Mark(start, stop, names[codes[start]]) for start, stop, _ in runs(codes)]


def _text(label: Any) -> str:
    """Return a label as text, in which 1, 1.0, "1.0" and True are the same."""
    text = label.decode(errors="replace") if isinstance(label, bytes) else str(label)
    with suppress(ValueError):
        if not text.isdigit() and (value := float(label)).is_integer():
            return f"{value:.0f}"
    return text


def _only_target(names: list[str]) -> list[str]:
    plain = [name for name in names if not is_bad(name) and name != "0"]
    if len(plain) > 1:
        raise InputError(
            f"say which label marks the episodes, with {option('target')}: {listed(plain, 20)}"
        )
    return plain


def _matching(given: Any, names: list[str], role: str, tell: Tell) -> list[str]:
    """Return the labels that match some names or globs, which may be separated by commas."""
    items = given if isinstance(given, list | tuple) else [] if given is None else [given]
    found, unmatched = list[str](), list[str]()
    for text in (item if item in names else _text(item) for item in items):
        for pattern in [text] if text in names else text.split(","):
            # WFDB files write rhythms with a leading bracket, as in "(AFIB", so users often type
            # it.
            exact = [name for name in names if name in (pattern, pattern.removeprefix("("))]
            found += (own := exact or [name for name in names if fnmatchcase(name, pattern)])
            unmatched += [pattern] * (not own)
    if unmatched and names:
        message = f"no label matches {option(role, ','.join(unmatched))}; there are "
        if role == "target" and not found:
            raise InputError(message + listed(names, 20))
        tell(f"{message[0].upper()}{message[1:]}{listed(names, 20)}.")
    return list(dict.fromkeys(found))
