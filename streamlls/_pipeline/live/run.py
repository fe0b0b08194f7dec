"""The loop that follows a live source."""

import math
import threading
import time
from collections import deque
from dataclasses import replace
from functools import partial
from itertools import takewhile

from streamlls._base.errors import InputError
from streamlls._detectors.registry import SEGMENTER
from streamlls._engine.engine import Engine, Reached
from streamlls._engine.track import Skipped
from streamlls._pipeline.detection import Detection
from streamlls._pipeline.live.lag import LagWatch
from streamlls._pipeline.live.realtime import can_be_interrupted, responsive
from streamlls._pipeline.live.reporter import Reporter
from streamlls._pipeline.live.worker import Worker
from streamlls._pipeline.outputs import Outputs
from streamlls._pipeline.plan import Plan
from streamlls._preprocess.steps import Block, Step
from streamlls._signal.events import Gap, Marker, Segment, Status
from streamlls._signal.intake import Intake
from streamlls._signal.stream import Chunk, Item, StreamInfo, ends_recording

# The longest wait for input before a request to stop is noticed.
_READ_SECONDS = 0.1
_HEALTH_SECONDS = 0.5
_DROPOUT_SECONDS = 10.0
# How long the detectors may keep working on their backlog after the run's duration has ended.
_OVERTIME_SECONDS = 5.0
# Statuses about failing channels, which are published at once instead of being queued.
_URGENT = "bad channel", "channel back", "blind", "not blind"


