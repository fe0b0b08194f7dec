"""MNE's ``Raw`` objects, and all the files that MNE opens as such, from EEGLAB to FIF."""

import importlib
import io
import math
import os
import re
import warnings
from bisect import bisect_left
from collections.abc import Callable, Iterator
from contextlib import redirect_stdout
from datetime import timedelta
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from streamlls._base.errors import InputError, require
from streamlls._base.words import listed
from streamlls._signal.events import Marker
from streamlls._signal.roles import Role
from streamlls.adapters._files.errors import cut_note, lacking_package, survive
from streamlls.adapters._files.formats import matlab
from streamlls.adapters._files.formats.eeg import particulars
from streamlls.adapters._files.options import Options
from streamlls.adapters._files.series import (
    Block,
    Candidate,
    Series,
    block_rows,
    dimensions,
    unchecked,
)
from streamlls.adapters._files.timing import blank_out

_HOUSEKEEPING = ("chpi", "exci", "ias", "syst", "gof", "ref_meg")
_JOINS = re.compile(r"(BAD|EDGE) boundary|boundary|New Segment/.*")
_DAMAGE = re.compile(r"Invalid tag|Split raw file detected but next file", re.IGNORECASE)
_SAMPLE_BYTES = {"short": 2, "int": 4, "single": 4}
# Units by their FIFF code.
_UNITS = {107: "V", 112: "T", 201: "T/m", 6: "M", 114: "degC", 110: "S", 210: "px", 7: "rad"}
# Readers, by suffix, that `read_raw` does not select, or calls with arguments that they reject.
_READERS = {".asc": "eyelink", ".raw": "egi", "": "nirx"}
# The formats whose reading was checked against their specifications, each with the function (if
# any) that adds what MNE leaves out.
_CHECKED: dict[str, Any] = {
    **dict.fromkeys((".fif", ".set")),
    **dict.fromkeys((".vhdr", ".ahdr"), particulars.brainvision),
    ".snirf": particulars.snirf,
    ".ds": particulars.ctf,
}
# Readers that wrap a C library, which may crash the process on an unexpected file.
_MAY_CRASH = {"read_raw_ant": "antio", "read_raw_mef": "pymef"}
_READ_THROUGH = """
import mne
raw = mne.io.{}(path)
for at in range(0, raw.n_times, 65536):
    raw.get_data(start=at, stop=at + 65536)
"""


def candidates(path: str, options: Options) -> list[Candidate]:
    """Return a file's one series, up to its last complete sample."""
    suffix = Path(path.lower().removesuffix(".gz")).suffix
    reader, notes = _reader(path, suffix)
    try:
        raw, warned = opened(reader, path)
    except Exception as error:
        if lacking_package(error) or suffix not in (".eeg", ".dat", ".bin", ".data", ".raw"):
            raise
        needed = " BrainVision data needs its .vhdr beside it." * (suffix == ".eeg")
        raise InputError(
            f"MNE does not know this binary file ({' '.join(str(error).split())[:80]}).{needed} "
            "Bare samples do not state their type, channels or rate: save a copy as NPY"
        ) from error
    notes += [f"The file is cut short, and was read as far as it goes ({w})." for w in warned]
    if (whole := _whole_rows(raw)) < (stated := _stated_rows(path, raw)):
        if not whole:
            raise InputError(
                "it is cut short, and no sample is whole. If it is a copy, copy it again"
            )
        notes = [cut_note(whole, stated)]
    if suffix not in _CHECKED:
        notes.append(unchecked("its time, pauses, markers and units, which are as MNE gives them"))

    def load() -> Series:
        series = _annotated(raw, options, whole, notes)
        if complete := _CHECKED.get(suffix):
            complete(path, raw, series, options)
        return series

    return [Candidate(name="", summary=dimensions((whole, len(raw.ch_names))), load=load)]


def of_object(raw: Any, options: Options) -> list[Candidate]:
    """Return the one series of a ``Raw``."""
    load = partial(_annotated, raw, options, int(raw.n_times), [])
    return [Candidate(name="", summary=dimensions((raw.n_times, len(raw.ch_names))), load=load)]


def _reader(path: str, suffix: str) -> tuple[Callable[..., Any], list[str]]:
    """Return the function that opens a file, and any note on how."""
    mne, name = require("mne", "formats"), f"read_raw_{_READERS.get(suffix, '')}".rstrip("_")
    if suffix == ".fif":
        return partial(mne.io.read_raw_fif, allow_maxshield="yes", on_split_missing="warn"), []
    if suffix == ".set":
        matlab.try_apart(path)
        return partial(_eeglab, mne), []
    if suffix == ".cnt":  # Neuroscan and ANT both use this suffix, and MNE would try both readers.
        with open(path, "rb") as file:
            if file.read(4) not in (b"RIFF", b"RF64"):
                width, note = particulars.neuroscan_width(path)
                return partial(mne.io.read_raw_cnt, data_format=width), [note] * bool(note)
    name = {".cnt": "read_raw_ant", ".mefd": "read_raw_mef"}.get(suffix, name)
    if not hasattr(mne.io, name):
        raise InputError("this needs a later MNE: pip install -U mne")
    if library := _MAY_CRASH.get(name):
        importlib.import_module(library)
        survive(library, _READ_THROUGH.format(name), path)
    return getattr(mne.io, name), []


def opened(reader: Callable[..., Any], path: str, **settings: Any) -> tuple[Any, list[str]]:
    """Call an MNE reader with its output hidden. Return the ``Raw``, and any data-loss warning."""
    with warnings.catch_warnings(record=True) as caught, redirect_stdout(io.StringIO()):
        warnings.simplefilter("always")
        raw = reader(path, verbose="warning", **settings)
    return raw, [str(one.message)[:80] for one in caught if _DAMAGE.search(str(one.message))][:1]


