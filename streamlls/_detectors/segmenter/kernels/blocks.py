"""Simulation, Gram sums and factorisation for `LANES` surrogates at once.

Every entry is a vector of lanes. A surrogate's rows are (1, lags, noise): the residual scatter
of the noise on the lags equals that of the next sample, and is free of cancellation.
All offsets and strides count doubles.
"""

from typing import Any

from streamlls._base.compiler import subroutine
from streamlls._base.lanes import LANES, inverse_above, load, shift, spread, store

# Rows simulated at a time; with `_PANEL`, it keeps the operands of the Gram sums in L1 cache.
STRETCH = 32
_PANEL = 8

Pointer = Any


@subroutine
def simulate(
    model: Pointer, d: int, order: int, noise: Pointer, rows: int, series: Pointer, stride: int
) -> None:
    """Run x[t+1] = c + A lags + noise for ``rows`` steps, four channels at a time.

    ``series`` holds ``stride`` doubles for each channel, padded to a multiple of four, with
    the ``order`` starting samples first. ``noise`` holds `STRETCH` vectors for each channel.
    ``model`` holds, for each four channels, their intercepts and then their couplings.
    """
    gap = STRETCH * LANES
    for t in range(rows):
        weights = model
        for i in range(0, d, 4):
            drawn = shift(noise, i * gap + t * LANES)
            a = spread(weights[0]) + load(drawn, 0)
            b = spread(weights[1]) + load(drawn, gap)
            c = spread(weights[2]) + load(drawn, 2 * gap)
            e = spread(weights[3]) + load(drawn, 3 * gap)
            weights = shift(weights, 4)
            for lag in range(order):
                past = shift(series, (t + order - 1 - lag) * LANES)
                for j in range(d):
                    x = load(past, j * stride)
                    a = a + spread(weights[0]) * x
                    b = b + spread(weights[1]) * x
                    c = c + spread(weights[2]) * x
                    e = e + spread(weights[3]) * x
                    weights = shift(weights, 4)
            target = shift(series, i * stride + (t + order) * LANES)
            store(target, 0, a)
            store(target, stride, b)
            store(target, 2 * stride, c)
            store(target, 3 * stride, e)


@subroutine
def accumulate(
    base: Pointer, columns: Any, side: int, first: int, last: int, gram: Pointer, pitch: int
) -> None:
    """Add rows ``first`` to ``last`` to the lower triangle of ``gram``, in 2 x 2 tiles.

    Variable v > 0 starts at ``base + columns[v]``; variable 0 is the constant.
    """
    store(gram, 0, load(gram, 0) + spread(last - first))
    for panel in range(1, side, _PANEL):
        for i in range(panel, side, 2):
            x0, x1 = shift(base, columns[i]), shift(base, columns[i + 1])
            for j in range(panel, min(panel + _PANEL, i), 2):
                y0, y1 = shift(base, columns[j]), shift(base, columns[j + 1])
                tile = shift(gram, i * pitch + j * LANES)
                a, b = load(tile, 0), load(tile, LANES)
                c, e = load(tile, pitch), load(tile, pitch + LANES)
                for t in range(first, last):
                    u, v = load(x0, t * LANES), load(x1, t * LANES)
                    y = load(y0, t * LANES)
                    a, c = a + u * y, c + v * y
                    y = load(y1, t * LANES)
                    b, e = b + u * y, e + v * y
                store(tile, 0, a)
                store(tile, LANES, b)
                store(tile, pitch, c)
                store(tile, pitch + LANES, e)
            if i < panel + _PANEL:  # A tile on the diagonal has room for the sums too.
                sums, tile = shift(gram, i * pitch), shift(gram, i * pitch + i * LANES)
                a, b, c = load(tile, 0), load(tile, pitch), load(tile, pitch + LANES)
                e, f = load(sums, 0), load(sums, pitch)
                for t in range(first, last):
                    u, v = load(x0, t * LANES), load(x1, t * LANES)
                    a, b, c, e, f = a + u * u, b + u * v, c + v * v, e + u, f + v
                store(tile, 0, a)
                store(tile, pitch, b)
                store(tile, pitch + LANES, c)
                store(sums, 0, e)
                store(sums, pitch, f)


@subroutine
def eliminate(gram: Pointer, pitch: int, side: int, rows: int, inverses: Pointer) -> None:
    """Factor G = W D^-1 W' in place, where D is the diagonal of W; ``inverses`` receives D^-1.

    Rows from ``side`` to ``rows`` are eliminated along with it, which solves for them. Up to
    three rows beyond those are overwritten. A variable lost to rounding gets an inverse of 0.
    """
    scaled = shift(inverses, side * LANES)
    for j in range(side):
        row = shift(gram, j * pitch)
        floor = load(row, j * LANES) * spread(1e-15)
        for k in range(j):
            store(scaled, k * LANES, load(row, k * LANES) * load(inverses, k * LANES))
        for i in range(j, rows, 4):
            top = shift(gram, i * pitch)
            target = shift(top, j * LANES)
            a, b = load(target, 0), load(target, pitch)
            c, e = load(target, 2 * pitch), load(target, 3 * pitch)
            for k in range(j):
                weight, left = load(scaled, k * LANES), shift(top, k * LANES)
                a, b = a - weight * load(left, 0), b - weight * load(left, pitch)
                c, e = c - weight * load(left, 2 * pitch), e - weight * load(left, 3 * pitch)
            store(target, 0, a)
            store(target, pitch, b)
            store(target, 2 * pitch, c)
            store(target, 3 * pitch, e)
        store(inverses, j * LANES, inverse_above(load(row, j * LANES), floor))
