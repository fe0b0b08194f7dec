"""Turns a column of trigger codes or labels into markers."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamlls._base.arrays import Floats
from streamlls._signal.events import Marker
from streamlls.adapters._files.series import Series

MAX_MARKERS = 100_000


class MarkerScan:
    """Marks each row where a column takes a new value.

    Args:
        name: The column's name.
        codes: It holds event codes, so that zero means no event and the code is the label.
            Otherwise it holds states, labelled ``name=value``.
    """

    def __init__(self, name: str, codes: bool) -> None:
        self._name, self._codes = name, codes
        self._markers: list[Marker] = []
        self._last: Any = None
        self._rows = 0

    def add(self, values: NDArray[Any], stamps: Floats | None = None) -> None:
        """Take the next rows. Without ``stamps``, the markers' times are NaN."""
        if len(self._markers) > MAX_MARKERS:
            return
        changed = np.concatenate([[values[0] != self._last], values[1:] != values[:-1]])
        changed &= values != "" if values.dtype.kind in "OU" else np.isfinite(values)
        for row in np.flatnonzero(changed).tolist():
            value = values[row]
            text = str(value) if isinstance(value, str) else f"{float(value):.15g}"
            if not (self._codes and text in ("0", "-0", "0.0")):
                self._markers.append(
                    Marker(
                        label=text if self._codes else f"{self._name}={text}",
                        time=math.nan if stamps is None else float(stamps[row]),
                        index=self._rows + row,
                    )
                )
        self._last, self._rows = values[-1], self._rows + len(values)

    def finish(self, series: Series) -> None:
        """Add the markers to a series."""
        if len(self._markers) > MAX_MARKERS:
            series.notes.append(
                f"Took no markers from {self._name}, which changes over {MAX_MARKERS:,} times."
            )
        else:
            series.markers = [*series.markers, *self._markers]
