"""Reads the columns that are not signals: codes give markers, and a counter shows lost rows."""

from collections.abc import Mapping, Sequence
from copy import copy
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamlls._base.arrays import Floats
from streamlls._signal.codes import CodeScan
from streamlls._signal.counter import CounterScan
from streamlls._signal.events import Marker
from streamlls._signal.roles import Role, count_step

# BioSemi's Status channel has the trigger code in its low 16 bits. The next bit is set when
# recording resumes after a pause.
_BIOSEMI_CODES = 1 << 16

Columns = Mapping[int, NDArray[Any]]


class Housekeeping:
    """Reads the marker, label and counter columns of a file or a stream.

    ``head`` holds the first rows of each column, from which their behaviour is judged.

    Attributes:
        columns: The positions of the columns that must be passed to `add`.
        scans: The `CodeScan` of each marker or label column, by position.
    """

    def __init__(self, names: Sequence[str], roles: Mapping[int, str], head: Columns) -> None:
        self.scans = {
            at: CodeScan(names[at], role == Role.MARKER, 0 if role == Role.DIGITAL else None)
            for at, role in roles.items()
            if role in (Role.MARKER, Role.LABEL, Role.DIGITAL)
        }
        # Neuromag repeats each bit of its summed trigger channel on a channel of its own.
        if summed := [at for at in self.scans if names[at] in ("STI101", "STI 014")]:
            self.scans = {at: self.scans[at] for at in summed}
        self._resumed = {
            at: True
            for at in self.scans
            if names[at].lower() == "status" and roles[at] == Role.MARKER
        }
        # Try each scan on the first rows, so that an analogue input is refused before it has given
        # any marker.
        for at, scan in self.scans.items():
            trial = copy(scan)
            trial.add(head[at] % _BIOSEMI_CODES if at in self._resumed else head[at], 0, None)
            scan.refusal = trial.refusal
        counting = (at for at, role in roles.items() if role == Role.COUNTER)
        steps = ((at, count_step(head[at].astype(np.float64))) for at in counting)
        self._counter = next(((at, CounterScan(step)) for at, step in steps if step), None)
        self.columns = sorted({*self.scans, *(self._counter or ())[:1]})

    def add(
        self, block: Columns, start: int, stamps: Floats | None
    ) -> tuple[dict[int, list[Marker]], list[int]]:
        """Read the next rows, which begin at sample index ``start``.

        Returns the markers of each column, and the sample indices that follow a discontinuity: a
        skip of the counter, or the end of a BioSemi pause.
        """
        markers, jumps = {}, set[int]()
        for at, scan in self.scans.items():
            values = block[at]
            if at in self._resumed and len(values):
                flags, values = np.divmod(np.nan_to_num(values), _BIOSEMI_CODES)
                resumed = np.concatenate([[self._resumed[at]], flags % 2 == 1])
                jumps.update(np.flatnonzero(resumed[1:] & ~resumed[:-1]).tolist())
                self._resumed[at] = bool(resumed[-1])
            markers[at] = scan.add(values, start, stamps)
        if self._counter is not None:
            at, counter = self._counter
            jumps.update(counter.add(block[at].astype(np.float64)))
        return markers, [start + row for row in sorted(jumps)]
