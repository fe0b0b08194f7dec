"""The paper's dissimilarity between every two windows, a tile of the matrix at a time."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from streamlls._base import system
from streamlls._base.arrays import Floats, Integers
from streamlls._base.errors import InputError
from streamlls._base.jobs import Mapper
from streamlls.offline._distance.costs import COST, affordable_pairs, interleave, joint, side_of
from streamlls.offline._distance.frame import Frame, Modelled, models_of
from streamlls.offline._parallel import workers

_TILE_SECONDS = 0.1
_LARGEST_TILE = 512

# A part of the matrix: its first row, its first column and its entries.
Tile = tuple[int, int, Floats]


def dissimilarity(segments: Modelled, *, scheduler: str | None = None) -> Floats:
    """Return how different the dynamics of each pair of segments are.

    The dissimilarity is the log-likelihood that is lost by fitting one model to both segments,
    instead of one to each.

    Args:
        segments: Segments or models, all of the same channels, rate and order.
        scheduler: The address of a Dask scheduler; by default this machine's cores do the work.

    Returns:
        A condensed distance matrix as in SciPy, of length n (n - 1) / 2, in nats. A pair has NaN if
        either segment has no model, or is constant.

    Example:
        >>> from streamlls import LinearModel, offline, simulate
        >>> turns = [simulate.rotation(0.9, angle) for angle in (0.3, 0.3, -0.3)]
        >>> parts = np.split(simulate.switching_var(turns, [200] * 3).samples, 3)
        >>> alike, unlike, _ = offline.dissimilarity(map(LinearModel.fit, parts))
        >>> bool(alike < 15 < unlike)
        True
    """
    models = models_of(segments)
    count = len(models)
    if count > most_in_memory():
        raise InputError(
            f"the dissimilarities of {count:,} segments take {4 * count**2 / 1e9:.0f} GB, too much "
            "for this machine; pass fewer, or use offline.cluster, which takes a sample"
        )
    present = [model for model in models if model is not None]
    if len(present) < 2:
        return np.full(count * (count - 1) // 2, np.nan)
    frame, windows = Frame.of(present)
    usable = np.array([model is not None for model in models])
    rows = frame.packed(windows)[0][np.maximum(np.cumsum(usable) - 1, 0)]
    rows[~usable, COST] = np.nan  # A cost of NaN spreads to all its pairs.
    with workers(scheduler) as spread:
        return _condensed(count, tiles(rows, frame.width, spread))


def tiles(rows: Floats, width: int, spread: Mapper) -> Iterator[Tile]:
    """Yield tiles that cover the upper triangle of the dissimilarities between packed rows."""
    count, step = len(rows), _tile_size(rows)
    corners = [(i, j) for i in range(0, count, step) for j in range(i, count, step)]
    jobs = ((rows[i : i + step], rows[j : j + step]) for i, j in corners)
    for (top, left), tile in zip(corners, spread(partial(between, width), jobs), strict=True):
        yield top, left, tile


def _condensed(count: int, parts: Iterator[Tile]) -> Floats:
    result = np.empty(count * (count - 1) // 2)
    for top, left, tile in parts:
        for i, values in enumerate(tile, top):
            first = max(left, i + 1)
            start = i * (2 * count - i - 3) // 2 + first - 1
            values = values[first - left :]
            result[start : start + len(values)] = values
    return result


def between(width: int, pair: tuple[Floats, Floats]) -> Floats:
    """Return the dissimilarities between two sets of packed rows, shape (first, second)."""
    found = joint(np.require(pair[0], requirements=["C", "A", "W"]), interleave(pair[1]), width)
    return np.maximum(found, 0.0, out=found)[:, : len(pair[1])]  # Rounding can fall below 0.


def nearest(rows: Floats, among: Floats, width: int, spread: Mapper) -> Integers:
    """Return for each packed row the position of the least dissimilar of ``among``."""
    step = max(1, _tile_size(rows) ** 2 // len(among))
    jobs = ((rows[start : start + step], among) for start in range(0, len(rows), step))
    return np.concatenate(list(spread(partial(_closest, width), jobs)))


def most_in_memory() -> int:
    """Return the number of models whose condensed matrix would fill 80% of the memory.

    In a container, that is the container's limit.
    """
    return math.isqrt(int(0.8 * system.memory() / 4))


def _closest(width: int, pair: tuple[Floats, Floats]) -> Integers:
    return between(width, pair).argmin(axis=1)


def _tile_size(rows: Floats) -> int:
    size = math.isqrt(affordable_pairs(side_of(rows), _TILE_SECONDS))
    return min(_LARGEST_TILE, max(16, size - size % 8))
