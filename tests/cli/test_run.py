"""The faults of an experiment, through the real command and with a second process as the sender."""

import json
import os
import re
import subprocess
import sys
import time
from contextlib import suppress
from itertools import pairwise

import numpy as np
import pytest
import zmq

from streamlls import Pipeline, read_log
from streamlls.adapters import CallbackSink
from tests.harness import endpoint, until
from tests.peer import rows

ANALYTIC = ("--test", "analytic")
# Each test takes many milliseconds, so that a stream of 1,000 samples a second outruns it.
SLOW = ("--n-surrogates", 200_000, "--no-early-stop")
# The promise is one second. A busy machine gets more, which still shows any wait for the work.
PROMPT = 5.0


def started(stage, *words, query="", **options):
    where, peer = endpoint(), stage.peer()
    run = stage.run(f"zmq:{where}{query}", *words, **options)
    peer(f"publish({where!r})")
    return where, peer, run


def logged(stage):
    path = stage.folder / "log.db"
    until(lambda: path.exists() and path.stat().st_size)
    return read_log(path)


def tiles(recording):
    spans = [(e.start, e.stop) for e in recording.events if e.kind in ("segment", "gap")]
    joined = all(a[1] == b[0] for a, b in pairwise(spans))
    return joined and (spans[0][0], spans[-1][1]) == (0, recording.n_samples)


def test_a_sender_that_starts_late_freezes_dies_and_restarts(stage):
    where = endpoint()
    run = stage.run(f"zmq:{where}?stall=0.5", *ANALYTIC)
    run.expect("waiting")
    peer = stage.peer()
    peer(f"publish({where!r}), flow()")
    run.expect("segment")
    peer.signal("SIGSTOP")
    run.expect("stalled")
    peer.signal("SIGCONT")
    run.expect("resumed")
    peer.close()
    run.expect("disconnected")
    peer = stage.peer()
    peer(f"publish({where!r}), flow()")
    assert run.expect("gap")["cause"] == "discontinuity"
    peer.close()
    stage.peer()(f"publish({where!r}), flow(width=3)")
    run.expect("changed")
    assert run.stop("SIGTERM") < PROMPT
    old, new = logged(stage)
    assert (len(old.channels), len(new.channels)) == (2, 3) and old.name != new.name
    assert old.complete and new.complete and tiles(old) and tiles(new)
    again = []
    with Pipeline(sinks=[CallbackSink(again.append, kinds="segment")], test="analytic") as pipeline:
        pipeline.process(old)
    assert again == old.segments


def test_bad_messages_are_counted_reported_and_skipped(stage):
    _, peer, run = started(stage, *ANALYTIC, "--once", "--channels", "ch1")
    peer("frames('nonsense'), array(rows(0, 100), rate=100, index=0), frames(b'\\xff', b'\\xfe')")
    peer("array(np.zeros((1100_000, 2)), index=100), array(rows(100, 200), index=100)")
    peer("array(rows(0, 0), end=True)")
    run.wait()
    (recording,) = logged(stage)
    np.testing.assert_array_equal(recording.samples, rows(0, 200)[:, 1:])
    assert "16 MB (3 so far)" in run.of("rejected")[-1]["message"]
    assert "3 messages could not be read" in run.said


def test_no_rate_is_invented(stage):
    _, peer, run = started(stage, *ANALYTIC)
    peer("array(rows(0, 100))")
    run.wait(2)
    assert "--rate" in run.said and not (stage.folder / "log.db").exists()


def test_falling_behind_is_told_and_stale_events_reach_no_trigger(stage):
    emit = ("--emit", "jsonl:trigger.jsonl?trigger=true&kinds=break,segment")
    _, peer, run = started(stage, *SLOW, *emit)
    peer("flow(width=4)")
    assert "--test analytic" in run.expect("lagging")["message"]
    run.expect("withheld")
    sent = peer("held['sent']")
    until(lambda: sum(recording.n_samples for recording in logged(stage)) >= sent)
    assert run.stop() < PROMPT
    (recording,) = logged(stage)
    assert np.isfinite(recording.samples).all() and tiles(recording)
    assert run.of("gap")[-1]["cause"] == "lag" and any(event["stale"] for event in run.events)
    fresh = [e for e in run.events if e["kind"] in ("break", "segment") and not e["stale"]]
    file = stage.folder / "trigger.jsonl"
    lines = file.read_text().splitlines() if file.exists() else []
    assert all(json.loads(line) in fresh for line in lines)


