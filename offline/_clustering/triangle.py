"""A symmetric matrix in half its memory, laid out so that whole rows are quick to read and write.

In SciPy's condensed form, the part of a row before the diagonal costs a cache miss an entry. Here
the upper triangle is cut into panels of `_HEIGHT` rows, and each panel is stored column by column.
The part of a row before the diagonal then comes in runs of `_HEIGHT` entries, and the part after it
at one fixed stride, which the processor fetches ahead.
"""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from streamlls._base.arrays import Floats
from streamlls._base.compiler import kernel, subroutine

_HEIGHT = 8


def new_triangle(count: int, dtype: DTypeLike) -> np.ndarray:
    """Return room for a matrix of side ``count``, with shape (columns of all panels, `_HEIGHT`)."""
    panels = -(-count // _HEIGHT)
    return np.zeros((_HEIGHT * panels * (panels + 1) // 2, _HEIGHT), dtype)


def row_length(count: int) -> int:
    """Return ``count`` padded to whole panels: the row length for `read_row` and `write_row`."""
    return count + -count % _HEIGHT


@subroutine
def _panel(triangle: Any, length: int, row: int) -> Any:
    """Return the panel that holds a row. Its first column is that of the panel's first row."""
    first = row - row % _HEIGHT
    start = first // _HEIGHT * (2 * length - first + _HEIGHT) // 2
    return triangle[start : start + length - first]


@kernel
def store_squares(triangle: Any, length: int, top: int, left: int, tile: Floats) -> bool:
    """Store the squares of a tile's entries above the diagonal, and infinity on the diagonal.

    The tile's first entry is at row ``top`` and column ``left``, and ``length`` is `row_length`.
    Returns whether all entries are finite, and small enough to square in single precision.
    """
    fits = True
    for i in range(tile.shape[0]):
        row, place = top + i, (top + i) % _HEIGHT
        panel, first = _panel(triangle, length, row), max(left, row + 1)
        values, target = tile[i, first - left :], panel[first - row + place :]
        for j in range(len(values)):
            target[j, place] = values[j] ** 2
            fits &= values[j] < 1e15
        # The panel's first columns are a square on the diagonal, which is kept whole.
        panel[place, place] = np.inf
        for column in range(first - row + place, _HEIGHT):
            panel[place, column] = panel[column, place]
    return fits


@subroutine
def read_row(triangle: Any, row: int, values: Any) -> None:
    """Copy a row of the matrix into ``values``."""
    length, place = len(values), np.uint64(row % _HEIGHT)
    runs, at = values.reshape(-1, _HEIGHT), np.uint64(row)
    for above in range(row // _HEIGHT):
        for k in range(_HEIGHT):
            runs[above, k] = triangle[at, k]
        at += np.uint64(length - (above + 1) * _HEIGHT)
    panel, rest = _panel(triangle, length, row), values[row - row % _HEIGHT :]
    for j in range(len(rest)):
        rest[j] = panel[j, place]


@subroutine
def write_row(triangle: Any, row: int, values: Any) -> None:
    """Overwrite a row of the matrix with ``values``, and by symmetry the same column."""
    length, place = len(values), np.uint64(row % _HEIGHT)
    runs, at = values.reshape(-1, _HEIGHT), np.uint64(row)
    for above in range(row // _HEIGHT + 1):
        for k in range(_HEIGHT):
            triangle[at, k] = runs[above, k]
        at += np.uint64(length - (above + 1) * _HEIGHT)
    panel, rest = _panel(triangle, length, row), values[row - row % _HEIGHT :]
    for j in range(len(rest)):
        panel[j, place] = rest[j]
