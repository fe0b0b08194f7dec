"""Finds the series among named arrays, as NumPy, HDF5 and MATLAB files hold them."""

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamlls._errors import InputError
from streamlls.adapters._files.options import CHANNELS_FIRST, SAMPLES_FIRST, Options
from streamlls.adapters._files.series import (
    Block,
    Candidate,
    Series,
    block_rows,
    dimensions,
    numbered,
)


@dataclass(frozen=True)
class Array:
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    pieces: Callable[[int, int], Iterator[NDArray[Any]]]


def in_memory(values: NDArray[Any]) -> Array:
    return Array(values.shape, values.dtype, partial(slices, values))


def slices(values: Any, axis: int, rows: int) -> Iterator[NDArray[Any]]:
    if not values.shape:
        yield np.asarray(values[()])
        return
    for start in range(0, values.shape[axis], rows):
        yield values[(*[slice(None)] * axis, slice(start, start + rows))]


def candidates(arrays: Mapping[str, Array], options: Options) -> list[Candidate]:
    held = []
    for name, array in arrays.items():
        usable = array.dtype.kind in "fiub" and math.prod(array.shape) > 1 and len(array.shape) < 3
        load = partial(_load, name, arrays, options) if usable else None
        rank = sum(length > 1 for length in array.shape)
        held.append(Candidate(name=name, summary=dimensions(array.shape), load=load, rank=rank))
    return held


def _load(name: str, arrays: Mapping[str, Array], options: Options) -> Series:
    array = arrays[name]
    axis = int(np.argmax(array.shape))
    if options.layout:
        axis = 0 if options.layout == SAMPLES_FIRST else len(array.shape) - 1
    width = math.prod(array.shape) // array.shape[axis]
    series = Series(
        columns=numbered(width),
        n_samples=array.shape[axis],
        blocks=partial(_blocks, array, axis, width),
    )
    if axis:
        series.notes.append("Read as channels by samples; --layout overrides.")
    for other in ("frameRate", "rate", "fs", "fsample"):
        if (found := arrays.get(name[: name.rfind("/") + 1] + other)) is not None:
            series.rate, series.rate_origin = float(next(found.pieces(0, 1)).item()), other
    return series


def _blocks(array: Array, axis: int, width: int, columns: list[int]) -> Iterator[Block]:
    for piece in array.pieces(axis, block_rows(width)):
        yield np.moveaxis(piece, axis, 0).reshape(-1, width)[:, columns], None
