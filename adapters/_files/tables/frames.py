"""Finds skipped video frames from the frame numbers of a table that has no timestamps."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from streamlls._base.errors import InputError
from streamlls._model.pose.points import points
from streamlls._signal.roles import Role, count_step, role_of, words
from streamlls.adapters._files.series import Series
from streamlls.adapters._files.tables.columns import Kind, Plan
from streamlls.adapters._files.tables.table import Columns, Findings, Read, Table
from streamlls.adapters._files.timing import restamp

_MOST_ABSENT = 10**7


class FrameNumbers:
    """Follows a table's first counter column, which can stand in for a clock if it only rises."""

    def __init__(self, plan: Plan, head: Columns) -> None:
        counters = (at for at, role in sorted(plan.left_out.items()) if role == Role.COUNTER)
        steps = ((at, count_step(head[at].astype(float))) for at in counters)
        self._column: int | None
        self._column, self._step = next((pair for pair in steps if pair[1]), (None, 1.0))
        self._last, self._runs = np.nan, dict[int, float]()

    def add(self, block: Columns, start: int) -> None:
        """Take the rows from ``start`` on."""
        if self._column is None or not len(numbers := block[self._column] / self._step):
            return
        steps, self._last = np.diff(numbers, prepend=self._last), numbers[-1]
        self._runs |= {start + int(row): numbers[row] for row in np.flatnonzero(steps != 1)}
        if not (steps[start == 0 :] > 0).all():
            self._column = None

    def time(self, series: Series, rate: float) -> None:
        """If the counter skipped frames, give the series times and jumps that show this."""
        if self._column is not None and len(self._runs) > 1:
            restamp(series, list(self._runs), [one / rate for one in self._runs.values()], rate)


def with_every_frame(table: Table) -> Table:
    """Insert a row of missing values for each video frame that a SLEAP table leaves out.

    Raises `InputError` if a table of points has several rows for a frame, and no column that
    distinguishes them.
    """
    clocks = [
        at for at, name in enumerate(table.names) if role_of(name) in (Role.TIME, Role.COUNTER)
    ]
    if len(clocks) != 1 or table.kinds[clocks[0]] != Kind.NUMBER:
        return table
    name, parts = table.names[clocks[0]], any(words(one) == "sub frame" for one in table.names)
    if not re.match("frame", words(name)) or parts:
        return table
    # Check only tables of points. In another table, a repeated frame number may just mean that the
    # signal was sampled faster than the video.
    steps = np.diff(table.head()[clocks[0]]) if points(table.names) else np.empty(0)
    if len(steps) > 3 and 0.3 < np.mean(steps == 0) < 1:
        raise InputError(
            f"each {name} has several rows, as for several animals, and no column tells them "
            "apart. Track the animals before you export them, or export one"
        )
    sleap = name == "frame_idx" and "instance.score" in table.names
    return replace(table, read=partial(_filled, table.read, clocks[0])) if sleap else table


def _filled(read: Read, frame: int, columns: list[int], findings: Findings) -> Iterator[Columns]:
    reached = 0
    for block in read(sorted({*columns, frame}), findings):
        rows = block[frame] - reached
        if not (np.diff(rows, prepend=-1) >= 1).all() or not rows[-1] < _MOST_ABSENT:
            raise InputError(
                "its frames are not in order, as when it holds several films; export one"
            )
        rows, filled = rows.astype(int), {}
        for column in columns:
            text = block[column].dtype.hasobject
            filled[column] = np.full(
                rows[-1] + 1, "" if text else np.nan, object if text else float
            )
            filled[column][rows] = block[column]
        yield filled | ({frame: reached + np.arange(rows[-1] + 1.0)} if frame in columns else {})
        reached += rows[-1] + 1
