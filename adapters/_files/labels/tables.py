"""Reads tables of labels: one label a line for each sample, or a row for each span."""

import re
from collections.abc import Sequence
from datetime import datetime
from itertools import chain

import numpy as np

from streamlls._base.arrays import Floats
from streamlls._base.errors import InputError
from streamlls._base.words import counted, listed
from streamlls._signal.roles import TIME_UNITS, words
from streamlls.adapters._files.formats import delimited, pandas_files
from streamlls.adapters._files.identify import identify
from streamlls.adapters._files.labels.annotations import Span
from streamlls.adapters._files.names import unit_in
from streamlls.adapters._files.options import SECONDS, Options
from streamlls.adapters._files.tables.dates import DateReader, is_date
from streamlls.adapters._files.tables.table import Findings
from streamlls.adapters._files.text.cells import numbers, split, tidy
from streamlls.adapters._files.text.dialect import is_comment
from streamlls.adapters._files.text.line_filter import LineFilter
from streamlls.adapters._files.text.lines import Text, batches, find_encoding
from streamlls.adapters._files.text.rows import TextTable

_ENDLESS = {"inf", "+inf", "infinity", "end"}
_NO_LABEL = {"", "n/a", "nan"}
_UNIT = rf"( time)?( (in )?({'|'.join(TIME_UNITS.values())}))?"
# Patterns for the name of each column, in order of preference.
_COLUMNS = {
    "onset": (f"onset{_UNIT}", f"(start|begin|from){_UNIT}", f"time{_UNIT}"),
    "duration": (f"(duration|dur){_UNIT}", f"length ({TIME_UNITS['s']}|{TIME_UNITS['ms']})"),
    "stop": (f"(offset|stop|end|finish|to){_UNIT}",),
    "label": (
        *("labels?", "trial type", "behaviou?r"),
        *("annotation|state|stage|class|event", "description", "event type", "value"),
    ),
}
# The label of every row of a table that has only onsets and durations, as BIDS allows.
_UNNAMED = "event"
_SUBJECT = "(subject|participant|animal|individual|mouse|rat)( (id|name|number))?"
_REACH = 50  # How many lines may come before the labels.
_NEEDS = (
    "it has several columns, so it needs a header with onset (in seconds), label or trial_type, "
    "and perhaps duration or stop; or else one column, with one label for each sample"
)


def read_table(
    path: str, options: Options, count: int, began: datetime | None, notes: list[str]
) -> list[Span] | np.ndarray:
    """Return a file's spans, or its labels for ``count`` samples, with None where there is none.

    Onsets that are dates, as in MNE's CSV files, count from when the recording ``began``.
    """
    text: Text = path
    if identify(path)[0] == "pandas_files":
        text, options = pandas_files.as_text(path), pandas_files.as_written(options)
    encoding = options.encoding or find_encoding(text)
    *lines, last = chain.from_iterable(batches(text, encoding, notes))
    lines += [last] * bool(last)
    if not any(_is_header(line) for line in lines[:_REACH]):
        first = next((line for line in lines if line.strip() and not is_comment(line)), "")
        if any(len(split(first, separator)) > 1 for separator in ",;\t"):
            raise InputError(_NEEDS)
        return _one_a_line(lines, count)
    heading = next(at for at, line in enumerate(lines) if _is_header(line))
    if not any(line.strip() for line in lines[heading + 1 :]):
        notes.append("It has a header and no labels.")
        return []
    table, header = delimited.text_table(text, options)
    found = {role: _column(table.names, forms) for role, forms in _COLUMNS.items()}
    findings = Findings(notes=notes)
    notes += header.notes
    batched = [
        (at, table.split(at, rows, findings)) for at, rows in LineFilter(table, findings).rows()
    ]
    rows = [
        (place, row) for at, own in batched for place, row in zip(at, own, strict=True) if any(row)
    ]
    for form in (_SUBJECT, "observation id"):
        _check_one(table.names, form, [row for _, row in rows])
    channel = _column(table.names, ["channel"])
    if channel is not None and len({row[channel] for _, row in rows}) > 1:
        notes.append("The labels name single channels, but each label is applied to all channels.")
    if found["label"] is None and None in (found["onset"], found["duration"]):
        raise InputError(
            f"line {table.start:,}, above the first row of numbers, is neither a row of labels nor "
            "a usable header. A header needs a label column, or both onset and duration"
        )
    if found["onset"] is None and len(rows) != count:
        raise InputError(_NEEDS)
    labels = [
        _UNNAMED if found["label"] is None else _label(row[found["label"]]) for _, row in rows
    ]
    if found["onset"] is None:
        return np.array([label or None for label in labels], object)
    unit = unit_in(table.names[found["onset"]]) or "s"
    onsets, durations, stops = (
        _seconds(table, found[role], rows, unit, began, needed=role == "onset")
        for role in ("onset", "duration", "stop")
    )
    lengths = np.where(np.isnan(durations), stops - onsets, durations)
    if (lengths < 0).any():
        raise InputError(f"line {rows[int((lengths < 0).argmax())][0]:,} ends before it begins")
    spans = list(map(Span, onsets.tolist(), lengths.tolist(), labels))
    if (column := _column(table.names, ["behaviou?r type|status"])) is None:
        return spans
    kinds = [tidy(row[column]) for _, row in rows]
    capitals = [kind.upper() for kind in kinds]
    return _paired(spans, capitals if {"START", "STOP"} <= {*capitals} else kinds, notes)


