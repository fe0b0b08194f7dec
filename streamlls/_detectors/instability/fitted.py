"""The trigger's test for a mode that the channels show well: least squares on trailing windows."""

import math
from abc import abstractmethod

import numpy as np

from streamlls._base.arrays import Floats, Integers
from streamlls._detectors.alarm import BATCH, Alarm
from streamlls._detectors.instability.finding import Finding, excess, median, ordinary_top, quantile
from streamlls._detectors.instability.modes import Modes, window_modes
from streamlls._detectors.instability.noise_colour import Colour
from streamlls._detectors.instability.robust_error import robust_error
from streamlls._detectors.instability.trailing_fits import due_windows
from streamlls._detectors.instability.window_sums import LOOKS_A_WINDOW, Blocks, new_blocks
from streamlls._signal.events import Event

_WINDOWS = 7
# One channel shows a rhythm only through its own past, and so many lags average out some noise.
_LONE_ORDER = 8
# A mode is a rhythm if its window holds this many cycles, and it takes over a cycle to grow by e.
_CYCLES = 2
# Any other mode looks like a spike, a blink or a movement. So it must have been large for longer
# than those take to rise, and for a shortest window. Or it must be so plainly exponential that its
# bound lies within this share of its growth.
_DEFLECTION_SECONDS, _EXPONENTIAL = 0.25, 0.15
# Growth that stays confident for its window, and for this many shortest ones, fires at any size.
_LASTING = 8
# Windows hold the trigger on if they are at most this many times the shortest confident one.
# Longer ones would remember the growth long after its end.
_HOLDING = 4
# The window, counted from the shortest, whose model tells which channels drive a mode.
_NAMING = 4
_COLOURED = (
    "the model's errors are far from white, so the trigger may wait for more evidence and its "
    "confidence is approximate. Decimate in place of a low-pass filter or if the signal is "
    "oversampled, and remove hum with a notch"
)


def _is_rhythm(exponent: complex, length: int) -> bool:
    """Whether a mode turns often enough, in a window and as it grows, to be told from a spike."""
    return exponent.imag / (2 * np.pi) > max(_CYCLES / length, exponent.real)


def _rise_time(shortest: int, rate: float) -> int:
    """Return the rows for which a mode that is no rhythm must have been large."""
    return max(shortest, round(_DEFLECTION_SECONDS * rate))


