import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

from streamlls import Chunk, InputError, Status
from streamlls.adapters import open_sink, open_source
from tests.harness import PATIENCE, until
from tests.peer import rows

pylsl = pytest.importorskip("pylsl", exc_type=(ImportError, RuntimeError))


def test_streams_are_found_by_any_name_type_or_source_id(stage, name):
    peer, odd = stage.peer(), f'Bob\'s "EEG" <µ> & co? {name}'
    peer(f"outlet({odd!r}, 3, 250, 'int16', {name!r}, labels=['Cz', '', 'Cz'], id='a&b?c=d')")
    addresses = [f"lsl:{odd}", f"lsl:?type={name}", "lsl:?source_id=a%26b%3Fc=d"]
    readers = [stage.reader(address) for address in addresses]
    until(lambda: peer("push([[1, 2, 3]])") or all(reader.layouts() for reader in readers))
    for reader in readers:
        assert reader.layouts() == [(250, ("Cz", "ch1", "Cz"))]
        assert reader.samples(1)[0].tolist() == [1, 2, 3]


def test_an_ambiguous_absent_or_text_stream_lists_what_there_is(stage, name):
    stage.peer()(
        f"outlet({name!r}, id='left'), outlet({name!r}, id='right', key='b'), "
        f"outlet('{name}-text', 1, 0, 'string', key='c')"
    )
    absent, text = stage.reader("lsl:absent"), stage.reader(f"lsl:{name}-text")
    run = stage.run(f"lsl:{name}")
    run.wait(2)
    assert all(word in run.said for word in ("'left'", "'right'", "?source_id="))
    assert not (stage.folder / "log.db").exists()
    assert f"'{name}-text'" in absent.expect("waiting", 2)
    assert "markers=" in str(until(lambda: text.error))


def test_a_loss_is_a_gap_and_a_foreign_clock_is_not_lag(stage, name):
    peer, reader = stage.peer(), stage.reader(f"lsl:{name}")
    reader.expect("waiting", 2)
    searched = time.perf_counter()
    peer(f"outlet({name!r}, labels=['too few']), held.update(t=time.time())")
    for start, stop in ((0, 1), (1, 100), (103, 200)):
        peer(f"push(rows({start}, {stop}), held['t'] + np.arange({start}, {stop}) / 100)")
    np.testing.assert_array_equal(reader.samples(197), np.delete(rows(0, 200), [100, 101, 102], 0))
    assert reader.gaps() == [(3, "lost")] and reader.layouts() == [(100, ("ch0", "ch1"))]
    assert "another clock" in reader.expect("clock")
    assert min(chunk.acquired for chunk in reader.of(Chunk)) > searched


def test_a_burst_of_stamps_within_a_backlog_is_no_gap(stage, name):
    peer, chunks = stage.peer(), []
    peer(f"outlet({name!r}), held.update(t=lsl().local_clock())")
    with open_source(f"lsl:{name}") as source:

        def count():
            chunks.extend(item for item in source.read(0.05) if isinstance(item, Chunk))
            return sum(len(chunk.samples) for chunk in chunks)

        until(lambda: count() == 0 and peer("held['out'].have_consumers()"))
        peer("push(rows(0, 1), [held['t']])")
        until(count)
        # The sender was held up at sample 20, and stamped the next 30 as it caught up.
        peer("push(rows(1, 100), held['t'] + np.r_[1:20, [50] * 30, 50:100] / 100)")
        time.sleep(1)
        until(lambda: count() == 100)
    assert all(chunk.gap is None for chunk in chunks)


def test_a_caller_who_looks_now_and_then_gets_the_whole_backlog_and_hears_of_a_stall(stage, name):
    peer, looks = stage.peer(), []
    peer(f"outlet({name!r})")
    with open_source(f"lsl:{name}?stall=0.5") as source:

        def look():
            time.sleep(0.1)
            looks.append(source.read(0))
            return looks[-1]

        until(lambda: look() is None or peer("held['out'].have_consumers()"))
        peer("time.sleep(1), push(rows(0, 50))")
        until(lambda: any(getattr(item, "state", None) == "stalled" for item in look()))
    counts = [sum(len(item.samples) for item in got if isinstance(item, Chunk)) for got in looks]
    assert sum(counts) == 50 and max(counts) > 10  # A part of a backlog has 2 samples.