def _check_one(names: Sequence[str], form: str, rows: list[list[str]]) -> None:
    """Refuse a table that scores several animals or recordings, whose labels would be mixed."""
    if (column := _column(names, [form])) is None:
        return
    if len(found := sorted({tidy(row[column]) for row in rows} - {"", "No focal subject"})) > 1:
        raise InputError(
            f"its column {names[column]!r} has {listed(found, 6)}, and labels are of one subject "
            "in one recording. Save each one's rows as a file of their own"
        )


def _paired(spans: list[Span], kinds: list[str], notes: list[str]) -> list[Span]:
    """Merge BORIS's START and STOP rows into spans, and drop its POINT events."""
    paired, started = list[Span](), dict[str, list[int]]()
    for span, kind in zip(spans, kinds, strict=True):
        if kind == "STOP":
            if not started.get(span.label):
                raise InputError(
                    f"{span.label!r} stops at {span.onset:g} s, but no START row comes before that"
                )
            at = started[span.label].pop(0)
            paired[at] = paired[at]._replace(duration=span.onset - paired[at].onset)
        elif kind != "POINT":
            started.setdefault(span.label, []).append(len(paired))
            paired.append(span)
    if points := kinds.count("POINT"):
        notes.append(f"Left out {counted(points, 'point event')}, since labels need a length.")
    return paired


def _is_header(line: str) -> bool:
    """Whether a line is a header that names a column of labels, or onsets and durations."""
    rows = (split(line[:2000].lstrip("#% "), separator) for separator in ",;\t| ")
    named = [
        [_column(row, forms) is not None for forms in _COLUMNS.values()]
        for row in rows
        if len(row) > 1
    ]
    separated = re.search(r"[,;\t|]", line)
    return any(
        (label and (onset or separated)) or (onset and duration and separated)
        for onset, duration, _, label in named
    )


def _column(names: Sequence[str], forms: Sequence[str]) -> int | None:
    fitting = (
        at for form in forms for at, name in enumerate(names) if re.fullmatch(form, words(name))
    )
    return next(fitting, None)


def _label(cell: str) -> str:
    return "" if tidy(cell).lower() in _NO_LABEL else tidy(cell)


def _one_a_line(lines: list[str], count: int) -> np.ndarray:
    spare = max(0, len(lines) - count)
    while spare and not lines[-1].strip():
        lines, spare = lines[:-1], spare - 1
    labels = [_label(split(line, "\0")[0] if line else "") for line in lines]
    above = [line for line in labels[:spare] if line and not is_comment(line)]
    if spare < _REACH and len(above) <= 1 and not set(above) & set(labels[spare:]):
        del labels[:spare]  # Comments and a heading.
    return np.array([label or None for label in labels], object)


def _seconds(
    table: TextTable,
    column: int | None,
    rows: list[tuple[int, list[str]]],
    unit: str,
    began: datetime | None,
    needed: bool,
) -> Floats:
    if column is None or not rows:
        return np.full(len(rows), np.nan)
    cells = [row[column] for _, row in rows]
    if not is_date(cells[0]):
        endless = [not needed and tidy(cell).lower() in _ENDLESS for cell in cells]
        values, bad = numbers(
            ["0" if end else c for c, end in zip(cells, endless, strict=True)], table.decimal
        )
        values[endless] = np.inf
        values *= SECONDS[unit_in(table.names[column]) or unit]
    elif short := next((cell for cell in cells if re.fullmatch(r"\d+:\d\d", cell.strip())), None):
        raise InputError(f"{short!r} may count minutes or hours; write seconds, or h:mm:ss")
    else:
        values, bad = DateReader(None).column(cells)
        if values[0] > 1e8:
            if began is None:
                raise InputError(
                    f"{table.names[column]} holds dates, and the recording states none; "
                    "it needs seconds from the first sample"
                )
            values -= began.timestamp()
    faulty = ~np.isfinite(values) & needed
    if bad is not None or faulty.any():
        place = rows[int(faulty.argmax()) if bad is None else bad][0]
        wanted = (
            "an onset in seconds and a label" if needed else f"{table.names[column]!r} in seconds"
        )
        raise InputError(f"line {place:,} needs {wanted}")
    return values
