"""The shared pool of random numbers for surrogates, and the simulation that it drives."""

import functools

import numpy as np

from streamlls._base.arrays import Floats
from streamlls._base.compiler import subroutine
from streamlls._base.lanes import LANES, Pointer, load, prefetch, shift, spread, store
from streamlls._detectors.segmenter.kernels.tiles import ROOMY

# Rows simulated at a time. One channel's noise for them is a slot of the pool.
STRETCH = 32
# The number of slots is prime, so that stepping through them by any stride visits them all.
_SLOTS = 2039


@functools.cache
def pool() -> Floats:
    """Return the 4 MB of standard normals that all tests read, aligned to cache lines."""
    size = (_SLOTS + 1) * STRETCH * LANES
    memory = np.empty(size + LANES)
    aligned = memory[-(memory.ctypes.data // 8) % LANES :][:size]
    # NumPy promises that this generator's stream never changes, which keeps seeds repeatable.
    aligned[:] = np.random.RandomState(2019).standard_normal(size)
    return aligned


@subroutine
def place(seed: int, stretch: int, channels: int, offsets: Pointer) -> None:
    """Write into ``offsets`` where each channel reads its noise in the pool, for one stretch.

    Each block of surrogates steps through the slots with its own stride, chosen by ``seed``. With
    consecutive slots, blocks of many channels would share most of their noise and be far from
    independent. With random slots, a channel could get the same noise twice, which lengthens the
    tail of a short window's null distribution.
    """
    x = np.uint64(seed) + np.uint64(0x9E3779B97F4A7C15)  # The finaliser of SplitMix64.
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    x ^= x >> np.uint64(31)
    bits, slots = np.uint64(0xFFFFFF), np.uint64(_SLOTS)
    step = np.uint64(1) + (x >> np.uint64(24) & bits) % np.uint64(_SLOTS - 1)
    slot = ((x & bits) + step * np.uint64(stretch * channels)) % slots
    phase = np.int64(x >> np.uint64(48)) % STRETCH
    for channel in range(channels):
        offsets[channel] = (np.int64(slot) * STRETCH + phase) * LANES
        slot = slot + step - slots if slot + step >= slots else slot + step


@subroutine
def simulate(
    model: Pointer,
    d: int,
    order: int,
    normals: Pointer,
    here: Pointer,
    coming: Pointer,
    rows: int,
    series: Pointer,
    stride: int,
) -> None:
    """Run x[t+1] = c + A lags + noise for ``rows`` steps, four channels at a time.

    ``series`` holds ``stride`` doubles for each channel, padded to a multiple of four, with
    the ``order`` starting samples first. ``here`` and ``coming`` are this and the next `place`.
    ``model`` holds, for each four channels, their intercepts and then their couplings. Those
    of the first lag are zero below the subdiagonal.
    """
    for t in range(rows):
        weights = model
        for i in range(0, d, 4):
            drawn = shift(normals, t * LANES)
            a, b, c, e = (
                spread(weights[0]),
                spread(weights[1]),
                spread(weights[2]),
                spread(weights[3]),
            )
            f, g = load(drawn, here[i]), load(drawn, here[i + 1])
            h, k = load(drawn, here[i + 2]), load(drawn, here[i + 3])
            for channel in range(i, i + 4):
                prefetch(drawn, coming[channel])
            first = max(0, i - 1)
            weights = shift(weights, 4 + 4 * first)
            for lag in range(order):
                past = shift(series, (t + order - 1 - lag) * LANES)
                # Eight sums keep the processor busy, if it has the registers.
                while ROOMY and first + 1 < d:
                    x, y = load(past, first * stride), load(past, (first + 1) * stride)
                    a, f = a + spread(weights[0]) * x, f + spread(weights[4]) * y
                    b, g = b + spread(weights[1]) * x, g + spread(weights[5]) * y
                    c, h = c + spread(weights[2]) * x, h + spread(weights[6]) * y
                    e, k = e + spread(weights[3]) * x, k + spread(weights[7]) * y
                    weights, first = shift(weights, 8), first + 2
                for j in range(first, d):
                    x = load(past, j * stride)
                    a, b = a + spread(weights[0]) * x, b + spread(weights[1]) * x
                    c, e = c + spread(weights[2]) * x, e + spread(weights[3]) * x
                    weights = shift(weights, 4)
                first = 0
            target = shift(series, i * stride + (t + order) * LANES)
            store(target, 0, a + f)
            store(target, stride, b + g)
            store(target, 2 * stride, c + h)
            store(target, 3 * stride, e + k)
