"""Reports when samples stop reaching the detectors, whatever the cause, and when they resume."""

from typing import Protocol

from streamlls._preprocess.steps import Block, Step
from streamlls._signal.events import Status

# Detection needs at least `_RUN_ROWS` usable rows in succession. It is *blind* when there has been
# no such run for `_BLIND_SECONDS` or `_BLIND_ROWS`, whichever is longer.
_RUN_ROWS = 3
_BLIND_SECONDS, _BLIND_ROWS = 1.0, 20


class View(Protocol):
    """What `Sight` needs to know about the samples that are being processed."""

    def is_usable(self, block: Block) -> bool:
        """Whether the detectors can use a block."""

    def obstacle(self) -> str:
        """Say why samples are not reaching them."""

    def time_of(self, index: int) -> float:
        """Return a sample's time."""


class Sight:
    """Inserts the statuses "blind" and "not blind" among a recording's steps.

    Indices count the source's samples, before decimation by ``stride``.

    Attributes:
        blind: Why nothing can be detected now, or "" if it can.
    """

    def __init__(self, rate: float, stride: int, view: View) -> None:
        self._rate, self._stride, self._view = rate, stride, view
        self._longest = max(round(_BLIND_SECONDS * rate), _BLIND_ROWS * stride)
        # The end of the last run that was long enough, and the ends of the present run.
        self._seen = self._start = self._stop = 0
        self.blind = ""

    def skip(self, count: int) -> None:
        """Excuse ``count`` samples, such as a known gap, from the time until detection is blind."""
        self._seen += count

    def __call__(self, steps: list[Step], reached: int) -> list[Step]:
        """Return the steps up to sample ``reached``, with any status in its place among them."""
        passed: list[Step] = []
        for step in steps:
            if not isinstance(step, Block):
                position = getattr(step, "stop", None) or getattr(step, "index", None) or 0
                passed += [*self._lapse(position), step]
            elif self._view.is_usable(step):
                passed += self._lapse(step.start) + self._see(step)
            else:
                early, late = step.split(self._due)
                if self.blind or not late:
                    passed.append(step)
                else:
                    passed += [*early, *self._lapse(self._due + 1), *late]
        running = reached - self._stop < self._stride  # Its next row is not complete yet.
        return passed if running else passed + self._lapse(reached - self._stride + 1)

    @property
    def _due(self) -> int:
        return self._seen + self._longest

    def _lapse(self, reached: int) -> list[Step]:
        if self.blind or reached <= self._due:
            return []
        self.blind, time = self._view.obstacle(), self._view.time_of(self._due)
        message = f"BLIND since sample {self._seen}, so nothing can be detected: {self.blind}"
        return [Status(state="blind", message=message, index=self._due, time=time)]

    def _see(self, block: Block) -> list[Step]:
        rows = len(block.samples)
        self._start = self._start if block.start == self._stop else block.start
        self._stop = block.start + rows * self._stride
        if (lacking := _RUN_ROWS - (block.start - self._start) // self._stride) > rows:
            return [block]
        seconds, self._seen = (self._start - self._seen) / self._rate, self._stop
        if not self.blind:
            return [block]
        self.blind, last = "", lacking - 1
        status = Status(
            state="not blind",
            message=f"detection has resumed, after {seconds:,.1f} s without usable samples",
            index=block.start + last * self._stride,
            time=float(block.times[last]),
        )
        return [block.part(0, lacking), status, *[block.part(lacking, rows)] * (lacking < rows)]
