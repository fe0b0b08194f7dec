"""The instability alarm's least-squares test, for a mode that is clearly visible in the channels.

Models are fitted to trailing windows of several lengths, which all end at the newest sample. A
mode's *multiplier* is its eigenvalue: the factor by which it changes at each sample.
"""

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
# The minimum order for a single channel. It shows a rhythm only through its own past, and this many
# lags average out some of the noise.
_LONE_ORDER = 8
# A mode is a rhythm if its window holds this many cycles, and it takes over a cycle to grow by e.
_CYCLES = 2
# A mode that is not a rhythm resembles a spike, a blink or a movement. It must therefore stay large
# for `_DEFLECTION_SECONDS`, longer than those take to rise, and for the shortest window. The
# exception is clearly exponential growth, whose confidence margin is under `_EXPONENTIAL` of it.
_DEFLECTION_SECONDS, _EXPONENTIAL = 0.25, 0.15
# A mode fires at any amplitude once its growth has stayed significant for its window's length, and
# for this many times the shortest window.
_LASTING = 8
# A window can keep the alarm on only if it is at most this many times as long as the shortest that
# found the growth. Longer windows would still show the growth long after it has ended.
_HOLDING = 4
# The position, from the shortest, of the window used to find the channels that drive a mode.
_NAMING = 4
_COLOURED = (
    "the model's errors are far from white, so the instability alarm may fire late and its "
    "confidence is approximate. Decimate in place of a low-pass filter or if the signal is "
    "oversampled, and remove hum with a notch"
)


def _is_rhythm(exponent: complex, length: int) -> bool:
    """Whether a mode oscillates fast enough, for its window and growth, to differ from a spike.

    ``exponent`` is the logarithm of its multiplier, and ``length`` the window's rows.
    """
    return exponent.imag / (2 * np.pi) > max(_CYCLES / length, exponent.real)


def _rise_time(shortest: int, rate: float) -> int:
    """Return for how many rows a mode that does not oscillate must have been large."""
    return max(shortest, round(_DEFLECTION_SECONDS * rate))


class FittedAlarm(Alarm):
    """Finds modes whose multiplier's modulus is confidently above ``_radius``.

    Each is passed to the subclass's `_offer`. If the subclass fires on it, the mode is *held*:
    followed until it stops growing, when `_let_go` is called.
    """

    _radius: float
    _release: float
    _band: tuple[float, float]
    _forgotten = 0  # Windows that begin before this row of the stream are ignored.
    _scale = 0  # While a mode is held, the shortest window that has found it; otherwise 0.
    _last_used: list[int] | None = None
    _blocks: Blocks | None = None
    # By window length, the first and last row of its latest run of significant growth.
    _streaks: dict[int, tuple[int, int]]

    @abstractmethod
    def _sought(self, index: int) -> tuple[float, float]:
        """Return the confidence and `Finding.excess` needed to fire at this sample.

        The excess is infinite while the alarm cannot fire.
        """

    @abstractmethod
    def _offer(self, index: int, finding: Finding, events: list[Event]) -> bool:
        """Consider firing on a growing mode. Return whether the alarm fired, and so holds it."""

    @abstractmethod
    def _let_go(self, index: int, finding: Finding | None, events: list[Event]) -> None:
        """Switch the alarm off, because the held mode has stopped growing."""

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
        """Fire, stay on or switch off, given the fit to the ``length`` rows before ``stop``."""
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
        """Whether a single channel is still growing, but too far above its noise to be fitted.

        Its lags are then collinear to within rounding, and the failed fit must not end the alarm.
        """
        length = min(self._scale, int(self._lengths[-2]), stop // 2)
        early, late = (np.ptp(self._rows[end - length : end, -1]) for end in (stop - length, stop))
        if self._tail.shape[1] > 1 or late <= early:
            return False
        return not self._fit(np.array([[stop, self._lengths[0]]]), 1.0)[1]

    def _confirmed(
        self, stop: int, length: int, modes: Modes, scores: Floats, confidence: float, bar: float
    ) -> Finding | None:
        """Return the best mode that is unusually large, and significant under `robust_error`."""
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
        """Compare the mode's amplitude with its ordinary range in the rows before the window.

        Returns two values of `excess`: at the newest row, and the minimum over the `_rise_time`.
        The second applies unless the growth is clearly exponential. For a rhythm, they are equal.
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
        """Describe one mode. ``margin`` is the confidence margin of its multiplier's modulus."""
        modulus, pattern = abs(modes.multipliers[mode]), np.zeros(self._tail.shape[1], complex)
        pattern[modes.channels] = modes.states[: len(modes.channels), mode]
        growth, lowest = (math.log(max(size, 1e-300)) for size in (modulus, modulus - margin))
        return Finding(growth, growth - lowest, abs(np.angle(modes.multipliers[mode])), pattern)
