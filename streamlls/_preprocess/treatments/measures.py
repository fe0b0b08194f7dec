"""Gives each block the measures of movement that a state model of a pose follows."""

from dataclasses import replace
from typing import Any

import numpy as np

from streamlls._base.arrays import as_samples
from streamlls._model.pose.movement import MEASURES, Movement
from streamlls._model.pose.points import Skeleton
from streamlls._preprocess.steps import Block, Step
from streamlls._signal.stream import Chunk, StreamInfo


class Measures:
    """Computes measures of movement from a pose, and attaches them to the processed blocks.

    They are computed from the source's raw points, so filters, PCA and decimation do not alter
    them.
    """

    def __init__(self, info: StreamInfo, axis: Any) -> None:
        self._movement = Movement(Skeleton.of(info.channels, axis), info.rate)
        self._width = len(info.channels)
        # The measures that no block has taken yet, a row for each sample, and their source indices.
        self._rows, self._indices = np.empty((0, len(MEASURES))), np.empty(0, np.int64)
        self._next = 0

    def feed(self, chunk: Chunk) -> None:
        """Compute a chunk's measures. Call this before `attached` gets the chunk's blocks."""
        if chunk.gap is not None:
            self._movement.interrupt()
        rows = self._movement(as_samples(chunk.samples, self._width))
        first, kept = self._next + (chunk.gap or 0), np.flatnonzero(~np.isnan(rows[:, 0]))
        self._rows = np.vstack([self._rows, rows[kept]])
        self._indices, self._next = np.r_[self._indices, first + kept], first + len(rows)

    def attached(self, steps: list[Step], reached: int) -> list[Step]:
        """Return the steps with measures on each block; drop those before sample ``reached``."""
        found = [self._with_measures(one) if isinstance(one, Block) else one for one in steps]
        done = np.searchsorted(self._indices, reached)
        self._rows, self._indices = self._rows[done:], self._indices[done:]
        return found

    def _with_measures(self, block: Block) -> Block:
        ends = block.start + block.stride * np.arange(1, len(block.samples) + 1) - 1
        rows = np.vstack([self._rows, np.full(len(MEASURES), np.nan)])
        places = np.searchsorted(self._indices, ends)
        places[np.r_[self._indices, -1][places] != ends] = -1
        return replace(block, measures=rows[places])
