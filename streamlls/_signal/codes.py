"""Turns a column of trigger codes or labels into markers."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamlls._base.arrays import Floats
from streamlls._signal.events import Marker

# A numeric column is taken to be analogue, not codes, once its changes of value exceed a third of
# its rows by more than this many.
_FREE_MARKERS = 20
# A code within `_STRAY` of a whole number is rounded to it. Values below `_TINY` are not rounded to
# 0, since they may be codes that were scaled from microvolts to volts.
_STRAY, _TINY = 0.025, 3e-4


class CodeScan:
    """Gives a marker at each row where a column takes a new value.

    Args:
        codes: If true, the column holds event codes: zero means no event, and the code is the
            marker's label. If false, it holds states, which are labelled ``name=value``.
        resting: The value assumed before the first row, so that starting at it gives no marker.

    Attributes:
        refusal: The message that says why the column gives no more markers, or None.
        analogue: The column was refused because its value changes all the time.
    """

    def __init__(self, name: str, codes: bool, resting: float | None = None) -> None:
        self.refusal: str | None = None
        self.analogue = False
        self._name, self._codes = name, codes
        self._last: Any = resting
        self._rows = self._count = 0

    def add(self, values: NDArray[Any], start: int, stamps: Floats | None) -> list[Marker]:
        """Return the markers in the next rows, which begin at sample index ``start``.

        ``stamps`` are the rows' times in seconds. Without them, the markers' times are NaN.
        """
        if self.refusal or not len(values):
            return []
        text = values.dtype.kind in "OU"
        raw, before = values, self._last
        self._last, self._rows = raw[-1], self._rows + len(raw)
        self._count += len(self._changes(raw, before, text))
        if self._codes and not text:
            values, before = _whole(raw), None if before is None else _whole(before)
        rows = self._changes(values, before, text)
        if not text and self._count > _FREE_MARKERS + self._rows / 3:
            self.analogue = True
            self.refusal = (
                f"{self._name} holds no codes: it changes all the time, as an analogue input does, "
                "so it gives no markers"
            )
            return []
        labels = (str(values[row]) if text else f"{float(values[row]):.15g}" for row in rows)
        return [
            Marker(
                label=label if self._codes else f"{self._name}={label}",
                time=math.nan if stamps is None else float(stamps[row]),
                index=start + row,
            )
            for row, label in zip(rows, labels, strict=True)
        ]

    def _changes(self, values: NDArray[Any], before: Any, text: bool) -> list[int]:
        changed = np.concatenate([[values[0] != before], values[1:] != values[:-1]])
        changed &= values != "" if text else np.isfinite(values)
        if self._codes:
            changed &= ~np.isin(values, ["0", "-0", "0.0"]) if text else values != 0
        return list(np.flatnonzero(changed).tolist())


def _whole(values: Any) -> Any:
    """Round codes that digitising or scaling has left slightly off, such as 4.99 for 5."""
    with np.errstate(invalid="ignore"):
        near = (np.abs(values - np.round(values)) < _STRAY) & (np.abs(values) > _TINY)
    return np.where(near, np.round(values), values)
