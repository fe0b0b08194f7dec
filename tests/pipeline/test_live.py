"""The live loop's threads and limits, with scripted sources."""

import gc
import signal
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamlls import (
    Chunk,
    InputError,
    Pipeline,
    RegimeDetector,
    Segmenter,
    Source,
    Status,
    StreamInfo,
    read_log,
    simulate,
)
from streamlls._log import writer
from streamlls._pipeline.live import run, worker
from streamlls._pipeline.triggers import sink_queue
from streamlls.adapters import CallbackSink
from tests.harness import until

INFO = StreamInfo(name="s", rate=100.0, channels=("a", "b"))
TURN = simulate.rotation(0.9, 0.4)
SAMPLES = simulate.switching_var([TURN, TURN.T], [1500, 1500]).samples


class Script(Source):
    def __init__(self, items):
        self.items, self.closed = iter(items), False

    def read(self, timeout):
        for item in self.items:
            return [] if item is None else [item]
        raise EOFError

    def close(self):
        self.closed = True


def chunks(size, samples=SAMPLES, **fields):
    return [Chunk(samples[at : at + size], **fields) for at in range(0, len(samples), size)]


def watcher(events, **options):
    return CallbackSink(events.append, **{"trigger": False, **options})


def said(events, state):
    return [event.message for event in events if getattr(event, "state", None) == state]


def tiled(events):
    spans = [(event.start, event.stop) for event in events if event.kind in ("segment", "gap")]
    assert spans[0][0] == 0 and all(a[1] == b[0] for a, b in pairwise(spans))
    return spans[-1][1]


class Gate:
    """States whose labelling blocks the segmenter until the gate is opened."""

    n_states = 1

    def __init__(self):
        self.reached, self.open = threading.Event(), threading.Event()

    def check(self, *_):
        pass

    def label(self, segment):
        self.reached.set()
        self.open.wait(60)


@settings(max_examples=10)
@given(st.sampled_from(["analytic", "monte-carlo"]), st.integers(1, 300), st.booleans())
def test_any_chunking_and_pace_gives_the_segmenters_events(test, size, paced):
    def script():
        yield INFO
        for chunk in chunks(size, samples):
            time.sleep(1e-4 * paced)
            yield chunk

    samples, events = SAMPLES[1200:1800].copy(), []
    samples[400:405] = np.nan
    with Pipeline(sinks=[watcher(events)], test=test, max_lag=60) as pipeline:
        pipeline.run(Script(script()))
    events = [event for event in events if getattr(event, "state", None) != "compiling"]
    alone = Segmenter(100.0, test)
    expected = alone.update(samples) + alone.flush()
    assert [(e.kind, getattr(e, "model", 0)) for e in events] == [
        (e.kind, getattr(e, "model", 0)) for e in expected
    ]
    assert tiled(events) == 600


def test_quick_steps_done_by_the_reading_thread_keep_their_order():
    def script():
        yield INFO
        for at in range(0, 3000, 500):  # Single samples, and then a block for the worker.
            for chunk in chunks(1, SAMPLES[at : at + 200]):
                time.sleep(5e-5)
                yield chunk
            yield Chunk(SAMPLES[at + 200 : at + 500])

    threads, events = set(), []
    states = Gate()
    states.label = lambda segment: threads.add(threading.current_thread().name)
    with Pipeline(sinks=[watcher(events, kinds="break")], test="analytic", states=states) as live:
        live.run(Script(script()))
    expected = Segmenter(100.0, "analytic").update(SAMPLES)
    assert [e.index for e in events] == [e.index for e in expected if e.kind == "break"]
    assert threads == {"MainThread", "segmenter"}


def test_alarms_and_the_log_do_not_wait_for_the_segmenter(tmp_path):
    def script():
        yield from (INFO, *chunks(100))
        until(lambda: alarms and (tmp_path / "a.db-wal").exists())
        until(lambda: [r.n_samples for r in read_log(tmp_path / "a.db")] == [3000])
        assert gate.reached.is_set() and not pipeline.progress.events["segment"]
        gate.open.set()

    gate, alarms = Gate(), []
    sinks = [watcher(alarms, kinds="change")]
    with Pipeline(tmp_path / "a.db", sinks, states=gate, false_alarms_per_hour=1) as pipeline:
        pipeline.run(Script(script()))
    assert abs(alarms[0].index - 1500) < 10


