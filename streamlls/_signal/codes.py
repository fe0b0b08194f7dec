"""Turns a column of trigger codes or labels into markers."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamlls._base.arrays import Floats
from streamlls._signal.events import Marker

# Numbers that give a marker on over a third of the rows, beyond this many, are no codes.
_FREE_MARKERS = 20


class CodeScan:
    """Marks each row where a column takes a new value.

    Args:
        codes: It holds event codes, so that zero means no event and the code is the label.
            Otherwise it holds states, labelled ``name=value``.

    Attributes:
        refusal: Why it has stopped giving markers, if it has.
    """

    def __init__(self, name: str, codes: bool) -> None:
        self.refusal: str | None = None
        self._name, self._codes = name, codes
        self._last: Any = None
        self._rows = self._count = 0

    def add(self, values: NDArray[Any], start: int, stamps: Floats | None) -> list[Marker]:
        """Take the rows from index ``start`` on. Without ``stamps``, the markers' times are NaN."""
        if self.refusal or not len(values):
            return []
        text = values.dtype.kind in "OU"
        changed = np.concatenate([[values[0] != self._last], values[1:] != values[:-1]])
        changed &= values != "" if text else np.isfinite(values)
        if self._codes:
            changed &= ~np.isin(values, ["0", "-0", "0.0"]) if text else values != 0
        rows = np.flatnonzero(changed).tolist()
        self._last = values[-1]
        self._rows, self._count = self._rows + len(values), self._count + len(rows)
        if not text and self._count > _FREE_MARKERS + self._rows / 3:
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
