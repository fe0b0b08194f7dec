"""Logs in the formats that other programs read."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from streamlls._base.arrays import Integers
from streamlls._base.disk.safe_write import check_target, writing
from streamlls._base.errors import InputError, flag, option
from streamlls._base.words import counted
from streamlls._model.states import StateModel
from streamlls.offline._analysis import Analysis
from streamlls.offline._escaping import cell
from streamlls.offline._export.bids import write_bouts, write_events, write_sidecar
from streamlls.offline._export.hdf5_mat import write_hdf5, write_mat
from streamlls.offline._export.nwb import checked_metadata, write_nwb
from streamlls.offline._export.table import MOST_PARAMETERS, parameter_count, table
from streamlls.offline._logs.entry import Entry
from streamlls.offline._logs.gather import entries_of, second_looks
from streamlls.offline._logs.made import logs_of
from streamlls.offline._logs.states import LoggedStates
from streamlls.offline._logs.subjects import of_entries
from streamlls.offline._parallel import workers
from streamlls.offline._tables.events import logged_events

_FORMATS = {
    ".csv": "csv",
    ".tsv": "bids",
    ".h5": "hdf5",
    ".hdf5": "hdf5",
    ".mat": "mat",
    ".nwb": "nwb",
}


def export(
    logs: Any,
    path: str | os.PathLike[str],
    *,
    recordings: str | Sequence[str] | None = None,
    recheck: bool = True,
    convention: str = "log",
    bouts: bool = False,
    states: StateModel | None = None,
    metadata: Mapping[str, Any] | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
) -> None:
    """Export logs for other programs. The suffix of ``path`` chooses the format.

    ``.csv``, ``.h5`` and ``.mat`` hold the segments and their models. ``.tsv`` holds the events, in
    BIDS format. ``.nwb`` holds the bouts, the segments and the logged events, and no samples.

    Args:
        logs: Whatever `analyze` takes. An `Analysis` adds each segment's cluster, and brings its
            own recordings, re-check, convention and states.
        recordings: Use only the recordings, or logs, that match these names or globs.
        recheck: Write the segments as `recheck` gives them. Events are always as logged.
        convention: ``"log"`` or ``"euler"``; see `LinearModel.eigenvalues`.
        bouts: Write `Analysis.bouts` to the .csv or .tsv instead.
        states: The state model whose bouts are written; by default they are found in the data.
        metadata: For NWB, such as ``{"species": "Mus musculus", "sex": "F", "age": "P90D"}``.
        scheduler: The address of a Dask scheduler, for the re-check.
    """
    target = Target(Path(path), overwrite, flag("bouts", bouts), states is not None, metadata)
    if isinstance(logs, Analysis):
        notes = target.write(logs._states, states, np.asarray(logs.labels), logs._convention)[1]
    else:
        entries = entries_of(logs_of(logs), recordings)
        with workers(scheduler) as spread:
            entries = second_looks(entries, target.has_segments and recheck, spread)
        logged = LoggedStates(entries, of_entries(None, entries), scheduler=scheduler)
        notes = target.write(logged, states, None, convention)[1]
    for note in notes:
        warnings.warn(note, stacklevel=2)


@dataclass
class Target:
    """An export file, checked before any work is done.

    ``of_states`` is True if the user chose the states whose bouts are to be written.
    """

    path: Path
    overwrite: bool
    bouts: bool
    of_states: bool
    metadata: Mapping[str, Any] | None

    def __post_init__(self) -> None:
        if (kind := _FORMATS.get(self.path.suffix.lower())) is None:
            raise InputError(
                f"cannot tell a format from {self.path.name!r}; end it in .csv, .h5 or .mat for "
                "segments and models, in .tsv for BIDS events, or in .nwb"
            )
        if self.bouts and kind not in ("csv", "bids", "nwb"):
            raise InputError("bouts are written to a .csv, a .tsv or an .nwb file")
        if self.of_states and not self.bouts and kind != "nwb":
            raise InputError(f"states are written as bouts; give {option('bouts', True)} too")
        if self.metadata and kind != "nwb":
            raise InputError("only an .nwb file holds metadata")
        self.kind, self._metadata = kind, checked_metadata(self.metadata) if kind == "nwb" else {}
        check_target(self.path, self.overwrite)

    @property
    def has_segments(self) -> bool:
        """Whether the file will hold segments."""
        return self.kind == "nwb" or not (self.bouts or self.kind == "bids")

    def write(
        self, logged: LoggedStates, model: Any, labels: Integers | None, convention: str
    ) -> tuple[str, list[str]]:
        """Write the file. Return what it holds, and what a user should know about it."""
        entries, kind, notes, bouts = logged.entries, self.kind, list[str](), None
        ends = np.cumsum([len(entry.segments) for entry in entries])
        each = [None] * len(entries) if labels is None else np.split(labels, ends[:-1])
        try:
            if self.bouts or kind == "nwb":
                bouts = logged.bouts(model)
        except InputError as error:
            if self.bouts or self.of_states:
                raise
            notes.append(f"It has no bouts, since no state model was fitted: {error}.")
        held = [counted(len(bouts), "bout")] if bouts is not None else []
        held += [counted(int(ends[-1]), "segment")] * self.has_segments
        with writing(self.path, self.overwrite) as draft:
            if kind == "nwb":
                tables = [
                    _tables(*own, bouts, convention) for own in zip(entries, each, strict=True)
                ]
                notes += write_nwb(entries, tables, self._metadata, draft)
            elif bouts is not None and kind == "csv":
                texts = {name: bouts[name].map(cell) for name in ("recording", "name", "subject")}
                bouts.assign(**texts).to_csv(draft, index=False, encoding="utf-8")
            elif bouts is not None:
                notes += write_bouts(entries, bouts, draft)
            elif kind == "csv":
                notes += _write_csv(entries, each, draft, convention)
            elif kind == "bids":
                notes += write_events(entries, draft)
                count = sum(len(one.record.events) + len(one.record.deliveries) for one in entries)
                held.append(counted(count, "event"))
            else:
                (write_hdf5 if kind == "hdf5" else write_mat)(entries, each, draft, convention)
        if kind == "bids":
            sidecar = self.path.with_suffix(".json")
            notes += write_sidecar(entries, self.bouts, sidecar, self.overwrite)
        return " and ".join(held), notes


def _tables(
    entry: Entry, labels: Integers | None, bouts: pd.DataFrame | None, convention: str
) -> dict[str, pd.DataFrame]:
    events = logged_events([entry], None)
    events = events[~events["kind"].isin(["segment", "break"])]
    return {
        **({} if bouts is None else {"bouts": bouts[bouts["recording"] == entry.title]}),
        "segments": table(entry.segments, labels, convention=convention).drop(columns="state"),
        "logged_events": events[["kind", "label", "start_time", "stop_time", "start", "stop"]],
    }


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
