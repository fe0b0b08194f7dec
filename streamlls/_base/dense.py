"""Matrix products and triangular solves for kernels, in tiles that stay in registers.

BLAS is not used, because a kernel must not start threads of its own or hold the GIL, and the
matrices are small. Work goes by whole tiles, so every matrix that is written to, and the
right-hand factor of a product, must come from `padded`.
"""

import math
from typing import Any

import numpy as np

from streamlls._base.arrays import Floats
from streamlls._base.compiler import subroutine
from streamlls._base.lanes import LANES, Pointer, address, load, shift, spread, store

# A tile has this many rows, and one or two vectors of `LANES` columns.
_ROWS = 4
# A matrix as (its first entry, the doubles from one row to the next, and from column to column).
Strided = tuple[Pointer, Any, Any]


@subroutine
def padded(rows: int, columns: int) -> Floats:
    """Return a matrix of zeros with room for this shape in whole tiles.

    A row holds an odd number of vectors, which keeps the rows out of each other's cache sets.
    """
    shape = -(-rows // _ROWS) * _ROWS, (-(-columns // LANES) | 1) * LANES
    memory = np.zeros(shape[0] * shape[1] + LANES)
    start = -(memory.ctypes.data // 8) % LANES  # Each row then begins on a cache line.
    return memory[start : start + shape[0] * shape[1]].reshape(shape)


@subroutine
def _add_tiles(
    target: Strided, left: Strided, right: Strided, columns: int, depth: int, sign: float
) -> None:
    """Add ``sign * left @ right`` to `_ROWS` rows of ``target``.

    ``left`` has shape (`_ROWS`, depth) and ``right`` (depth, columns). ``target`` and ``right``
    must have a column stride of 1, and room for ``columns`` rounded up to a multiple of `LANES`.
    """
    (into, pitch, _), (first, down, along), (source, step, _) = target, left, right
    scale, zero = spread(sign), spread(0.0)
    for j in range(0, columns, 2 * LANES):
        a = b = c = d = e = f = g = h = zero
        weights, row, wide = first, shift(source, j), j + LANES < columns
        for _ in range(depth):
            # A last, narrow tile takes its one vector twice, which saves a second loop.
            x, y = load(row, 0), load(row, LANES * wide)
            p, q = spread(weights[0]), spread(weights[down])
            r, s = spread(weights[2 * down]), spread(weights[3 * down])
            a, b, c, d = a + p * x, b + q * x, c + r * x, d + s * x
            e, f, g, h = e + p * y, f + q * y, g + r * y, h + s * y
            weights, row = shift(weights, along), shift(row, step)
        for at in range(j, j + LANES * (1 + wide), LANES):
            store(into, at, load(into, at) + scale * a)
            store(into, at + pitch, load(into, at + pitch) + scale * b)
            store(into, at + 2 * pitch, load(into, at + 2 * pitch) + scale * c)
            store(into, at + 3 * pitch, load(into, at + 3 * pitch) + scale * d)
            a, b, c, d = e, f, g, h


@subroutine
def _from(matrix: Floats, row: int, column: int) -> Strided:
    return address(matrix, row * matrix.shape[1] + column), matrix.shape[1], np.intp(1)


@subroutine
def _transposed_from(matrix: Floats, row: int, column: int) -> Strided:
    return address(matrix, row * matrix.shape[1] + column), np.intp(1), matrix.shape[1]


@subroutine
def multiply(left: Floats, right: Floats, depth: int, columns: int, result: Floats) -> None:
    """Write ``left[:, :depth] @ right[:depth, :columns]``. All three matrices must be padded."""
    zero: Any = np.intp(0)  # With a literal 0, Numba would compile the callees twice.
    result[:] = 0.0
    for i in range(0, len(left), _ROWS):
        parts = _from(result, i, zero), _from(left, i, zero), _from(right, zero, zero)
        _add_tiles(*parts, columns, depth, 1.0)


@subroutine
def add_products(left: Floats, right: Floats, depth: int, side: int, gram: Floats) -> None:
    """Add ``left[:depth].T @ right[:depth]`` to the lower triangle of ``gram``.

    Some entries above the diagonal change too, and mean nothing.
    """
    zero: Any = np.intp(0)
    for i in range(0, side, _ROWS):
        parts = _from(gram, i, zero), _transposed_from(left, zero, i), _from(right, zero, zero)
        _add_tiles(*parts, min(i + _ROWS, side), depth, 1.0)


@subroutine
def _subtract_row(matrix: Floats, row: int, other: int, weight: float, span: range) -> None:
    target, source = (
        address(matrix, row * matrix.shape[1]),
        address(matrix, other * matrix.shape[1]),
    )
    for j in span:
        store(target, j, load(target, j) - spread(weight) * load(source, j))


@subroutine
def _scale_row(matrix: Floats, row: int, factor: float, span: range) -> None:
    target = address(matrix, row * matrix.shape[1])
    for j in span:
        store(target, j, load(target, j) * spread(factor))


@subroutine
def solve_lower(factor: Floats, side: int, columns: int, values: Floats) -> None:
    """Overwrite ``values`` with L^-1 ``values``, for the lower triangle L of a padded factor."""
    zero: Any = np.intp(0)
    span = range(0, columns, LANES)
    for top in range(0, side, _ROWS):
        parts = _from(values, top, zero), _from(factor, top, zero), _from(values, zero, zero)
        _add_tiles(*parts, columns, top, -1.0)
        for i in range(top, min(top + _ROWS, side)):
            for k in range(top, i):
                _subtract_row(values, i, k, factor[i, k], span)
            _scale_row(values, i, 1.0 / factor[i, i], span)


@subroutine
def eliminate(upper: Floats, side: int, pivots: int) -> bool:
    """Do the first ``pivots`` steps of Cholesky's method on a symmetric matrix's upper triangle.

    The first ``pivots`` rows become those of the upper factor. The rest become the Schur
    complement: for a Gram matrix, the scatter that those variables leave unexplained. Returns
    False as soon as a pivot is not positive.
    """
    zero: Any = np.intp(0)
    for top in range(0, side, _ROWS):
        first = top - top % LANES
        parts = (
            _from(upper, top, first),
            _transposed_from(upper, zero, top),
            _from(upper, zero, first),
        )
        _add_tiles(*parts, side - first, min(top, pivots), -1.0)
        span = range(first, side, LANES)
        for i in range(top, min(top + _ROWS, side)):
            for k in range(top, min(i, pivots)):
                _subtract_row(upper, i, k, upper[k, i], span)
            if i < pivots:
                if not upper[i, i] > 0:
                    return False
                _scale_row(upper, i, 1.0 / math.sqrt(upper[i, i]), span)
    return True
