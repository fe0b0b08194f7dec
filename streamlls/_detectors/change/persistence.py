"""The change alarm's persistence test: have the prediction errors stayed large in some direction?

Real recordings have brief bursts that score higher than any lasting change. One in the baseline
pushes the scan's threshold out of reach. This test cuts a window into blocks and takes a low
quantile of their errors, which a short burst cannot move.
"""

import math
from collections import deque

import numpy as np

from streamlls._base.arrays import Floats
from streamlls._base.pickling import picklable
from streamlls._model.moments import Moments, lagged
from streamlls._model.regression import Regression, span
from streamlls._signal.clock import Clock

# A window has this many blocks, and all but this many must have large errors.
BLOCKS, _EXEMPT = 16, 6
# The shorter test's window lasts `_SECONDS`, too long for a blink or a twitch to fill, with at
# least `_FEWEST_ROWS` rows in a block. The other test's is `_LONGER` times as long, for sparse
# counts.
_SECONDS, _FEWEST_ROWS, _LONGER = 2.5, 8, 4
# How many windows the reference model needs before the test starts, and how many it remembers.
_REFERENCE, _MEMORY = 3, 64
# In the reference model, a loud block is weighted down to at most this many typical blocks.
_LOUDEST = 2.0
# A score is the errors' size to this power. On that scale, its peaks have an exponential tail.
POWER = 0.5
# The minimum error size at which each test fires, as a multiple of the usual size. The longer
# test's errors vary so little that any slow drift would otherwise fire it.
LEAST_SIZES = 1.0, 1.4
# If most blocks are empty, as in sparse counts, a test's typical error size is below this. The size
# then leaps when a few more blocks hold a count. No baseline predicts that, so the test is dropped.
EMPTY = 0.5


