"""The eigenvalues of recent windows, and the axes that they are drawn on."""

import math
import time
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from streamlls._base.arrays import Floats
from streamlls._log.follow import Follower
from streamlls._signal.events import Segment

_POINTS = 400
_FRAME_SECONDS = 0.05
_FADING = 12
_MOST_MODES = 64
_MEDIAN_OF = 9


class Axis:
    """An arcsinh axis: linear near zero and logarithmic beyond.

    All modes fit on it, so it never has to be rescaled.

    Args:
        rate: The models' sampling rate in Hz. The limits ``low`` and ``high`` are multiples of it.
    """

    def __init__(self, rate: float, low: float, high: float) -> None:
        self._knee, self._low, self._high = rate / 50, low * rate, high * rate

    def place(self, values: ArrayLike) -> Floats:
        """Return the values' positions on the axis, clipped to its ends."""
        return np.arcsinh(np.clip(values, self._low, self._high) / self._knee).round(3)

    def describe(self) -> dict[str, Any]:
        """Return its limits and its (position, label) ticks."""
        power = math.floor(math.log10(self._knee))
        sizes = [digit * 10.0 ** (power + more) for more in range(4) for digit in (1, 3)]
        ticks = [0, *(sign * size for size in sizes if size > self._knee for sign in (1, -1))]
        return {
            "limits": (self.place([self._low, self._high]) + np.array([-0.2, 0.2])).tolist(),
            "ticks": [
                (float(self.place(tick)), f"{tick / 1000:g}k" if abs(tick) >= 1e3 else f"{tick:g}")
                for tick in ticks
                if self._low <= tick <= self._high
            ],
        }


class _Window(NamedTuple):
    stop: int
    length: int
    # None until the model is read; then those of frequency 0 or more, least stable first.
    eigenvalues: Any = None


class Spectra:
    """Keeps the newest windows, and reads as many of their models as there is time for."""

    def __init__(self, rate: float, decimate: int) -> None:
        self._rate = rate
        self.growth = Axis(rate / decimate, -2, 0.15)
        self.frequency = Axis(rate / decimate, 0, 0.5)
        self._decimate = decimate
        self._windows: dict[int, _Window] = {}

    def add(self, row: int, segment: Segment) -> None:
        """Note the segment in this row of the log."""
        self._windows[row] = _Window(segment.stop, segment.stop - segment.start)
        # Bound memory by dropping every other old window, so that the plot still covers them.
        if len(self._windows) > 50 * _POINTS:
            rows = list(self._windows)
            for old in rows[: -10 * _POINTS : 2]:
                del self._windows[old]

    def draw(self, follower: Follower, start: float) -> dict[str, Any]:
        """Return the latest eigenvalues, and the leading growth rates since sample ``start``."""
        rows = [row for row, window in self._windows.items() if window.stop >= start]
        chosen = self._thinned(rows)
        self._read(follower, chosen)
        known = [self._windows[row] for row in chosen]
        known = [w for w in known if w.eigenvalues is not None and len(w.eigenvalues)]
        leading = self.growth.place([window.eigenvalues[0].real for window in known])
        times = [window.stop / self._rate for window in known]
        latest = known[-_FADING:]
        values = np.concatenate([[], *(window.eigenvalues for window in latest)])
        ages = np.repeat(np.arange(len(latest))[::-1], [len(w.eigenvalues) for w in latest])
        modes = np.array([self.growth.place(values.real), self.frequency.place(_hertz(values))])
        old = ages > 0
        return {
            "leading": {
                "x": times,
                "y": leading.tolist(),
                "size": [min(9, 0.7 * math.sqrt(w.length / self._decimate)) for w in known],
                "median": [
                    float(np.median(leading[max(0, at + 1 - _MEDIAN_OF) : at + 1]))
                    for at in range(len(known))
                ],
            },
            "newest": dict(zip("xy", modes[:, ~old].tolist(), strict=True)),
            "earlier": dict(zip("xy", modes[:, old].tolist(), strict=True))
            | {"alpha": (0.6 * (1 - ages[old] / (_FADING + 2))).tolist()},
            "mode_note": self._note(latest[-1]) if latest else "no model in view",
            "growth_note": f"{len(known):,} of {len(rows):,} windows",
        }

    def _thinned(self, rows: list[int]) -> list[int]:
        """Return about `_POINTS` rows at most: the first in each bin of time, and the newest."""
        if len(rows) <= _POINTS:
            return rows
        extent = self._windows[rows[-1]].stop - self._windows[rows[0]].stop
        # A power of two rarely changes, so the same windows are chosen from frame to frame.
        width = 1 << (extent // _POINTS).bit_length()
        firsts = {self._windows[row].stop // width: row for row in reversed(rows)}
        return sorted({*firsts.values(), rows[-1]})

    def _read(self, follower: Follower, rows: list[int]) -> None:
        deadline = time.process_time() + _FRAME_SECONDS
        for row in reversed(rows):
            if self._windows[row].eigenvalues is None:
                model = follower.model(row)
                values = np.empty(0, complex) if model is None else model.eigenvalues()
                values = values[np.isfinite(values) & (values.imag >= 0)][:_MOST_MODES]
                self._windows[row] = self._windows[row]._replace(eigenvalues=values)
                if time.process_time() > deadline:
                    return

    @staticmethod
    def _note(window: _Window) -> str:
        value = window.eigenvalues[0]
        return f"leading {value.real:+.3g} /s at {_hertz(value):.3g} Hz"


def _hertz(eigenvalues: Any) -> Any:
    return eigenvalues.imag / (2 * np.pi)
