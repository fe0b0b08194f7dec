"""Finds lost samples from timestamps, in a stream that has no counter."""

import math
from collections import deque
from dataclasses import replace

import numpy as np

from streamlls._base.arrays import Floats
from streamlls._signal.stream import Chunk

# A hole is a jump forward in the timestamps. If they jitter, a hole shorter than this is taken for
# a delay at the sender, not for lost samples.
MIN_HOLE_SECONDS = 0.05
# The longest that samples are held while deciding whether the hole before them is a loss.
HOLD_SECONDS = 0.1
_MEMORY_SECONDS = 3.0


class StampGaps:
    """Distinguishes lost samples from samples that were merely stamped late, in bursts.

    A timestamp's *excess* is how much later it is than the count of samples predicts. Lost samples
    raise the excess permanently. A burst raises it briefly, and repeated or backward timestamps
    lower it. After a rise, samples are therefore held until the excess either falls back or has
    stayed up for `HOLD_SECONDS`.

    Attributes:
        due: When the held samples should be released, on the ``perf_counter`` clock.
    """

    def __init__(self, rate: float) -> None:
        self.due = math.inf
        self._period = 1 / rate
        self._held: list[Chunk] = []
        self._limit = math.inf
        self._last: float | None = None
        # `_credit` is how many seconds the excess lies below its recent peak; a rise within that is
        # no loss. `_newer` is the same for the peak of the current period only. It replaces
        # `_credit` after `_remaining` more samples, so that old peaks are forgotten.
        self._credit = self._newer = 0.0
        self._remaining = 0
        self._backward = False
        self._jitter = 0.0  # The largest recent error of a step.
        self._holes: deque[tuple[float, float]] = deque(maxlen=4)

    def add(self, chunk: Chunk, limit: float, reconnected: bool) -> list[Chunk]:
        """Take a chunk, and return the chunks that are ready to pass on, with their gaps marked.

        A gap of more than ``limit`` samples is marked as a discontinuity, of unknown length.
        """
        assert chunk.times is not None
        self._limit = limit
        if reconnected and self._last is not None:
            settled = self.release()
            lost = round((chunk.times[0] - self._last) / self._period) - 1
            self.restart()
            return [*settled, *self._scan(self._after(chunk, lost))]
        if not self._held:
            return self._scan(chunk)
        self._held.append(chunk)
        return self._decide(False)

    def release(self) -> list[Chunk]:
        """Decide about all held samples on the evidence so far, and return their chunks."""
        settled = []
        while self._held:
            settled += self._decide(True)
        return settled

    def restart(self) -> list[Chunk]:
        """Release the held chunks, and do not compare the next timestamp with the last one."""
        settled = self.release()
        self._last, self._credit, self._newer = None, 0.0, 0.0
        return settled

    def _scan(self, chunk: Chunk, trusted: int = 0) -> list[Chunk]:
        """Return the samples before the first possible hole, and hold the rest until it is judged.

        The first ``trusted`` samples have been judged already.
        """
        settled: list[Chunk] = []
        while True:
            assert chunk.times is not None
            clear = self._follow(chunk.times.tolist(), trusted)
            if clear == len(chunk.times):
                return [*settled, chunk]
            if clear:
                settled.append(_part(chunk, 0, clear))
            self._held = [_part(chunk, clear, None)]
            self.due = (chunk.acquired or 0.0) + HOLD_SECONDS
            if (verdict := self._verdict(False)) is None:
                return settled
            chunk, trusted = verdict

    def _follow(self, stamps: list[float], trusted: int) -> int:
        """Update the excess and jitter up to the first possible hole, and return its position."""
        period = self._period
        fading = max(0.9, 1 - period / _MEMORY_SECONDS)
        for count, stamp in enumerate(stamps):
            error = 0.0 if self._last is None else stamp - self._last - period
            rise = error - self._credit
            if rise > 0.5 * period and count >= trusted and self._is_hole(rise):
                return count
            self._last, self._remaining = stamp, self._remaining - 1
            self._backward = rise < 0 and (self._backward or error < -MIN_HOLE_SECONDS - period)
            self._credit, self._newer = max(0.0, -rise), max(0.0, self._newer - error)
            if self._remaining < 0:
                self._credit, self._newer = self._newer, 0.0
                self._remaining = max(20, int(_MEMORY_SECONDS / period))
            self._jitter = max(self._jitter * fading, min(abs(error), MIN_HOLE_SECONDS + period))
        return len(stamps)

    def _is_hole(self, rise: float) -> bool:
        periods, jitter = rise / self._period, self._jitter / self._period
        if jitter < 0.1 and abs(periods - round(periods)) <= 0.001 + 3 * jitter:
            return periods > 0.5  # Stamps on a grid show the loss of a single sample.
        return rise > max(MIN_HOLE_SECONDS, 0.5 * self._period) + 2 * self._jitter

    def _decide(self, final: bool) -> list[Chunk]:
        verdict = self._verdict(final)
        return [] if verdict is None else self._scan(*verdict)

    def _verdict(self, final: bool) -> tuple[Chunk, int] | None:
        """Judge the hole before the held samples, or return None if more evidence is needed.

        Returns those samples as one chunk with any gap marked, and how many of them have been
        judged. With ``final``, it always decides.
        """
        assert self._last is not None
        period = self._period
        stamps: Floats = np.concatenate([chunk.times for chunk in self._held])
        rise = stamps - self._last - period * np.arange(1, len(stamps) + 1)
        past = np.flatnonzero(stamps > stamps[0] + HOLD_SECONDS)
        seen = max(3, past[0]) if len(past) else len(stamps)
        least = float(rise[:seen].min())
        lasting = self._is_hole(least - self._credit)
        if lasting and not final and not (len(past) and len(stamps) >= 3):
            return None
        chunk = _joined(self._held, stamps)
        self._held, self.due = [], math.inf
        steps = np.diff(stamps[:seen])
        if not lasting:
            return chunk, 1
        if len(steps) >= 2 and steps.min() > 0.75 * (stamps[0] - self._last):
            self._period = float(np.median(steps))  # Every step is as long: the rate is wrong.
            return chunk, 1
        hole = least - self._credit * self._backward
        if self._is_rhythm(float(stamps[0]), hole):
            return chunk, 1
        self._last, self._credit, self._newer = float(stamps[0]) - period, 0.0, 0.0
        return self._after(chunk, round(hole / period)), 1

    def _is_rhythm(self, stamp: float, hole: float) -> bool:
        """Whether equal holes recur at regular intervals. If so, correct the sample period.

        Such holes are not losses. They appear when LSL derives each chunk's timestamps from its
        last one, using a wrong rate.
        """
        self._holes.append((stamp, hole))
        starts, holes = np.array(self._holes).T
        if len(holes) < 4 or abs(hole / self._period - round(hole / self._period)) < 0.001:
            return False
        spacing = np.diff(starts)
        regular = np.ptp(holes) < 0.3 * holes.min() and np.ptp(spacing) < 0.3 * spacing.min()
        if not (regular and 0.1 * spacing.mean() < holes.mean() < spacing.mean()):
            return False
        self._period *= spacing.mean() / (spacing.mean() - holes.mean())
        self._holes.clear()
        return True

    def _after(self, chunk: Chunk, lost: int) -> Chunk:
        if 0 < lost <= self._limit:
            return replace(chunk, gap=lost, cause="lost")
        return replace(chunk, gap=0, cause="discontinuity")


def _part(chunk: Chunk, start: int, stop: int | None) -> Chunk:
    assert chunk.times is not None
    gap = None if start else chunk.gap
    return replace(chunk, samples=chunk.samples[start:stop], times=chunk.times[start:stop], gap=gap)


def _joined(chunks: list[Chunk], times: Floats) -> Chunk:
    if len(chunks) == 1:
        return chunks[0]
    samples = np.concatenate([chunk.samples for chunk in chunks])
    return replace(chunks[0], samples=samples, times=times)
