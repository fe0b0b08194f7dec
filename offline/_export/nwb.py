"""Bouts, segments and events as the time intervals of an NWB file."""

import json
import re
import uuid
from collections.abc import Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd

from streamlls._base.errors import InputError, option, require
from streamlls._base.words import listed
from streamlls._version import __version__
from streamlls.offline._logs.entry import Entry

# NWB's ways of saying that these are not known. The species is NCBI's "unidentified".
_UNKNOWN = {"sex": "U", "age": "P0D/", "species": "http://purl.obolibrary.org/obo/NCBITaxon_32644"}
_OF_SUBJECT = ("subject_id", "description", "genotype", "strain", "weight", *_UNKNOWN)
_OF_SESSION = (
    *("session_start_time", "session_id", "session_description"),
    *("experimenter", "institution", "lab", "experiment_description"),
)
_FORMS = {
    "sex": ("[MFOU]|XX|XO", "M, F, O or U"),
    "age": (r"P[\d.YMWDTHS]+(/(P[\d.YMWDTHS]+)?)?", "an ISO 8601 duration, such as P90D"),
    "species": (r"[A-Z][a-z]+ [a-z]+|http://purl\S+", "a Latin name, such as 'Mus musculus'"),
}
_TABLES = {
    "bouts": "Each stay in one state, as found with hindsight.",
    "segments": "The windows in which one linear model holds.",
    "logged_events": "What the detectors announced, and the recording's markers and gaps.",
}
_COLUMNS = {
    "start": "The index of its first source sample, from 0",
    "stop": "The index of the sample after its last",
    "duration": "Its length, in seconds",
    "state": "The number of the state",
    "name": "The name of the state",
    "whole": "Whether both of its ends are changes of state",
    "reason": "Why the window ended",
    "cluster": "The cluster of its model, or -1",
    "growth_rate": "The growth rate of the least stable mode, per second",
    "frequency": "The frequency of the least stable mode, in Hz",
    "kind": "The kind of event",
    "label": "Its label, state, cause or outcome",
}
# PyNWB's tables already have an attribute "name". Start and stop are renamed to show that they are
# sample indices, since NWB's own start and stop columns are times.
_RENAMED = {"name": "state_name", "start": "start_sample", "stop": "stop_sample"}


def checked_metadata(given: Mapping[str, Any] | None) -> dict[str, Any]:
    """Return what the user said of the subject and the session, if NWB can hold it."""
    require("pynwb", "nwb")
    found = dict(given or {})
    if unknown := [name for name in found if name not in (*_OF_SUBJECT, *_OF_SESSION)]:
        known = listed([*_OF_SUBJECT, *_OF_SESSION])
        raise InputError(f"the metadata cannot hold {unknown[0]!r}; they can hold {known}")
    for name, value in found.items():
        form, wanted = _FORMS.get(name, (r"(?s).+", "some text"))
        if name != "session_start_time" and not (
            isinstance(value, str) and re.fullmatch(form, value)
        ):
            raise InputError(f"the metadata's {name} must be {wanted}, not {value!r}")
    if (began := found.get("session_start_time")) is not None:
        try:
            began = began if isinstance(began, datetime) else datetime.fromisoformat(began)
        except (TypeError, ValueError):
            raise InputError(
                f"session_start_time must be like 2026-05-04T09:30, not {began!r}"
            ) from None
        found["session_start_time"] = began
    return found


def write_nwb(
    entries: Sequence[Entry],
    tables: Sequence[Mapping[str, pd.DataFrame]],
    metadata: Mapping[str, Any],
    path: Path,
) -> list[str]:
    """Write each recording's tables, and return what a user should know."""
    pynwb, first, notes = require("pynwb", "nwb"), entries[0].record, []
    began = metadata.get("session_start_time") or first.began
    if began is None:
        began = datetime.fromisoformat(first.created)
        notes.append("The session's start is not known, so the file has the time of its log.")
    subject = {"subject_id": re.sub(r"[/\\]", "_", entries[0].title) or "unknown", **_UNKNOWN}
    subject |= {"description": f"The subject of {entries[0].title}."}
    subject |= {name: metadata[name] for name in _OF_SUBJECT if name in metadata}
    if missing := [name for name in _UNKNOWN if name not in metadata]:
        notes.append(
            f"The file calls the subject's {listed(missing)} unknown; see {option('metadata')}."
        )
    session = {
        "session_description": f"Analysis of {listed([one.title for one in entries], 12)}",
        "experiment_description": "Segmentation into local linear models, and states.",
        **{name: metadata[name] for name in _OF_SESSION if name in metadata},
        "session_start_time": began if began.tzinfo else began.astimezone(),
    }
    file = pynwb.NWBFile(
        identifier=str(uuid.uuid4()),
        keywords=["change points", "states"],
        notes=f"Made by streamlls {__version__}, with the settings {json.dumps(first.settings)}",
        subject=pynwb.file.Subject(**subject),
        **session,
    )
    for at, (entry, own) in enumerate(zip(entries, tables, strict=True)):
        for name, frame in own.items():
            if len(frame):  # NWB counts an empty table as an error.
                title = name + f"_{at}" * (len(entries) > 1)
                file.add_time_intervals(_intervals(pynwb, entry, frame, title, _TABLES[name]))
    if len(entries) > 1:
        notes.append(
            f"The {len(entries):,} recordings each have their own tables, numbered from 0. An NWB "
            f"file should be one session: choose one with {option('recordings')}."
        )
    with h5py.File(path, "w") as stored, pynwb.NWBHDF5IO(file=stored, mode="w") as io:
        io.write(file)
    return notes


def _intervals(pynwb: Any, entry: Entry, frame: pd.DataFrame, name: str, text: str) -> Any:
    """Return a table as NWB ``TimeIntervals``, with the first sample as the session's start."""
    frame, seconds = frame.sort_values("start", kind="stable"), entry.clock.seconds
    frame = frame.assign(start=frame["start"].astype(int), stop=frame["stop"].astype(int))
    starts = np.array([seconds(index) for index in frame["start"].tolist()])
    lengths = (frame["stop_time"] - frame["start_time"]).to_numpy(float)
    lengths = np.where(lengths > 0, lengths, 1 / entry.record.rate)
    columns = [
        ("start_time", "When it began, in seconds from the first sample", starts),
        ("stop_time", "When it ended; an instant lasts for one sample", starts + lengths),
    ]
    for column in (column for column in _COLUMNS if column in frame):
        values = frame[column].to_numpy()
        values = (
            [str(one).replace("\0", " ") for one in values] if values.dtype == object else values
        )
        columns.append((_RENAMED.get(column, column), _COLUMNS[column], values))
    return pynwb.epoch.TimeIntervals(
        name=name,
        description=f"{text} The recording is {entry.title}.",
        columns=[pynwb.core.VectorData(name=a, description=b, data=c) for a, b, c in columns],
    )
