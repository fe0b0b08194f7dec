"""Gram sums and factorisation for `LANES` surrogates at once.

Every matrix entry is a SIMD vector, with one surrogate in each lane. A surrogate's rows are
(1, lags, noise). Regressing the noise on the lags leaves the same residual scatter as regressing
the next sample, and avoids cancellation.

All offsets and strides count doubles, and ``pitch`` is the stride between a matrix's rows. Work
goes by whole tiles, so a matrix needs `TILE` spare rows and columns, whose contents mean nothing.
"""

from streamlls._base.compiler import subroutine
from streamlls._base.lanes import (
    LANES,
    Pointer,
    inverse_above,
    load,
    prefetch,
    shift,
    spread,
    store,
)
from streamlls._detectors.segmenter.kernels.tiles import TILE, add_diagonal_tile, add_tile

# Work is done on `_PANEL` columns at a time, over one stretch of rows or `_DEPTH` variables, so
# that it stays in the L1 cache.
_PANEL, _DEPTH = 12, 24
_SPAN = (_DEPTH + 1) * LANES
SCRATCH = _PANEL * _SPAN
# A Gram matrix with a longer side outgrows the caches, so its tiles are fetched ahead.
_CACHED_SIDE = 64


@subroutine
def fill(matrix: Pointer, pitch: int, side: int, diagonal: float) -> None:
    """Set a matrix's lower triangle to ``diagonal`` times the identity."""
    for i in range(side):
        for j in range(i):
            store(matrix, i * pitch + j * LANES, spread(0.0))
        store(matrix, i * (pitch + LANES), spread(diagonal))


@subroutine
def copy(source: Pointer, target: Pointer, pitch: int, side: int) -> None:
    """Copy a lower triangle."""
    for i in range(side):
        for j in range(i + 1):
            store(target, i * pitch + j * LANES, load(source, i * pitch + j * LANES))


@subroutine
def _listed(base: Pointer, offsets: Pointer, i: int) -> tuple[Pointer, ...]:
    first, second = shift(base, offsets[i]), shift(base, offsets[i + 1])
    return first, second, shift(base, offsets[i + 2]), shift(base, offsets[i + 3])


@subroutine
def _spaced(base: Pointer, pitch: int, i: int) -> tuple[Pointer, ...]:
    first = shift(base, i * pitch)
    return first, shift(first, pitch), shift(first, 2 * pitch), shift(first, 3 * pitch)


@subroutine
def _fetch_tile(tile: Pointer, pitch: int) -> None:
    for i in range(TILE):
        for j in range(TILE):
            prefetch(tile, i * pitch + j * LANES)


@subroutine
def accumulate(
    base: Pointer, columns: Pointer, side: int, rows: int, gram: Pointer, pitch: int
) -> None:
    """Add rows to the lower triangle of ``gram``.

    Variable v > 0 starts at ``base + columns[v]``; variable 0 is the constant.
    """
    store(gram, 0, load(gram, 0) + spread(rows))
    for panel in range(1, side, _PANEL):
        for i in range(panel, side, TILE):
            left, row = _listed(base, columns, i), shift(gram, i * pitch)
            for j in range(panel, min(panel + _PANEL, i), TILE):
                if side > _CACHED_SIDE:
                    _fetch_tile(shift(row, TILE * pitch + j * LANES), pitch)
                add_tile(shift(row, j * LANES), pitch, left, _listed(base, columns, j), rows)
            if i < panel + _PANEL:
                add_diagonal_tile(shift(row, i * LANES), row, pitch, left, rows)


@subroutine
def _add_weighted(
    target: Pointer,
    source: Pointer,
    pitch: int,
    shape: tuple[int, int],
    weights: Pointer,
    depth: int,
    sign: float,
    scratch: Pointer,
) -> None:
    """Add sign W diag(weights) W' to the lower part of a matrix of this shape.

    W is ``depth`` columns from ``source`` on, at most `_DEPTH` + 1. Both have one ``pitch``.
    """
    for panel in range(0, shape[1], _PANEL):
        width = min(_PANEL, shape[1] - panel)
        for k in range(depth):
            weight = load(weights, k * LANES) * spread(sign)
            for j in range(width):
                entry = load(source, (panel + j) * pitch + k * LANES)
                store(scratch, j * _SPAN + k * LANES, entry * weight)
        for i in range(panel, shape[0], TILE):
            left, row = _spaced(source, pitch, i), shift(target, i * pitch + panel * LANES)
            for j in range(0, min(width, i + 1 - panel), TILE):
                add_tile(shift(row, j * LANES), pitch, left, _spaced(scratch, _SPAN, j), depth)


@subroutine
def eliminate(
    gram: Pointer, pitch: int, side: int, rows: int, inverses: Pointer, scratch: Pointer
) -> None:
    """Factor G = W D^-1 W' in place, where D is the diagonal of W; ``inverses`` receives D^-1.

    Rows from ``side`` to ``rows`` are eliminated along with it, which solves for them. A variable
    lost to rounding gets an inverse of 0.
    """
    for j in range(side):  # Until its turn, a variable's inverse holds the floor of its pivot.
        store(inverses, j * LANES, load(gram, j * (pitch + LANES)) * spread(1e-15))
    store(inverses, 0, inverse_above(load(gram, 0), load(inverses, 0)))
    done = 0  # The variables before this one have been taken out of all the others.
    for j in range(1, side, TILE):
        corner, depth = shift(gram, j * (pitch + LANES)), j - done
        solved, weights = shift(corner, -depth * LANES), shift(inverses, done * LANES)
        width = TILE
        if depth >= _DEPTH:
            width, done = side - j, j
        _add_weighted(corner, solved, pitch, (rows - j, width), weights, depth, -1.0, scratch)
        _eliminate_four(corner, pitch, rows - j, shift(inverses, j * LANES))


