"""Finds the sampling period and the jumps in timestamps, in one pass and bounded memory.

Timestamps from a computer's clock arrive late, come in bursts, repeat and step back. Plotted
against the sample count, however, they always return to one straight line. A jump is a step away
from that line after which they do not return, as when samples were lost.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from streamlls._base.arrays import Floats

_PROBE = 1 << 15
# How many samples either side of a step are searched for a return to the line: at least `_NEAR`,
# and at most `_FAR`.
_NEAR = 32
_FAR = 1 << 13


@dataclass(frozen=True)
class Clock:
    """A summary of a series' timestamps, in the timestamps' own unit.

    Attributes:
        first: The first row's stamp.
        period: The time from one row to the next, not counting jumps.
        error: The period's relative uncertainty.
        even: Whether most steps are close to the period.
        breaks: The rows that follow a jump.
        missing: How many rows have no stamp.
    """

    first: float
    period: float
    error: float
    even: bool
    breaks: list[int]
    missing: int


def survey(pieces: Iterable[Floats]) -> Clock | None:
    """Return the `Clock` of timestamps that are given in pieces, or None if they do not rise."""
    scan = StampScan()
    for piece in pieces:
        scan.add(piece)
    return scan.finish()


def filled(stamps: Floats, before: float, period: float) -> Floats:
    """Replace each missing timestamp by the previous one plus ``period``.

    ``before`` is the timestamp of the row before the first.
    """
    known = np.isfinite(stamps)
    if known.all():
        return stamps
    rows = np.arange(len(stamps))
    latest = np.maximum.accumulate(np.where(known, rows, -1))
    return np.where(latest < 0, before, stamps[latest]) + (rows - latest) * period


class StampScan:
    """Builds a `Clock` incrementally: pass timestamps to `add`, and then call `finish`."""

    def __init__(self) -> None:
        self._stamps = np.empty(0)
        self._start = 0  # the row of _stamps[0]
        self._done = 0  # the first row not yet judged
        self._period = math.nan
        self._breaks: list[int] = []
        self._missing = 0
        self._fit = _Slope()

    def add(self, stamps: Floats) -> None:
        self._missing += int((~np.isfinite(stamps)).sum())
        self._stamps = np.concatenate([self._stamps, stamps])
        if len(self._stamps) >= _PROBE:
            self._judge(len(self._stamps) - _FAR)

    def finish(self) -> Clock | None:
        self._judge(len(self._stamps))
        slope, error = self._fit.result()
        if not self._period > 0 or slope <= -1:
            return None
        period = self._period * (1 + slope)
        return Clock(self._first, period, error, self._even, self._breaks, self._missing)

    def _judge(self, stop: int) -> None:
        if math.isnan(self._period):
            self._calibrate()
        if not self._period > 0:
            self._stamps = np.empty(0)
            return
        stamps = filled(self._stamps, self._first - self._period, self._period)
        # How late each stamp is, in periods, against a steady clock.
        late = (stamps - self._first) / self._period - (self._start + np.arange(len(stamps)))
        begin = self._done - self._start
        for row in self._jumps(late, max(begin, 1), stop):
            self._fit.add(self._start + begin, late[begin:row])
            self._fit.end_run()
            self._breaks.append(self._start + row)
            begin = row
        self._fit.add(self._start + begin, late[begin:stop])
        self._done = self._start + stop
        keep = max(0, stop - _FAR)
        self._stamps, self._start = stamps[keep:], self._start + keep

    def _calibrate(self) -> None:
        rows = np.flatnonzero(np.isfinite(self._stamps[:_PROBE]))
        self._period = 0.0
        if len(rows) < 2:
            return
        stamps = self._stamps[rows]
        steps = np.diff(stamps) / np.diff(rows)
        typical = float(np.quantile(steps, 0.5, method="lower"))
        rough = _pace(rows, stamps, 4)
        close = np.abs(steps - typical) <= 0.3 * typical
        exact = np.abs(steps - typical) <= 0.01 * typical
        # Stamps that come in bursts may have equal steps too, but those are far shorter than the
        # true period.
        alike = exact.mean() > 0.7 or (close.mean() > 0.7 and rough < 1.5 * typical)
        self._even = bool(typical > 0 and alike and rough < 20 * typical)
        self._near = _NEAR
        tick = _coarse_tick(steps, typical) if self._even else 0.0
        if tick:
            self._period = float(steps[(steps > 0) & (steps < typical + 1.5 * tick)].mean())
        elif self._even:
            self._period = float(steps[close].mean())
        else:
            bursts = np.flatnonzero(steps > max(rough, 0)) + 1
            self._period = _pace(rows[bursts], stamps[bursts], 16) if len(bursts) > 1 else rough
            self._near = min(_FAR, max(_NEAR, 4 * int(rows[-1]) // max(1, len(bursts))))
        if self._period > 0:
            self._first = float(stamps[0] - rows[0] * self._period)
            self._forward = max(_least_jump(steps / self._period), 2 * tick / self._period)

    def _jumps(self, late: Floats, begin: int, stop: int) -> list[int]:
        jumps = []
        # Look forwards and backwards. A backward step must be large to count: a clock that is being
        # corrected also steps back for good, but only a little, unlike one that restarts.
        for offset, least in ((late, self._forward), (-late, _NEAR / 2)):
            before = -_least_ahead(-offset[::-1], self._near)[::-1]
            after = _least_ahead(offset, self._near)
            for row in begin + np.flatnonzero(
                after[begin:stop] - before[begin - 1 : stop - 1] > least
            ):
                # A stall is not a jump if the stamps catch up afterwards. A longer stall takes more
                # samples to catch up, so search further.
                far = int(min(_FAR, self._near + 4 * (offset[row] - offset[row - 1])))
                if offset[row : row + far].min() - offset[max(0, row - far) : row].max() > least:
                    jumps.append(int(row))
        return sorted(jumps)


def _coarse_tick(steps: Floats, typical: float) -> float:
    """Return the clock's resolution if it is coarse enough to lengthen some steps, or else 0.

    Rounding to a coarse tick lengthens a step at regular intervals. Lost samples lengthen steps
    too, but at irregular ones.
    """
    long = np.flatnonzero(steps > 1.3 * typical)
    if len(long) < 8:
        return 0.0
    tick = float(np.median(steps[long])) - typical
    spacing = np.diff(long[steps[long] < typical + 1.5 * tick])
    # Accept only a likely tick: a power of ten, or a 64th of one, as Windows' 1/64 s is.
    usual = any(abs((math.log10(tick * k) + 0.5) % 1 - 0.5) < 0.01 for k in (1, 64))
    return tick if usual and len(spacing) > 6 and spacing.std() < 0.35 * spacing.mean() else 0.0


def _least_jump(steps: Floats) -> float:
    """Return how many periods a lasting delay must exceed, given steps measured in periods."""
    # A lost sample only ever lengthens a step, so the short steps measure the jitter.
    jitter = min(1.0, 1 - float(np.quantile(steps[steps >= 0], 0.01)))
    # A lost sample adds a whole number of periods. Frequent delays of other lengths mean an
    # irregular sender, and a jump must then be well above those.
    long = steps[(steps > 1.3) & (steps < 10)]
    stray = long[np.abs(long - np.round(long)) > 0.25]
    dawdles = len(stray) >= max(5, len(long) / 3)
    return max(0.5, 2 * jitter, 2 * float(stray.max()) if dawdles else 0)


def _least_ahead(values: Floats, width: int) -> Floats:
    """Return the minimum of the ``width`` values from each one on."""
    least, span = values.copy(), 1
    while span < min(width, len(values)):
        shift = min(span, width - span)
        least[:-shift] = np.minimum(least[:-shift], least[shift:])
        span += shift
    return least


def _pace(rows: np.ndarray, stamps: Floats, parts: int) -> float:
    """Return the median time per row, over stretches that each span 1/``parts`` of the rows."""
    lag = max(1, len(rows) // parts)
    return float(np.median((stamps[lag:] - stamps[:-lag]) / (rows[lag:] - rows[:-lag])))


class _Slope:
    """Fits one least-squares slope to several runs of values, each with its own intercept."""

    def __init__(self) -> None:
        self._scatter = np.zeros((2, 2))
        self._total = 0
        self.end_run()

    def end_run(self) -> None:
        self._count, self._mean = 0, np.zeros(2)

    def add(self, start: int, values: Floats) -> None:
        if not len(values):
            return
        # Drop outliers, since one garbled stamp would otherwise dominate the fit.
        distance = np.abs(values - np.median(values))
        rows = np.flatnonzero(distance <= _NEAR + 10 * np.median(distance))
        points = np.stack([start + rows, values[rows]])
        mean, count = points.mean(axis=1), self._count + len(rows)
        centred, shift = points - mean[:, None], mean - self._mean
        self._scatter += (
            centred @ centred.T + np.outer(shift, shift) * self._count * len(rows) / count
        )
        self._mean += shift * len(rows) / count
        self._count, self._total = count, self._total + len(rows)

    def result(self) -> tuple[float, float]:
        """Return the slope, and its uncertainty: how far the residuals could tilt the line."""
        (across, both), (_, up) = self._scatter.tolist()
        if not across:
            return 0.0, 0.0
        return both / across, math.sqrt(max(0.0, up - both**2 / across) / (3 * across))