def test_an_irregular_stream_needs_a_rate(stage, name):
    peer = stage.peer()
    peer(f"outlet({name!r}, rate=0)")
    without, given = stage.reader(f"lsl:{name}"), stage.reader(f"lsl:{name}", rate=30)
    until(lambda: peer("push(rows(0, 1))") or (without.error and given.layouts()))
    assert "rate=" in str(without.error) and given.layouts()[0][0] == 30


def test_a_sender_that_starts_late_freezes_dies_and_comes_back(stage, name):
    run = stage.run(f"lsl:{name}?stall=0.5", "--test", "analytic")
    run.expect("waiting", 2)
    peer, stamps = stage.peer(), "lsl().local_clock()"
    peer(f"outlet({name!r}), push(rows(0, 50))")
    run.expect("connected")
    peer.signal("SIGSTOP")
    run.expect("stalled")
    peer.signal("SIGCONT")
    peer(f"push(rows(0, 10), {stamps})")
    run.expect("resumed")
    peer.close()
    run.expect("disconnected")
    gaps, peer = len(run.of("gap")), stage.peer()
    peer(f"outlet({name!r}), push(rows(0, 10))")
    run.expect("resumed", 2)
    gap = run.expect("gap", gaps + 1)
    assert gap["stop"] - gap["start"] == pytest.approx(
        100 * (gap["stop_time"] - gap["start_time"]), abs=2
    )
    peer.close()
    run.expect("disconnected", 2)
    stage.peer()(f"outlet({name!r}, rate=200), push(rows(0, 30))")  # LSL itself would join these.
    assert "200 Hz" in run.expect("connected", 2)["message"]
    run.stop()
    assert [status["recording"] for status in run.of("connected")] == [name, f"{name}#2"]


def test_reading_and_stopping_never_wait_for_a_sender_that_hangs_while_connecting(stage, name):
    peer = stage.peer()
    peer(f"outlet({name!r})")
    with open_source(f"lsl:{name}") as source:
        source.read(0)
        # By then it has answered the search, and has not yet been asked to describe itself.
        time.sleep(0.4)
        peer.signal("SIGSTOP")
        reads = [source.read(0.05) for _ in range(20)]
        assert not any(isinstance(item, Chunk) for items in reads for item in items)
        peer.close()
        peer = stage.peer()
        peer(f"outlet({name!r})")
        until(lambda: source.read(0.05) is None or peer("held['out'].have_consumers()"))


@pytest.mark.skipif(not hasattr(signal, "SIGALRM"), reason="needs a timer's signal")
def test_a_search_returns_though_a_signal_outlasts_its_timeout(name):
    def handle(*_):
        assert not handled, "the read did not return"
        handled.append(time.sleep(0.3))

    handled, items = [], []
    with open_source(f"lsl:{name}") as source:
        until(lambda: items.extend(source.read(0.05)) or len(items) >= 2)  # No more is to come.
        usual = signal.signal(signal.SIGALRM, handle)
        try:
            signal.setitimer(signal.ITIMER_REAL, 0.02, PATIENCE)
            until(lambda: source.read(0.1) is None or handled)
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)
            signal.signal(signal.SIGALRM, usual)


def test_the_outlet_is_a_marker_stream_whose_last_event_arrives(stage, name):
    sink, peer = open_sink(f"lsl:{name}"), stage.peer()
    assert peer(f"inlet({name!r})")[:3] == ["Markers", 1, 0]
    sink.send(event := Status(state="ended", message="é"))
    sink.close()
    assert json.loads(peer("held['in'].pull_sample(30)")[0][0]) == event.to_dict()


def python(code):
    code = f"import pylsl; from streamlls.adapters import keep_lsl_local; {code}"
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)


@pytest.mark.slow
def test_keeping_local_keeps_the_users_session_and_says_when_it_is_too_late(lsl_session):
    outlet = "pylsl.StreamOutlet(pylsl.StreamInfo('a', source_id='a'))"
    result = python(f"keep_lsl_local(); print({outlet}.get_info().session_id())")
    assert result.stdout.strip() == lsl_session
    assert "before any other use" in python(f"{outlet}; keep_lsl_local()").stderr


def test_a_missing_configuration_is_refused_before_lsl_would_fall_back(monkeypatch):
    monkeypatch.setenv("LSLAPICFG", os.environ["LSLAPICFG"] + ".absent")
    with pytest.raises(InputError, match="LSLAPICFG"):
        open_source("lsl:a")


def test_a_missing_library_says_what_to_install(stage):
    (stage.folder / "pylsl.py").write_text("raise RuntimeError('LSL binary library not found')")
    run = stage.run("lsl:a")
    run.wait(2)
    assert "PYLSL_LIB" in run.said
