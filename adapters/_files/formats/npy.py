"""NumPy's NPY and NPZ files, read in pieces and without unpickling."""

import math
import os
import shutil
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy_format
from numpy.typing import NDArray

from streamlls._base.errors import InputError
from streamlls.adapters._files.arrays import cells
from streamlls.adapters._files.arrays.find import array_candidates
from streamlls.adapters._files.errors import cut_note, cut_short
from streamlls.adapters._files.options import Options
from streamlls.adapters._files.series import Candidate
from streamlls.adapters._files.stored import Array


def candidates(path: str, options: Options) -> list[Candidate]:
    """List the arrays of an NPY or NPZ file."""
    with open(path, "rb") as file:
        if file.read(2) != b"PK":
            file.seek(0)
            return _alone(_array(file, os.path.getsize(path), path, None), Path(path), options)
    found = []
    with zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            if member.filename.endswith(".npy"):
                with archive.open(member) as stream:
                    found.append(_array(stream, member.file_size, path, member.filename))
    if not found:
        raise InputError(
            "this is a ZIP archive without NumPy arrays. Unpack it, or if it is a spreadsheet, "
            "save it as xlsx or CSV"
        )
    return array_candidates(found, options)


def _alone(array: Array, path: Path, options: Options) -> list[Candidate]:
    """Return an NPY file's array. For suite2p's traces, also use the cell flags and rate nearby."""
    verdicts = path.with_name("iscell.npy")
    if path.stem not in cells.SUITE2P or not verdicts.is_file() or len(array.shape) != 2:
        return array_candidates([array], options)
    accepted, note = (
        cells.of_iscell(np.load(verdicts, allow_pickle=False)),
        cells.SUITE2P[path.stem],
    )
    return [cells.traces(array, note, accepted, cells.suite2p_rate(path.parent), options)]


def _array(file: IO[bytes], size: int, path: str, member: str | None) -> Array:
    old = npy_format.read_magic(file) == (1, 0)
    read = npy_format.read_array_header_1_0 if old else npy_format.read_array_header_2_0
    shape, fortran, dtype = read(file)
    offset = file.tell()
    needed = offset + math.prod(shape) * dtype.itemsize
    notes: tuple[str, ...] = ()
    if not dtype.hasobject and size < needed:
        # A truncated file still has complete samples only if time is its slowest-varying axis.
        slowest = len(shape) - 1 if fortran else 0
        rows = (size - offset) * shape[slowest] // (needed - offset) if shape else 0
        kept = (*shape[:slowest], rows, *shape[slowest + 1 :])
        if rows < max(2, *kept):
            raise cut_short(size, needed, member or "it")
        shape, notes = kept, (cut_note(rows, shape[slowest]),)
    name = (member or "").removesuffix(".npy")
    pieces = partial(_pieces, path, member, offset, shape, dtype, fortran)
    return Array(
        name=name, path=tuple(name.split("/")), shape=shape, dtype=dtype, pieces=pieces, notes=notes
    )


def _pieces(
    path: str,
    member: str | None,
    offset: int,
    shape: tuple[int, ...],
    dtype: np.dtype[Any],
    fortran: bool,
    axis: int,
    rows: int,
) -> Iterator[NDArray[Any]]:
    """Yield slices of ``rows`` along ``axis``.

    This uses plain reads, because the pages of a memory map would pile up in the process's memory.
    """
    shape = shape or (1,)
    if fortran:
        shape, axis = shape[::-1], len(shape) - 1 - axis
    before, length, after = shape[:axis], shape[axis], shape[axis + 1 :]
    stride = math.prod(after) * dtype.itemsize
    with ExitStack() as stack:
        file: IO[bytes] = stack.enter_context(open(path, "rb"))
        if member is not None:
            file = stack.enter_context(stack.enter_context(zipfile.ZipFile(file)).open(member))
            if math.prod(before) > 1 and length > rows:
                # Each piece needs a run from every channel, and seeking back in an archive means
                # decompressing it again, so unpack it once.
                packed, file = file, stack.enter_context(tempfile.TemporaryFile())
                shutil.copyfileobj(packed, file)
        for start in range(0, length, rows):
            count = min(rows, length - start)
            runs = []
            for run in range(math.prod(before)):
                file.seek(offset + (run * length + start) * stride)
                runs.append(file.read(count * stride))
            piece = np.frombuffer(b"".join(runs), dtype).reshape(*before, count, *after)
            yield piece.T if fortran else piece
