"""Drives the scan over an alarm's rows: its warm-up, its refits, and the spikes left out."""

import math
from typing import Any

import numpy as np

from streamlls._detectors.alarm import BATCH, Alarm
from streamlls._detectors.calibrator import Calibrator
from streamlls._detectors.change.overfit import overfit, poles_of
from streamlls._detectors.change.scan import new_scan, scan
from streamlls._detectors.change.spikes import SpikeScreen, first_wild_row
from streamlls._signal.events import Event

_REFIT_ROWS = 1024
# The scan's place among the calibrator's tests.
SCAN = 0


class ScanningAlarm(Alarm):
    """Scores splits of its rows. A subclass sets the threshold, and acts on a crossing."""

    _calibrator: Calibrator
    _ignore_spikes: bool

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "_scan" in state and "_upper" not in state:  # The first release kept a lower factor.
            factor, self._upper = self._scan.grams[len(self._scan.splits) + 1], True
            factor[:] = factor.T.copy()

    def _capacity(self, channels: int) -> int:
        side = 1 + (self._order + 1) * channels
        self._shortest = 3 * (self._order + 1) * (channels + 1)
        levels = max(7, (2 * side).bit_length())
        self._reach = 8 << levels  # The age of the oldest split.
        capacity = 4 * self._reach + BATCH
        self._scan, self._upper = new_scan(side, levels, capacity), True
        return capacity

    def _tested(self) -> list[int] | None:
        used = self._scan.used
        return (used[0, 1 : 1 + used[2, 0]] - 1).tolist() if self._warm else None

    def _restart(self) -> None:
        self._warm = False
        self._stale, self._refit_at = True, 0
        self._screen = SpikeScreen()
        self._ignored_until = 0

    def _ready(self, first: int) -> int:
        """Drop rows that hold an ignored sample, and return the first row to scan.

        The warm-up rows are screened for spikes here, since no model exists yet to screen them.
        """
        if first < self._count and self._indices.item(first) < self._ignored_until:
            self._remove(first, self._position(self._ignored_until))
        while not self._warm and self._count > self._shortest:
            wild = first_wild_row(self._rows[: self._shortest]) if self._ignore_spikes else None
            if wild is None or self._screen.until:
                self._warm = True
            else:
                self._screen.note(int(self._indices[wild]), 0.0)
                self._ignored_until = self._indices[wild] + self._order + 1
                self._remove(wild, self._position(self._ignored_until))
        return max(first, self._shortest)

    def _position(self, index: float) -> int:
        """Return the first row whose newest sample has this index or a later one."""
        return int(np.searchsorted(self._indices[: self._count], index))

    def _advance(self, first: int, last: int) -> tuple[int, int]:
        if self._stale or first >= self._refit_at:
            self._refit(first)
        last, wild = min(last, self._refit_at), math.inf
        if self._ignore_spikes:
            soon, wild = self._screen.limits(self._calibrator.thresholds[SCAN])
            if first < (stop := self._position(self._screen.until)):
                last, wild = min(last, stop), soon
        return self._run(first, last, False, wild)

    def _refit(self, first: int) -> None:
        """Rebuild the sums up to row ``first`` if they are stale, and update the overfit table."""
        self._run(first, first, self._stale, math.inf)
        self._stale, self._refit_at = False, first + min(first // 2, _REFIT_ROWS)
        table, d = self._scan.overfit, int(self._scan.used[2, 0])
        table[:] = 0.0
        if d:
            poles = poles_of(self._scan.grams[len(self._scan.splits) + 1], self._order, d)
            table[:] = overfit(poles, d, first, len(table) - 1)

    def _run(self, first: int, last: int, rebuild: bool, wild: float) -> tuple[int, int]:
        return scan(
            self._rows,
            first,
            last,
            rebuild,
            self._scan,
            self._tail.shape[1],
            self._shortest,
            self._calibrator.thresholds[SCAN],
            wild,
        )

    def _ignore(self, row: int, events: list[Event]) -> None:
        index = int(self._indices[row])
        if self._scan.scores[row] > self._calibrator.thresholds[SCAN]:
            events.append(self._status("spike", "the change alarm ignored a lone spike", index))
        self._screen.note(index, float(self._scan.scores[row]))
        self._ignored_until = index + self._order + 1