@pytest.mark.parametrize("transport", ["zmq", "lsl"])
@pytest.mark.parametrize("speed", [1, 4])
def test_what_queued_while_the_run_was_suspended_is_stale(stage, transport, speed):
    if transport == "lsl":
        peer, run = stage.peer(), stage.run("lsl:suspended", *ANALYTIC)
        peer(f"outlet('suspended', rate={1000 / speed})")
    else:
        _, peer, run = started(stage, *ANALYTIC)
    peer(f"flow(over={transport!r}, speed={speed})")
    run.expect("break")
    until(lambda: peer("held['sent']") > 1000)
    run.signal("SIGSTOP")
    first = peer("held['sent']")
    until(lambda: peer("held['sent']") > first + 2500)
    run.signal("SIGCONT")
    until(lambda: run.of("break")[-1]["index"] > first + 1500)
    old = [e["stale"] for e in run.of("break") if first + 50 < e["detected_index"] < first + 1500]
    assert old and all(old)
    until(lambda: not run.of("break")[-1]["stale"])
    assert not run.of("stalled") and not run.of("gap")  # The sender was never at fault.


def test_every_sink_gets_its_kinds_though_others_are_dead_or_blocked(stage):
    out, gui, events = endpoint(), endpoint(), stage.peer()
    events(f"network_events({gui!r})")
    if blocked := hasattr(os, "mkfifo"):  # Without named pipes, that sink is an ordinary file.
        os.mkfifo(stage.folder / "unread")
    sinks = [f"openephys:{endpoint()}", "jsonl:unread?kinds=break", f"zmq:{out}?kinds=break"]
    sinks += [f"openephys:{gui}?line=2&width=0.001", "lsl:sinks?kinds=break", "jsonl:all.jsonl"]
    with zmq.Context() as context, context.socket(zmq.SUB) as socket:
        socket.linger = 0
        socket.subscribe("")
        socket.connect(out)
        flags = [word for sink in sinks for word in ("--emit", sink)]
        _, peer, run = started(stage, *ANALYTIC, "--max-lag", 60, *flags)
        events("inlet('sinks')")
        peer("array(np.random.default_rng(0).standard_normal((1000, 2)), rate=100)")
        assert "not there" in run.expect("sink failed")["message"]
        until(lambda: run.of("segment") and run.of("segment")[-1]["stop"] > 850)
        count = len(run.of("break"))
        until(lambda: len(events("held['heard']")) >= 3 * count)
        assert run.stop() < PROMPT
        breaks = run.of("break")
        received = [socket.recv_multipart() for _ in breaks if socket.poll(5000)]
    assert len(breaks) > 2 and "NOTHING ANSWERS" in run.said
    assert "jsonl:unread" in run.said or not blocked
    assert [(kind, json.loads(text)) for kind, text in received] == [(b"break", e) for e in breaks]
    assert [json.loads(events("held['in'].pull_sample(5)")[0][0]) for _ in breaks] == breaks
    assert [text for text, _ in events("held['heard']")].count("TTL Line=2 State=1") == len(breaks)
    assert (
        list(map(json.loads, (stage.folder / "all.jsonl").read_text().splitlines())) == run.events
    )


def test_stopping_in_the_middle_of_a_pulse_lowers_the_line(stage):
    gui, events = endpoint(), stage.peer()
    events(f"network_events({gui!r})")
    _, peer, run = started(stage, *ANALYTIC, "--emit", f"openephys:{gui}?width=9")
    peer("flow()")
    until(lambda: events("held['heard']"))
    assert run.stop() < PROMPT
    assert [text for text, _ in events("held['heard']")][:2] == [
        "TTL Line=1 State=1",
        "TTL Line=1 State=0",
    ]


def test_a_signal_is_answered_while_compiling(stage):
    cold = {**os.environ, "NUMBA_CACHE_DIR": str(stage.folder / "cache")}
    run = stage.run(f"zmq:{endpoint()}", env=cold)
    run.expect("compiling")
    assert run.stop("SIGTERM") < PROMPT
    assert not run.of("waiting") and not (stage.folder / "log.db").exists()


def test_a_signal_is_answered_though_nobody_reads_the_output(stage):
    _, peer, run = started(stage, *ANALYTIC, read=False)
    peer("array(np.random.default_rng(0).standard_normal((20_000, 4)), rate=100)")
    until(lambda: re.search(r"\| [2-9]\d\d segments", run.said))
    assert run.stop() < PROMPT
    assert logged(stage)[0].complete and tiles(logged(stage)[0])