class FittedAlarm(Alarm):
    """Offers the modes whose multiplier is confidently beyond ``_radius``, and holds one."""

    _radius: float
    _release: float
    _band: tuple[float, float]
    _forgotten = 0  # Rows before this many no longer count.
    _scale = 0  # While it holds a mode: the shortest window that has been confident.
    _last_used: list[int] | None = None
    _blocks: Blocks | None = None
    _streaks: dict[int, tuple[int, int]]  # By window: the first and last row of its confidence.

    @abstractmethod
    def _sought(self, index: int) -> tuple[float, float]:
        """Return the confidence that is asked for, and the excess: infinite if none is wanted."""

    @abstractmethod
    def _offer(self, index: int, finding: Finding, events: list[Event]) -> bool:
        """Take a growing mode, and return whether it is to be held."""

    @abstractmethod
    def _let_go(self, index: int, finding: Finding | None, events: list[Event]) -> None:
        """The held mode has stopped growing."""

    @property
    def _angles(self) -> tuple[float, float]:
        return 2 * np.pi * self._band[0] / self._rate, 2 * np.pi * self._band[1] / self._rate

    def _start(self, channels: int) -> int:
        if channels == 1:
            self._order = max(self._order, _LONE_ORDER)
        return super()._start(channels)

    def _capacity(self, channels: int) -> int:
        shortest = max(25, 5 * (self._order * channels + 1))
        self._lengths = shortest << np.arange(_WINDOWS)
        self._strides = self._lengths // LOOKS_A_WINDOW
        self._colour = Colour(channels, shortest)
        self._holding: set[int] = set()
        return 2 * int(self._lengths[-1]) + BATCH

    def _tested(self) -> list[int] | None:
        return self._last_used

    def _steps(self, index: int) -> Floats:
        """Return the recent samples before ``index``, each with the one after it."""
        stop = int(np.searchsorted(self._indices[: self._count], index, "right"))
        rows, d = self._rows[max(0, stop - self._lengths[_NAMING]) : stop], self._tail.shape[1]
        return np.hstack([rows[:, :d], rows[:, -d:]])

    def _examine(self, first: int, events: list[Event]) -> None:
        dropped = self._seen - self._count
        windows = np.empty((_WINDOWS * (self._count - first), 2), np.int64)
        if count := due_windows(first, self._count, dropped, self._lengths, self._strides, windows):
            windows = windows[:count]
            found, self._last_used = self._fit(windows, self._radius)
            for position in range(count) if found or self._scale else ():
                stop, length = windows[position].tolist()
                counts = dropped + stop - length >= self._forgotten
                if counts and (self._scale or position in found):
                    self._judge(stop, length, found.get(position), events)
        due = not self._seen % (BATCH * (self._colour.shortest // 6))  # Every five blocks or so.
        if due and self._colour.news(self._rows[: self._count]):
            index = int(self._indices[self._count - 1])
            events.append(self._status("coloured noise", _COLOURED, index))
        if self._count + BATCH > len(self._rows):
            self._remove(0, self._count - int(self._lengths[-1]))

    def _fit(self, windows: Integers, radius: float) -> tuple[dict[int, Modes], list[int]]:
        """Return `window_modes` of these (stop, length) windows of the rows."""
        if self._blocks is None:
            self._blocks = new_blocks(self._lengths, self._rows.shape[1])
        channels, dropped = self._tail.shape[1], self._seen - self._count
        return window_modes(self._rows, channels, windows, radius, self._blocks, dropped)

    def _judge(self, stop: int, length: int, modes: Modes | None, events: list[Event]) -> None:
        index, confident, holding = int(self._indices[stop - 1]), False, False
        confidence, bar = self._sought(index)
        if modes is not None:
            scores = self._in_band(modes, (np.abs(modes.multipliers) - self._radius) / modes.errors)
            confident = (best := scores.max()) > quantile(modes.freedom, confidence)
            holding = best > quantile(modes.freedom, self._release)
            if confident and bar < math.inf:
                finding = self._confirmed(stop, length, modes, scores, confidence, bar)
                if finding is None or not self._offer(index, finding, events):
                    return
                self._scale, self._holding = length, {length}
        if not self._scale:
            return

        if confident:
            self._scale = min(self._scale, length)
        if holding:
            self._holding.add(length)
        else:
            self._holding.discard(length)
        if min(self._holding, default=math.inf) > _HOLDING * self._scale and not self._runs_away(
            stop
        ):
            self._let_go(index, self._leading(stop, length, confidence), events)

    def _runs_away(self, stop: int) -> bool:
        """Whether a lone channel swells on, so far above its noise that no lags can be fitted."""
        length = min(self._scale, int(self._lengths[-2]), stop // 2)
        early, late = (np.ptp(self._rows[end - length : end, -1]) for end in (stop - length, stop))
        if self._tail.shape[1] > 1 or late <= early:
            return False
        return not self._fit(np.array([[stop, self._lengths[0]]]), 1.0)[1]

    def _confirmed(
        self, stop: int, length: int, modes: Modes, scores: Floats, confidence: float, bar: float
    ) -> Finding | None:
        """Return the best-scoring mode that is large, and still confident with a robust error."""
        needed, seen = quantile(modes.freedom, confidence), self._seen - self._count + stop
        began, last = self._streaks.get(length, (0, -1))
        began = began if seen - last == length // LOOKS_A_WINDOW else seen
        self._streaks[length] = began, seen
        lasting = seen - began >= max(length, _LASTING * self._lengths[0])
        for mode in np.argsort(-scores, kind="stable").tolist():
            if scores[mode] <= needed or modes.multipliers[mode].imag < 0:
                continue
            beyond, lately = self._excess(stop, length, modes, mode)
            modulus = abs(modes.multipliers[mode])
            plain = _EXPONENTIAL * (modulus - 1)
            # The robust error is slow to compute, and never less than the usual one.
            if not lasting and (lately if needed * modes.errors[mode] > plain else beyond) < bar:
                continue
            error = robust_error(self._rows[:stop], length, modes, mode, self._colour)
            if (margin := needed * error) > plain:
                beyond = lately
            if modulus - self._radius > margin and (beyond >= bar or lasting):
                return self._finding(modes, mode, margin)._replace(excess=beyond)
        return None

    def _excess(self, stop: int, length: int, modes: Modes, mode: int) -> tuple[float, float]:
        """Compare the mode's size with that in the rows before the window.

        Returns its excess now, and that which counts unless its growth is plainly exponential.
        """
        d, order, shortest = self._tail.shape[1], self._order, int(self._lengths[0])
        known = min(self._seen - self._count + stop - self._forgotten, int(self._lengths[-1]))
        columns = (d * np.array([order, *range(order - 1)])[:, None] + modes.channels).ravel()
        try:
            weights = np.linalg.solve(modes.states.T, np.eye(len(columns))[mode])
        except np.linalg.LinAlgError:  # A defective matrix, which only noise-free data give.
            return math.inf, math.inf
        rows = self._rows[stop - known : stop]
        values = (rows[:, columns] - rows[0, columns]) @ weights
        before = known - min(length, known // 2)
        sizes = np.abs(values - complex(median(values[:before].real), median(values[:before].imag)))
        top, exponent = ordinary_top(sizes[:before], shortest), np.log(modes.multipliers[mode])
        rise = 1 if _is_rhythm(exponent, length) else _rise_time(shortest, self._rate)
        return excess(sizes[-1], top), excess(sizes[-rise:].min(), top)

    def _leading(self, stop: int, length: int, confidence: float) -> Finding | None:
        window = np.array([[stop, length]])
        if (modes := self._fit(window, 1e-9)[0].get(0)) is None:
            return None
        moduli = self._in_band(modes, np.abs(modes.multipliers))
        if moduli[mode := int(moduli.argmax())] == -np.inf:
            return None
        return self._finding(modes, mode, quantile(modes.freedom, confidence) * modes.errors[mode])

    def _in_band(self, modes: Modes, values: Floats) -> Floats:
        if self._band == (0, math.inf):
            return values
        angles, (low, high) = np.abs(np.angle(modes.multipliers)), self._angles
        return np.where((angles >= low) & (angles <= high), values, -np.inf)

    def _finding(self, modes: Modes, mode: int, margin: float) -> Finding:
        """``margin`` is that of the multiplier's modulus."""
        modulus, pattern = abs(modes.multipliers[mode]), np.zeros(self._tail.shape[1], complex)
        pattern[modes.channels] = modes.states[: len(modes.channels), mode]
        growth, lowest = (math.log(max(size, 1e-300)) for size in (modulus, modulus - margin))
        return Finding(growth, growth - lowest, abs(np.angle(modes.multipliers[mode])), pattern)
