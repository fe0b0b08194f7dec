"""An alarm for changes in the dynamics, within a false-alarm budget."""

import math
from collections.abc import Sequence
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from streamlls._base.arrays import Floats, as_samples
from streamlls._base.errors import InputError, flag, number
from streamlls._base.pickling import picklable
from streamlls._detectors.alarm import BATCH
from streamlls._detectors.baseline import Baseline
from streamlls._detectors.change.budget import Budget
from streamlls._detectors.change.erratic import ErraticChannels
from streamlls._detectors.change.events import Change
from streamlls._detectors.change.largest_root import FEW_CHANNELS, best_split
from streamlls._detectors.change.persistence import Persistence, persistence_tests
from streamlls._detectors.change.scan import CROSSED, FINISHED
from streamlls._detectors.change.scanning import ScanningAlarm
from streamlls._signal.events import Event

_FEWEST_SCORES = 100


@picklable
class ChangeDetector(ScanningAlarm):
    """Emit one ``change`` for each change in the linear dynamics or their noise.

    At each sample, the recent past is split at a geometric ladder of points, and each split is
    scored by how much better two models explain it than one. After a change the detector starts
    afresh, and needs ``3 * (order + 1) * (channels + 1)`` samples before it can fire again.

    With a baseline, it also fires when the errors have stayed large for 2 s. That finds changes in
    recordings whose artefacts would otherwise hide them.

    Args:
        rate: Samples per second.
        false_alarms_per_hour: How often it may fire when nothing changes.
        baseline: Where the threshold comes from: the first so many seconds of the stream, during
            which nothing fires, or the samples of an earlier recording. Without one it comes from
            the Gaussian model, which real recordings seldom follow.
        ignore_spikes: Leave out a lone wild sample. An abrupt change is then found ``order + 1``
            samples later.
        order: How many past samples predict the next.
        channels: Names for the channels, used in messages.

    Example:
        >>> from streamlls import ChangeDetector, simulate
        >>> couplings = [simulate.rotation(0.9, 0.4), simulate.rotation(0.9, -0.4)]
        >>> signal = simulate.switching_var(couplings, [2000, 500], seed=0)
        >>> events = ChangeDetector(rate=250.0).update(signal.samples)
        >>> [round(event.detected_time) for event in events if event.kind == "change"]
        [8]
    """

    # These come with a baseline, and a pickle may be older than they are.
    _persistent: Sequence[Persistence] = ()
    _erratic: ErraticChannels | None = None
    _restarted, _needed = -1, _FEWEST_SCORES

    def __init__(
        self,
        rate: float = 1.0,
        false_alarms_per_hour: float = 1.0,
        baseline: float | ArrayLike | None = None,
        *,
        ignore_spikes: bool = False,
        order: int = 1,
        channels: Sequence[str] | None = None,
    ) -> None:
        super().__init__(rate, order, channels)
        self._budget = Budget(false_alarms_per_hour, self._rate)
        self._ignore_spikes = flag("ignore_spikes", ignore_spikes)
        self._baseline: Baseline | None = None
        self._baseline_stop = math.inf
        self._restart()
        if isinstance(baseline, Real | str):
            self._baseline = Baseline()
            self._baseline_stop = number("baseline", baseline, above=0) * self._rate
        elif baseline is not None:
            self._learn(as_samples(getattr(baseline, "samples", baseline), series=True))

    @property
    def threshold(self) -> float | None:
        """The score above which it fires, or None while that is not yet known."""
        return self._budget.threshold if self._budget.threshold < math.inf else None

    def flush(self) -> list[Event]:
        """End the stream and return its last events. Samples fed later start afresh."""
        events = super().flush()
        if self._baseline is not None and self._index:
            message = "the recording ended within the baseline, so no change could be reported"
            events.append(self._status("never armed", message, self._index - 1))
        self._forget()
        return events

    def _end_lead_in(self) -> None:
        """Start afresh: components look stronger in the samples that they were learnt on."""
        self._forget()

    def _forget(self) -> None:
        self._count = 0
        self._restart()

    def _learn(self, samples: Floats) -> None:
        budget, spikes, order = self._budget.per_hour, self._ignore_spikes, self._order
        erratic = None
        for _ in range(2):  # A second time if need be, without railed channels from the start.
            trial = ChangeDetector(self._rate, budget, 1e300, ignore_spikes=spikes, order=order)
            trial._prepare(samples.shape[1])
            trial._erratic = erratic = erratic or trial._erratic
            trial.update(samples)
            if not (erratic and erratic.railed):
                break
        assert trial._baseline is not None
        if trial._baseline.scored < _FEWEST_SCORES:
            needed = trial._shortest + _FEWEST_SCORES + order
            raise InputError(f"the baseline needs {needed} samples that are not missing")
        self._persistent, self._erratic = trial._persistent, trial._erratic
        self._arm(trial._baseline, samples.shape[1])
        self._restart()
        self._prepare(samples.shape[1])

    def _capacity(self, channels: int) -> int:
        capacity = super()._capacity(channels)
        needed = self._shortest + _FEWEST_SCORES + self._order
        if self._baseline_stop < needed:
            raise InputError(
                f"a baseline for {channels} channels needs {needed} samples, which is "
                f"{needed / self._rate:.3g} s, not {self._baseline_stop / self._rate:g} s"
            )
        if self._baseline is not None:
            seconds = self._baseline_stop / self._rate
            message = f"no change is reported in the first {seconds:g} s"
            self._budget.notices.append(("baseline", message))
            self._persistent = persistence_tests(self._rate, channels, self._order)
            self._erratic = ErraticChannels(channels)
        elif self._budget.threshold == math.inf:
            self._budget.assume_gaussian(1 + (self._order + 1) * channels)
        return capacity

    def _restart(self) -> None:
        super()._restart()
        for test in self._persistent:
            test.restart()

    def _step(self, sample: np.ndarray, events: list[Event]) -> bool:
        first, index = self._count, self._index
        if not self._warm or self._baseline is not None or self._budget.notices:
            return False
        if index < self._ignored_until or (self._erratic is not None and self._erratic.railed):
            return False
        for test in self._persistent:
            if test.wanted == 1:
                return False
        if (samples := self._step_row(sample)) is None:
            return False
        outcome, row = self._advance(first, first + 1)
        if outcome != FINISHED:
            self._ready(self._act_on(outcome, row, events))
        for test in self._persistent if outcome != CROSSED else ():
            test.add(samples, index, self._clock)
        return True

    def _take(self, samples: Floats, events: list[Event]) -> None:
        if self._erratic is None:
            super()._take(samples, events)
            return
        # Pieces end where any test can decide, so that a restart falls on the same sample always.
        while len(samples):
            count = BATCH - self._seen % BATCH
            for test in self._persistent:
                count = min(count, test.wanted)
            piece, samples, index = samples[:count].copy(), samples[count:], self._index
            if self._erratic.railed:
                piece[:, self._erratic.railed] = 0.0
            super()._take(piece, events)
            # If the scan has just started afresh, the samples up to there no longer count.
            skipped = max(0, self._restarted + 1 - index)
            piece = piece[skipped:]
            for test in self._persistent if len(piece) else ():
                if found := test.add(piece, index + skipped, self._clock):
                    self._fire(
                        self._index - 1, found[0] * self._budget.threshold, *found[1:], events
                    )
                    break

    def _interrupt(self, reason: str, events: list[Event]) -> None:
        super()._interrupt(reason, events)
        for test in self._persistent:
            test.interrupt()

    def _examine(self, first: int, events: list[Event]) -> None:
        if self._budget.notices:
            self._send_statuses(int(self._indices[first]), events)
        newest = self._indices.item(self._count - 1)  # Its row may be left out, as a spike's is.
        while first < self._count and (first := self._ready(first)) < self._count:
            last = self._count
            if self._baseline is not None:
                within = self._position(self._baseline_stop)
                last = min(last, max(within, first + self._needed - self._baseline.scored))
                if last <= first:
                    self._arm(self._baseline, self._tail.shape[1])
                    self._send_statuses(int(self._indices[first]), events)
                    continue
            outcome, row = self._advance(first, last)
            if self._baseline is not None:
                onsets = self._indices[self._scan.onsets[first:row]]
                self._baseline.add(self._scan.scores[first:row], onsets)
            first = row if outcome == FINISHED else self._act_on(outcome, row, events)
        if not self._seen % BATCH:
            self._end_batch(newest, events)

    def _act_on(self, outcome: int, row: int, events: list[Event]) -> int:
        """Fire, or leave out a spike; return the row at which to go on."""
        if outcome == CROSSED:
            score, onset = float(self._scan.scores[row]), self._scan.onsets[row]
            self._split_found(int(self._indices[row]), score, onset, events)
            return 0
        self._ignore(row, events)
        return row

    def _end_batch(self, newest: int, events: list[Event]) -> None:
        d, last = self._tail.shape[1], self._count - 1
        if self._baseline is not None and self._erratic is not None and self._count >= BATCH:
            rows = self._rows[self._count - BATCH : self._count]
            index = int(self._indices[last])
            if grazes := self._erratic.note(rows[:, -d:] - rows[:, :d], index):
                # Start afresh without those channels, and without the scores that they raised.
                # The baseline then goes on until it has half as many as it had.
                self._needed = max(self._needed, self._baseline.scored // 2)
                for at in grazes:  # A split looks that far ahead, and its old side that far back.
                    around = at - self._reach, at + 4 * self._reach
                    self._baseline.discard(*around)
                    for test in self._persistent:
                        test.discard(*around)
                self._tail[:, self._erratic.railed], self._restarted = 0.0, index
                self._forget()
        if self._warm and not self._stale and d > FEW_CHANNELS:
            bar = self._budget.threshold * self._caution() if self._baseline is None else 0.0
            score, onset = best_split(self._scan, self._count, self._order, self._shortest, bar)
            if self._baseline is not None:
                self._baseline.add(np.array([score]), self._indices[onset, None], 0)
            elif score > bar:
                self._split_found(newest, score, onset, events)
        if self._count >= 4 * self._reach:
            self._remove(0, 2 * self._reach)
            self._stale = True

    def _caution(self) -> float:
        for test in self._persistent:
            if test.watching:
                return self._budget.caution
        return 1.0

    def _split_found(self, index: int, score: float, onset: int, events: list[Event]) -> None:
        began = int(self._indices[onset]), float(self._times[onset])
        self._fire(index, score / self._caution(), *began, events)

    def _fire(
        self, index: int, score: float, onset: int, began: float, events: list[Event]
    ) -> None:
        events.append(
            Change(
                index=onset,
                detected_index=index,
                score=score,
                threshold=self._budget.threshold,
                time=began,
                detected_time=self._clock(index),
            )
        )
        self._budget.spend(index)
        self._send_statuses(index, events)
        self._remove(0, self._position(index + 1))
        self._restart()
        self._restarted = index
        self._ignored_until = index + self._order + 1  # The deciding sample may be a spike.

    def _arm(self, baseline: Baseline, channels: int) -> None:
        self._budget.learn(baseline, 1 + (self._order + 1) * channels)
        self._baseline = None
        for test in self._persistent:
            test.arm(self._budget.per_sample)
        self._persistent = [test for test in self._persistent if test.threshold < math.inf]
        if self._erratic is not None:
            self._budget.notices += self._erratic.notices(self._name)

    def _send_statuses(self, index: int, events: list[Event]) -> None:
        while self._budget.notices:
            events.append(self._status(*self._budget.notices.pop(0), index))