class LiveRun:
    """Reads, logs and preprocesses a live source, and passes the result to the engines.

    Reading happens in the calling thread, and each engine has a `Worker` thread. The samples
    therefore reach the log however slow detection is, and the alarms do not wait for the
    segmenter's Monte Carlo test. While the first engine is fast enough, the calling thread runs it
    directly, which lowers the latency.

    Args:
        resumed: The plan for the first recording, if the run resumes an existing log.
    """

    def __init__(
        self,
        source: Intake,
        plan: Plan,
        outputs: Outputs,
        stopping: threading.Event,
        resumed: Plan | None = None,
    ) -> None:
        self._source, self._plan, self._outputs, self._stopping = source, plan, outputs, stopping
        self._info: StreamInfo | None = None
        self._detection: Detection | None = None
        self._workers: list[Worker] = []
        self._resumed, self._began = resumed, False
        self._names = {one.name for one in outputs.earlier.recordings} if outputs.earlier else set()
        self._reporter = Reporter(outputs)
        self._analysed, self._acquired = 0, math.inf
        self._counts: deque[tuple[float, int]] = deque(maxlen=8)
        self._lag = LagWatch(plan.settings, outputs.publish)
        self._tiled, self._dropouts_due = (0, 0.0), _DROPOUT_SECONDS
        self._lost, self._patient = 0, False
        self._heard = self._end = math.inf

    def follow(self, duration: float) -> None:
        """Run until the source ends, ``duration`` seconds have passed, or a stop is asked."""
        self._heard = time.perf_counter()
        self._end = self._heard + duration
        self._outputs.place = self._place
        with responsive():
            try:
                self._read()
            except BaseException:
                self._stopping.set()
                raise
            finally:
                self._outputs.progress.rejected = self._source.rejected
                self._finish(math.inf)
                self._outputs.place = lambda action: 0
        self._outputs.sinks.settle(self._stopping)

    def _read(self) -> None:
        now = checked_at = time.perf_counter()
        while not self._stopping.is_set() and now < self._end:
            if self._should_pause():
                time.sleep(0.01)
                items = []
            else:
                try:
                    items = self._source.read(min(_READ_SECONDS, self._end - now))
                except EOFError:
                    break
            now = time.perf_counter()
            self._take_all(items, now)
            if now - checked_at >= _READ_SECONDS:
                checked_at = now
                self._check(now)
        self._take_all(self._source.finish(), now)

    def _place(self, action: str) -> int:
        """Return the index of the sample at which a command takes effect. Safe from any thread.

        A pause is immediate, so it also covers samples that are still queued for the alarms.
        """
        behind = action == "pause" and any(worker.busy for worker in self._workers[:1])
        return self._analysed if behind else self._passed_on()

    def _passed_on(self) -> int:
        """Return the index of the first sample that has not yet left the preprocessor."""
        detection = self._detection
        return self._outputs.index - (detection.preprocessor.waiting if detection else 0)

    def _should_pause(self) -> bool:
        """Whether to stop reading for a moment, so that the log or the detectors can catch up.

        This applies only to a patient sender, which waits for its receiver, or to one that is
        sending at over twice its declared rate. A real-time device would lose samples.
        """
        log, info = self._outputs.log, self._info
        if log and log.crowded and info:
            return self._patient or self._outputs.progress.rate > 2 * info.rate
        return self._patient and any(worker.crowded for worker in self._workers)

    def _take_all(self, items: list[Item], now: float) -> None:
        """Handle the items of one read, telling the engine of their markers first.

        A source lists a marker after its samples. The marker may start a blank in those samples, so
        the engine must know of it before it gets them.
        """
        for at, item in enumerate(items):
            if not at or isinstance(items[at - 1], StreamInfo):
                self._expect_markers(items[at:])
            self._take(item, now)

    def _expect_markers(self, items: list[Item]) -> None:
        if self._detection and self._detection.takes_markers:
            for item in takewhile(lambda item: not ends_recording(item), items):
                if isinstance(item, Marker):
                    index = self._outputs.index if item.index is None else item.index
                    self._detection.engine.expect(item, index)

    def _take(self, item: Item, now: float) -> None:
        if isinstance(item, StreamInfo):
            self._finish(self._plan.settings.max_lag)  # The new recording is waiting.
            self._begin(item)
        elif isinstance(item, Marker) and self._detection and self._detection.takes_markers:
            reached = self._passed_on() - (item.index is not None)
            self._workers[0].put([Reached(reached)], now)
        elif not isinstance(item, Chunk):
            if ends_recording(item):
                self._finish(math.inf)
            self._outputs.publish(item)
        elif self._info is None:
            raise InputError("the source gave samples before a StreamInfo that describes them")
        else:
            chunk = item
            self._lost += chunk.gap or 0
            self._reporter.arrival(chunk, now - self._heard)
            self._heard, self._patient = now, chunk.patient
            if not chunk.patient:
                count = (chunk.gap or 0) + len(chunk.samples)
                self._outputs.triggers.received = self._outputs.index + count - 1
            try:
                if self._detection is not None:
                    acquired = now if chunk.acquired is None else min(now, chunk.acquired)
                    self._preprocess(self._detection, chunk, acquired)
            finally:
                self._outputs.samples(chunk)

    def _preprocess(self, detection: Detection, chunk: Chunk, acquired: float) -> None:
        waited, first = detection.preprocessor.waiting, self._outputs.index
        steps = detection.preprocessor.feed(chunk)
        # The preprocessor may release samples that it held from earlier chunks. Date those by the
        # previous chunk, so that they count as old if the sender has stalled since.
        if waited and self._info:
            old = max((at + 1 for at, one in enumerate(steps) if _is_before(one, first)), default=0)
            due = self._acquired + len(chunk.samples) / self._info.rate
            self._hand_over(steps[:old], min(acquired, due))
            steps = steps[old:]
        self._acquired = acquired
        self._hand_over(steps, acquired)

    def _begin(self, info: StreamInfo) -> None:
        first, self._began, earlier = not self._began, True, self._outputs.earlier
        plan = self._resumed if first and self._resumed else self._plan
        name, number = info.name, 1
        while name in self._names:
            number += 1
            name = f"{info.name}#{number}"
        self._names.add(name)
        self._info, problem = info, self._source.unusable.get(info)
        info = replace(info, name=name)
        try:
            if problem:
                raise InputError(problem)
            self._detection = Detection(info, plan, (), self._outputs.triggers, apart=True)
        except InputError as error:
            if first:
                raise
            problem = f"NOT DETECTING: the stream has changed, and is only being logged: {error}"
        blanks = self._detection.engine.blanks if self._detection else None
        outage = time.time() - earlier.stopped if first and self._resumed and earlier else None
        self._analysed = 0
        self._outputs.begin(info, (), blanks, outage)
        self._reporter.begin(self._detection, info.rate, problem or "")
        self._tiled, self._dropouts_due = (0, 0.0), _DROPOUT_SECONDS
        if self._detection is None:
            self._outputs.publish(Status(state="tests skipped", message=str(problem)))
            self._outputs.publish(
                Status(state="blind", message="BLIND until the stream changes back")
            )
            return
        # Waking a thread can take as long as the work itself, so the reading thread runs the first
        # engine while that proves quick. It never risks a Monte Carlo test, which can be long.
        detection = self._detection
        quick = SEGMENTER.always_quick(plan.settings.arguments(SEGMENTER))
        if plan.alarms() and can_be_interrupted():
            first_is_brief = False  # Ctrl-C must not fall between a trigger and its record.
        else:
            first_is_brief = quick or next(iter(detection.engines)) != SEGMENTER.name
        self._workers = [
            Worker(key, partial(self._feed, detection, engine), first_is_brief and not at)
            for at, (key, engine) in enumerate(detection.engines.items())
        ]

    def _feed(
        self, detection: Detection, engine: Engine, step: Step | Skipped | Reached, acquired: float
    ) -> None:
        self._outputs.triggers.catch_up(engine, acquired)
        for event in engine.feed(step):
            # A worker that was abandoned at the end of its recording may still finish a test. Drop
            # its events.
            if self._detection is detection:
                if isinstance(event, Segment | Gap):
                    self._tiled = event.stop, event.stop_time
                self._outputs.publish(event, acquired, engine)
        if engine is detection.engine and isinstance(step, Block) and self._detection is detection:
            self._analysed = step.start + len(step.samples) * step.stride
            self._reporter.read_gauges(detection)

    def _hand_over(self, steps: list[Step], acquired: float) -> None:
        assert self._detection is not None
        queued = []
        for step in steps:
            if isinstance(step, Status) and step.state in _URGENT:
                self._outputs.publish(step)  # Report a failing channel even if detection lags.
            else:
                queued.append(step)
        if queued:
            for worker in self._workers:
                worker.put(queued, acquired, self._patient)
        self._outputs.basis(self._detection.preprocessor.basis)

    def _check(self, now: float) -> None:
        progress = self._outputs.progress
        progress.rejected = self._source.rejected
        progress.lag, progress.silence = self._lag(self._workers), now - self._heard
        start = self._detection.preprocessor.gap_start if self._detection else None
        progress.open_gap = 0 if start is None else self._outputs.index - start
        for worker in self._workers:
            if worker.error is not None:
                raise worker.error
        self._outputs.sinks.account()
        self._report_dropouts()
        lag = self._workers[0].lag if self._workers else 0.0
        self._reporter(progress.silence, lag)
        if not self._counts or now - self._counts[-1][0] >= _HEALTH_SECONDS:
            self._counts.append((now, progress.n_samples - self._lost))
            since, before = self._counts[0]
            progress.rate = (self._counts[-1][1] - before) / max(now - since, _HEALTH_SECONDS)
            if self._outputs.log and self._info is not None:
                self._outputs.log.health(
                    self._outputs.index, progress.lag, self._lost, progress.rejected
                )

    def _report_dropouts(self) -> None:
        """Report the channels that are causing gaps, while the user can still fix them.

        After each report, the next waits until the recording is four times as long.
        """
        if self._info is None or self._detection is None:
            return
        seconds = self._outputs.index / self._info.rate
        if seconds > self._dropouts_due and (status := self._detection.preprocessor.dropouts(0.05)):
            self._dropouts_due = 4 * seconds
            self._outputs.publish(status)

    def _finish(self, patience: float) -> None:
        """End the current recording, giving the workers ``patience`` seconds for their backlog."""
        if self._info is None:
            return
        info, self._info = self._info, None
        try:
            if self._detection is not None:
                self._hand_over(self._detection.preprocessor.finish(), time.perf_counter())
        finally:
            workers = self._workers
            self._wind_down(patience)
            for marker in self._detection.engine.markers_until(math.inf) if self._detection else ():
                self._outputs.publish(marker)
            (start, began), stop = self._tiled, self._outputs.index
            # Segments and gaps must cover the whole recording. If the segmenter did not finish in
            # time, report the rest as a gap.
            if self._detection is not None and start < stop:
                ended = began + (stop - start) / info.rate
                self._outputs.publish(
                    Gap(start=start, stop=stop, cause="lag", start_time=began, stop_time=ended)
                )
            self._detection, self._workers = None, []
            self._reporter.begin(None, info.rate)
            self._outputs.progress.open_gap = 0
            self._outputs.end()
        for worker in workers:
            if worker.error is not None:
                raise worker.error

    def _wind_down(self, patience: float) -> None:
        for worker in self._workers:
            worker.end()
        deadline = min(time.perf_counter() + patience, self._end + _OVERTIME_SECONDS)
        while not all(worker.wait(0.02) for worker in self._workers):
            now = time.perf_counter()
            if self._stopping.is_set():
                deadline = min(deadline, now + 0.1)
            if now > deadline + 0.15:
                return
            self._outputs.progress.lag = self._lag(self._workers)
            self._outputs.sinks.account()
            if now > deadline:
                for worker in self._workers:
                    worker.skip_backlog()


def _is_before(step: Step, index: int) -> bool:
    return isinstance(step, Block) and step.start < index
