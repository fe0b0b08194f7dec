"""Feeds an engine from a thread of its own, and keeps its backlog bounded."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from typing import NamedTuple

from streamlls._engine.engine import Reached
from streamlls._engine.track import Skipped
from streamlls._preprocess.steps import Block, Step

# A backlog beyond either limit is skipped, so that detection returns to the present.
MAX_BACKLOG_SECONDS = 30.0
MAX_BACKLOG_BYTES = 64 << 20
# Above this backlog, a sender that can wait is made to.
_PATIENT_BYTES = 4 << 20
_IDLE_SECONDS = 0.5
# A long block is analysed in pieces that take about this long, so that its first events do not wait
# for the rest. A step that takes less than this counts as quick.
_PIECE_SECONDS = 0.002
# After this many quick steps in a row, the caller of `put` may run a step in its own thread.
_PROOF_STEPS = 50


class _Job(NamedTuple):
    step: Step | Skipped | Reached
    acquired: float
    expires: float
    size: int


class Worker:
    """A thread that feeds queued steps to an engine, in order.

    Args:
        feed: Called with each step, and the ``perf_counter`` time at which its last sample was
            acquired.
        brief: The engine runs no Monte Carlo test, so no step should take long. If recent steps
            were quick and the worker is idle, `put` then runs a small block in the caller's thread,
            which saves the time of waking the worker.

    Attributes:
        error: The exception that ended the thread, or None.
    """

    def __init__(
        self, name: str, feed: Callable[[Step | Skipped | Reached, float], None], brief: bool
    ) -> None:
        self.name = name
        self.error: BaseException | None = None
        self._feed, self._brief, self._quick_steps = feed, brief, 0
        self._jobs: deque[_Job] = deque()
        self._bytes = 0
        self._changed = threading.Condition()
        self._ending = self._skipping = False
        self._busy_since: float | None = None
        self._last, self._rows = (0.0, 0.0), 16
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)
        self._thread.start()

    @property
    def lag(self) -> float:
        """The age in seconds of the samples being analysed.

        Between steps, this is the age that the last samples had when they were finished. It is 0
        once the worker has been idle for a while.
        """
        since, now = self._busy_since, time.perf_counter()
        if since is not None:
            return now - since
        lag, finished = self._last
        return lag if now - finished < _IDLE_SECONDS else 0.0

    @property
    def busy(self) -> bool:
        """Whether the thread is working on a step, or has any queued."""
        return bool(self._jobs) or self._busy_since is not None

    @property
    def crowded(self) -> bool:
        """Whether the backlog is so large that a patient sender should be made to wait."""
        return self._bytes > _PATIENT_BYTES

    def put(self, steps: Sequence[Step | Reached], acquired: float, patient: bool = False) -> None:
        """Queue steps, or run a single small block at once if the engine is quick and idle.

        ``acquired`` is the ``perf_counter`` time of their last sample. Blocks that wait longer than
        `MAX_BACKLOG_SECONDS` are skipped, unless their sender is ``patient``.
        """
        expires = math.inf if patient else time.perf_counter() + MAX_BACKLOG_SECONDS
        if self.error is not None:
            return
        if self._can_skip_queue(steps, acquired):
            try:
                self._do(_Job(steps[0], acquired, expires, 0))
            except Exception as error:  # The caller must first log the samples that it has read.
                self.error = error
            return
        with self._changed:
            if self._bytes > MAX_BACKLOG_BYTES:
                self._shed()
            for step in steps:
                size = 700 + (step.samples.nbytes + step.times.nbytes if type(step) is Block else 0)
                self._jobs.append(_Job(step, acquired, expires, size))
                self._bytes += size
            self._changed.notify()

    def end(self) -> None:
        """Let the thread end once its backlog is done."""
        with self._changed:
            self._ending = True
            self._changed.notify()

    def skip_backlog(self) -> None:
        """Skip whatever has not been analysed yet."""
        self._skipping = True

    def wait(self, seconds: float) -> bool:
        """Wait for the thread to end, and return whether it has."""
        self._thread.join(seconds)
        return not self._thread.is_alive()

    def _can_skip_queue(self, steps: Sequence[Step | Reached], acquired: float) -> bool:
        if not self._brief or self._quick_steps < _PROOF_STEPS or len(steps) > 1:
            return False
        if time.perf_counter() - acquired > _PIECE_SECONDS:
            return False  # The caller is behind, and must go on reading or samples could be lost.
        with self._changed:
            idle = not self.busy
        return idle and type(steps[0]) is Block and len(steps[0].samples) <= min(self._rows, 64)

    def _run(self) -> None:
        try:
            while job := self._next():
                self._do(job)
        except BaseException as error:
            self.error = error

    def _do(self, job: _Job) -> None:
        started = time.perf_counter()
        if isinstance(job.step, Block):
            self._analyse(job.step, job)
        else:
            self._feed(job.step, job.acquired)
        now = time.perf_counter()
        self._quick_steps = self._quick_steps + 1 if now - started < _PIECE_SECONDS else 0
        self._last, self._busy_since = (now - job.acquired, now), None

    def _next(self) -> _Job | None:
        with self._changed:
            while not self._jobs:
                if self._ending:
                    return None
                self._changed.wait()
            if isinstance(self._jobs[0].step, Block) and self._overdue(self._jobs[0]):
                self._shed()
            job = self._jobs.popleft()
            self._bytes -= job.size
            self._busy_since = job.acquired
            return job

    def _overdue(self, job: _Job) -> bool:
        return self._skipping or time.perf_counter() > job.expires

    def _shed(self) -> None:
        """Replace each run of queued blocks by one `Skipped`, and keep all other steps."""
        kept: deque[_Job] = deque()
        for job in self._jobs:
            if not isinstance(job.step, Block):
                kept.append(job)
            elif not (kept and isinstance(kept[-1].step, Skipped)):
                kept.append(job._replace(step=_skipped(job.step), size=700))
        self._jobs, self._bytes = kept, sum(job.size for job in kept)

    def _analyse(self, block: Block, job: _Job) -> None:
        acquired = -math.inf if block.held else job.acquired
        done = 0
        while done < len(block.samples):
            piece = block.part(done, done + self._rows)
            if done and self._overdue(job):
                self._feed(_skipped(piece), acquired)
                return
            started = time.perf_counter()
            self._feed(piece, acquired)
            if time.perf_counter() - started > _PIECE_SECONDS:
                self._rows = max(1, self._rows // 2)
            elif len(piece.samples) == self._rows:
                self._rows += 1 + self._rows // 4
            done += len(piece.samples)


def _skipped(block: Block) -> Skipped:
    return Skipped(block.start, float(block.times[0]))
