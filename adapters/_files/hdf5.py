"""HDF5 files."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import h5py
from numpy.typing import NDArray

from streamlls.adapters._files import arrays
from streamlls.adapters._files.arrays import Array
from streamlls.adapters._files.options import Options
from streamlls.adapters._files.series import Candidate


def candidates(path: str, options: Options) -> list[Candidate]:
    found = {}

    def visit(name: str, node: Any) -> None:
        if isinstance(node, h5py.Dataset):
            found[name] = Array(node.shape, node.dtype, partial(_pieces, path, name))

    with h5py.File(path) as file:
        file.visititems(visit)
    return arrays.candidates(found, options)


def _pieces(path: str, name: str, axis: int, rows: int) -> Iterator[NDArray[Any]]:
    with h5py.File(path) as file:
        yield from arrays.slices(file[name], axis, rows)
