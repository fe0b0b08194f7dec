"""EDF and BDF files.

MNE reads the samples. It would resample slower signals to the fastest, and join the records of a
discontinuous file as if no time had passed, so the header and the annotations are read here.
"""

import os
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from streamlls._base.arrays import Floats
from streamlls._base.errors import InputError, require
from streamlls._base.words import listed
from streamlls._signal.events import Marker
from streamlls.adapters._files.errors import cut_short
from streamlls.adapters._files.formats import mne_raw
from streamlls.adapters._files.options import Options
from streamlls.adapters._files.series import Block, Candidate, Series, block_rows, dimensions
from streamlls.adapters._files.timing import placed

_ANNOTATIONS = ("EDF Annotations", "BDF Annotations")
_ONSET = re.compile(rb"([+-]\d+(?:\.\d*)?)(?:\x15(\d+(?:\.\d*)?))?")


@dataclass(frozen=True, kw_only=True)
class _Header:
    """``counts`` has each signal's samples in a record, which lasts ``seconds``."""

    path: str
    sample_bytes: int
    labels: list[str]
    counts: list[int]
    records: int
    seconds: float
    discontinuous: bool
    unfinished: bool


def candidates(path: str, options: Options) -> list[Candidate]:
    """Return the signals of each sampling rate as a series; the fullest is the default."""
    header = _header(path)
    groups: dict[int, list[str]] = {}
    for label, count in zip(header.labels, header.counts, strict=True):
        if label not in _ANNOTATIONS and count and header.seconds:
            groups.setdefault(count, []).append(label)
    if not groups:
        raise InputError(
            "it holds annotations but no signals, as a hypnogram does. "
            "Pass the recording that they belong to"
        )
    fullest = max(groups, key=lambda count: (count * len(groups[count]), count))
    return [
        Candidate(
            name=_key(header, count) if len(groups) > 1 else "",
            summary=f"{dimensions((count * header.records, len(labels)))}: {listed(labels, 4)}",
            load=partial(_load, header, count, options),
            rank=1 + (count == fullest),
        )
        for count, labels in groups.items()
    ]


def _key(header: _Header, count: int) -> str:
    return f"{count / header.seconds:g}Hz"


def _header(path: str) -> _Header:
    size = os.path.getsize(path)
    with open(path, "rb") as file:
        fixed = file.read(256).replace(b"\0", b" ")
        if not fixed.startswith((b"0 ", b"\xffBIOSEMI")) or not fixed[252:].strip().isdigit():
            raise ValueError("it does not begin with an EDF or BDF header")
        signals = int(fixed[252:])
        start = 256 * (1 + signals)
        if size < start:
            raise cut_short(size, start)
        fields = file.read(256 * signals)
    counts = [int(fields[216 * signals + 8 * i :][:8].strip(b" \0")) for i in range(signals)]
    sample_bytes = 3 if fixed[0] == 255 else 2
    record, stated = sample_bytes * sum(counts), int(fixed[236:244])
    if size < start + stated * record:
        raise cut_short(size, start + stated * record)
    return _Header(
        path=path,
        sample_bytes=sample_bytes,
        labels=[fields[16 * i : 16 * i + 16].strip().decode("latin-1") for i in range(signals)],
        counts=counts,
        records=(size - start) // max(1, record),
        seconds=float(fixed[244:252]),
        discontinuous=fixed[195:197] == b"+D",
        unfinished=size >= start + (stated + 1) * record,
    )


