"""Reads general HDF5 files, and dispatches to the formats that are built on HDF5."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import h5py
import numpy as np

from streamlls.adapters._files.arrays.cells import with_cells
from streamlls.adapters._files.arrays.datasets import as_array, open_file, walk
from streamlls.adapters._files.formats import doric, pandas_store, sleap
from streamlls.adapters._files.formats.nwb import series as nwb
from streamlls.adapters._files.names import names_channels, names_rate
from streamlls.adapters._files.options import Options
from streamlls.adapters._files.series import Candidate
from streamlls.adapters._files.stored import Array, as_text, in_memory


def candidates(path: str, options: Options) -> list[Candidate]:
    """List what an HDF5 file holds."""
    with open_file(path) as file:
        project = "videos_json" in file and "instances" in file
    if project:  # sleap-io opens it with other flags, so it must be closed here.
        return sleap.of_project(path, options)
    with open_file(path) as file:
        if "nwb_version" in file.attrs or "nwb_version" in file:
            return nwb.candidates(file, options)
        if "tracks" in file and "node_names" in file:
            return sleap.candidates(file, options)
        held: list[Candidate] = []
        found: list[Array] = []
        frames: tuple[str, ...] = ()
        for name, node in walk(file):
            if name.startswith(frames):
                continue
            if pandas_store.is_frame(node):
                held += pandas_store.candidates(node, name, options)
                frames += (f"{name}/",)
                continue
            if isinstance(node, h5py.Dataset):
                found.append(as_array(node, name))
            found += _attributes(node, tuple(name.split("/")) if name else ())
    if len({candidate.family for candidate in held}) == 1 and held[0].family and not found:
        # Drop the frame's key from the names of DeepLabCut's animals, to match those from its CSV.
        held = [replace(c, name=c.name.removeprefix(f"{c.family}/")) for c in held]
    return held + doric.with_series(found, with_cells(found, options), options)


def _attributes(node: Any, path: tuple[str, ...]) -> Iterator[Array]:
    for name in map(as_text, node.attrs):
        if names_rate(name) or names_channels(name) or name.lower() in ("unit", "units"):
            values = np.asarray(node.attrs.get(name))
            if values.dtype.kind not in "fiu":
                values = np.array([as_text(value) for value in values.flat], dtype=str)
            yield replace(in_memory(values, name, (*path, name)), is_attribute=True)
