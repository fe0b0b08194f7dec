"""Reads files of labels for recordings."""

import os
from collections.abc import Sequence
from datetime import datetime
from typing import Any

import numpy as np

from streamlls._base.disk.database import is_log
from streamlls._base.errors import InputError, warn
from streamlls.adapters._files.errors import reading
from streamlls.adapters._files.labels.annotations import Span, read_annotations
from streamlls.adapters._files.labels.tables import read_table
from streamlls.adapters._files.options import Options
from streamlls.offline._logs.entry import Entry
from streamlls.offline._logs.labels import Tell, as_labels, placed


def read_labels(
    paths: Sequence[str] | None,
    entries: Sequence[Entry],
    options: Options | None = None,
    tell: Tell = warn,
) -> Any:
    """Return the ``labels`` of `Analysis.report`, and ``tell`` any notes on how they were read."""
    options = options or Options()
    if paths is None or list(paths) == ["markers"]:
        return paths and "markers"
    if len(paths) == len(entries):
        return [
            _read(path, [entry], options, tell) for path, entry in zip(paths, entries, strict=True)
        ]
    if len(paths) > 1:
        raise InputError(
            f"there are {len(paths)} files of labels for {len(entries)} recordings; give one for "
            "each, in order, or one with all their samples in a row"
        )
    return _read(paths[0], entries, options, tell)


def read_label_file(
    path: str, count: int, began: datetime | None, options: Options, tell: Tell
) -> list[Span] | np.ndarray:
    """Return a file's spans, or its label for each of ``count`` samples.

    ``began`` is when the recording began, if that is known.
    """
    if not os.path.isfile(path):
        raise InputError(f"there is no file of labels at {path}")
    if is_log(path):
        raise InputError(f"cannot read labels from {path}, which is a log; 'markers' takes its own")
    try:
        with open(path, "rb") as file:
            if file.read(6) == b"\x93NUMPY":
                return _array(np.load(path, allow_pickle=False))
    except (ValueError, EOFError) as error:
        raise InputError(
            f"cannot read labels from {path} ({error}); save one number or string a sample"
        ) from None
    notes: list[str] = []
    with reading(f"cannot read labels from {path}"):
        spans = read_annotations(path, began, notes)
        found = read_table(path, options, count, began, notes) if spans is None else spans
    for note in dict.fromkeys(notes):
        tell(note)
    return found


def _read(path: str, entries: Sequence[Entry], options: Options, tell: Tell) -> Any:
    def note(text: str) -> None:
        tell(f"{path}: {text}")

    count = sum(entry.record.n_samples for entry in entries)
    found = read_label_file(path, count, entries[0].record.began, options, note)
    if not isinstance(found, list):
        return found
    if len(entries) > 1:
        raise InputError(f"{path} has onsets for one recording; give a file for each")
    return as_labels(placed(found, entries[0].clock, count, note), count)


def _array(values: Any) -> Any:
    if values.dtype.kind not in "biufUS" or np.squeeze(values).ndim > 1:
        raise ValueError(f"it holds {values.dtype} of shape {values.shape}")
    values = values.ravel().astype({"S": str, "U": str, "f": float}.get(values.dtype.kind, int))
    whole = (
        values.dtype.kind == "f"
        and np.array_equal(values, values.round())
        and np.isfinite(values).all()
    )
    return values.astype(int) if whole else values
