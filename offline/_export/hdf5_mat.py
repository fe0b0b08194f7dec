"""Segments and models in HDF5 and MAT files, which share one layout. See docs/analysis.md.

Users' names are values and never keys, so that neither format's rules for names matter.
"""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from streamlls._base.arrays import Integers
from streamlls._base.errors import InputError
from streamlls._base.words import printable
from streamlls._model.linear import LinearModel, model_of, moments_of, regression_of
from streamlls._version import __version__
from streamlls.offline._export.table import stacked, table
from streamlls.offline._logs.entry import Entry

VERSION = 1
_MAT_BYTES = 2**31 - 2**24
_WHEN = ("detected_index", "detected_time")
_LOGGED = {
    "deliveries": (*_WHEN, "sink", "trigger", "outcome", "reason", "clock"),
    "blanks": ("start", "stop", "start_time", "stop_time", "cause"),
    "stability": (*_WHEN, "growth_rate", "bound", "upper_bound", "frequency"),
}
_ABOUT = (
    "Samples count from 0 and windows stop before 'stop'. x[t+1] = intercept + coupling * x[t] + "
    "noise. Eigenvalues are per second. A regularised model is for (x - origin) * basis."
)


def write_hdf5(
    entries: Sequence[Entry], labels: Sequence[Integers | None], path: Path, convention: str
) -> None:
    """Write a group for each struct, and a numbered group for each item of a list."""
    import h5py

    def store(group: Any, items: Any) -> None:
        for key, value in items.items() if isinstance(items, dict) else enumerate(items):
            if isinstance(value, dict | list | Iterator):
                store(group.create_group(str(key), track_order=True), value)
            elif np.ndim(value):
                text = h5py.string_dtype() if value.dtype == object else None
                group.create_dataset(key, data=value, dtype=text)
            else:
                group.attrs[key] = value

    with h5py.File(path, "w") as file:
        store(file, _contents(entries, labels, convention))


def write_mat(
    entries: Sequence[Entry], labels: Sequence[Integers | None], path: Path, convention: str
) -> None:
    """Write MATLAB's version 5 format, with a cell array for each list."""
    from scipy.io import savemat

    def cells(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: cells(item) for key, item in value.items()}
        if isinstance(value, list | Iterator):
            return np.fromiter(map(cells, value), object)
        # Store floats, since MATLAB rounds any arithmetic that involves an integer.
        return value * 1.0 if np.asarray(value).dtype.kind in "iu" else value

    parts = [
        moments_of(s.model) for entry in entries for s in entry.segments if s.model is not None
    ]
    size = sum(part.gram.nbytes // 2 + 1600 for part in parts)
    size += sum(part.basis.nbytes for part in parts if part.basis is not None)
    if size > _MAT_BYTES:
        raise InputError("these models exceed a MAT file's 2 GB; export to .h5, which MATLAB reads")
    savemat(path, cells(_contents(entries, labels, convention)), oned_as="column")


def _contents(
    entries: Sequence[Entry], labels: Sequence[Integers | None], convention: str
) -> dict[str, Any]:
    return {
        "about": _ABOUT,
        "format_version": VERSION,
        "package_version": __version__,
        "convention": convention,
        "recordings": (_recording(*pair, convention) for pair in zip(entries, labels, strict=True)),
    }


def _recording(entry: Entry, labels: Integers | None, convention: str) -> dict[str, Any]:
    record, models = entry.record, [segment.model for segment in entry.segments]
    frame = table(entry.segments, labels, convention=convention).drop(columns="recording")
    frame = frame.fillna({"state": -1, "rank": 0}).astype({"state": int, "rank": int})
    found: dict[str, Any] = {
        "name": printable(entry.title),
        "source": printable(record.source),
        "rate": record.rate,
        "model_rate": entry.model_rate,
        "order": entry.order,
        "rechecked": int(entry.rechecked is not None),
        "settings": json.dumps(record.settings),
        "channels": _texts(entry.channels),
        "segments": {name: frame[name].to_numpy() for name in frame}
        | {"reason": _texts(frame["reason"])},
    }
    for name, columns in _LOGGED.items():
        if events := getattr(record, name):
            values = {column: [getattr(event, column) for event in events] for column in columns}
            found[name] = {
                column: _texts(own) if isinstance(own[0], str) else np.array(own)
                for column, own in values.items()
            }
    if record.basis is not None:
        arrays = {name: np.array(record.basis[name]) for name in ("mean", "components")}
        found["pca"] = arrays | {"channels": _texts(record.basis["channels"])}
    if record.settings.get("regularize"):
        found["models"] = (_low_rank(model, convention) for model in models)
    else:
        found["segments"] |= stacked(models, len(entry.channels), entry.order, convention)
    return found


def _low_rank(model: LinearModel | None, convention: str) -> dict[str, Any]:
    if model is None:
        return {"n_rows": 0}
    model = model_of(moments_of(model), model.rate)  # A copy, so that the fit is not cached.
    moments, fit = moments_of(model), regression_of(model)
    return {
        "n_rows": model.n_rows,
        "origin": moments.origin,
        "basis": moments.basis,
        "intercept": fit.intercept,
        "coupling": fit.weights,
        "noise_cov": fit.noise,
        "eigenvalues": model.eigenvalues(convention),
    }


def _texts(names: Any) -> Any:
    return np.array([printable(name) for name in names], object)
