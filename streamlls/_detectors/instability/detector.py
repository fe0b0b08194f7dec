"""A trigger that switches on when a mode of the dynamics is confidently growing."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import stdtrit

from streamlls._base.arrays import Floats
from streamlls._base.errors import InputError, band, number
from streamlls._base.pickling import picklable
from streamlls._detectors.alarm import BATCH, Alarm
from streamlls._detectors.instability.events import Stable, Unstable
from streamlls._detectors.instability.modes import Modes, window_modes
from streamlls._detectors.instability.noise_colour import Colour
from streamlls._detectors.instability.robust_error import robust_error
from streamlls._detectors.strongest import strongest_channels
from streamlls._signal.events import Event

_WINDOWS = 7
_LOOKS_A_WINDOW = 12
_COLOURED = (
    "the model's errors are far from white, so the trigger may wait for more evidence and its "
    "confidence is approximate. Decimate in place of a low-pass filter or if the signal is "
    "oversampled, and remove hum with a notch"
)


@picklable
class InstabilityTrigger(Alarm):
    """Emit ``unstable`` when a mode grows faster than ``growth_rate``, and ``stable`` after.

    Models are fitted on trailing windows of 25, 50, ... 1,600 samples (longer for more than four
    channels). The short ones catch fast growth early and the long ones slow growth. The trigger
    fires when, in any of them, a mode's lower confidence bound exceeds ``growth_rate``.

    Args:
        rate: Samples per second.
        growth_rate: Per second, in the ``log`` convention. 0 is the stability boundary, and a
            negative value warns of an approach to it.
        confidence: The one-sided confidence of the bound.
        release_confidence: The trigger switches off when the confidence has fallen below this.
        refractory: The least time from one ``unstable`` to the next, in seconds.
        frequency_band: Consider only modes from ``low`` to ``high`` Hz.
        order: How many past samples predict the next. A rhythm in one channel needs 2.
        channels: Names for the channels, used in events and messages.

    Example:
        >>> from streamlls import InstabilityTrigger, simulate
        >>> couplings = [simulate.rotation(0.9, 0.25), simulate.rotation(1.02, 0.25)]
        >>> signal = simulate.switching_var(couplings, [1000, 300], seed=0)
        >>> (event,) = InstabilityTrigger(rate=250.0).update(signal.samples)
        >>> event.kind, event.detected_index > 1000, round(event.frequency)
        ('unstable', True, 10)
    """

    def __init__(
        self,
        rate: float = 1.0,
        growth_rate: float = 0.0,
        confidence: float = 0.999,
        *,
        release_confidence: float = 0.5,
        refractory: float = 0.0,
        frequency_band: Sequence[float] | None = None,
        order: int = 1,
        channels: Sequence[str] | None = None,
    ) -> None:
        super().__init__(rate, order, channels)
        limit = 10 * self._rate
        self._radius = math.exp(number("growth_rate", growth_rate, -limit, limit) / self._rate)
        self._confidence = number("confidence", confidence, above=0.5, below=1)
        self._release = number("release_confidence", release_confidence)
        if not 0.5 <= self._release <= self._confidence:
            raise InputError(f"release_confidence must lie from 0.5 to {self._confidence:g}")
        self._refractory = number("refractory", refractory) * self._rate
        if self._refractory < 0:
            raise InputError(f"refractory must be 0 or more seconds, not {refractory}")
        self._band = band("frequency_band", (0, None) if frequency_band is None else frequency_band)
        if self._band[0] > self._rate / 2:
            raise InputError(f"frequency_band lies above {self._rate / 2:g} Hz, half the rate")
        self._fired_at = -math.inf
        self._forgotten = 0  # Rows before this many no longer count.
        self._scale = 0  # While on: the shortest window that has been confident.
        self._holding: set[int] = set()
        self._fire_again = False
        self._last_used: list[int] | None = None
        self._mixing: tuple[Floats, tuple[str, ...]] | None = None

    @property
    def unstable(self) -> bool:
        """Whether the trigger is on."""
        return self._scale > 0

    def flush(self) -> list[Event]:
        """End the stream and return its last events. Samples fed later start afresh."""
        self._start_afresh(self._seen)
        if self._channels is not None:
            self._colour = Colour(self._channels, int(self._lengths[0]), self._seen)
        return super().flush()

    def _start_afresh(self, seen: int) -> None:
        self._forgotten, self._scale, self._fire_again = seen, 0, False

    def _capacity(self, channels: int) -> int:
        shortest = max(25, 5 * (self._order * channels + 1))
        self._lengths = shortest << np.arange(_WINDOWS)
        self._strides = self._lengths // _LOOKS_A_WINDOW
        self._colour = Colour(channels, shortest)
        return 2 * int(self._lengths[-1]) + BATCH

    def _consume(self, samples: Floats, events: list[Event]) -> None:
        # After a long gap the old rows are no longer trailing, and the level may have moved.
        if self._count and self._index - self._indices[self._count - 1] > self._lengths[0]:
            if self._scale:  # It could not be seen to stay on, and must be free to fire again.
                fields = self._describe(self._count, None, 0)
                fields.update(detected_index=self._index, detected_time=self._clock(self._index))
                events.append(Stable(**fields))
            self._start_afresh(self._seen)
        super()._consume(samples, events)

    def _tested(self) -> list[int] | None:
        return self._last_used

    def _examine(self, first: int, events: list[Event]) -> None:
        dropped = self._seen - self._count
        seen = np.arange(dropped + first + 1, self._seen + 1)[:, None]
        at, level = np.nonzero((seen % self._strides == 0) & (seen >= self._lengths))
        if len(at):
            windows = np.column_stack([first + 1 + at, self._lengths[level]])
            channels = self._tail.shape[1]
            found, self._last_used = window_modes(self._rows, channels, windows, self._radius)
            for position in range(len(at)) if found or self._scale else ():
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

    def _judge(self, stop: int, length: int, modes: Modes | None, events: list[Event]) -> None:
        excess = -math.inf
        if modes is not None:
            scores = self._in_band(modes, (np.abs(modes.multipliers) - self._radius) / modes.errors)
            excess = scores.max()
        confident = modes is not None and excess > _quantile(modes.freedom, self._confidence)
        index = int(self._indices[stop - 1])
        rested = not self._scale and index - self._fired_at >= self._refractory
        if confident and (rested or self._fire_again):
            assert modes is not None
            if not (fields := self._confirmed(stop, length, modes, scores)):
                return
            self._scale, self._holding, self._fired_at = length, {length}, index
            self._fire_again = False
            events.append(Unstable(**fields))
        if not self._scale:
            return

        if confident:
            self._scale = min(self._scale, length)
        if modes is not None and excess > _quantile(modes.freedom, self._release):
            self._holding.add(length)
        else:
            self._holding.discard(length)
        # Windows far longer than the growth needed would hold the trigger on for their length.
        if min(self._holding, default=math.inf) > 4 * self._scale:
            window = np.array([[stop, length]])
            modes = window_modes(self._rows, self._tail.shape[1], window, 1e-9)[0].get(0)
            moduli = np.array([-np.inf]) if modes is None else np.abs(modes.multipliers)
            moduli = moduli if modes is None else self._in_band(modes, moduli)
            leading = modes if moduli.max() > -np.inf else None
            events.append(Stable(**self._describe(stop, leading, int(moduli.argmax()))))
            # The episode's own samples must not fire it again.
            self._start_afresh(self._seen - self._count + stop)

    def _confirmed(
        self, stop: int, length: int, modes: Modes, scores: Floats
    ) -> dict[str, Any] | None:
        """Describe the best-scoring mode that is still confident with a robust error, if one is."""
        needed, seen = _quantile(modes.freedom, self._confidence), self._seen - self._count + stop
        for mode in np.argsort(-scores, kind="stable").tolist():
            if scores[mode] <= needed or modes.multipliers[mode].imag < 0:
                continue
            errors = modes.errors.copy()
            errors[mode] = robust_error(self._rows[:stop], seen, length, modes, mode, self._colour)
            if abs(modes.multipliers[mode]) - self._radius > needed * errors[mode]:
                return self._describe(stop, modes._replace(errors=errors), mode)
        return None

    def _frequencies(self, modes: Modes) -> Floats:
        return np.abs(np.angle(modes.multipliers)) * (self._rate / (2 * np.pi))

    def _in_band(self, modes: Modes, values: Floats) -> Floats:
        if self._band == (0, math.inf):
            return values
        frequencies = self._frequencies(modes)
        inside = (frequencies >= self._band[0]) & (frequencies <= self._band[1])
        return np.where(inside, values, -np.inf)

    def _describe(self, stop: int, modes: Modes | None, mode: int) -> dict[str, Any]:
        fields: dict[str, Any] = {
            "detected_index": int(self._indices[stop - 1]),
            "detected_time": float(self._times[stop - 1]),
        }
        if modes is None:
            fields |= dict.fromkeys(("growth_rate", "bound", "frequency"), math.nan)
            return fields | dict.fromkeys(("channels", "channel_names", "weights"), ())

        modulus = abs(modes.multipliers[mode])
        lowest = modulus - _quantile(modes.freedom, self._confidence) * modes.errors[mode]
        pattern, names = np.zeros(self._tail.shape[1], complex), self._names
        pattern[modes.channels] = modes.patterns[:, mode]
        if self._mixing is not None:
            pattern, names = pattern @ self._mixing[0], self._mixing[1]
        return fields | {
            "growth_rate": math.log(max(modulus, 1e-300)) * self._rate,
            "bound": math.log(max(lowest, 1e-300)) * self._rate,
            "frequency": float(self._frequencies(modes)[mode]),
            **strongest_channels(np.abs(pattern) ** 2, names),
        }


@functools.cache
def _quantile(freedom: int, confidence: float) -> float:
    return float(stdtrit(freedom, confidence))
