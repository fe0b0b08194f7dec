"""Files through ``streamlls replay`` into ``streamlls run``."""

import subprocess
import time
import uuid

import numpy as np
import pytest

from streamlls import Chunk, Pipeline, Recording, offline, read_log
from tests.harness import endpoint, until


@pytest.fixture(params=["zmq", "lsl"])
def address(request):
    return f"zmq:{endpoint()}" if request.param == "zmq" else f"lsl:{uuid.uuid4()}"


def replayed(stage, address, file, *flags, options=()):
    replay = stage.command("replay", file, "--to", address, "--speed", "inf", *flags)
    run = stage.run(address, "--once", *options)
    run.wait()
    replay.wait()
    return read_log(stage.folder / "log.db")


def test_the_worms_give_exactly_the_offline_segments(stage, address, data, worms):
    file = data / "costa2019" / "worm_tseries.h5"
    # LSL takes over a second to open each recording.
    key, count = ("*/tseries", 12) if address.startswith("zmq") else ("[0-2]/tseries", 3)
    recordings = replayed(stage, address, file, "--key", key)
    assert len(recordings) == count
    for recording, worm in zip(recordings, worms, strict=False):
        np.testing.assert_array_equal(recording.samples, worm)
        found, expected = (
            [(s.start, s.stop, s.reason, s.model) for s in segments]
            for segments in (recording.segments, offline.segment(worm, rate=10.0, recheck=False))
        )
        assert recording.complete and found == expected and len(found) > 5


def test_a_fast_replay_keeps_every_value_gap_and_name(stage, address):
    samples = np.random.default_rng(0).standard_normal((60_000, 3)) * 1e-7 + 1
    samples[500:510, 1] = np.nan
    chunks = [Chunk(samples[:1000]), Chunk(samples[1000:2000], gap=250_000)]
    chunks.append(Chunk(samples[2000:], gap=0, cause="discontinuity"))
    names = ("a <b>", "é", "c")
    stored = Recording(
        name="r", rate=2.0, channels=names, n_samples=310_000, chunks=chunks.__iter__
    )
    with Pipeline(stage.folder / "old.db", test="analytic") as pipeline:
        pipeline.process(stored)
    (recording,) = replayed(stage, address, "old.db", options=("--test", "analytic"))
    np.testing.assert_array_equal(recording.samples, stored.samples)
    assert (recording.name, recording.rate, recording.channels) == ("r", 2, names)
    assert [(e.start, e.stop, e.cause) for e in recording.events if e.kind == "gap"] == [
        (500, 510, "missing"),
        (1000, 251_000, "lost"),
        (252_000, 252_000, "discontinuity"),
    ]


def test_a_run_outlasts_a_replay_and_takes_the_next_as_a_new_recording(stage, address):
    np.save(stage.folder / "a.npy", np.random.default_rng(0).standard_normal((100, 2)))
    run = stage.run(address, "--test", "analytic")
    for count in (1, 2):
        stage.command("replay", "a.npy", "--rate", 1000, "--speed", 0.2, "--to", address).wait()
        assert "Ctrl-C" in run.expect("ended", count)["message"]
    run.stop()
    assert [(r.n_samples, r.complete) for r in read_log(stage.folder / "log.db")] == [
        (100, True)
    ] * 2
    assert not run.of("gap") and not run.of("rate mismatch")


def test_samples_go_out_at_the_asked_speed_and_never_early(stage):
    np.save(stage.folder / "a.npy", np.zeros((100, 2)))
    address = f"zmq:{endpoint()}"
    replay = stage.command("replay", "a.npy", "--rate", 50, "--speed", 2, "--to", address)
    until(lambda: "waiting for a receiver" in replay.said)
    opened, reader = time.perf_counter(), stage.reader(address)
    reader.samples(100)
    assert len(reader.of(Chunk)) == 100 and reader.of(Chunk)[-1].acquired - opened > 0.9


def test_it_need_not_wait_and_refuses_a_bad_speed(stage, address, command):
    np.save(stage.folder / "a.npy", np.zeros((100, 2)))
    words = ("replay", "a.npy", "--rate", 1000, "--to", address)
    assert "sent 100 samples" in command(*words, "--no-wait").stderr
    assert "above 0" in command(*words, "--speed", 0, status=2).stderr


def test_ctrl_c_ends_a_replay_that_waits_for_a_frozen_run(stage):
    np.save(stage.folder / "a.npy", np.zeros((1_000_000, 2)))
    address = f"zmq:{endpoint()}"
    run = stage.run(address, "--test", "analytic")
    replay = stage.command("replay", "a.npy", "--rate", 1000, "--speed", 300, "--to", address)
    run.expect("connected")
    run.signal("SIGSTOP")
    with pytest.raises(subprocess.TimeoutExpired):
        replay.process.wait(4)
    replay.stop(status=130)
