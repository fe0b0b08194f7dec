"""Pauses, conditions, delays and sham blocks, and limits that neither a leap nor a crash resets."""

import math
import shutil
import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamlls import (
    Chunk,
    Command,
    Guard,
    InputError,
    Marker,
    Pipeline,
    Source,
    Status,
    StreamInfo,
    read_log,
    simulate,
)
from streamlls.adapters import CallbackSink, read_recordings
from tests.harness import until
from tests.pipeline.test_fates import Bench
from tests.signals import of_kind

RATE, TURN = 250.0, simulate.rotation(0.9, [0.4, 0.9])
INFO = StreamInfo(name="rig", rate=RATE, channels=("a", "b", "c", "d"))
SWITCH = {"kinds": "unstable,stable"}


def order(bench, action, index):
    bench.outputs.publish(Command(action=action, index=index, time=index / 10))


def test_a_pause_ends_what_is_on_and_withholds_the_rest():
    bench = Bench(SWITCH, {"kinds": "unstable"}, SWITCH | {"guard": Guard(sham=1)})
    bench.publish("unstable", 10)
    order(bench, "pause", 15)
    bench.publish("stable", 20)
    bench.publish("unstable", 30)
    order(bench, "arm", 35)
    for kind, index in (("stable", 40), ("unstable", 50)):
        bench.publish(kind, index)
    got = [(one.kind, one.detected_index) for one in bench.got[0]]
    assert got == [("unstable", 10), ("stable", 15), ("unstable", 50)]
    assert bench.fates(0) == ["sent", "sent", "not begun", "paused", "not begun", "sent"]
    assert bench.fates(1) == ["sent", "paused", "sent"] and bench.got[2] == []


def test_a_trigger_that_a_pause_overtakes_in_the_queue_is_no_trial():
    bench = Bench({"guard": Guard(total=1)})
    hand_over = bench.queue("change", 10)
    order(bench, "pause", 11)
    order(bench, "arm", 20)
    assert hand_over() == "paused"
    for index in (19, 20):  # The first was decided by a sample from before the arming.
        bench.publish("change", index)
    assert bench.fates() == ["paused", "sent"]


def test_while_in_a_state():
    bench = Bench(SWITCH | {"guard": Guard(during="state:sleep,3")})
    steps = [
        None,
        (1, "sleep"),
        (2, "wake"),
        (3, "doze"),
        "states alike",
        "states resumed",
        "no state",
    ]
    for at, step in enumerate(steps):
        if isinstance(step, tuple):
            bench.publish("state", 10 * at, state=step[0], name=step[1])
        elif step:
            bench.outputs.publish(Status(state=step, message=""))
        bench.publish("unstable", 10 * at + 1)
    bench.publish("stable", 99)
    assert bench.fates() == ["condition", "sent"] * 4


def test_a_state_holds_for_the_first_seconds_of_an_episode_that_fits_none():
    bench = Bench({"kinds": "unstable", "guard": Guard(during="state:sleep")})
    bench.publish("state", 0, state=1, name="sleep")
    bench.outputs.publish(Status(state="no state", message="", index=100, time=10.0))
    for index in (105, 150, 151):
        bench.publish("unstable", index)
    bench.publish("state", 160, state=1, name="sleep")
    bench.publish("unstable", 900)
    assert bench.fates() == ["sent", "sent", "condition", "sent"]


def test_while_between_two_markers_even_across_recordings():
    bench = Bench({"kinds": "change", "guard": Guard(during="markers:lights off,lights o[n]")})
    for label in ("lights on", "lights off", "cue", "lights off", "lights on"):
        bench.outputs.publish(Marker(label=label, time=0))
        bench.begin()
        bench.publish("change", 1)
    assert bench.fates() == ["condition", "sent", "sent", "sent", "condition"]


def test_from_a_file_a_delayed_trigger_is_blanked_later_and_can_be_overtaken_by_a_pause():
    bench = Bench({"guard": Guard(delay=2)})
    bench.publish("change", 10)
    bench.publish("change", 25)
    assert bench.got == [[]] and bench.engine.blanked == [("change", 30, 30), ("change", 45, 45)]
    order(bench, "pause", 31)
    assert bench.fates() == ["sent", "paused"]