def persistence_tests(rate: float, channels: int, order: int) -> list["Persistence"]:
    """Return the short and the long persistence test for such a stream.

    Their model has one more lag than the scan's. An oversampled signal is smooth, and at order 1
    its prediction errors would rise and fall with its slow rhythms.
    """
    rows = max(_FEWEST_ROWS, math.ceil(_SECONDS * rate / BLOCKS), (order + 2) * channels // 4)
    return [Persistence(size, channels, order + 1) for size in (rows, _LONGER * rows)]


@picklable
class Persistence:
    """Scores the last `BLOCKS` blocks of ``size`` rows under a model of the rows before them.

    The score follows the size of the errors, as a multiple of the usual, in the direction where
    they are largest.

    Attributes:
        wanted: How many samples will complete the present block.
        resting: After a firing, how many more blocks must score low before the test can fire again.
    """

    resting = _slack = 0

    def __init__(self, size: int, channels: int, order: int) -> None:
        self.size = size
        self._order, self._tail = order, np.empty((0, channels))
        self.restart()

    def restart(self) -> None:
        """Forget all samples."""
        self._rows: list[Floats] = []
        self._waiting: list[Floats] = []
        self._windows = self.resting = self._slack = 0
        self._origin: Floats | None = None
        self._grams: list[Floats] = []
        self._starts: deque[tuple[int, float]] = deque(maxlen=BLOCKS)
        self._errors = self._reference = self._whiten = np.empty((0, 0, 0))
        self.interrupt()

    def interrupt(self) -> None:
        """Mark a gap, so that no row combines samples from both sides of it."""
        self._make_rows()
        self._tail = self._tail[:0]
        self.wanted = self.size - sum(map(len, self._rows)) + self._order

    def add(self, samples: Floats, index: int, clock: Clock) -> float:
        """Take up to `wanted` samples, of which the first has stream index ``index``.

        Returns the score if they complete a block, and otherwise 0. The array is kept without a
        copy, so the caller must not change it.
        """
        lead = self.wanted - self.size  # Samples that come before the block's first row.
        if not self._rows and 0 <= lead < len(samples):
            self._starts.append((index + lead, clock(index + lead)))
        self._waiting.append(samples)
        self.wanted -= len(samples)
        if self.wanted:
            return 0.0
        self._sizes = self._close_block()
        if not len(self._sizes):
            return 0.0
        size = float(np.sort(self._sizes)[_EXEMPT])
        # Restart if the errors stay far below the usual. The model was then learnt in a much louder
        # stretch, and would keep the test insensitive for a long time.
        self._slack = self._slack + 1 if self._sizes.max() < EMPTY else 0
        if self._slack > BLOCKS:
            self.restart()
        return float(size**POWER)

    def crosses(self, score: float, threshold: float) -> bool:
        """Return whether this score fires. After firing, the test rests while its model adapts."""
        if not self.resting:
            self.resting = BLOCKS * (score > threshold)
            return score > threshold
        if score:  # The score must have come at least halfway back to its usual value of 1.
            self.resting = BLOCKS if score > (1 + threshold) / 2 else self.resting - 1
        return False

    def onset(self) -> tuple[int, float]:
        """Return the index and time from which the errors that gave the last score were large."""
        size = np.sort(self._sizes)[_EXEMPT]
        block = int(np.cumsum(np.r_[0, np.log(self._sizes**2 / size)]).argmin())
        return self._starts[min(block, BLOCKS - 1)]

    def _make_rows(self) -> None:
        series, self._waiting = np.concatenate([self._tail, *self._waiting]), []
        self._tail = series[-self._order :]
        if len(series) > self._order:
            self._rows.append(lagged(series, self._order))

    def _close_block(self) -> Floats:
        """End a block. Return each block's error size in the direction where errors are largest.

        The result is empty until the reference model has been fitted.
        """
        self._make_rows()
        rows = np.concatenate(self._rows)
        self._rows, self.wanted = [], self.size
        if self._origin is None:  # A restart often falls on a spike, which a median ignores.
            self._origin = np.median(rows[:, -self._tail.shape[1] :], axis=0)
        rows[:, 1:] -= np.tile(self._origin, self._order + 1)
        self._grams.append(rows.T @ rows / self.size)
        if len(self._grams) == 2 * BLOCKS:
            self._refit()
        elif self._errors.size:
            self._errors[:-1] = self._errors[1:]
            self._errors[-1] = self._whiten @ self._grams[-1] @ self._whiten.T
        if not self._errors.size:
            return np.empty(0)
        # Cap each block's weight at that of a typical block, or one jump would choose the
        # direction.
        totals = np.einsum("bii->b", self._errors)
        weights = 1 / np.maximum(totals, np.median(totals) + 1e-300)
        direction = np.linalg.eigh(np.tensordot(weights, self._errors, 1))[1][:, -1]
        return np.sqrt(np.abs(self._errors @ direction @ direction) + 1e-300)

    def _refit(self) -> None:
        """Add the older window to the reference model, and recompute the newer one's errors."""
        older, self._grams = np.array(self._grams[:BLOCKS]), self._grams[BLOCKS:]
        d = self._tail.shape[1]
        # Steps from sample to sample show a burst or a jump, whatever the signal's slow parts do.
        now, before = np.arange(-d, 0), np.arange(1, d + 1)
        steps = older[:, now, now] + older[:, before, before] - 2 * older[:, now, before]
        typical = np.median(steps, axis=0)
        loudness = np.mean(steps / np.where(typical > 0, typical, np.inf), axis=1)
        self._windows += 1
        added = np.tensordot(_LOUDEST / np.maximum(loudness, _LOUDEST), older, 1)
        self._reference = added + (self._reference * (1 - 1 / _MEMORY) if self._windows > 1 else 0)
        if self._windows >= _REFERENCE:
            gram = self._reference / self._reference[0, 0]
            fit = Regression.of(Moments(gram, np.zeros(d), self._order))
            errors = np.column_stack([-fit.intercept, -fit.weights, np.eye(d)])
            self._whiten = span(fit.noise)[0] @ errors
            self._errors = self._whiten @ np.array(self._grams) @ self._whiten.T