def test_a_run_with_no_other_output_ends_when_its_reader_leaves(stage):
    where = endpoint()
    run = stage.command("run", f"zmq:{where}", "--json", *ANALYTIC, read=False)
    stage.peer()(f"publish({where!r}), flow()")
    run.process.stdout.close()
    run.wait()


def test_after_a_kill_the_log_has_all_that_is_older_than_a_second(stage):
    _, peer, run = started(stage, *ANALYTIC)
    peer("flow()")
    run.expect("segment", 5)
    sent, segments = peer("held['sent']"), len(run.of("segment"))
    time.sleep(1)
    run.close()
    (recording,) = logged(stage)
    assert recording.n_samples >= sent and len(recording.segments) >= segments
    assert not recording.complete


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux changes another process's limits")
@pytest.mark.parametrize(("room", "freed"), [(200_000, True), (200_000, False), (100, True)])
def test_detection_goes_on_when_the_disk_is_full(stage, room, freed):
    resource = pytest.importorskip("resource")
    _, peer, run = started(stage, *ANALYTIC)
    resource.prlimit(run.process.pid, resource.RLIMIT_FSIZE, (room, resource.RLIM_INFINITY))
    peer("flow(width=4, rate=5000, chunk=50)")
    assert "NOT RECORDING" in run.expect("log failed")["message"]
    run.expect("break", len(run.of("break")) + 5)
    if freed:
        resource.prlimit(run.process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
        assert "nothing was lost" in run.expect("log resumed")["message"]
    assert run.stop(status=0 if freed else 2) < PROMPT
    (recording,) = logged(stage)
    assert recording.complete == freed and np.isfinite(recording.samples).all()
    assert tiles(recording) if freed else "the log is incomplete" in run.said


def test_the_status_line_shows_a_gap_that_has_not_ended(stage):
    _, peer, run = started(stage, *ANALYTIC)
    peer("array(rows(0, 300), rate=100, index=0), array(rows(0, 40) * np.nan, index=310)")
    line = r"Hz \| lag [\d.]+ ms \| \d+ segments \| growth \S+/s at \S+ Hz \| lost 50\n"
    until(lambda: re.search(line, run.said), lambda: run.said)


def test_on_a_terminal_the_status_line_is_redrawn_and_the_cursor_comes_back(stage):
    where, (screen, terminal) = endpoint(), pytest.importorskip("pty").openpty()
    words = [sys.executable, "-m", "streamlls", "run", f"zmq:{where}", *ANALYTIC]
    with subprocess.Popen(words, stderr=terminal, env={**os.environ, "TERM": "xterm"}) as process:
        os.close(terminal)
        stage.peer()(f"publish({where!r}), flow()")
        shown = b""
        while shown.count(b"growth") < 3:
            shown += os.read(screen, 4096)
        process.terminate()
        with suppress(OSError):
            while more := os.read(screen, 4096):
                shown += more
    os.close(screen)
    assert process.returncode == 0 and b"\x1b[2K" in shown and b"1 recording" in shown
    assert shown.rindex(b"\x1b[?25h") > shown.rindex(b"\x1b[?25l")


def test_the_duration_ends_a_run_that_gets_nothing_and_idle_alarms_are_named(stage):
    emit = ("--emit", f"zmq:{endpoint()}?kinds=change")
    run = stage.run(f"zmq:{endpoint()}", *ANALYTIC, "--duration", 0.3, *emit)
    run.wait()
    assert "no samples arrived" in run.said
    assert "--false-alarms-per-hour" in run.expect("sink warning")["message"]


def test_the_monitor_starts_and_ends_with_the_run(stage):
    pytest.importorskip("bokeh")
    run = stage.run(f"zmq:{endpoint()}", *ANALYTIC, "--monitor")
    run.expect("waiting")
    run.stop()  # Waits for stderr to close, and the monitor shares it.
    assert "Monitor: http://127.0.0.1:" in run.said


@pytest.mark.parametrize(
    ("words", "remedy"),
    [
        (["--monitor"], "-o LOG"),
        (["--duration", "-1"], "above 0"),
        (["--rate", "0"], "above 0"),
        (["--markers", "keys"], "lsl:NAME"),
        (["--emit", "jsonl:mine"], "--overwrite"),
        (["-o", "a", "--emit", "jsonl:./a"], "its own file"),
    ],
)
def test_a_mistake_is_named_before_anything_starts(command, tmp_path, words, remedy):
    (tmp_path / "mine").write_text("mine")
    result = command("run", f"zmq:{endpoint()}", *words, status=2)
    assert remedy in result.stderr and len(result.stderr.splitlines()) == 1
    assert [file.read_text() for file in tmp_path.iterdir()] == ["mine"]