def test_a_pause_cancels_a_delayed_sham_as_it_does_a_stimulus_and_the_order_stands():
    guard = Guard(delay=2, sham=0.5, sham_block=2, seed=4)
    plain, paused = Bench({"guard": guard}), Bench({"guard": guard})
    for index in (0, 100):
        paused.publish("change", index)
        order(paused, "pause", index + 1)
        order(paused, "arm", index + 2)
        for bench in (plain, paused):
            bench.publish("change", index + 10)
            order(bench, "note", index + 50)
    assert paused.fates()[::2] == ["paused"] * 2 and paused.fates()[1::2] == plain.fates()
    assert {*plain.fates()} == {"sent", "sham"} and len(paused.got[0]) == 1


@given(st.sampled_from([(0.5, 2), (0.5, 8), (0.25, 4), (0.33, 3)]), st.integers(0, 99))
def test_every_block_has_its_share_of_shams(design, seed):
    share, size = design
    bench = Bench({"guard": Guard(sham=share, sham_block=size, seed=seed)})
    for index in range(30 * size):
        bench.publish("change", index)
    blocks = np.reshape(bench.fates(), (30, size)) == "sham"
    assert {*blocks.sum(axis=1)} == {round(share * size)} and len({*map(bytes, blocks)}) > 1


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"sham_block": 4}, "no effect without sham"),
        ({"sham": 0.5, "sham_block": 3}, "1.5 trials"),
        ({"delay": -1}, "delay must be from 0"),
        ({"during": "sleep"}, "while takes state:NAME"),
        ({"during": "markers:go"}, "two labels"),
        ({"during": "state:sleep"}, "never be in the state 'sleep'"),
    ],
)
def test_mistakes_are_named(given, words):
    with pytest.raises(InputError, match=words):
        Pipeline(sinks=[CallbackSink(id, guard=Guard(**given))])


@pytest.mark.parametrize("limit", [{"refractory": 100}, {"cap": 1, "period": 100}])
def test_a_limit_holds_by_the_clock_when_a_device_leaps_ahead(limit):
    bench = Bench({"guard": Guard(**limit)})
    for index in (0, 2000):
        bench.triggers.received = index
        bench.publish("change", index)
    bench.triggers.received = None  # As from a file.
    bench.publish("change", 4000)
    assert bench.fates() == ["sent", next(iter(limit)), "sent"]


class Steps(Source):
    """Gives each item in a read of its own, and calls each function among them."""

    def __init__(self, *steps):
        self.steps = iter(steps)

    def read(self, timeout):
        if (step := next(self.steps, None)) is None:
            raise EOFError
        if callable(step):
            step()
            return []
        return [Chunk(step, patient=True) if isinstance(step, np.ndarray) else step]


def flips(count, seed=0, first=1000):
    """Pieces whose rotation reverses 500 samples before each one's end."""
    turns = ([TURN, TURN.T] * (count + 1))[seed % 2 :][: count + 1]
    x = simulate.switching_var(turns, [first - 500, *[1000] * count], seed=seed).samples
    return np.split(x[:-500], first + 1000 * np.arange(count - 1))


def fates(log):
    """In order of their samples: a sink's thread may log what it sent after what was withheld."""
    each = (
        [(d.detected_index, d.reason or d.outcome) for d in r.deliveries] for r in read_log(log)
    )
    return [fate for own in each for fate in sorted(own)]


def loop(log, send=id, guard=None, **options):
    sink = CallbackSink(send, kinds="change", guard=guard)
    options = {"test": "analytic", "max_lag": 60, "false_alarms_per_hour": 1} | options
    return Pipeline(log, [sink], **options)


