"""HDF5 datasets as arrays that are read in pieces."""

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import cache, partial
from typing import Any

import h5py
from numpy.typing import NDArray

from streamlls._base.errors import InputError
from streamlls.adapters._files.errors import no_filter
from streamlls.adapters._files.stored import Array, as_text, check_count, slices

_MOST_BYTES = 1 << 26


def open_file(path: str) -> h5py.File:
    """Open for reading. Locks are not taken, since network drives often refuse them."""
    _load_filters()
    # Try several sets of flags. A process must open a file with the same locking flags every time,
    # and the caller may have it open already. A file whose writer crashed is still marked as open,
    # and can be read only in SWMR mode.
    for flags in ({"locking": False}, {}, {"swmr": True}):
        try:
            return h5py.File(path, "r", **flags)
        except OSError as error:
            if "truncated file" in str(error):
                raise InputError(
                    "it is cut short, and HDF5 cannot find its way in part of a file. "
                    "If it is a copy, copy it again"
                ) from error
            failure = error
    raise failure


@cache
def _load_filters() -> None:
    """Import hdf5plugin if it is installed, which registers Blosc, Zstandard and other filters."""
    with suppress(ImportError):
        import hdf5plugin  # noqa: F401


def _check_filters(dataset: Any) -> None:
    settings = dataset.id.get_create_plist()
    for code, _, _, name in map(settings.get_filter, range(settings.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            which = f"that is not installed, {as_text(name)[:40] or 'number'} ({code})"
            raise InputError(f"{dataset.name} cannot be unpacked. {no_filter(which)}")


def walk(group: h5py.Group) -> Iterator[tuple[str, Any]]:
    """Yield (path, node) for a group and then everything in it, without following links."""
    names: list[str] = []

    def note(name: str) -> None:
        names.append(name)
        check_count(len(names))

    group.visit(note)
    yield "", group
    for name in names:
        yield as_text(name) if isinstance(name, bytes) else name, group[name]


def as_array(dataset: h5py.Dataset, name: str = "") -> Array:
    """Describe a dataset so that it can be read after its file has been closed."""
    return Array(
        name=name,
        path=tuple(name.split("/")),
        shape=(0,) if dataset.shape is None else dataset.shape,
        dtype=dataset.dtype,
        pieces=partial(_pieces, dataset.file.filename, dataset.name),
    )


def texts(dataset: Any) -> list[str]:
    """Read a small dataset of names."""
    _check_filters(dataset)
    return [as_text(value) for piece in slices(dataset, 0, 1 << 16) for value in piece.flat]


def _pieces(path: str, name: str, axis: int, rows: int) -> Iterator[NDArray[Any]]:
    with open_file(path) as file:
        dataset = file[name]
        reads = 1
        _check_filters(dataset)
        if dataset.chunks and dataset.size:
            # HDF5 decompresses a whole chunk to read any part of it, so read as much of the chunk
            # at once as `_MOST_BYTES` allows.
            row_bytes = dataset.nbytes // dataset.shape[axis]
            reads = min(math.ceil(dataset.chunks[axis] / rows), _MOST_BYTES // (rows * row_bytes))
        for piece in slices(dataset, axis, rows * max(1, reads)):
            yield from slices(piece, axis, rows)
