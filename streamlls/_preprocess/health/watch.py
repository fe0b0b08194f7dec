"""Cuts the source's samples into stretches in which the channels' health stays the same."""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from streamlls._base.arrays import Floats
from streamlls._preprocess.health import judge
from streamlls._preprocess.treatments.pose import is_scaled

# A channel is left out after a fault of this length, and taken back after twice as long without
# one.
_PATIENCE_SECONDS, _FEWEST_SAMPLES = 0.5, 10
# With the `bridge` option, a missing channel stays in use for as long as it is bridged, up to this.
_LONGEST_BRIDGE_SECONDS = 1.5
# A doubt lasts up to the longer of the first two. Samples are never held back longer than the
# third.
_DOUBT_SAMPLES, _DOUBT_SECONDS, _LONGEST_WAIT_SECONDS = 6, 0.025, 0.1
_MEMORY_SECONDS, _MEMORY_SAMPLES = 1.0, 200


class Health(NamedTuple):
    """The channels' health. ``out`` and ``faults`` hold pairs of (channel position, fault name).

    Attributes:
        worth: `SOUND`, `SPOILT` or `DEAD`, going by the channels that are in use.
        out: The channels that are left out.
        faults: Those in use that are flat, railed or loud.
        jolted: A fault has just ended that began or ended with a jump, so filters would ring.
    """

    worth: int = judge.SOUND
    out: tuple[tuple[int, str], ...] = ()
    faults: tuple[tuple[int, str], ...] = ()
    jolted: bool = False


Stretch = tuple[Floats, Floats | None, Health]


class Watch:
    """Judges each sample as it comes. The verdicts do not depend on how the stream is chunked.

    A fault is recognised only after its first few samples, but one of those is enough to fire an
    alarm. So if ``holds`` is true, doubtful samples are held back until the verdict is known.

    Attributes:
        patience: How many samples a fault may last before its channel is left out.
        waiting: How many samples have been received but not yet passed on.
    """

    def __init__(
        self,
        rate: float,
        channels: int,
        trusted: Sequence[int],
        settings: SimpleNamespace,
        holds: bool,
    ) -> None:
        self.patience = max(_FEWEST_SAMPLES, round(_PATIENCE_SECONDS * rate))
        bridge = math.inf if is_scaled(settings) else settings.bridge or 0
        bridged = round(min(bridge, _LONGEST_BRIDGE_SECONDS) * rate) + 1
        doubt = max(_DOUBT_SAMPLES, round(_DOUBT_SECONDS * rate))
        lengths = (
            max(_MEMORY_SAMPLES, _MEMORY_SECONDS * rate),
            doubt,
            self.patience,
            max(self.patience, bridged),
            2 * self.patience,
        )
        self._rules = judge.Rules(*map(float, (*lengths, settings.artefact_limit or math.inf)))
        self._longest_wait = min(doubt, int(_LONGEST_WAIT_SECONDS * rate)) * holds
        self._state, self._report = judge.new_state(channels), np.zeros(judge.DOUBTED + 1, np.int64)
        self._state[judge.TRUSTED, list(trusted)] = 1
        self._pieces = deque[tuple[Floats, Floats | None]]()
        self._health, self.waiting = Health(), 0

    def feed(self, samples: Floats, times: Floats | None) -> Iterator[Stretch]:
        """Take the next samples, in C order, and yield the stretches that are now judged."""
        count, done, report = len(samples), 0, self._report
        self._pieces.append((samples, times))
        self.waiting += count
        while done < count:
            done = judge.judge(samples, done, self._state, self._rules, report)
            if (worth := report.item(judge.WORTH)) != self._health.worth or report[judge.CHANGED]:
                # Only the samples since the last fault have been waiting.
                waited = self._health.worth == judge.SOUND
                back = min(report.item(judge.BACK), self._longest_wait) * waited
                yield from self._pass_on(count - done + 1 + back)
                self._health = self._now(worth)
        yield from self._pass_on(min(report.item(judge.DOUBTED), self._longest_wait))

    def drain(self) -> Iterator[Stretch]:
        """Yield the samples that are held back. Call it at a gap or at the end of the stream."""
        return self._pass_on(0)

    def _pass_on(self, kept: int) -> Iterator[Stretch]:
        """Yield all but the last ``kept`` waiting samples, with the present health."""
        while (wanted := self.waiting - kept) > 0:
            samples, times = self._pieces.popleft()
            if wanted < len(samples):
                self._pieces.appendleft(
                    (samples[wanted:], None if times is None else times[wanted:])
                )
                samples, times = samples[:wanted], None if times is None else times[:wanted]
            self.waiting -= len(samples)
            yield samples, times, self._health

    def _now(self, worth: int) -> Health:
        out, faults = self._state[judge.OUT], self._state[judge.FAULT]
        jolted = worth == judge.SOUND and bool(self._report[judge.ROUGH])
        self._report[judge.ROUGH] *= not jolted
        return Health(worth, _named(out), _named(faults * (out == 0)), jolted)


def _named(codes: Floats) -> tuple[tuple[int, str], ...]:
    return tuple((at, judge.FAULTS[int(codes[at])]) for at in np.flatnonzero(codes).tolist())
