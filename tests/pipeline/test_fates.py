"""Each rule by which a trigger meets its fate, on events that are made up for it."""

import math
import threading
import time
from types import SimpleNamespace

import pytest

from streamlls import Guard, Marker, State, StreamInfo
from streamlls._pipeline.outputs import Outputs
from streamlls._pipeline.settings import Settings
from streamlls._rehearsal.triggers import _event
from streamlls._signal.stream import Chunk, DroppedError
from streamlls.adapters import CallbackSink
from tests.harness import until

LATE, SENT = -math.inf, ("sent", "sham")


def event(kind, index, **fields):
    return _event(kind, detected_index=index, detected_time=index / 10, **fields)


class Engine:
    """Notes what it is asked for."""

    def __init__(self):
        self.repeats, self.blanked = [], []
        self.announce_again = self.repeats.append
        ask = lambda *asked: self.blanked.append(asked)  # noqa: E731
        self.blanks = SimpleNamespace(after_trigger=ask, hides=lambda _, index: index == 666)


class Bench:
    """Publishes events at 10 Hz to sinks with these options, and keeps what became of them."""

    def __init__(self, *sinks, send=None):
        self.got, self.told, self.engine = [[] for _ in sinks], [], Engine()
        made = [
            CallbackSink(send or own.append, **one)
            for own, one in zip(self.got, sinks, strict=True)
        ]
        made.append(CallbackSink(self.told.append, kinds="delivery,status", trigger=False))
        self.outputs = Outputs(None, False, made, Settings(max_lag=50), "")
        self.triggers = self.outputs.triggers
        self.begin()

    def begin(self, rate=10.0):
        self.outputs.begin(StreamInfo(name="r", rate=rate, channels=("a",)), (), None)

    def publish(self, kind, index, acquired=math.inf, **fields):
        self.outputs.publish(event(kind, index, **fields), acquired, self.engine)

    def repeats(self, age=0):
        self.engine.repeats.clear()
        self.triggers.catch_up(self.engine, time.perf_counter() - age)
        return list(self.engine.repeats)

    def fates(self, sink=0):
        name = self.triggers.gates[sink].name
        own = [one for one in self.told if one.kind == "delivery" and one.sink == name]
        assert all(one.outcome in (("withheld", "failed") if one.reason else SENT) for one in own)
        return [one.reason or one.outcome for one in own]

    def said(self, state):
        return [one.message for one in self.told if getattr(one, "state", None) == state]

    def queue(self, kind, index, **fields):
        """Decide on an event now, and return a function that hands it over, however late."""
        made = event(kind, index, **fields)
        (offer, fate), *_ = self.triggers.decide(made, math.inf, self.engine)
        if fate.outcome != "sent":
            return lambda acquired=None: fate.reason or fate.outcome

        def hand_over(acquired=math.inf):
            fate = self.triggers.confirm(offer._replace(acquired=acquired))[1]
            return fate.reason or fate.outcome

        return hand_over


def test_a_delivery_names_its_sink_and_its_deciding_sample():
    bench, before = Bench({}, {"kinds": "marker"}), time.time()
    bench.publish("change", 25)
    bench.outputs.publish(Marker(label="", time=3.5))
    fields = [
        (d.sink, d.trigger, d.detected_index, d.detected_time, d.recording) for d in bench.told
    ]
    assert fields == [
        ("the callback append", "change", 25, 2.5, "r"),
        ("the callback append #2", "marker", -1, 3.5, "r"),
    ]
    assert all(before <= one.clock <= time.time() for one in bench.told)


def test_limits_count_the_seconds_of_all_recordings_in_a_row():
    bench = Bench({"guard": Guard(refractory=5)})
    for rate, length, index in ((10, 100, 90), (100, 200, 100), (20, 100, 39), (20, 0, 0)):
        bench.begin(rate)  # The triggers come at 9, 11, 13.95 and 17 s.
        bench.outputs.samples(Chunk([0] * length))
        bench.publish("change", index)
    assert bench.fates() == ["sent", "refractory", "refractory", "sent"]


def test_a_marker_without_an_index_counts_at_the_newest_sample():
    bench = Bench({"kinds": "marker", "guard": Guard(refractory=1)})
    for count in (0, 10, 1):
        bench.outputs.samples(Chunk([0] * count))
        bench.outputs.publish(Marker(label="", time=0))
    assert bench.fates() == ["sent", "refractory", "sent"]


def test_a_cap_is_said_once_each_time_that_it_is_reached():
    bench = Bench({"guard": Guard(cap=1, period=2, total=2)})
    for index in (0, 10, 19, 20, 21, 99):
        bench.publish("change", index)
    assert bench.fates() == ["sent", "cap", "cap", "sent", "total", "total"]
    assert bench.said("capped") == [
        "the callback append has had 1 triggers in 2 s, and gets none for now",
        "the callback append has had 2 triggers in all, and GETS NO MORE",
    ]