def _load(header: _Header, count: int, options: Options) -> Series:
    others = [
        (label, other)
        for label, other in zip(header.labels, header.counts, strict=True)
        if other != count and label not in _ANNOTATIONS
    ]
    suffix = ".bdf" if header.sample_bytes == 3 else ".edf"
    if not header.path.lower().endswith(suffix):
        raise InputError(f"this is {suffix[1:].upper()} data. Rename it to end in {suffix}")
    reader = getattr(require("mne", "formats").io, f"read_raw_{suffix[1:]}")
    exclude = [label for label, _ in others]
    signals = mne_raw.opened(reader, header.path, exclude=exclude, encoding="latin-1")
    series = mne_raw.as_series(signals)
    for column, (label, other) in enumerate(others, len(series.columns)):
        key = _key(header, other)
        series.columns = [*series.columns, label]
        series.left_out[column] = f"at {key}"
        series.faults[column] = f"{label} has another rate. Pass --key {key} to read it"
    if header.unfinished:
        series.notes.append("The header undercounts the records; all that are whole were read.")
    onsets, markers = _annotations(header)
    period = header.seconds / count
    jumps = np.flatnonzero(np.abs(np.diff(onsets) - header.seconds) > period / 2) + 1
    rows = np.array([0, *jumps]) * count
    times = partial(_times, rows, onsets[[0, *jumps]], period)
    step = block_rows(1)
    spans = (
        times(row, min(step, series.n_samples - row)) for row in range(0, series.n_samples, step)
    )
    markers = placed(markers, spans, period)
    mne_raw.blank(series, signals, markers)
    if len(jumps):
        series.breaks, series.blocks = rows[1:].tolist(), partial(_timed, series.blocks, times)
        triggers = [replace(m, time=float(times(m.index or 0, 1)[0])) for m in series.markers]
        series.markers = triggers + markers
    else:
        stretch = 1 / (period * options.rate) if options.rate else 1
        series.markers = [*series.markers, *(replace(m, time=m.time * stretch) for m in markers)]
    return series


def _annotations(header: _Header) -> tuple[Floats, list[Marker]]:
    """Return each record's onset, and the annotations, in seconds from the first sample."""
    edges = np.cumsum([0, *header.counts]) * header.sample_bytes
    spans = [edges[i : i + 2] for i, label in enumerate(header.labels) if label in _ANNOTATIONS]
    onsets = np.arange(header.records, dtype=np.float64) * header.seconds
    found: list[tuple[float, float, bytes]] = []
    origin = 0.0
    with open(header.path, "rb", buffering=0) as file:
        for record in range(header.records if spans else 0):
            for start, stop in spans:
                file.seek(256 * (1 + len(header.labels)) + record * edges[-1] + start)
                entries = list(_entries(file.read(stop - start)))
                if entries and start == spans[0][0] and not entries[0][2]:
                    origin = origin if record else entries[0][0]
                    if header.discontinuous:
                        onsets[record] = entries[0][0] - origin
                found += [entry for entry in entries if entry[2]]
    return onsets, [
        Marker(label=_decoded(text), time=onset - origin, duration=duration)
        for onset, duration, text in found
    ]


def _entries(data: bytes) -> Iterator[tuple[float, float, bytes]]:
    """Yield (onset, duration, text); a record's own onset comes first, with no text."""
    for entry in data.rstrip(b"\0").split(b"\0"):
        onset, duration, fresh = None, 0.0, True
        for field in entry.split(b"\x14")[:-1]:
            if fresh and (stamp := _ONSET.fullmatch(field)):
                onset, duration, fresh = float(stamp[1]), float(stamp[2] or 0), False
            elif onset is not None:
                yield onset, duration, field
                # Nihon Kohden leaves out the zero that should end the record's own entry.
                fresh = not field


def _decoded(text: bytes) -> str:
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("latin-1")


def _times(starts: np.ndarray, onsets: Floats, period: float, first: int, count: int) -> Floats:
    """Return the times of ``count`` rows, given where and when each unbroken run starts."""
    rows = np.arange(first, first + count)
    runs = np.searchsorted(starts, rows, side="right") - 1
    return onsets[runs] + (rows - starts[runs]) * period


def _timed(
    blocks: Callable[[list[int]], Iterator[Block]],
    times: Callable[[int, int], Floats],
    columns: list[int],
) -> Iterator[Block]:
    row = 0
    for samples, _ in blocks(columns):
        yield samples, times(row, len(samples))
        row += len(samples)