def test_commands_from_python_are_logged_and_the_log_gives_the_same_fates(tmp_path):
    first, second, third = flips(3)
    with loop(tmp_path / "a.db", paused=True) as pipeline:

        def then(count, command, *words):
            done = pipeline.progress.deliveries.total
            return lambda: (until(lambda: done() == count), command(*words))

        steps = first, then(1, pipeline.arm), second, then(2, pipeline.note, "a note")
        pipeline.run(Steps(INFO, *steps, pipeline.pause, third))
    (record,) = read_log(tmp_path / "a.db")
    given = [(one.action, one.text) for one in record.commands]
    assert given == [("pause", ""), ("arm", ""), ("note", "a note"), ("pause", "")]
    assert [one.time for one in record.commands[:3]] == [0, 4, 8]
    assert [fate for _, fate in fates(tmp_path / "a.db")] == ["paused", "sent", "paused"]
    with loop(tmp_path / "b.db") as again:
        again.process([*read_recordings(tmp_path / "a.db"), *read_recordings(first, rate=RATE)])
    assert fates(tmp_path / "b.db")[:3] == fates(tmp_path / "a.db")
    assert fates(tmp_path / "b.db")[3][1] == "sent"  # One log's pause is not another file's.
    with pytest.raises(InputError, match="closed"):
        pipeline.arm()


def test_live_a_delay_is_waited_for_and_a_pause_does_not_wait(tmp_path):
    came, (first, second) = [], flips(2)
    with loop(tmp_path / "a.db", lambda _: came.append(time.time()), Guard(delay=0.4)) as pipeline:
        began = time.time()
        pipeline.run(Steps(INFO, first))
    assert len(came) == 1 and came[0] - began >= 0.4

    with loop(tmp_path / "b.db", came.append, Guard(delay=3000)) as pipeline:
        found = lambda: until(lambda: pipeline.progress.events["change"])  # noqa: E731
        pipeline.run(Steps(INFO, first, found, pipeline.pause, second))
    assert len(came) == 1 and [fate for _, fate in fates(tmp_path / "b.db")] == ["paused"] * 2


def test_a_run_that_ends_sends_a_delayed_end_but_no_delayed_beginning():
    bench = Bench(SWITCH | {"guard": Guard(delay=0.05)})
    with bench.outputs.sinks.queued():
        bench.publish("unstable", 1)
        until(lambda: bench.got[0])
        bench.triggers.gates[0].delay = 3000
        bench.publish("stable", 2)
        bench.publish("unstable", 3)
    assert [one.kind for one in bench.got[0]] == ["unstable", "stable"]
    assert bench.triggers.gates[0].outcomes == {"sent": 1, "failed": 1}


def test_resumed_runs_give_the_trials_of_one_that_never_stopped(tmp_path):
    guard, log = Guard(total=7, sham=0.5, sham_block=4, seed=1), tmp_path / "a.db"
    options = {"guard": guard, "baseline": 12.0, "pca": 4, "pca_lead_in": 2}
    with loop(tmp_path / "whole.db", **options) as pipeline:
        pipeline.run(Steps(INFO, *flips(9, first=4000)))
    for seed, first in enumerate((4000, 1000, 1000)):
        with loop(log, resume=seed > 0, **options) as pipeline:
            pipeline.run(Steps(INFO, *flips(3, seed, first)))
    expected = [fate for _, fate in fates(tmp_path / "whole.db")]
    assert [fate for _, fate in fates(log)] == expected and expected[-2:] == ["total"] * 2
    records = read_log(log)
    assert [one.name for one in records] == ["rig", "rig#2", "rig#3"]
    assert records[0].basis == records[1].basis == records[2].basis
    with loop(tmp_path / "again.db", **options) as again:
        again.process(read_recordings(log))
    assert fates(tmp_path / "again.db") == fates(log)