def test_what_goes_out_or_is_a_sham_asks_for_a_blank_and_nothing_else_does():
    bench = Bench({"guard": Guard(total=2, sham=0.5, seed=1)})
    for index, acquired in (
        (1, LATE),
        (2, math.inf),
        (666, math.inf),
        (700, math.inf),
        (800, math.inf),
    ):
        bench.publish("change", index, acquired)
    assert bench.fates() == ["stale", "sham", "blank", "sent", "total"]
    assert bench.engine.blanked == [("change", 2, 2), ("change", 700, 700)]


@pytest.mark.parametrize(
    ("received", "age", "present"), [(130, 1, 130), (101, 20, 300), (101, -5, 101)]
)
def test_live_a_blank_counts_from_the_newest_sample_or_the_triggers_age(received, age, present):
    bench = Bench({})
    bench.triggers.received = received
    bench.publish("change", 100, time.perf_counter() - age)
    assert bench.engine.blanked == [("change", 100, pytest.approx(present, abs=5))]


@pytest.mark.parametrize(("seed", "fates"), [(1, "sham sent sent"), (10, "sent sham sent")])
def test_a_stimulus_that_was_switched_on_is_ended_whatever_came_between(seed, fates):
    bench = Bench({"guard": Guard(sham=0.5, seed=seed)})
    for index, kind in enumerate(["unstable", "unstable", "stable", "stable"]):
        bench.publish(kind, index)
    assert bench.fates() == [*fates.split(), "not begun"]


def test_the_end_of_a_sham_is_a_sham_and_a_sink_of_ends_alone_has_limits():
    bench = Bench({"guard": Guard(sham=1)}, {"kinds": "stable", "guard": Guard(total=1)})
    for index, kind in enumerate(["unstable", "stable"] * 2):
        bench.publish(kind, index)
    assert (bench.fates(0), bench.fates(1)) == (["sham"] * 4, ["sent", "total"])
    assert bench.outputs.progress.stimuli.total() == 0


def test_a_trigger_that_grows_stale_in_a_queue_is_no_trial_and_has_no_end():
    bench = Bench({"guard": Guard(refractory=60, total=1)})
    on, off = bench.queue("unstable", 10), bench.queue("stable", 20)
    assert (on(LATE), off(), bench.repeats()) == ("stale", "not begun", [])
    on, off = bench.queue("unstable", 30), bench.queue("stable", 40)
    assert (on(), off(LATE), bench.queue("change", 9000)()) == ("sent", "sent", "total")


def test_nor_does_it_use_up_a_place_in_the_sham_order():
    bench = Bench({"guard": Guard(sham=0.5, seed=1)})
    fates = [bench.queue("change", at)(LATE if at in (1, 2) else math.inf) for at in range(7)]
    assert fates == ["sham", "stale", "stale", "sent", "sent", "sham", "sham"]


def test_what_came_too_late_is_asked_for_again_once_and_only_when_well_in_time():
    bench = Bench({})
    bench.publish("unstable", 1, LATE)
    bench.publish("change", 2, LATE)
    assert [bench.repeats(age) for age in (26, 20, 0)] == [[], ["unstable"], []]
    bench.publish("unstable", 3, LATE)
    assert bench.repeats() == ["unstable"]
    bench.publish("unstable", 4)
    assert bench.fates() == ["stale"] * 3 + ["sent"] and bench.repeats() == []


@pytest.mark.parametrize("then", ["newer", "recording"])
def test_what_no_longer_holds_is_not_asked_for_again(then):
    bench = Bench({})
    bench.publish("state", 1, LATE, state=0)
    bench.publish("state", 2, state=1) if then == "newer" else bench.begin()
    assert bench.repeats() == []


@pytest.mark.parametrize(("state", "other"), [(1, "repeat"), (0, "sent")])
def test_a_repeat_goes_only_to_the_sinks_that_missed_it(state, other):
    bench = Bench({}, {})
    assert bench.queue("state", 1, state=1)(LATE) == "stale" and bench.repeats() == ["state"]
    bench.publish("state", 2, state=state)
    assert (bench.fates(0), bench.fates(1)) == (["sent"], [other])


def test_a_sink_that_misses_the_first_only_after_a_repeat_gets_another():
    bench = Bench({}, {})
    made = event("state", 1, state=1)
    for at, (offer, _) in enumerate(bench.triggers.decide(made, math.inf, bench.engine)):
        bench.triggers.confirm(offer._replace(acquired=LATE))
        assert bench.repeats() == ["state"]
        bench.publish("state", 2 + at, state=1)
    assert (bench.fates(0), bench.fates(1)) == (["sent", "repeat"], ["repeat", "sent"])


