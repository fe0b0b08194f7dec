"""MNE's ``Raw`` objects, and the FIF and BrainVision files that MNE opens as such."""

import io
import math
import os
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import redirect_stdout
from functools import partial
from typing import Any

import numpy as np

from streamlls._base.errors import InputError, require
from streamlls._signal.events import Marker
from streamlls.adapters._files.errors import cut_short
from streamlls.adapters._files.markers import MarkerScan
from streamlls.adapters._files.names import Role, role_of
from streamlls.adapters._files.options import Options
from streamlls.adapters._files.series import Block, Candidate, Series, block_rows, dimensions

_HOUSEKEEPING = ("chpi", "exci", "ias", "syst", "gof", "ref_meg")
_JOINS = re.compile(r"(BAD|EDGE) boundary|boundary|New Segment/.*")
_DAMAGE = re.compile(r"Invalid tag|Split raw file detected but next file", re.IGNORECASE)
_SAMPLE_BYTES = {"short": 2, "int": 4, "single": 4}


def candidates(path: str, options: Options) -> list[Candidate]:
    """Return the one series of a FIF or BrainVision file."""
    readers = require("mne", "formats").io
    if not path.lower().endswith(".vhdr"):
        return of_object(opened(readers.read_raw_fif, path, allow_maxshield="yes"), options)
    raw = opened(readers.read_raw_brainvision, path)
    _check_brainvision(path, raw)
    return of_object(raw, options)


def of_object(raw: Any, options: Options) -> list[Candidate]:
    """Return the one series of a ``Raw``."""
    summary = dimensions((raw.n_times, len(raw.ch_names)))
    return [Candidate(name="", summary=summary, load=partial(_annotated, raw, options))]


def opened(reader: Callable[..., Any], path: str, **settings: Any) -> Any:
    """Call one of MNE's readers in silence, and fail where it would only warn of lost data."""
    with warnings.catch_warnings(record=True) as caught, redirect_stdout(io.StringIO()):
        warnings.simplefilter("always")
        raw = reader(path, preload=False, verbose="warning", **settings)
    for warning in caught:
        if _DAMAGE.search(str(warning.message)):
            raise ValueError(warning.message)
    return raw


def as_series(raw: Any) -> Series:
    """Return a ``Raw``'s channels in MNE's units, with its trigger channels as markers."""
    series = Series(
        columns=list(raw.ch_names),
        n_samples=int(raw.n_times),
        blocks=partial(_blocks, raw, []),
        rate=float(raw.info["sfreq"]),
    )
    for column, (name, kind) in enumerate(zip(raw.ch_names, raw.get_channel_types(), strict=True)):
        if kind == "stim" or role_of(name) == Role.MARKER:
            series.left_out[column] = Role.MARKER
        elif kind in _HOUSEKEEPING:
            series.left_out[column] = kind
        elif name in raw.info["bads"]:
            series.left_out[column] = "marked bad"
    triggers = [i for i, kind in enumerate(raw.get_channel_types()) if kind == "stim"]
    # Neuromag repeats each bit of its summed trigger channel on a channel of its own.
    triggers = [i for i in triggers if raw.ch_names[i] in ("STI101", "STI 014")] or triggers
    scans = [MarkerScan(raw.ch_names[column], codes=True) for column in triggers]
    for codes, _ in _blocks(raw, [], triggers) if triggers else ():
        for scan, column, values in zip(scans, triggers, codes.T, strict=True):
            # BioSemi's status channel reports on the amplifier above its 16 trigger bits.
            scan.add(values % 65536 if raw.ch_names[column].lower() == "status" else values)
    for scan in scans:
        scan.finish(series)
    return series


def blank(series: Series, raw: Any, markers: list[Marker]) -> None:
    """Make NaN of the zeros that stand in for samples which were never acquired."""
    skips = [
        (marker.index, marker.index + round(marker.duration * raw.info["sfreq"]))
        for marker in markers
        if marker.label.upper() == "BAD_ACQ_SKIP" and marker.index is not None
    ]
    series.blocks = partial(_blocks, raw, skips)
    if skips:
        total = sum(min(stop, series.n_samples) - start for start, stop in skips)
        series.notes.append(f"{total:,} samples marked BAD_ACQ_SKIP count as missing.")


def _annotated(raw: Any, options: Options) -> Series:
    series, rate = as_series(raw), raw.info["sfreq"]
    annotations = raw.annotations
    markers = []
    for onset, duration, label in zip(
        annotations.onset - raw.first_time,
        annotations.duration,
        annotations.description,
        strict=True,
    ):
        row = round(onset * rate)
        markers.append(
            Marker(
                label=str(label),
                time=float(onset * rate / (options.rate or rate)),
                index=row if 0 <= row < series.n_samples else None,
                duration=0.0 if math.isnan(duration) else float(duration),
            )
        )
    # A FIF file has each skip twice: as a hole in its data, and as the saved annotation.
    markers = list(dict.fromkeys(markers))
    series.markers = [*series.markers, *markers]
    series.breaks = sorted({m.index for m in markers if m.index and _JOINS.fullmatch(m.label)})
    blank(series, raw, markers)
    return series


def _check_brainvision(path: str, raw: Any) -> None:
    """MNE takes the length from the data file's size, so a cut one would pass unnoticed."""
    with open(path, encoding="latin-1") as file:
        header = file.read()
    if not re.search(r"^DataFormat\s*=\s*BINARY", header, re.MULTILINE | re.IGNORECASE):
        return
    size = os.path.getsize(raw.filenames[0])
    frame = len(raw.ch_names) * _SAMPLE_BYTES[raw.orig_format]
    stated = re.search(r"^DataPoints\s*=\s*(\d+)", header, re.MULTILINE)
    needed = frame * max(math.ceil(size / frame), int(stated[1]) if stated else 0)
    if size < needed:
        raise cut_short(size, needed, os.path.basename(raw.filenames[0]))


def _blocks(raw: Any, skips: list[tuple[int, int]], columns: list[int]) -> Iterator[Block]:
    rows = block_rows(len(raw.ch_names))
    for start in range(0, raw.n_times, rows):
        stop = min(start + rows, raw.n_times)
        samples = raw.get_data(picks=columns, start=start, stop=stop, verbose="error").T
        if np.iscomplexobj(samples):
            raise InputError("its samples are complex numbers. Take their real part or magnitude")
        for first, last in skips:
            samples[max(0, first - start) : max(0, last - start)] = np.nan
        yield samples, None
