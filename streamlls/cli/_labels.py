"""Reads the files of ``analyze --labels``."""

import csv
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from streamlls._base.errors import InputError
from streamlls.offline._logs.entry import Entry
from streamlls.offline._logs.labels import spans_as_labels

_NO_LABEL = {"", "n/a", "nan"}


def read_labels(paths: Sequence[str] | None, entries: Sequence[Entry]) -> Any:
    """Return the ``labels`` of `Analysis.report`."""
    if paths is None or list(paths) == ["markers"]:
        return paths and "markers"
    if len(paths) == len(entries):
        return [_read(Path(path), [entry]) for path, entry in zip(paths, entries, strict=True)]
    if len(paths) > 1:
        raise InputError(
            f"there are {len(paths)} files of labels for {len(entries)} recordings; give one for "
            "each, in order, or one with all their samples in a row"
        )
    return _read(Path(paths[0]), entries)


def _read(path: Path, entries: Sequence[Entry]) -> Any:
    if not path.is_file():
        raise InputError(f"there is no file of labels at {path}")
    with open(path, "rb") as file:
        start = file.read(6)
    try:
        if start == b"\x93NUMPY":
            return _array(np.load(path, allow_pickle=False))
        utf16 = start[:2] in (b"\xff\xfe", b"\xfe\xff")
        lines = path.read_text("utf-16" if utf16 else "utf-8-sig").splitlines() or [""]
        rows = list(csv.reader(lines, delimiter=max(",\t;", key=lines[0].count)))
    except (ValueError, EOFError, csv.Error) as error:
        raise InputError(
            f"cannot read labels from {path} ({error}); save them as UTF-8 text, or as NPY "
            "with one number or string a sample"
        ) from None
    if len(rows[0]) > 1:
        return _spans(path, rows, entries)
    texts = [",".join(row).strip() for row in rows]
    if (
        len(texts) == sum(entry.record.n_samples for entry in entries) + 1
        and texts.count(texts[0]) == 1
    ):
        del texts[0]  # A heading.
    return np.array([None if text.lower() in _NO_LABEL else text for text in texts], object)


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


def _spans(path: Path, rows: list[list[str]], entries: Sequence[Entry]) -> Any:
    header = [name.strip().lower() for name in rows[0]]
    column = next((name for name in ("label", "trial_type") if name in header), None)
    if column is None or "onset" not in header:
        raise InputError(
            f"{path} has several columns, so it needs a header with onset (in seconds), label or "
            "trial_type, and perhaps duration; or else keep one column, with a label a sample"
        )
    if len(entries) > 1:
        raise InputError(f"{path} has onsets for one recording; give a file for each")
    record, spans = entries[0].record, []
    for line, row in enumerate(rows[1:], 2):
        cells = {name: text.strip() for name, text in zip(header, row, strict=False)}
        if not any(cells.values()):
            continue
        try:
            onset, duration = float(cells["onset"]), cells.get("duration", "")
            seconds = 0.0 if duration.lower() in _NO_LABEL else float(duration)
            first = math.ceil(onset * record.rate - 1e-6)
            last = math.ceil((onset + seconds) * record.rate - 1e-6) if seconds else None
            spans.append((first, last, "" if cells[column].lower() in _NO_LABEL else cells[column]))
        except (ValueError, KeyError, OverflowError):
            raise InputError(
                f"line {line} of {path} needs an onset in seconds and a label"
            ) from None
    return spans_as_labels(spans, record.n_samples)