@pytest.mark.slow
@pytest.mark.parametrize("limit", ["MAX_BACKLOG_BYTES", "MAX_BACKLOG_SECONDS"])
def test_a_backlog_past_its_limit_is_logged_but_not_analysed(tmp_path, monkeypatch, limit):
    def script():
        yield from (INFO, *chunks(200, SAMPLES[:200]))
        gate.reached.wait(60)
        yield from chunks(10, SAMPLES[200:2000])
        while not said(events, "lagging") or time.monotonic() < began + 0.6:
            yield time.sleep(0.01)
        gate.open.set()
        while not said(events, "caught up"):
            yield time.sleep(0.01)
        yield Chunk(SAMPLES[2000:])

    monkeypatch.setattr(worker, limit, 30_000 if limit.endswith("BYTES") else 0.3)
    gate, events, began = Gate(), [], time.monotonic()
    with Pipeline(tmp_path / "a.db", [watcher(events)], states=gate, test="analytic") as pipeline:
        pipeline.run(Script(script()))
    assert pipeline.progress.gaps["lag"] > 1000 and tiled(events) == 3000
    assert "--test" not in said(events, "lagging")[0] and events[-1].kind == "segment"
    np.testing.assert_array_equal(read_log(tmp_path / "a.db")[0].samples, SAMPLES)


def test_a_patient_sender_is_made_to_wait_instead(monkeypatch):
    monkeypatch.setattr(worker, "MAX_BACKLOG_BYTES", 30_000)
    monkeypatch.setattr(worker, "MAX_BACKLOG_SECONDS", 0.01)
    monkeypatch.setattr(worker, "_PATIENT_BYTES", 10_000)
    gate, events = Gate(), []
    with Pipeline(sinks=[watcher(events)], states=gate) as pipeline:
        pipeline.prepare()
        threading.Timer(0.3, gate.open.set).start()
        pipeline.run(Script([INFO, *chunks(10, patient=True)]))
    assert not pipeline.progress.gaps and tiled(events) == 3000


def test_an_event_that_grew_old_behind_a_slow_trigger_is_withheld():
    def slow(event):
        called.append(event)
        time.sleep(0.7)

    called, events = [], []
    sinks = [CallbackSink(slow, kinds="break"), watcher(events)]
    with Pipeline(sinks=sinks, test="analytic", max_lag=0.6) as pipeline:
        pipeline.run(Script([INFO, Chunk(SAMPLES[:1000])]))
    breaks = [event for event in events if event.kind == "break"]
    withheld = sum(int(message.split()[0]) for message in said(events, "withheld"))
    assert called == breaks[:1] and withheld == len(breaks) - 1 > 3


def test_a_failing_sink_is_reported_and_a_stuck_one_holds_bounded_memory(monkeypatch):
    def flaky(event):
        if not tried:
            tried.append(event)
            sys.exit("unplugged")

    monkeypatch.setattr(sink_queue, "MAX_WAITING_BYTES", 3000)
    tried, events, release = [], [], threading.Event()
    stuck = CallbackSink(lambda event: release.wait(60), kinds="segment", trigger=False)

    def script():
        yield from (INFO, Chunk(SAMPLES))
        while len(said(events, "sink failed")) < 2:
            yield time.sleep(0.01)

    sinks = [
        CallbackSink(flaky, kinds="break", trigger=False),
        stuck,
        watcher(events, kinds="status"),
    ]
    with Pipeline(sinks=sinks, test="analytic") as pipeline:
        pipeline.run(Script(script()))
    release.set()
    assert "queue is full" in " ".join(said(events, "sink failed"))
    assert "flaky" in " ".join(said(events, "sink failed"))


def test_a_slow_sink_that_is_no_trigger_gets_everything_before_the_run_returns():
    events = []
    sink = CallbackSink(lambda event: time.sleep(0.01) or events.append(event), trigger=False)
    with Pipeline(sinks=[sink], test="analytic") as pipeline:
        pipeline.run(Script([INFO, Chunk(SAMPLES)]))
    assert tiled(events) == 3000


def test_a_disk_that_cannot_keep_up_is_reported_and_leaves_a_marked_hole(tmp_path, monkeypatch):
    def script():
        yield from (INFO, *chunks(10, SAMPLES[:2900]))
        while not said(events, "log resumed"):
            yield time.sleep(0.01)
        yield Chunk(SAMPLES[2900:])

    monkeypatch.setattr(writer, "MAX_WAITING_BYTES", 20_000)
    events = []
    pipeline = Pipeline(tmp_path / "a.db", [watcher(events)], test="analytic")
    pipeline.run(Script(script()))
    with pytest.raises(OSError, match="incomplete"):
        pipeline.close()
    assert "NOT RECORDING" in said(events, "log failed")[0] and tiled(events) == 3000
    kept = read_log(tmp_path / "a.db")[0].samples
    assert np.isnan(kept).any() and ((kept == SAMPLES) | np.isnan(kept)).all()


