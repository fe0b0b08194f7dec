"""EDF and BDF files.

MNE reads the samples. It would resample slower signals to the fastest, and join the records of a
discontinuous file as if no time had passed, so the header and the annotations are read here.
"""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from streamlls._base.arrays import Floats
from streamlls._base.errors import InputError, option, require
from streamlls._base.words import listed
from streamlls._signal.events import Marker
from streamlls.adapters._files.errors import cut_note, cut_short
from streamlls.adapters._files.formats.eeg import mne_raw
from streamlls.adapters._files.formats.eeg.particulars import decoded
from streamlls.adapters._files.options import Options
from streamlls.adapters._files.series import Candidate, Series, dimensions
from streamlls.adapters._files.timing import in_runs

_ANNOTATIONS = ("EDF Annotations", "BDF Annotations")
_ONSET = re.compile(rb"([+-]\d+(?:\.\d*)?)(?:\x15(\d+(?:\.\d*)?))?")


@dataclass(frozen=True, kw_only=True)
class _Header:
    """The parts of an EDF or BDF header that are needed here.

    ``counts`` is the number of samples of each signal in one data record, which lasts ``seconds``.
    ``records`` is the number of complete records in the file, and ``stated`` the number that the
    header claims, or -1 if it was left unknown.
    """

    path: str
    sample_bytes: int
    labels: list[str]
    units: list[str]
    counts: list[int]
    records: int
    seconds: float
    discontinuous: bool
    stated: int


def candidates(path: str, options: Options) -> list[Candidate]:
    """Return one series for each sampling rate. The one with the most values is the default."""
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


def annotations(path: str) -> list[Marker]:
    """Return a file's annotations, even if it has no signals, in seconds from its start."""
    return _annotations(_header(path))[1]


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
    if size < start + record:
        raise cut_short(size, start + max(1, stated) * record)
    return _Header(
        path=path,
        sample_bytes=sample_bytes,
        labels=[fields[16 * i : 16 * i + 16].strip().decode("latin-1") for i in range(signals)],
        units=[
            fields[96 * signals + 8 * i :][:8].strip().decode("latin-1") for i in range(signals)
        ],
        counts=counts,
        records=(size - start) // max(1, record),
        seconds=float(fixed[244:252]),
        discontinuous=fixed[195:197] == b"+D",
        stated=stated,
    )


def _load(header: _Header, count: int, options: Options) -> Series:
    suffix = ".bdf" if header.sample_bytes == 3 else ".edf"
    if not header.path.lower().endswith(suffix):
        raise InputError(f"this is {suffix[1:].upper()} data. Rename it to end in {suffix}")
    reader = getattr(require("mne", "formats").io, f"read_raw_{suffix[1:]}")
    signals = [at for at, label in enumerate(header.labels) if label not in _ANNOTATIONS]
    others = [at for at in signals if header.counts[at] != count]
    raw = mne_raw.opened(reader, header.path, encoding="latin-1")[0]
    # Signals of different rates may share a label, so use the unique names that MNE gives them.
    names = dict(zip(signals, raw.ch_names, strict=True))
    if others:
        apart = {"exclude": [names[at] for at in others], "exclude_after_unique": True}
        raw = mne_raw.opened(reader, header.path, encoding="latin-1", **apart)[0]
    series = mne_raw.as_series(raw, int(raw.n_times))
    # MNE converts microvolts and millivolts to volts, and leaves other units as they are.
    stated = [header.units[at] for at in (*(at for at in signals if at not in others), *others)]
    series.units = ["V" if unit in ("uV", "µV", "\x83\xcaV", "mV") else unit for unit in stated]
    series.types = [*series.types, *[""] * len(others)]
    for column, at in enumerate(others, len(series.columns)):
        key = _key(header, header.counts[at])
        series.columns = [*series.columns, names[at]]
        series.left_out[column] = f"at {key}"
        series.faults[column] = (
            f"{names[at]} has another rate. Pass {option('key', key)} to read it"
        )
    if header.records < header.stated:
        series.notes.append(cut_note(series.n_samples, header.stated * count))
    elif header.records > header.stated:
        series.notes.append(
            "The file has more data records than its header says; all complete ones were read."
        )
    (onsets, markers), rate, plain = _annotations(header), count / header.seconds, series.blocks
    firsts = [0, *np.flatnonzero(np.abs(np.diff(onsets) - header.seconds) > 0.5 / rate) + 1]
    in_runs(series, [int(first) * count for first in firsts], onsets[firsts].tolist(), markers)
    if len(firsts) == 1:
        stretch, series.blocks = rate / (options.rate or rate), plain
        series.markers = [replace(m, time=m.time * stretch) for m in series.markers]
    mne_raw.blank_bad_spans(series, rate)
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
        Marker(label=decoded(text), time=onset - origin, duration=duration)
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
                # Nihon Kohden omits the zero byte that should end the record's onset entry.
                fresh = not field