@subroutine
def _eliminate_four(corner: Pointer, pitch: int, rows: int, inverses: Pointer) -> None:
    """Do `eliminate` within four columns, in registers."""
    second, third, fourth = _spaced(corner, pitch, 0)[1:]
    x, y, z = load(second, 0), load(third, 0), load(fourth, 0)
    first_inverse = inverse_above(load(corner, 0), load(inverses, 0))
    ba, ca, ea = x * first_inverse, y * first_inverse, z * first_inverse
    second_inverse = inverse_above(load(second, LANES) - ba * x, load(inverses, LANES))
    u, v = load(third, LANES) - ba * y, load(fourth, LANES) - ba * z
    cb, eb = u * second_inverse, v * second_inverse
    third_inverse = inverse_above(
        load(third, 2 * LANES) - ca * y - cb * u, load(inverses, 2 * LANES)
    )
    w = load(fourth, 2 * LANES) - ca * z - cb * v
    ec = w * third_inverse
    pivot = load(fourth, 3 * LANES) - ea * z - eb * v - ec * w
    store(inverses, 3 * LANES, inverse_above(pivot, load(inverses, 3 * LANES)))
    store(inverses, 2 * LANES, third_inverse)
    store(inverses, LANES, second_inverse)
    store(inverses, 0, first_inverse)
    for i in range(1, rows):
        row = shift(corner, i * pitch)
        a = load(row, 0)
        b = load(row, LANES) - ba * a
        c = load(row, 2 * LANES) - ca * a - cb * b
        store(row, LANES, b)
        store(row, 2 * LANES, c)
        store(row, 3 * LANES, load(row, 3 * LANES) - ea * a - eb * b - ec * c)


@subroutine
def weighted_squares(
    rows: Pointer, pitch: int, count: int, first: int, last: int, inverses: Pointer
) -> Pointer:
    """Sum W[r, k]^2 / D[k] over solved rows r and the variables from ``first`` to ``last``."""
    total = spread(0.0)
    for r in range(count):
        for k in range(first, last):
            value = load(rows, r * pitch + k * LANES)
            total = total + value * value * load(inverses, k * LANES)
    return total


@subroutine
def ratio_of_few(
    solved: Pointer,
    pitch: int,
    m: int,
    p: int,
    side: int,
    inverses: Pointer,
    work: Pointer,
    scratch: Pointer,
) -> Pointer:
    """Return |S2| / |S1| from the ``m`` new rows W, by |G2| / |G1| = |I + W D^-1 W'|.

    That is taken over all variables, and divided by the same over the ``p`` regressors.
    It overwrites the ``inverses``, and twice ``m + TILE`` rows of ``work``.
    """
    whole, part = work, shift(work, (m + TILE) * pitch)
    fill(whole, pitch, m, 1.0)
    for first, stop in ((0, p), (p, side)):
        if first:
            copy(whole, part, pitch, m)
        for k in range(first, stop, _DEPTH):
            rows, weights = shift(solved, k * LANES), shift(inverses, k * LANES)
            _add_weighted(whole, rows, pitch, (m, m), weights, min(_DEPTH, stop - k), 1.0, scratch)
    eliminate(whole, pitch, m, m, inverses, scratch)
    eliminate(part, pitch, m, m, inverses, scratch)
    ratio = spread(1.0)
    for k in range(m):
        ratio = ratio * load(whole, k * (pitch + LANES)) * load(inverses, k * LANES)
    return ratio


@subroutine
def ratio_of_four(
    solved: Pointer, pitch: int, m: int, p: int, side: int, inverses: Pointer
) -> Pointer:
    """Return what `ratio_of_few` does, for up to four new rows, with I + W D^-1 W' in registers."""
    zero, one = spread(0.0), spread(1.0)
    aa = bb = cc = dd = part = whole = one
    ba = ca = cb = da = db = dc = zero
    for first, stop in ((0, p), (p, side)):
        for k in range(first * LANES, stop * LANES, LANES):
            a, b, weight = load(solved, k), load(solved, pitch + k), load(inverses, k)
            c = load(solved, 2 * pitch + k) if m > 2 else zero
            d = load(solved, 3 * pitch + k) if m > 3 else zero
            x, y, z = a * weight, b * weight, c * weight
            aa, ba, ca, da = aa + a * x, ba + b * x, ca + c * x, da + d * x
            bb, cb, db = bb + b * y, cb + c * y, db + d * y
            cc, dc, dd = cc + c * z, dc + d * z, dd + d * d * weight
        # The determinant is the product of the pivots of an elimination.
        over_first = inverse_above(aa, zero)
        second, u, v = (
            bb - ba * ba * over_first,
            cb - ca * ba * over_first,
            db - da * ba * over_first,
        )
        over_second = inverse_above(second, zero)
        third = cc - ca * ca * over_first - u * u * over_second
        w = dc - da * ca * over_first - v * u * over_second
        fourth = dd - da * da * over_first - v * v * over_second
        part, whole = whole, aa * second * (third * fourth - w * w)
    return whole * inverse_above(part, zero)
