"""NumPy's columns and arrays of records, in the form that a `Table` reads."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamlls.adapters._files.series import block_rows
from streamlls.adapters._files.stored import Array, as_text
from streamlls.adapters._files.tables.columns import Kind
from streamlls.adapters._files.tables.table import Columns, Findings, Table


def of_records(array: Array, rate: float | None, rate_origin: str) -> Table:
    """Return a structured array as a table; a field that is itself an array gives many columns."""
    places = [
        (name, index)
        for name in array.dtype.names or ()
        for index in np.ndindex(array.dtype[name].shape)
    ]
    return Table(
        names=["_".join([name, *map(str, index)]) for name, index in places],
        kinds=[kind_of(array.dtype[name].base) for name, _ in places],
        read=partial(_read_records, array, places),
        rate=rate,
        rate_origin=rate_origin,
    )


def _read_records(
    array: Array, places: list[tuple[str, Any]], columns: list[int], _: Findings
) -> Iterator[Columns]:
    for piece in array.pieces(0, block_rows(len(places))):
        yield {i: as_column(piece[places[i][0]][:, *places[i][1]]) for i in columns}


def kind_of(dtype: np.dtype[Any]) -> Kind:
    """Return what a column of this dtype holds."""
    return Kind.NUMBER if dtype.kind in "fiub" else Kind.DATE if dtype.kind in "Mm" else Kind.TEXT


def as_column(values: NDArray[Any]) -> NDArray[Any]:
    """Return values as `Table.read` gives them."""
    if values.dtype.kind in "Mm":
        return (values - np.zeros((), values.dtype)) / np.timedelta64(1, "s")
    if values.dtype.kind in "fiub":
        return values
    return np.array([as_text(value) for value in values], dtype=object)


def reader_of(values: Sequence[NDArray[Any]]) -> Callable[[list[int], Findings], Iterator[Columns]]:
    """Return a `Table.read` for columns that are in memory."""
    return partial(_read_loaded, values)


def _read_loaded(
    values: Sequence[NDArray[Any]], columns: list[int], _: Findings
) -> Iterator[Columns]:
    rows = block_rows(len(values))
    for start in range(0, len(values[0]) if values else 0, rows):
        yield {column: values[column][start : start + rows] for column in columns}