def as_series(raw: Any, count: int) -> Series:
    """Return a ``Raw``'s channels in MNE's units."""
    types, date = raw.get_channel_types(), raw.info["meas_date"]
    bad = {at: "marked bad" for at, name in enumerate(raw.ch_names) if name in raw.info["bads"]}
    return Series(
        columns=list(raw.ch_names),
        n_samples=count,
        blocks=partial(_blocks, raw, count),
        left_out={at: why for at, why in bad.items() if types[at] != "stim"}
        | {at: kind for at, kind in enumerate(types) if kind in _HOUSEKEEPING},
        unnumbered=(Role.MARKER,),
        types=types,
        units=[_UNITS.get(int(channel["unit"]), "") for channel in raw.info["chs"]],
        rate=float(raw.info["sfreq"]),
        began=date + timedelta(seconds=raw.first_time) if date else None,
    )


def blank_bad_spans(series: Series, rate: float) -> None:
    """Set to NaN the spans whose annotation starts with ``BAD``, which is MNE's convention."""
    bad = [marker for marker in series.markers if marker.label.upper().startswith("BAD")]
    lasting = [marker.label for marker in bad if round(marker.duration * rate)]
    blank_out(series, bad, rate, listed([*dict.fromkeys(lasting)], 6))


def _eeglab(mne: Any, path: str, verbose: str) -> Any:
    """Read an EEGLAB set. Epochs are concatenated, with a ``boundary`` between each pair."""
    try:
        raw = mne.io.read_raw_eeglab(path, verbose=verbose)
        # In sets with numeric event types, as ERPLAB uses, the code for a boundary is -99.
        for code in {"-99", "-99.0"} & {*raw.annotations.description}:
            raw.annotations.rename({code: "boundary"})
        return raw
    except TypeError as error:
        if "trials" not in str(error):
            raise
    epochs = mne.io.read_epochs_eeglab(path, verbose=verbose)
    raw = mne.io.RawArray(np.hstack(epochs.get_data()), epochs.info, verbose=verbose)
    names = {code: name for name, code in epochs.event_id.items()}
    starts = np.arange(len(epochs)) * len(epochs.times) / epochs.info["sfreq"]
    labels = [names[code] for code in epochs.events[:, 2]] + ["boundary"] * (len(epochs) - 1)
    return raw.set_annotations(
        mne.Annotations([*starts - min(epochs.tmin, 0), *starts[1:]], 0, labels)
    )


def _whole_rows(raw: Any) -> int:
    """Return how many samples can be read; MNE mostly takes their number from the header."""

    def fails(row: int) -> bool:
        try:
            raw.get_data(start=row, stop=row + 1, verbose="error")
        except (RuntimeError, ValueError, OSError, AssertionError, AttributeError):
            return True
        return False

    count = int(raw.n_times)
    return bisect_left(range(count), True, key=fails) if count and fails(count - 1) else count


def _stated_rows(path: str, raw: Any) -> int:
    """Return how many samples the file should have.

    For BrainVision, MNE takes the length from the size of the data file, so truncation would go
    unnoticed. The header's ``DataPoints``, or a partial last sample, reveals it.
    """
    header = Path(path).read_text("latin-1") if path.lower().endswith(".vhdr") else ""
    if not re.search(r"^DataFormat\s*=\s*BINARY", header, re.MULTILINE | re.IGNORECASE):
        return int(raw.n_times)
    frame = len(raw.ch_names) * _SAMPLE_BYTES[raw.orig_format]
    stated = re.search(r"^DataPoints\s*=\s*(\d+)", header, re.MULTILINE)
    count = max(
        math.ceil(os.path.getsize(raw.filenames[0]) / frame), int(stated[1]) if stated else 0
    )
    if count > raw.n_times and re.search(r"^DataOrientation\s*=\s*VECTOR", header, re.MULTILINE):
        raise InputError(
            "it holds one channel after another and is cut short, so no sample is whole"
        )
    return count


def _annotated(raw: Any, options: Options, count: int, notes: list[str]) -> Series:
    series, rate = as_series(raw, count), raw.info["sfreq"]
    series.notes += notes
    annotations = raw.annotations
    markers = []
    for onset, duration, label in zip(
        annotations.onset - raw.first_time,
        annotations.duration,
        annotations.description,
        strict=True,
    ):
        # EEGLAB puts a boundary half-way between two samples, and gives it the length removed.
        row, joins = math.floor(onset * rate + 0.501), label == "boundary"
        markers.append(
            Marker(
                label=str(label),
                time=float(onset * rate / (options.rate or rate)),
                index=row if 0 <= row < series.n_samples else None,
                duration=0.0 if math.isnan(duration) or joins else float(duration),
            )
        )
    # A FIF file reports each acquisition skip twice: from the hole in its data, and as a saved
    # annotation. The annotation's time is rounded, so duplicates are matched by sample index.
    skips = {(m.index, round(m.duration * rate)): m for m in markers if m.label == "BAD_ACQ_SKIP"}
    markers = [m for m in markers if m.label != "BAD_ACQ_SKIP"] + list(skips.values())
    series.markers = list(dict.fromkeys(markers))
    series.breaks = sorted({m.index for m in markers if m.index and _JOINS.fullmatch(m.label)})
    blank_bad_spans(series, rate)
    return series


def _blocks(raw: Any, count: int, columns: list[int]) -> Iterator[Block]:
    rows = block_rows(len(raw.ch_names))
    for start in range(0, count, rows):
        stop = min(start + rows, count)
        samples = raw.get_data(picks=columns, start=start, stop=stop, verbose="error").T
        if np.iscomplexobj(samples):
            raise InputError("its samples are complex numbers. Take their real part or magnitude")
        yield samples, None
