"""The engine against a plain restatement, with detectors simple enough to follow by eye."""

from collections import deque
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamlls import Blank, Break, Change, Marker, Segment, State
from streamlls._detectors.checkpoint import Checkpoint
from streamlls._detectors.detector import Detector, Runner
from streamlls._engine.blanks import Blanks
from streamlls._engine.engine import Engine, Reached
from streamlls._engine.track import Track
from streamlls._preprocess.steps import Block, Cut


class Bucket(Detector):
    """Fires whenever one channel has summed to 1. It keeps that sum through gaps."""

    def __init__(self, channel, fed):
        super().__init__(1.0, None)
        self.channel, self.level = channel, np.zeros(1)
        self.note = lambda count: fed.append(count)  # No checkpoint takes this back.

    def _start(self, channels):
        return 1

    def _interrupt(self, reason, events):
        pass

    def _consume(self, samples, events):
        self.note(len(samples))
        for at, value in enumerate(samples[:, self.channel], self._index):
            self.level += value
            if self.level[0] >= 1:
                self.level[0] = 0
                when = {"index": at, "detected_index": at, "time": at, "detected_time": at}
                events.append(Change(score=self.channel, threshold=1, **when))


def blanks_of(length, stride=1, logged=(), ringing=0, kinds=("change", "marker")):
    filters = SimpleNamespace(rate=1 / stride, stride=stride, ringing=lambda: ringing)
    return Blanks(length, ["tms*"], filters, logged, frozenset(kinds))


def engine_of(blanks, fed=None):
    fed = [] if fed is None else fed
    tracks = [Track(lambda at=at: Runner(Bucket(at, fed), 3), False, None) for at in range(3)]
    return Engine(tracks[:2], tracks[2], blanks)


def block(x, first, last, stride=1):
    times = np.arange(first, min(last, len(x))) * float(stride)
    return Block(first * stride, stride, x[first:last], times, times + stride - 1)


def run(engine, x, size, stride=1):
    """Return (channel, deciding sample) of each event. Those of even samples begin a blank."""
    found = []
    for first in range(0, len(x), size):
        for event in engine.feed(block(x, first, first + size, stride)):
            if event.kind == "change":
                found.append((event.score, event.detected_index))
                if engine.blanks and event.detected_index // stride % 2 == 0:
                    engine.blanks.after_trigger("change", *[event.detected_index] * 2)
            elif event.kind == "marker":
                found.append((event.label, event.index))
    return found


