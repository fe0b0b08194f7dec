"""One detector on the processed samples, with its events put in the source's terms."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple, Protocol

from streamlls._detectors.detector import Runner
from streamlls._detectors.idle_channels import IDLE_STATES
from streamlls._preprocess.steps import Block, Cut, Step
from streamlls._signal.events import Break, Event, Gap, Segment, State, Status


class States(Protocol):
    """Labels segments with clusters, as ``tree.states(k)`` of `streamlls.offline` does.

    It may also have the ``units`` of its source's channels and the ``size`` of its samples.
    """

    n_states: int

    def check(self, channels: tuple[str, ...], rate: float, order: int, basis: Any) -> None:
        """Raise `InputError` unless such segments can be labelled; ``basis`` is as in a log."""

    def label(self, segment: Segment) -> int | None:
        """Return the segment's cluster, or None if it has no usable model."""


class Skipped(NamedTuple):
    """Stands for blocks, from source sample ``start`` on, that there was no time to analyse."""

    start: int
    time: float


class Track:
    """Feeds steps to a detector, which is made when the channels are known.

    Args:
        tiles: This is the segmenter's track, whose segments and gaps tile the recording.
    """

    def __init__(self, make: Callable[[], Runner], tiles: bool, states: States | None) -> None:
        self._make, self._tiles, self._states = make, tiles, states
        self._runner: Runner | None = None
        # From the detector's index `first` on, the source's is offset + stride * the detector's.
        # A change can point back across gaps, so the (first, offset) of earlier runs stay too.
        self._offsets = deque([(0, 0)], maxlen=10_000)
        self._running = self._held = False
        self._stride = 1
        self._skipped: Skipped | None = None
        self._state: int | None = None

    def announce_again(self, kind: str) -> None:
        """Have the last event of this kind repeated, if what it said still holds."""
        if kind == State.kind:
            self._state = None
        if self._runner is not None:
            self._runner.announce_again(kind)

    def feed(self, step: Step | Skipped) -> Iterator[Event]:
        """Yield the events that the step decides, each as soon as it is known."""
        if isinstance(step, Block):
            if self._skipped:
                yield from self._resume(step.start, float(step.times[0]))
            if self._tiles or not step.filled:
                yield from self._analyse(step)
            elif self._running:
                time = float(step.times[0])
                yield from self._cut(Cut(step.start, step.start, time, time, "gap"))
        elif isinstance(step, Skipped):
            if not self._skipped:
                yield from self._cut(Cut(step.start, step.start, step.time, step.time, "gap"))
                self._skipped = step
        elif isinstance(step, Cut):
            yield from self._resume(step.stop, step.stop_time) if self._skipped else self._cut(step)
        elif self._tiles:
            yield step

    def blank(self, cut: Cut) -> Iterator[Event]:
        """The samples from here to the next block are hidden from the detector."""
        yield from self.feed(cut)
        if self._runner is not None:
            self._runner.begin_blank()

    def _analyse(self, block: Block) -> Iterator[Event]:
        runner = self._runner = self._runner or self._make()
        if not self._running:
            detector = runner.detector
            # Keeping in step with the source gives the surrogates that a lone Segmenter draws.
            if (behind := block.start // block.stride - detector.n_samples) > 0:
                detector.skip(behind)
            self._stride, self._running = block.stride, True
            offset = block.start - detector.n_samples * block.stride
            if offset != self._offsets[-1][1]:
                self._offsets.append((detector.n_samples, offset))
        if self._held and not block.held:
            runner.end_lead_in()
        decided, self._held = None, block.held
        for found in runner.feed(block.samples, block.times):
            if (event := self._placed(found, block)) is None:
                continue
            if isinstance(event, Segment):
                yield from self._labelled(event, decided if event.reason == "break" else None)
            else:
                decided = event if isinstance(event, Break) else decided
                yield event

    def _cut(self, cut: Cut) -> Iterator[Event]:
        closed = False
        if self._runner is not None:
            detector = self._runner.detector
            for found in detector.flush() if cut.reason == "end" else detector.skip(0):
                event = self._placed(found, None)
                if isinstance(event, Segment):
                    closed = True
                    event = replace(event, stop=cut.stop, stop_time=cut.stop_time)
                    yield from self._labelled(event, None)
                elif event is not None:
                    yield event
        self._running = False
        if self._tiles and not closed and cut.start < cut.stop:
            yield Segment(
                start=cut.start,
                stop=cut.stop,
                reason=cut.reason,
                model=None,
                start_time=cut.start_time,
                stop_time=cut.stop_time,
            )

    def _resume(self, stop: int, time: float) -> Iterator[Event]:
        assert self._skipped
        start, began, self._skipped = self._skipped.start, self._skipped.time, None
        if self._tiles:
            yield Gap(start=start, stop=stop, cause="lag", start_time=began, stop_time=time)
        else:
            message = f"an alarm had no time for samples {start} to {stop}; they are in the log"
            yield Status(state="tests skipped", message=message, index=start, time=began)

    def _placed(self, event: Event, block: Block | None) -> Event | None:
        """Return the event with source indices, or None if another part reports the same."""
        if isinstance(event, Gap) or (
            not self._tiles and isinstance(event, Status) and event.state in IDLE_STATES
        ):
            return None
        stride = self._stride
        if stride == 1:
            return event
        changes: dict[str, Any] = {
            name: self._in_source(value)
            for name in ("index", "start", "stop", "detected_index")
            if (value := getattr(event, name, None)) is not None
        }
        if "detected_index" in changes and block is not None:
            row = (changes["detected_index"] - block.start) // stride
            changes["detected_time"] = float(block.ends[row])
            changes["detected_index"] += stride - 1
        return replace(event, **changes)

    def _in_source(self, index: int) -> int:
        offsets = (offset for first, offset in reversed(self._offsets) if first <= index)
        return next(offsets, self._offsets[0][1]) + self._stride * index

    def _labelled(self, segment: Segment, decided: Break | None) -> Iterator[Event]:
        state = None if self._states is None else self._states.label(segment)
        if state is None:
            yield segment
            return
        if state != self._state:
            assert segment.model is not None
            last_time = segment.stop_time - 1 / (segment.model.rate * self._stride)
            yield State(
                state=state,
                previous=self._state,
                index=segment.start,
                time=segment.start_time,
                detected_index=decided.detected_index if decided else segment.stop - 1,
                detected_time=decided.detected_time if decided else last_time,
            )
            self._state = state
        yield replace(segment, state=state)
