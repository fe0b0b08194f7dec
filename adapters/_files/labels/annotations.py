"""Labels that are stored as annotations: those of EDF+, WFDB and MNE."""

import os
import re
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

from streamlls._base.errors import require
from streamlls.adapters._files.formats import wfdb_record
from streamlls.adapters._files.formats.eeg import edf

_ORIGIN = re.compile(rb"# orig_time : (\d{4}-\d\d-\d\d \d\d:\d\d:\d\d)\s")
_WFDB_SUFFIXES = (".atr", ".ari", ".qrs", ".apn", ".st", ".ann", ".seizures")


class Span(NamedTuple):
    """A label from ``onset`` seconds after the first sample. ``duration`` is NaN if not stated."""

    onset: float
    duration: float
    label: str


def read_annotations(path: str, began: datetime | None, notes: list[str]) -> list[Span] | None:
    """Return a file's annotations, or None if it is of none of these formats.

    ``began`` is when the recording that they belong to began, if that is known.
    """
    place = Path(path)
    with open(path, "rb") as file:
        start = file.read(256)
    beside_header = place.with_suffix(".hea").is_file() and place.suffix not in (".hea", ".dat")
    if start.startswith((b"0       ", b"\xffBIOSEMI")) and start[252:].strip().isdigit():
        marks = edf.annotations(path)
    elif place.name.lower().endswith((".fif", ".fif.gz")) or start.startswith(b"# MNE-Annot"):
        mne = require("mne", "formats")
        with mne.use_log_level("error"):
            found = mne.read_annotations(path)
        # If the origin is on a whole second, MNE writes it without a fraction and then fails to
        # read it back.
        if found.orig_time is None and (stated := _ORIGIN.search(start)):
            origin = f"{stated[1].decode()}.000000"
            found = mne.Annotations(found.onset, found.duration, found.description, origin)
        return of_mne(found, began, notes)
    elif (beside_header or place.suffix in _WFDB_SUFFIXES) and _is_wfdb(path, start):
        marks = wfdb_record.annotations(path)
    else:
        return None
    if not marks:
        notes.append("It holds no annotations.")
    return [Span(mark.time, mark.duration, mark.label) for mark in marks]


def of_mne(annotations: Any, began: datetime | None, notes: list[str]) -> list[Span]:
    """Place MNE's ``Annotations`` as ``Raw.set_annotations`` does: by ``orig_time``, if any."""
    lead = 0.0
    if annotations.orig_time is not None and began is not None:
        lead = (began - annotations.orig_time).total_seconds()
    elif annotations.orig_time is not None:
        notes.append(
            f"Onsets count from {annotations.orig_time:%Y-%m-%d %H:%M:%S}. The recording states no "
            "date, so its first sample is taken to be then; that is wrong if it was cropped."
        )
    columns = (annotations.onset - lead).tolist(), annotations.duration.tolist()
    return list(map(Span, *columns, map(str, annotations.description)))


def _is_wfdb(path: str, start: bytes) -> bool:
    """Whether a file may be WFDB annotations, which have no signature.

    It must be binary, and must not start like any other format that is read here.
    """
    others = (b"\xff\xfe", b"\xfe\xff", b"PK", b"PAR1", b"\x93NUMPY", b"\x1f\x8b")
    if start.startswith(others):
        return False
    with open(path, "rb") as file:
        file.seek(max(0, os.path.getsize(path) - 2))
        return b"\0" in start + file.read()
