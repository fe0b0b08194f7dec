"""An array that stays in its file until a piece of it is asked for."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamlls._base.errors import InputError

MAX_ENTRIES = 200_000


@dataclass(frozen=True, kw_only=True, eq=False)
class Array:
    """A named array.

    Attributes:
        name: Its key, as the format's users write it.
        path: The groups or structs that lead to it, then its own name.
        pieces: Given an axis and a length, yields consecutive slices of that length along it.
            It can be pickled.
        is_attribute: It describes what it is attached to, and is never a series.
        trial_of: The FieldTrip structure that it is a trial of.
        notes: What to say about it if it is read.
    """

    name: str
    path: tuple[str, ...]
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    pieces: Callable[[int, int], Iterator[NDArray[Any]]]
    is_attribute: bool = False
    trial_of: str | None = None
    notes: tuple[str, ...] = ()

    @property
    def leaf(self) -> str:
        """Its own name, without a MATLAB cell index."""
        return self.path[-1].partition("{")[0]

    @property
    def cell(self) -> str:
        """Its MATLAB cell index, such as ``{3}``, or nothing."""
        return self.path[-1].removeprefix(self.leaf)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_real(self) -> bool:
        return self.dtype.kind in "fiub"

    @property
    def is_text(self) -> bool:
        # h5py gives strings of varying length as objects, and says so in the metadata.
        metadata: dict[str, Any] = dict(self.dtype.metadata or {})
        return self.dtype.kind in "SU" or metadata.get("vlen") in (str, bytes)

    @property
    def is_vector(self) -> bool:
        return self.size > 1 and self.size in self.shape and not self.dtype.names

    def whole(self) -> NDArray[Any]:
        """Read all of a small array."""
        return next(self.pieces(0, max(self.size, 1)))

    def texts(self) -> list[str]:
        """Read all of a small array as text."""
        return [as_text(value) for value in self.whole().flat]


def in_memory(values: NDArray[Any], name: str = "", path: tuple[str, ...] = ("",)) -> Array:
    """Wrap an array that is already loaded."""
    pieces = partial(slices, values)
    return Array(name=name, path=path, shape=values.shape, dtype=values.dtype, pieces=pieces)


def slices(values: Any, axis: int, rows: int) -> Iterator[NDArray[Any]]:
    """Yield an array or an HDF5 dataset in slices of ``rows`` along an axis."""
    if not values.shape:
        yield np.atleast_1d(values[()])
        return
    for start in range(0, values.shape[axis], rows):
        yield values[(*[slice(None)] * axis, slice(start, start + rows))]


def as_text(value: object) -> str:
    """Return a stored name as text, whether it was kept as bytes or not."""
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()


def check_count(count: int) -> None:
    """Refuse a file of more entries than can be listed in reasonable time."""
    if count > MAX_ENTRIES:
        raise InputError(
            f"it has more than {MAX_ENTRIES:,} entries, which is the limit. "
            "Save the series that you need to a file of their own"
        )
