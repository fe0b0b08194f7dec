"""Separates a series' signals from its other columns, and reads markers and jumps from those.

The rules are the same as for a live stream.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import partial

import numpy as np

from streamlls._base.arrays import MAX_CHANNELS, Floats
from streamlls._signal.events import Marker
from streamlls._signal.housekeeping import Columns, Housekeeping
from streamlls._signal.roles import HEAD_ROWS, Role, judge, unix_clock
from streamlls.adapters._files.clock import survey
from streamlls.adapters._files.options import Options
from streamlls.adapters._files.series import MAX_MARKERS, Block, Reader, Series
from streamlls.adapters._files.timing import apply_clock


class SideColumns:
    """Gathers the markers and jumps of a whole series from its marker and counter columns.

    Attributes:
        columns: The positions that `add` needs.
    """

    def __init__(self, names: Sequence[str], roles: Mapping[int, str], head: Columns) -> None:
        self._names, self._roles = names, roles
        self._housekeeping = Housekeeping(names, roles, head)
        self.columns = self._housekeeping.columns
        self._markers: dict[int, list[Marker]] = defaultdict(list)
        self._jumps: list[int] = []

    def add(self, block: Columns, start: int, stamps: Floats | None) -> None:
        """Take the rows from ``start`` on."""
        found, jumps = self._housekeeping.add(block, start, stamps)
        self._jumps += jumps
        for at, markers in found.items():
            self._markers[at] += markers
            if len(self._markers[at]) > MAX_MARKERS:
                refusal = f"Took no markers from {self._names[at]}, which has over {MAX_MARKERS:,}"
                self._housekeeping.scans[at].refusal, self._markers[at] = refusal, []

    def finish(self, series: Series) -> None:
        """Add the markers, jumps and notes that were found to ``series``."""
        series.breaks = sorted({*series.breaks, *self._jumps})
        for at, scan in self._housekeeping.scans.items():
            if scan.refusal and scan.analogue and self._roles[at] in (Role.LABEL, Role.DIGITAL):
                # The column is a signal after all, which only looked like codes because it began at
                # rest.
                for reasons in (series.left_out, series.aside):
                    reasons.pop(at, None)
            elif scan.refusal:
                series.notes.append(f"{scan.refusal}.")
            else:
                series.markers = [*series.markers, *self._markers[at]]


def interpret(series: Series, options: Options) -> None:
    """Set aside, in place, the columns that are not signals. Read markers, jumps and times."""
    readable = [at for at in range(len(series.columns)) if at not in series.faults]
    if series.judged or not series.n_samples or len(readable) > MAX_CHANNELS:
        return
    head, stamped = _head(series, readable)
    found = judge(series.columns, series.types, head)
    roles = {at: role for at, role in found.items() if at not in series.left_out}
    for at, role in roles.items():
        (series.left_out if role in series.unnumbered else series.aside)[at] = role
    if not stamped and options.time_column is None and (clock := unix_clock(roles, head)):
        at, unit = clock
        series.blocks = partial(_stamped, series.blocks, at)
        stamps = (times for _, times in series.blocks([]) if times is not None)
        label = f"column {series.columns[at] or at!r}"
        apply_clock(series, survey(stamps), label=label, unit=unit, options=options)
    side, start = SideColumns(series.columns, roles, dict(enumerate(head.T))), 0
    for samples, times in series.blocks(side.columns) if side.columns else ():
        side.add(dict(zip(side.columns, samples.T, strict=True)), start, times)
        start += len(samples)
    side.finish(series)


def _head(series: Series, readable: list[int]) -> tuple[Floats, bool]:
    """Return the first rows (NaN in unreadable columns), and whether they have timestamps."""
    head, done, times = np.full((HEAD_ROWS, len(series.columns)), np.nan), 0, None
    for samples, times in series.blocks(readable):  # noqa: B007
        rows = samples[: HEAD_ROWS - done]
        head[done : done + len(rows), readable] = rows
        if (done := done + len(rows)) == HEAD_ROWS:
            break
    return head[:done], times is not None


def _stamped(blocks: Reader, clock: int, columns: list[int]) -> Iterator[Block]:
    for samples, _ in blocks([*columns, clock]):
        yield samples[:, :-1], samples[:, -1].astype(np.float64)