def test_a_trial_that_a_crash_kept_from_the_log_still_counts(tmp_path):
    log, guard = tmp_path / "a.db", Guard(total=2, refractory=0.5)

    def crash(_):  # The files as they are at the instant of the second stimulus.
        shutil.copy(f"{tmp_path / 'b.db'}-trials", f"{log}-trials")

    with loop(log, guard=guard) as pipeline:
        pipeline.run(Steps(INFO, *flips(1)))
    shutil.copy(log, tmp_path / "b.db")
    crash.__name__ = "id"
    with loop(tmp_path / "b.db", crash, guard, resume=True) as pipeline:
        pipeline.run(Steps(INFO, *flips(1)))
    for _ in range(2):
        with loop(log, guard=guard, resume=True) as pipeline:
            pipeline.run(Steps(INFO, *flips(1)))
    assert [fate[:12] for _, fate in fates(log)] == ["sent", "the run died", "total", "total"]


def test_a_resumed_run_ends_the_stimulus_that_was_left_on(tmp_path):
    growing = simulate.switching_var([TURN, simulate.rotation(1.02, [0.4, 0.9])], [1000, 250])
    got = []
    for run, x in enumerate((growing.samples, growing.samples[:300], growing.samples[:300])):
        sinks = [CallbackSink(got.append, **SWITCH)]
        options = {"test": "analytic", "growth_rate": 0, "max_lag": 60, "resume": run > 0}
        with Pipeline(tmp_path / "a.db", sinks, **options) as pipeline:
            pipeline.run(Steps(INFO, x))
    assert [(one.kind, one.recording) for one in got] == [("unstable", "rig"), ("stable", "rig#2")]


def test_a_resumed_run_keeps_its_pause_its_cap_and_its_markers_and_says_what_differs(tmp_path):
    log, guard = tmp_path / "a.db", Guard(cap=1, period=600, during="markers:on,off")
    with loop(log, guard=guard) as pipeline:
        sent = lambda: until(pipeline.progress.deliveries.total)  # noqa: E731
        on = Marker(label="on", time=0, index=0)
        pipeline.run(Steps(INFO, on, *flips(1), sent, pipeline.pause))
    with loop(log, guard=guard, resume=True, alpha=0.01) as pipeline:
        first, second = flips(2)
        pipeline.run(Steps(INFO, first, pipeline.arm, second))
    assert [fate for _, fate in fates(log)] == ["sent", "paused", "cap"]
    (said,) = [e for e in of_kind(read_log(log)[1].events, "status") if e.state == "resuming"]
    assert "has had 1 trial" in said.message and "DIFFER from the log's: alpha" in said.message
    for words, options in (("no log at", {}), ("leave out overwrite", {"overwrite": True})):
        with pytest.raises(InputError, match=words):
            Pipeline(tmp_path / "absent.db", resume=True, **options)


def test_a_run_says_how_it_stands():
    seen, x = [], flips(1, first=4000)[0]
    x[2500:3000, 1], x[3500:] = math.nan, 0.0
    sinks = [CallbackSink(seen.append, kinds="standing", trigger=False)]
    sinks.append(CallbackSink(id, kinds="unstable", guard=Guard(total=9)))
    pipeline = Pipeline(None, sinks, test="analytic", baseline=4.0, growth_rate=0, max_lag=60)
    pieces = {0: (500, "calibrating"), 500: (2900, "armed"), 2900: (3400, "paused")}
    pieces[3400] = 4000, "blind"

    class Rig(Source):
        at, wanted = 0, None

        def read(self, timeout):
            if self.wanted and not (
                seen and (seen[-1].state, seen[-1].index) == (self.wanted, self.at)
            ):
                time.sleep(0.01)
                return [Chunk(x[:0])]
            if self.at not in pieces:
                raise EOFError
            start, (self.at, self.wanted) = self.at, pieces[self.at]
            if self.wanted == "paused":
                pipeline.pause()
            return [*[INFO] * (not start), Chunk(x[start : self.at])]

    with pipeline:
        pipeline.run(Rig())
    last = {one.state: one for one in seen}
    assert last["armed"].channels == {"b": "missing"} and last["paused"].channels == {}
    assert 0 < last["calibrating"].calibrating <= 4 and last["armed"].sinks[0]["total_left"] == 9
    assert "flat" in last["blind"].reason and last["blind"].paused
    assert {one["name"] for one in last["armed"].alarms} == {"change", "trigger"}
    assert all(one["threshold"] > 0 for one in last["armed"].alarms)
