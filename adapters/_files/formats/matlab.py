"""MATLAB files, with their structs and cells flattened to names such as ``data.trial{1}``."""

import math
import os
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import h5py
import numpy as np
import scipy.io
from numpy.typing import NDArray

from streamlls._base.errors import InputError
from streamlls.adapters._files.arrays.cells import with_cells
from streamlls.adapters._files.arrays.datasets import as_array, open_file
from streamlls.adapters._files.errors import check_size, cut_short, survive
from streamlls.adapters._files.names import names_rate
from streamlls.adapters._files.options import Options
from streamlls.adapters._files.series import Candidate
from streamlls.adapters._files.stored import Array, as_text, check_count, in_memory

MAX_BYTES = 1 << 30
_REMEDY = "Save it with save(..., '-v7.3'), which is read in pieces"
_DEEPEST, _HEADER = 32, 128
_SMALL, _PROBED = 4096, 50
_Path = tuple[str, ...]


def candidates(path: str, options: Options) -> list[Candidate]:
    """List the arrays of a MAT file of any version."""
    found: list[Array] = []
    for array in _version_73(path) if h5py.is_hdf5(path) else _version_5(path):
        found.append(array)
        check_count(len(found))
    found = _unrecorded(found)
    labelled = {array.path[:-1] for array in found if array.leaf == "label"}
    for position, array in enumerate(found):
        if array.leaf == "trial" and array.path[:-1] in labelled and len(array.shape) == 2:
            found[position] = replace(array, trial_of=".".join([*array.path[:-1], "trial"]))
    return with_cells(found, options)


def _unrecorded(arrays: list[Array]) -> list[Array]:
    """Flatten the (512, records) array of Neuralynx's Nlx2Mat to one channel with timestamps.

    The arrays of any other file are returned unchanged.
    """
    named = {array.name.lower(): array for array in arrays}
    samples, stamps = named.get("samples"), named.get("timestamps")
    if not (
        samples and stamps and samples.shape == (512, stamps.size) and "samplefrequencies" in named
    ):
        return arrays
    rate, valid = named["samplefrequencies"].whole().flat[0], named.get("numberofvalidsamples")
    kept = np.arange(512) < (
        valid.whole().reshape(-1, 1) if valid else np.full((stamps.size, 1), 512)
    )
    times = stamps.whole().reshape(-1, 1) / 1e6 + np.arange(512) / rate
    parts = {samples.name: samples.whole().T[kept], "time_s": times[kept], "fs": rate}
    return [_loaded(values, (name,)) for name, values in parts.items()]


def _fields(names: Any, path: _Path) -> list[str]:
    if len(path) > _DEEPEST:
        raise InputError(f"its structs nest more than {_DEEPEST} deep. Save the series on its own")
    # FieldTrip keeps each step of a data set's history under cfg, often thousands of entries.
    history = "cfg" if "trial" in names and "label" in names else None
    return [name for name in names if name != history and not name.startswith(("#", "__"))]


def _indexed(path: _Path, brackets: str, position: int) -> _Path:
    return (*path[:-1], f"{path[-1]}{brackets[0]}{position + 1}{brackets[1]}")


def _loaded(values: Any, path: _Path) -> Array:
    return in_memory(np.asarray(values), ".".join(path), path)


def try_apart(path: str) -> None:
    """Load a MAT file from before v7.3 in a subprocess first, since damage can crash SciPy."""
    if not h5py.is_hdf5(path):
        survive("SciPy", "import scipy.io; scipy.io.loadmat(path, appendmat=False)", path)


def _version_5(path: str) -> Iterator[Array]:
    check_size(path, MAX_BYTES, _REMEDY)
    if (size := os.path.getsize(path)) < _HEADER:
        raise cut_short(size, _HEADER)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        # Compression can hide a large matrix in a small file.
        for name, shape, kind in scipy.io.whosmat(path, appendmat=False):
            if math.prod(shape) > MAX_BYTES // 4 and kind != "sparse":
                raise InputError(
                    f"{name} exceeds the limit of {MAX_BYTES // 4:,} values. {_REMEDY}"
                )
        try_apart(path)
        variables = scipy.io.loadmat(path, appendmat=False)
    for name in _fields(variables, ()):
        yield from _unpacked(variables[name], (name,))