def restated(x, length, markers, stride):
    """One row at a time: markers, the two alarms unless hidden, and then the segmenter."""
    found, levels, until = [], [0, 0, 0], 0
    for row, values in enumerate(x):
        last = (row + 1) * stride - 1
        for marker in (one for one in markers if one.index // stride == row):
            found.append((marker.label, marker.index))
            if marker.label == "tms":
                until = max(until, marker.index + length)
        for channel in (2,) if row * stride < until else (0, 1, 2):
            levels[channel] += values[channel]
            if levels[channel] >= 1:
                levels[channel] = 0
                found.append((channel, last))
                until = max(until, last + 1 + length) if row % 2 == 0 else until
    return found


@settings(max_examples=60)
@given(
    st.integers(0, 10**6),
    st.sampled_from([1, 3, 40]),
    st.sampled_from([1, 5, 37, 400, 3000]),
    st.sampled_from([1, 3]),
    st.sampled_from([0.3, 0.03, 0.003]),
)
def test_any_blocks_give_the_events_of_one_row_at_a_time(seed, length, size, stride, scale):
    rng = np.random.default_rng(seed)
    x = scale * rng.random((1500, 3))
    markers = [
        Marker(label=str(rng.choice(["tms", "cue"])), index=at, time=at)
        for at in sorted(rng.integers(0, 1500 * stride, 6).tolist())
    ]
    engine = engine_of(blanks_of(length, stride))
    for marker in markers:
        engine.expect(marker, marker.index)
    assert run(engine, x, size, stride) == restated(x, length, markers, stride)


def test_rare_blanks_cost_few_calls_and_few_repeated_rows():
    x, plain, blanked = np.zeros((20_000, 3)), [], []
    x[1000::4000, 0] = 1
    assert run(engine_of(None, plain), x, len(x)) == run(
        engine_of(blanks_of(9), blanked), x, len(x)
    )
    assert plain == [1024] * 3 * 19 + [544] * 3
    assert len(blanked) < 3 * len(plain) and sum(blanked) < 1.1 * sum(plain)


def test_with_one_row_an_event_comes_before_the_next_detector_is_fed():
    fed = []
    events = engine_of(None, fed).feed(block(np.ones((1, 3)), 0, 1))
    assert [(event.score, len(fed)) for event in events] == [(0, 1), (1, 2), (2, 3)]


def test_frequent_blanks_repeat_fewer_rows_than_there_are():
    x, fed = np.zeros((20_000, 3)), []
    x[250::500, 1] = 1
    assert len(run(engine_of(blanks_of(9), fed), x, len(x))) == 40
    assert sum(fed) < 1.6 * x.size and len(fed) < 600


@pytest.mark.parametrize("step", [Reached(7), Cut(6, 8, 6.0, 8.0, "gap")])
def test_markers_come_when_the_source_is_past_them_though_no_block_is(step):
    engine, markers = Engine(), [Marker(label=label, time=0) for label in "abcd"]
    for marker, index in zip(markers, (7, 7, 8, 2), strict=True):
        engine.expect(marker, index)
    assert [event.label for event in engine.feed(step)] == ["d", "a", "b"]


def begun(blanks, row, stride=1):
    return [(one.start, one.stop, one.cause) for one in blanks.begin(row, stride, row + 100.0)]


def test_a_blank_lasts_from_its_sample_until_after_the_present_and_the_ringing():
    blanks = blanks_of(9.5, ringing=4)
    blanks.after_trigger("change", 20, 25)
    blanks.after_trigger("change", 20, 25)  # A second sink.
    blanks.after_trigger("break", 20, 99)  # No sink takes this kind.
    assert begun(blanks, 20) == []
    assert list(blanks.begin(21, 1, 121.0)) == [
        Blank(start=21, stop=40, cause="change", start_time=121, stop_time=140)
    ]
    assert [blanks.stretch(row, 2, 50) for row in (21, 39, 40)] == [
        (True, 10),
        (True, 1),
        (False, 50),
    ]


def test_a_markers_blank_covers_its_duration_and_only_what_is_still_to_come():
    blanks = blanks_of(10)
    for label, at, lasts in (
        ("tms 1", 5, 0),
        ("tms 2", 10, 20),
        ("cue", 12, 0),
        ("tms", 14, np.inf),
    ):
        blanks.after_marker(Marker(label=label, time=at, duration=lasts), at)
    assert begun(blanks, 15) == [(15, 40, "marker:tms 2"), (15, 24, "marker:tms")]
    assert blanks.stretch(15, 1, 99) == (True, 25)


def test_blanks_are_in_seconds_at_the_sources_rate_and_each_that_is_due_begins():
    filters = SimpleNamespace(rate=50.0, stride=2, ringing=lambda: 7)
    blanks = Blanks(0.1, ["tms"], filters, (), frozenset({"change"}))
    for present in (9, 9, 20):
        blanks.after_trigger("change", 9, present)
    blanks.after_marker(Marker(label="tms", time=0, duration=0.5), 11)
    found = [(one.start, one.stop, one.stop_time) for one in blanks.begin(10, 2, 3.0)]
    assert found == [(10, 27, 3.17), (10, 38, pytest.approx(3.28)), (11, 78, 3.68)]
    assert Blanks(0, [], filters, (), frozenset()).ringing == 0


def test_a_blank_is_one_gap_to_an_alarm_even_at_the_first_sample():
    cuts, track = [], Track(lambda: Runner(Bucket(0, []), 3), False, None)
    track.feed = lambda step: cuts.extend([step] * isinstance(step, Cut)) or ()
    engine = Engine([track], None, blanks_of(9, stride=3))
    for at in (0, 34):
        engine.expect(Marker(label="tms", time=0, index=at), at)
    run(engine, np.zeros((20, 3)), 2, stride=3)
    assert cuts == [Cut(0, 0, 0.0, 0.0, "gap"), Cut(33, 33, 33.0, 33.0, "gap")]


def test_a_logged_blank_stands_for_the_one_that_its_trigger_asks_for_again():
    logged = Blank(start=21, stop=50, cause="change", start_time=0, stop_time=0)
    blanks = blanks_of(60, logged=[logged])
    for kind, index in (("change", 20), ("marker", 30), ("change", 49)):
        blanks.after_trigger(kind, index, index)
    assert [found for row in range(60) for found in begun(blanks, row)] == [
        (21, 50, "change"),
        (31, 91, "marker"),
        (50, 110, "change"),
    ]


def test_only_the_segmenter_can_have_taken_its_onset_from_a_blank():
    blanks, times = blanks_of(10), {"time": 0, "detected_time": 0}
    blanks.after_trigger("change", 19, 19)
    assert begun(blanks, 20) == [(20, 30, "change")]

    def hidden(kind, onset, decided, **fields):
        return blanks.hides(kind(index=onset, detected_index=decided, **times, **fields), decided)

    onsets = (19, 20, 29, 30)
    assert [hidden(Break, at, 40, p_value=0) for at in onsets] == [False, True, True, False]
    assert hidden(Break, 5, 25, p_value=0) and hidden(State, 25, 40, state=0, previous=None)
    assert not hidden(Change, 25, 40, score=1, threshold=1)
    assert not hidden(State, 25, 40, state=0, previous=None, probability=0.9)
    times = {"start_time": 0, "stop_time": 0}
    assert not blanks.hides(Segment(start=25, stop=41, reason="break", model=None, **times), 40)
    assert not blanks.hides(Marker(label="", time=0, index=25), 25)


def test_a_checkpoint_restores_contents_in_place_as_often_as_asked():
    shared = np.arange(4.0)
    inner = SimpleNamespace(view=shared[2:], ring=deque([1, 2], 2), names={"a"})
    held = SimpleNamespace(array=shared, parts=([inner], {"k": [1]}), count=1)
    inner.parent = held
    checkpoint = Checkpoint()
    checkpoint.save([held])
    for _ in range(2):
        held.array += 1
        inner.ring.append(3)
        inner.names.add("b")
        held.parts[1]["k"].append(2)
        held.parts[0].clear()
        held.array, held.count, held.added = None, 2, True
        checkpoint.restore()
        assert held.array is shared and inner.view.tolist() == [2, 3] and held.count == 1
        assert held.parts == ([inner], {"k": [1]}) and not hasattr(held, "added")
        assert (inner.ring, inner.names) == (deque([1, 2]), {"a"})
