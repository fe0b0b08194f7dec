"""A recording gives the same events from its file as from its device's own stream."""

import json
import uuid

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy.signal import lfilter

from streamlls import Chunk, Marker, Pipeline, Recording, read_log
from streamlls._base.disk.database import is_log
from tests.harness import endpoint, until

RATE, COUNT, ONSET = 128, 128 * 100, 128 * 82
FLAGS = ("--baseline", 50, "--test", "analytic", "--max-lag", 600)


def headset():
    """Rows of counter, signals, marker and Unix time, from which the radio lost five."""
    noise = np.random.default_rng(0).normal(size=(COUNT, 4))
    before, after = (lfilter([1], [1, -pole], noise, axis=0) for pole in (0.9, 0.3))
    eeg = (4200 + 10 * np.r_[before[:ONSET], after[ONSET:]]).round(2)
    marks, rows = np.zeros(COUNT), np.arange(COUNT)
    marks[RATE * 60 :: RATE * 5] = 7
    table = np.c_[rows % 128, eeg, 1.7e9 + rows / RATE, marks]
    return np.delete(table, range(2000, 2005), axis=0)


def decided(events):
    """Each detector's events in its own order, without what only a clock can change."""
    kept = ("kind", "index", "detected_index", "start", "stop", "cause", "label", "score")
    found = [{key: e[key] for key in kept if key in e} for e in events if e["kind"] != "status"]
    return sorted(found, key=lambda event: event["kind"])


def from_file(command, *words):
    output = command("segment", *words, *FLAGS[:4], "--json", "-o", "file.db").stdout
    events = decided(map(json.loads, output.splitlines()))
    assert [0 <= e["detected_index"] - ONSET < RATE for e in events if e["kind"] == "change"] == [
        True
    ]
    assert sum(e["kind"] == "marker" for e in events) == 8
    assert [e["start"] for e in events if e["kind"] == "gap"] == [2000]
    return events


def assert_same(stage, run, expected):
    until(lambda: len(run.of("marker")) == 8 and run.of("change"), lambda: run.said)
    until(
        lambda: (
            is_log(stage.folder / "log.db")
            and [one.n_samples for one in read_log(stage.folder / "log.db")] == [COUNT - 5]
        )
    )
    until(lambda: len(run.of("break")) == sum(e["kind"] == "break" for e in expected))
    run.stop()
    assert decided(run.events) == expected
    [live], [stored] = (read_log(stage.folder / name) for name in ("log.db", "file.db"))
    assert_array_equal(live.samples, stored.samples)
    return live, stored


def test_named_and_typed_channels_over_lsl(stage, command):
    names = ["Counter", "AF3", "T7", "Pz", "T8", "Timestamp", "HardwareMarker"]
    pd.DataFrame(headset(), columns=names).to_csv(stage.folder / "x.csv", index=False)
    np.save(stage.folder / "x.npy", headset())
    expected, name, peer = from_file(command, "x.csv"), str(uuid.uuid4()), stage.peer()
    types, units = ["EEG"] * 6 + ["Trigger"], ["", *["microvolts"] * 4, "", ""]
    peer(f"outlet({name!r}, 7, {RATE}, labels={[*names[:6], 'A1']}, type={types}, unit={units})")
    run = stage.run(f"lsl:{name}", *FLAGS)
    stamps = f"lsl().local_clock() + np.arange({COUNT - 5}) / {RATE}"
    peer(f"push(np.load({str(stage.folder / 'x.npy')!r}), {stamps})")
    live, stored = assert_same(stage, run, expected)
    assert (live.channels, live.units) == (stored.channels, ("uV",) * 4)
    assert "Counter (counter); Timestamp (time); A1 (markers)" in run.expect("columns")["message"]


@pytest.mark.parametrize("suffix", ["csv", "npy"])
def test_brainflows_nameless_blocks_over_zeromq(stage, command, suffix):
    np.savetxt(stage.folder / "x.csv", headset(), delimiter="\t", fmt="%.7f")
    np.save(stage.folder / "x.npy", headset())
    expected, address, peer = from_file(command, f"x.{suffix}"), endpoint(), stage.peer()
    run = stage.run(f"zmq:{address}?layout=channels-by-samples", "--rate", RATE, *FLAGS)
    peer(f"publish({address!r})")
    blocks = f"np.array_split(np.load({str(stage.folder / 'x.npy')!r}).T, 500, axis=1)"
    peer(f"[array(block.copy()) for block in {blocks}] and 0")
    live, stored = assert_same(stage, run, expected)
    np.testing.assert_allclose(live.times, stored.times, rtol=0, atol=1e-6)


def test_blocks_the_wrong_way_round_are_reported_by_their_pace(stage):
    address, peer = endpoint(), stage.peer()
    run = stage.run(f"zmq:{address}", "--rate", 250, "--test", "analytic")
    peer(f"publish({address!r})")
    peer("flow(width=25, chunk=8, rate=80, stated=False)")
    assert "8 channels by 25 samples: add ?layout=" in run.expect("rate mismatch")["message"]


@pytest.mark.parametrize("over", ["zmq", "lsl"])
def test_a_replay_sends_markers_and_units(stage, over):
    samples = np.random.default_rng(0).standard_normal((3000, 2))
    chunks = [Chunk(samples[:1000]), Chunk(samples[1000:], gap=500)]
    spans = [
        ("before", None, 0.0),
        ("é", 0, 0.0),
        ("lost", 1200, 0.0),
        ("go", 2000, 1.5),
        ("go", 2000, 0.0),
    ]
    markers = [
        Marker(label=label, index=at, time=-1 if at is None else at / 1000, duration=seconds)
        for label, at, seconds in spans
    ]
    stored = Recording(
        name="r",
        rate=1000.0,
        channels=("Cz", "Counter"),
        units=("uV", ""),
        n_samples=3500,
        chunks=chunks.__iter__,
        markers=tuple(markers),
    )
    with Pipeline(stage.folder / "old.db", test="analytic") as pipeline:
        pipeline.process(stored)
    address = f"zmq:{endpoint()}" if over == "zmq" else f"lsl:{uuid.uuid4()}"
    also = ("--markers", f"{address}-markers") * (over == "lsl")
    replay = stage.command("replay", "old.db", "--to", address)
    if over == "lsl":  # Any other program gets them too.
        (peer := stage.peer())(f"inlet({address[4:] + '-markers'!r})")
    run = stage.run(address, "--once", "--test", "analytic", *also)
    if over == "lsl":
        until(lambda: peer("held['in'].pull_sample(0.1)[0]") == ["go"])
    run.wait()
    replay.wait()
    [live] = read_log(stage.folder / "log.db")
    assert (live.channels, live.units) == (stored.channels, stored.units)
    assert [(m.label, m.index, m.duration) for m in live.markers] == spans
    seconds = [marker.time - live.times[0] for marker in live.markers]
    assert seconds == pytest.approx([marker.time for marker in markers], abs=1e-3)