def _unpacked(value: Any, path: _Path) -> Iterator[Array]:
    if not isinstance(value, np.ndarray) or type(value).__name__.startswith("Matlab"):
        yield _loaded(None, path)
    elif value.dtype.names:
        for position, item in enumerate(value.ravel(order="F")):
            own = path if value.size == 1 else _indexed(path, "()", position)
            for field in _fields(value.dtype.names, path):
                yield from _unpacked(item[field], (*own, field))
    elif value.dtype.hasobject:
        items = value.ravel(order="F")
        if all(isinstance(item, np.ndarray) and item.dtype.kind == "U" for item in items):
            yield _loaded(np.array(["".join(item.flat) for item in items], dtype=str), path)
        else:
            for position, item in enumerate(items):
                yield from _unpacked(item, _indexed(path, "{}", position))
    else:
        yield _loaded(value, path)


def _version_73(path: str) -> Iterator[Array]:
    with open_file(path) as file:
        for name in _fields(list(file), ()):
            yield from _stored(file[name], (name,))


def _stored(node: Any, path: _Path) -> Iterator[Array]:
    kind = _class(node)
    if "MATLAB_sparse" in node.attrs or "MATLAB_object_decode" in node.attrs:
        yield _loaded(None, path)
    elif isinstance(node, h5py.Group):
        for field in _fields(list(node), path):
            child = node[field]
            if _has_references(child) and not _class(child):
                # In a struct array, each field holds one reference for each element.
                if _are_trivial(child) and not names_rate(field):
                    yield _loaded(np.empty((0, 0)), (*path, field))
                    continue
                for position, item in enumerate(_items(child)):
                    own = path if child.size == 1 else _indexed(path, "()", position)
                    yield from _stored(item, (*own, field))
            else:
                yield from _stored(child, (*path, field))
    elif node.attrs.get("MATLAB_empty"):
        yield _loaded(np.empty((0, 0)), path)
    elif kind == "char":
        yield _loaded(_rows_of_text(node), path)
    elif _has_references(node):
        items = _items(node)
        if all(_class(item) == "char" for item in items):
            yield _loaded(["".join(_rows_of_text(item)) for item in items], path)
        else:
            for position, item in enumerate(items):
                yield from _stored(item, _indexed(path, "{}", position))
    elif node.size <= _SMALL and not node.dtype.names:
        # Load small arrays at once. Reading later needs the dataset's name, and finding that for a
        # referenced dataset takes a search of the whole file.
        yield _loaded(node[()].T, path)
    else:
        stored = as_array(node)
        yield Array(
            name=".".join(path),
            path=path,
            shape=stored.shape[::-1],
            dtype=np.dtype(complex) if stored.dtype.names else stored.dtype,
            pieces=partial(_transposed, stored.pieces, len(stored.shape)),
        )


def _class(node: Any) -> str:
    return as_text(node.attrs.get("MATLAB_class", ""))


def _has_references(node: Any) -> bool:
    return isinstance(node, h5py.Dataset) and h5py.check_ref_dtype(node.dtype) is not None


def _are_trivial(node: h5py.Dataset) -> bool:
    """Whether a field of a long struct array, such as events, holds only scalars or text.

    Only a sample of the elements is checked.
    """
    file, step = node.file, node.size // _PROBED
    probed = [file[reference] for reference in node[()].flat[::step]] if step > 1 else []
    return bool(probed) and all(
        isinstance(item, h5py.Dataset) and (item.size <= 2 or _class(item) == "char")
        for item in probed
    )


def _items(node: h5py.Dataset) -> list[Any]:
    check_count(node.size)
    file = node.file
    return [file[reference] for reference in node[()].flat]


def _rows_of_text(node: h5py.Dataset) -> list[str]:
    if node.attrs.get("MATLAB_empty"):
        return [""]
    rows = node[()].T.reshape(node.shape[-1], -1).astype("<u2")
    return [row.tobytes().decode("utf-16-le", errors="replace") for row in rows]


def _transposed(
    pieces: Callable[[int, int], Iterator[NDArray[Any]]], ndim: int, axis: int, rows: int
) -> Iterator[NDArray[Any]]:
    """Yield pieces in MATLAB's order of axes, which is the reverse of the order in HDF5."""
    return (piece.T for piece in pieces(ndim - 1 - axis, rows))