def test_a_later_stream_that_the_settings_do_not_fit_is_still_logged(tmp_path):
    other, events = StreamInfo(name="s", rate=100.0, channels=("x", "y")), []
    with Pipeline(tmp_path / "a.db", [watcher(events)], channels="a", test="analytic") as pipeline:
        pipeline.run(Script([INFO, Chunk(SAMPLES[:50]), other, Chunk(SAMPLES[:70])]))
    assert [r.samples.shape for r in read_log(tmp_path / "a.db")] == [(50, 1), (70, 2)]
    assert "NOT DETECTING" in said(events, "tests skipped")[0]


@pytest.mark.parametrize("interruptible", [False, True])
def test_the_reader_runs_quick_alarms_unless_ctrl_c_could_break_in(
    monkeypatch, tmp_path, interruptible
):
    """The alarm fails in the first step that the reader does, or else after 2,000 samples."""
    step, seen, given = RegimeDetector._step, [], []

    def failing(detector, *arguments):
        seen.append(threading.current_thread().name)
        if seen[-1] != "alarms" or len(seen) == 2000:
            raise ArithmeticError
        return step(detector, *arguments)

    class Pairs(Script):
        def read(self, timeout):
            time.sleep(0.0005)
            given.extend(pair := [*super().read(timeout), *super().read(timeout)])
            return pair

    monkeypatch.setattr(worker, "_PIECE_SECONDS", 60.0)  # However busy this machine is.
    monkeypatch.setattr(run, "can_be_interrupted", lambda: interruptible)
    with Pipeline(tmp_path / "log.db", regimes=True, test="analytic") as pipeline:
        pipeline.prepare()
        monkeypatch.setattr(RegimeDetector, "_step", failing)
        with pytest.raises(ArithmeticError):
            pipeline.run(Pairs([INFO, *chunks(1, SAMPLES[1:])]))
    assert (seen[-1] == "alarms") == interruptible
    assert read_log(tmp_path / "log.db")[0].n_samples == len(given) - 1


def test_only_the_main_thread_with_pythons_own_handler_can_be_interrupted(monkeypatch):
    monkeypatch.setattr(signal, "getsignal", lambda number: signal.default_int_handler)
    with ThreadPoolExecutor(1) as pool:
        assert not pool.submit(run.can_be_interrupted).result()
    monkeypatch.setattr(threading, "main_thread", threading.current_thread)
    assert run.can_be_interrupted()
    monkeypatch.setattr(signal, "getsignal", lambda number: print)
    assert not run.can_be_interrupted()


def test_an_error_of_the_source_loses_nothing_and_restores_the_interpreter(tmp_path):
    source = Script([INFO, Chunk(SAMPLES[:500]), Chunk(np.zeros((5, 3)))])
    before = sys.getswitchinterval(), gc.get_freeze_count()
    with pytest.raises(InputError, match="2 channels"), Pipeline(tmp_path / "a.db") as pipeline:
        pipeline.run(source)
    assert source.closed and tiled(read_log(tmp_path / "a.db")[0].events) == 500
    assert (sys.getswitchinterval(), gc.get_freeze_count()) == pytest.approx(before)


@pytest.mark.parametrize("late", [False, True])
def test_an_unstable_that_came_too_late_is_sent_again(late):
    growing = simulate.switching_var([simulate.rotation(1.02, 0.4)], [600]).samples
    old = Chunk(growing[:400], acquired=time.perf_counter() - 100 * late)
    told, acted = [], []
    sinks = [watcher(told, kinds=["unstable"]), watcher(acted, kinds=["unstable"], trigger=True)]
    with Pipeline(sinks=sinks, test="analytic", growth_rate=0.0, max_lag=60.0) as pipeline:
        pipeline.run(Script([INFO, old, Chunk(growing[400:])]))
    assert [event.stale for event in told] == [True] * late + [False]
    assert [400 <= event.detected_index < 410 for event in acted] == [late]


def test_a_stop_ends_one_run_and_not_the_next():
    with Pipeline(test="analytic") as pipeline:
        pipeline.stop()
        pipeline.run(Script([INFO, *chunks(100)]))
        assert pipeline.progress.n_samples == 0
        pipeline.run(Script([INFO, *chunks(100)]))
        assert pipeline.progress.n_samples == len(SAMPLES)


@pytest.mark.parametrize("ended", [False, True])
def test_samples_outside_a_recording_are_refused(ended):
    before = [INFO, Chunk(SAMPLES[:50]), Status(state="ended", message="")] * ended
    with Pipeline(test="analytic") as pipeline, pytest.raises(InputError, match="before a Stream"):
        pipeline.run(Script([*before, Chunk(SAMPLES[:50])]))
