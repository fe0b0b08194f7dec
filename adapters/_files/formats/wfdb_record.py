"""PhysioNet's WFDB records and their annotation files, through the wfdb package."""

import math
import os
import re
from bisect import bisect_left
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from streamlls._base.errors import InputError, require
from streamlls._signal.events import Marker
from streamlls.adapters._files.errors import cut_note
from streamlls.adapters._files.options import Options
from streamlls.adapters._files.series import (
    MAX_MARKERS,
    Block,
    Candidate,
    Series,
    block_rows,
    dimensions,
)

# The label of the time between the annotations [ and ], which mark fibrillation or a seizure.
_BRACKETED = "bracketed"
# The wfdb package loops for ever on any other note that begins with "## ".
_UNKNOWN_DEFINITION = re.compile(
    rb"\xfc## (?!time resolution: \d|annotation type definitions|end of definitions)"
)


def candidates(path: str, options: Options) -> list[Candidate]:
    """Return the one series of the record whose header is ``path``."""
    wfdb, record = require("wfdb", "formats"), _record_name(path)
    header = wfdb.rdheader(record)
    if not header.n_sig:
        raise InputError("this WFDB header lists no signals. Pass the record that has them")
    # Signals stored as differences (format 8), or with no stated length, must be read all at once.
    whole = header.sig_len is None or "8" in getattr(header, "fmt", ())
    first = wfdb.rdrecord(record, sampto=None if whole else 1)
    stated = len(first.p_signal) if whole else header.sig_len
    load = partial(_load, record, first, stated, whole, options)
    return [Candidate(name="", summary=dimensions((stated, first.n_sig)), load=load)]


def annotations(path: str) -> list[Marker]:
    """Return an annotation file's marks, in seconds.

    A rhythm such as ``(VT`` is labelled ``VT`` and lasts until the next, or for ever if it is the
    last. Any other annotation is an instant, labelled with its note or else its symbol.
    """
    content = Path(path).read_bytes()
    if len(content) % 2 or not content.endswith(b"\0\0"):
        raise InputError("it does not end as WFDB annotations do. If it is a copy, copy it again")
    if _UNKNOWN_DEFINITION.search(content) or content.count(b"\xfc## time resolution") > 1:
        raise InputError("it has a note that begins with '## ', which the wfdb package cannot read")
    found = require("wfdb", "formats").rdann(_record_name(path), Path(path).suffix[1:])
    if not found.fs:
        raise InputError(f"its times count samples, and need the rate in {Path(path).stem}.hea")
    marks: list[Marker] = []
    lasting: dict[str, tuple[str, float]] = {}  # The rhythm and the bracket that are open.
    times = (found.sample / found.fs).tolist()
    for time, symbol, note in zip(times, found.symbol, found.aux_note, strict=True):
        note = note.partition("\0")[0].strip()
        kind = "bracket" if symbol in ("[", "]") else "rhythm" if note.startswith("(") else None
        if kind in lasting:
            label, onset = lasting.pop(kind)
            marks.append(Marker(label=label, time=onset, duration=time - onset))
        if kind is None:
            marks.append(Marker(label=note or str(symbol), time=time))
        elif symbol != "]":
            lasting[kind] = _BRACKETED if kind == "bracket" else note[1:], time
    marks += [Marker(label=name, time=onset, duration=math.inf) for name, onset in lasting.values()]
    return sorted(marks, key=lambda mark: mark.time)


def _record_name(path: str) -> str:
    """Return the path without its suffix, refusing one that wfdb would take for a URL or glob."""
    record = os.path.splitext(os.path.abspath(path))[0]
    if special := re.search(r"::|[*?\[]", record):
        raise InputError(f"the wfdb package cannot open a path with {special[0]!r}. Rename it")
    return record


def _load(record: str, first: Any, stated: int, whole: bool, options: Options) -> Series:
    count, rate = stated if whole else _whole_rows(record, stated), float(first.fs)
    series = Series(
        columns=[name or "" for name in first.sig_name],
        n_samples=count,
        blocks=partial(_blocks, record, count, None if whole else block_rows(first.n_sig)),
        units=[unit or "" for unit in first.units],
        rate=rate,
        notes=[cut_note(count, stated)] * (count < stated),
    )
    if any(each > 1 for each in first.samps_per_frame or ()):
        series.notes.append(f"Signals that are faster than {rate:g} Hz are averaged down to it.")
    if os.path.isfile(marked := f"{record}.atr"):
        try:
            marks = annotations(marked)
        except (InputError, IndexError, ValueError) as error:
            marks = []
            why = error if isinstance(error, InputError) else f"it cannot be read ({error})"
            series.notes.append(f"Took no markers from {Path(marked).name}: {why}.")
        if len(marks) > MAX_MARKERS:
            marks = [mark for mark in marks if mark.duration]
            series.notes.append(f"Took no markers from the beats, which are over {MAX_MARKERS:,}.")
        stretch = rate / (options.rate or rate)
        series.markers = [
            Marker(
                label=mark.label,
                time=mark.time * stretch,
                index=row if (row := round(mark.time * rate)) < count else None,
                duration=max(0.0, min(mark.duration, count / rate - mark.time)) * stretch,
            )
            for mark in marks
        ]
    return series


def _whole_rows(record: str, stated: int) -> int:
    """Return how many of the samples that the header states can be read."""

    def fails(row: int) -> bool:
        try:
            require("wfdb", "formats").rdrecord(record, sampfrom=row, sampto=row + 1)
        except (ValueError, IndexError):
            return True
        return False

    return bisect_left(range(stated), True, key=fails) if fails(stated - 1) else stated


def _blocks(record: str, count: int, rows: int | None, columns: list[int]) -> Iterator[Block]:
    """Read ``rows`` at a time, or all at once. Samples that are marked as invalid are NaN."""
    wfdb = require("wfdb", "formats")
    for start in range(0, count, rows or count):
        stop = rows and min(start + rows, count)
        yield wfdb.rdrecord(record, sampfrom=start, sampto=stop).p_signal[:, columns], None
