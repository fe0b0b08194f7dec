"""Logs in the formats that other programs read."""

import os
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from streamlls._base.arrays import Integers
from streamlls._base.disk.safe_write import check_target, writing
from streamlls._base.errors import InputError
from streamlls.offline._analysis import Analysis
from streamlls.offline._escaping import cell
from streamlls.offline._export.bids import write_events, write_sidecar
from streamlls.offline._export.hdf5_mat import write_hdf5, write_mat
from streamlls.offline._export.table import MOST_PARAMETERS, parameter_count, table
from streamlls.offline._logs.entry import Entry
from streamlls.offline._logs.gather import Logs, entries_of, second_looks
from streamlls.offline._parallel import workers

_FORMATS = {".csv": "csv", ".tsv": "bids", ".h5": "hdf5", ".hdf5": "hdf5", ".mat": "mat"}


def export(
    logs: Logs | Analysis,
    path: str | os.PathLike[str],
    *,
    recordings: str | Sequence[str] | None = None,
    recheck: bool = True,
    convention: str = "log",
    scheduler: str | None = None,
    overwrite: bool = False,
) -> None:
    """Write segments and models (.csv, .h5, .mat), or the logged events as BIDS has them (.tsv).

    Args:
        logs: A path or several, or recordings from `read_log`. An `Analysis` adds each segment's
            cluster, and brings its own recordings, re-check and convention.
        recordings: Use only the recordings, or logs, that match these names or globs.
        recheck: Write the segments as `recheck` gives them. Events are always as logged.
        convention: That of the eigenvalues, ``"log"`` or ``"euler"``.
        scheduler: The address of a Dask scheduler, for the re-check.
    """
    target = Path(path)
    recheck = format_of(target, overwrite) != "bids" and recheck
    if isinstance(logs, Analysis):
        notes = write(logs._entries, logs.labels, target, logs._convention, overwrite)
    else:
        entries = entries_of(logs, recordings)
        with workers(scheduler) as spread:
            entries = second_looks(entries, recheck, spread)
        notes = write(entries, None, target, convention, overwrite)
    for note in notes:
        warnings.warn(note, stacklevel=2)


def format_of(path: Path, overwrite: bool) -> str:
    """Return the format that a path asks for, if it can be written."""
    if path.suffix.lower() not in _FORMATS:
        raise InputError(
            f"cannot tell a format from {path.name!r}; end it in .csv, .h5 or .mat for segments "
            "and models, or in .tsv for BIDS events"
        )
    check_target(path, overwrite)
    return _FORMATS[path.suffix.lower()]


def write(
    entries: Sequence[Entry], labels: Integers | None, path: Path, convention: str, overwrite: bool
) -> list[str]:
    """Write the file, and return what a user should know about it."""
    kind, notes = format_of(path, overwrite), []
    ends = np.cumsum([len(entry.segments) for entry in entries])
    each = [None] * len(entries) if labels is None else np.split(labels, ends[:-1])
    with writing(path, overwrite) as draft:
        if kind == "csv":
            notes = _write_csv(entries, each, draft, convention)
        elif kind == "bids":
            notes = write_events(entries, draft)
        else:
            (write_hdf5 if kind == "hdf5" else write_mat)(entries, each, draft, convention)
    if kind == "bids":
        notes += write_sidecar(entries, path.with_suffix(".json"), overwrite)
    return notes


def _write_csv(
    entries: Sequence[Entry], labels: Sequence[Integers | None], path: Path, convention: str
) -> list[str]:
    layouts = {(entry.channels, entry.order) for entry in entries}
    fits = sum(parameter_count(len(names), order) for names, order in layouts) <= MOST_PARAMETERS
    frames = [
        table(entry.segments, own, convention=convention, parameters=fits, channels=entry.channels)
        for entry, own in zip(entries, labels, strict=True)
    ]
    frame = pd.concat(frames, ignore_index=True)
    frame["recording"] = frame["recording"].map(cell)
    frame.to_csv(path, index=False, header=list(map(cell, frame.columns)), encoding="utf-8")
    if fits:
        return []
    return [
        "The models have too many parameters for a spreadsheet, so the table has each one's least "
        "stable mode only. Export to .h5 or .mat for all of them."
    ]
