"""Feeds one detector, and converts its events' indices from processed to source samples."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from streamlls._detectors.detector import Gauge, Runner
from streamlls._detectors.idle_channels import IDLE_STATES
from streamlls._preprocess.steps import Block, Cut, LeftOut, Step
from streamlls._signal.events import Break, Event, Gap, Segment, State, Status

_TREE_STATUSES = {
    True: (
        "no state",
        "the channels in use have changed, so the cluster tree cannot label segments",
    ),
    False: ("states resumed", "the tree labels segments again"),
}


class States(Protocol):
    """Labels segments with clusters, as ``tree.states(k)`` of `streamlls.offline` does.

    It may also have the ``units`` of its source, and the ``channels`` and ``size`` of its samples.
    """

    n_states: int

    def check(self, channels: tuple[str, ...], rate: float, order: int, basis: Any) -> None:
        """Raise `InputError` unless segments with these channels, rate and order can be labelled.

        ``basis`` is the principal components in the form that a log stores, or None.
        """

    def label(self, segment: Segment) -> int | None:
        """Return the segment's cluster, or None if it has no usable model."""


class Skipped(NamedTuple):
    """A step that replaces blocks which were not analysed, from source sample ``start`` on.

    ``cause`` becomes that of the segmenter's `Gap`: ``lag`` if detection had fallen too far behind,
    or ``missing`` if a channel's values were absent.
    """

    start: int
    time: float
    cause: str = "lag"


class Track:
    """Feeds steps to one detector, which is built at the first block, once channels are known.

    Args:
        tiles: This is the segmenter's track. Its segments and gaps must cover every sample of the
            recording.
        measured: Feed the detector each block's measures of body movement instead of its samples.
            The measures are usable even where samples were filled in.
    """

    def __init__(
        self, make: Callable[[], Runner], tiles: bool, states: States | None, measured: bool = False
    ) -> None:
        self._make, self._tiles, self._states, self._measured = make, tiles, states, measured
        self._runner: Runner | None = None
        # Pairs of (first, offset). From the detector's index `first` on, source index = offset +
        # stride * detector index. Earlier pairs are kept because an event's onset can lie before a
        # gap.
        self._offsets = deque([(0, 0)], maxlen=10_000)
        self._running = self._held = False
        self._stride = 1
        self._skipped: Skipped | None = None
        self._state: int | None = None
        self._left_out: LeftOut | None = None
        # For labelling with a cluster tree: the channels that had failed from the start, and the
        # sample at which the latest other fault ended.
        self._usual: tuple[int, ...] | None = None
        self._spoilt_until, self._unlabelled = 0, False

    def announce_again(self, kind: str) -> None:
        """Ask the detector to repeat its last event of this kind, if it still applies."""
        if kind == State.kind:
            self._state = None
        if self._runner is not None:
            self._runner.announce_again(kind)

    def gauge(self) -> Gauge | None:
        """Return how near the detector is to firing, or None if it has no such score."""
        return None if self._runner is None else self._runner.gauge()

    def feed(self, step: Step | Skipped) -> Iterator[Event]:
        """Process one step, and yield each event as soon as it is detected."""
        if self._tiles and isinstance(step, Block) and step.absent:
            step = Skipped(step.start, float(step.times[0]), "missing")
        if isinstance(step, Block):
            if self._measured and step.measures is not None:
                step = replace(step, samples=step.measures, filled=False, left_out=None)
            if self._skipped:
                yield from self._resume(step.start, float(step.times[0]))
            if self._tiles or not step.hidden:
                yield from self._analyse(step)
            elif self._running:
                time = float(step.times[0])
                cut = Cut(step.start, step.start, time, time, "gap")
                yield from self.blank(cut) if step.spoilt else self._cut(cut)
        elif isinstance(step, Skipped):
            if not self._skipped:
                yield from self._cut(Cut(step.start, step.start, step.time, step.time, "gap"))
                self._skipped = step
        elif isinstance(step, Cut):
            yield from self._resume(step.stop, step.stop_time) if self._skipped else self._cut(step)
        elif self._tiles:
            yield step

    def blank(self, cut: Cut) -> Iterator[Event]:
        """Tell the detector that the samples from ``cut`` to the next block are blanked."""
        yield from self.feed(cut)
        if self._runner is not None:
            self._runner.begin_blank()

    def _analyse(self, block: Block) -> Iterator[Event]:
        runner = self._runner = self._runner or self._make()
        if not self._running:
            detector = runner.detector
            # Advance the detector's count over the gap, so that it draws the same surrogates as a
            # Segmenter that is given the whole recording.
            if (behind := block.start // block.stride - detector.n_samples) > 0:
                detector.skip(behind)
            self._stride, self._running = block.stride, True
            offset = block.start - detector.n_samples * block.stride
            if offset != self._offsets[-1][1]:
                self._offsets.append((detector.n_samples, offset))
        if block.left_out is not self._left_out:
            yield from self._leave_out(runner, block)
        if self._states is not None:
            yield from self._note_faults(block)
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

    def _leave_out(self, runner: Runner, block: Block) -> Iterator[Event]:
        before, self._left_out = self._left_out, block.left_out
        if block.failed == (before.channels if before else ()):
            return
        runner.mute(block.left_out.columns if block.left_out else ())
        none = np.empty((block.samples.shape[1], 0))
        old, new = (none if one is None else one.loads for one in (before, block.left_out))
        had, has = (1 - np.square(loads).sum(axis=1) for loads in (old, new))
        changed = had != has
        if not block.absent and new.size > old.size:
            runner.distrust_recent((had > 0) & (has <= 0))
        placed = (self._placed(event, block) for event in runner.leave_out(new, changed))
        yield from filter(None, placed)

    def _note_faults(self, block: Block) -> Iterator[Status]:
        """Suspend a cluster tree's labels while the failed channels differ from those at the start.

        The tree cannot leave a channel out, and would mistake its failure for a change of state.
        """
        if self._usual is None and not block.spoilt:
            self._usual = block.failed
        lacking = self._usual is not None and block.failed != self._usual
        if block.spoilt or lacking:
            self._spoilt_until = block.start + len(block.samples) * block.stride
        if lacking != self._unlabelled:
            self._unlabelled, self._state = lacking, None
            state, message = _TREE_STATUSES[lacking]
            yield Status(
                state=state, message=message, index=block.start, time=float(block.times[0])
            )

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
        (start, began, cause), self._skipped = self._skipped, None
        if self._tiles:
            yield Gap(start=start, stop=stop, cause=cause, start_time=began, stop_time=time)
        else:
            message = (
                f"an alarm fell behind and skipped samples {start} to {stop}; they are in the log"
            )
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
        sound = segment.start >= self._spoilt_until
        state = self._states.label(segment) if self._states is not None and sound else None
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