def test_only_the_engine_whose_event_was_late_is_asked():
    bench, other = Bench({}), Engine()
    bench.publish("state", 1, LATE, state=0)
    bench.triggers.catch_up(other, math.inf)
    assert other.repeats == [] and bench.repeats() == ["state"]


def test_each_episode_is_ended_only_if_its_own_beginning_arrived():
    bench = Bench({"guard": Guard(cap=2, period=1)})
    kinds = ["unstable", "stable", "unstable", "stable", "change", "change"]
    waiting = [bench.queue(kind, 100 * at) for at, kind in enumerate(kinds)]
    fates = [hand_over(LATE if at == 2 else math.inf) for at, hand_over in enumerate(waiting)]
    assert fates == ["sent", "sent", "stale", "not begun", "sent", "sent"]


def test_a_new_episode_is_no_repeat():
    bench = Bench({}, {})
    assert bench.queue("unstable", 1)(LATE) == "stale"
    bench.publish("stable", 2)
    bench.publish("unstable", 3)
    assert bench.fates(1)[-1] == "sent"


def test_a_stale_event_reaches_only_sinks_that_do_not_act_and_a_marker_is_never_stale():
    bench = Bench({}, {"trigger": False})
    bench.publish("break", 1, LATE)
    bench.outputs.publish(Marker(label="", time=0), LATE)
    bench.outputs.sinks.account()
    seen = [[(one.kind, one.stale) for one in own[:-1]] for own in bench.got]
    assert seen == [[("marker", False)], [("break", True), ("marker", False)]]
    assert bench.said("withheld")[0].startswith("1 event was not sent to the callback append")


def test_from_a_file_a_dropped_trigger_is_on_record():
    def drop(_):
        raise DroppedError("it is full")

    bench = Bench({"kinds": "change"}, send=drop)
    bench.publish("change", 1)
    bench.publish("change", 2)
    bench.outputs.sinks.account(final=True)
    assert bench.fates() == ["it is full"] * 2
    assert bench.said("sink failed") == ["2 events were not sent to the callback drop: it is full"]


@pytest.mark.parametrize(
    ("seconds", "warnings"),
    [
        ([0, 1.9, 3.8], 1),
        ([0, 1.9, 3.9], 0),
        ([5, 5, 5, 6], 0),
        ([0, 7, 57, 107, 157], 1),
        ([0, 50, 100], 0),
        ([0, 50, 100, 154], 1),
        ([0, 50, 100, 156], 0),
        ([0, 60, 120, 180], 0),
        ([*range(10)], 4),
        ([0, 1, 2, 3, 4, 100, 101, 102], 3),
    ],
)
def test_a_chain_is_three_quick_triggers_or_four_even_ones_and_is_said_ever_more_seldom(
    seconds, warnings
):
    gate = Bench({}).triggers.gates[0]
    assert not any(gate.chained(kind, now) for now in seconds for kind in ("stable", "break"))
    assert sum(gate.chained("change", now) is not None for now in seconds) == warnings


@pytest.mark.parametrize(
    ("sink", "blank", "alone", "mixed"),
    [
        ({"kinds": "break,change"}, None, False, False),
        ({"kinds": "break,change", "trigger": False}, 1, False, False),
        ({"kinds": "change", "guard": Guard()}, 1, False, False),
        ({"kinds": "break,gap", "guard": Guard()}, None, True, False),
        ({"kinds": "break,state:1", "guard": Guard()}, None, True, True),
        ({"kinds": "break"}, 1, True, True),
    ],
)
def test_the_order_of_a_kind_matters_only_by_a_guard_or_a_blank(sink, blank, alone, mixed):
    triggers = Outputs(None, False, [CallbackSink(id, **sink)], Settings(blank=blank), "").triggers
    assert (triggers.ordered({"break"}), triggers.ordered({"break"}, False)) == (alone, mixed)


def test_behind_a_busy_sink_a_state_goes_stale_and_is_asked_for_again():
    freed, got = threading.Event(), []
    bench = Bench({"kinds": "state"}, send=lambda one: (got.append(one), freed.wait(60)))
    with bench.outputs.sinks.queued():
        bench.publish("state", 1, state=0)
        until(lambda: got)
        bench.publish("state", 2, time.perf_counter() - 49.5, state=1)
        time.sleep(0.5)
        freed.set()
        until(lambda: len(bench.fates()) == 2)
    assert bench.fates() == ["sent", "stale"] and bench.repeats() == ["state"]
    assert [type(one) for one in got] == [State]
