import json

import numpy as np
import pytest

from streamlls import (
    Blank,
    Break,
    Change,
    Chunk,
    Gap,
    Marker,
    Pipeline,
    Stability,
    Status,
    read_log,
    simulate,
)
from streamlls.adapters import read_recordings
from streamlls.adapters._monitor import traces
from streamlls.adapters._monitor.frames import Frames
from tests.logged import Script, segment, switch

NOISE = np.random.default_rng(0).normal(size=(500, 2))


@pytest.fixture
def log(tmp_path):
    with Script(tmp_path / "run.db") as script:
        yield script


def frame(frames, span=None, page=0):
    return json.loads(json.dumps(frames.make(span, page), allow_nan=False))


def headline(frames, tile="stream"):
    return frame(frames)["tiles"][tile][1]


def heights(shown):
    return np.array(shown["signals"]["heights"], float)


def test_the_stream_tile_tells_each_stage_of_a_run(log):
    frames = Frames(log.path)
    assert headline(frames) == "Waiting"
    log.start().health(0, 0.0, 0, 0)
    log.age(-60)  # However slow this machine is, these rows are fresh.
    assert headline(frames) == "Live"
    log.age(160)
    stopped = frame(Frames(log.path))["tiles"]
    assert stopped["stream"][:2] == ["bad", "Log stopped"] and "1:4" in stopped["stream"][2]
    assert stopped["lag"][0] == "idle"
    frames = Frames(log.path)
    log.health(0, 0.0, 0, 0)
    log.age(-60)
    assert headline(frames) == "No samples"
    log.end()
    log.write()
    assert headline(frames) == "Ended"
    log.close()
    log.path.write_bytes(b"not a log at all" * 100)
    assert headline(frames) == "Cannot read"


def test_the_alarm_tiles_and_bands_follow_the_events(log):
    frames = Frames(log.start(growth_rate=-1.0, baseline=8.0).write(NOISE).path)
    assert (headline(frames, "trigger"), headline(frames, "change")) == ("Baseline", "Baseline")
    change = Change(index=850, detected_index=900, score=9, threshold=5, time=0, detected_time=0)
    log.write(NOISE, switch(True, 600), switch(False, 700), switch(True, 800), change)
    shown = frame(frames)
    assert shown["tiles"]["trigger"] == ["bad", "Unstable", "since 0:08, +2.5 /s at 10 Hz"]
    assert shown["tiles"]["change"][1:] == ["Change", "at 0:09"]
    assert shown["columns"]["unstable"] == {"x0": [6, 8], "x1": [7, 10]}
    assert shown["columns"]["changes"] == {"onset": [8.5], "x": [9]}
    assert shown["columns"]["threshold"]["at"][0] < 0
    assert [row["title"] for row in shown["events"]] == ["change", "unstable", "stable", "unstable"]
    log.write(NOISE, NOISE, NOISE, switch(False, 1200))
    assert (headline(frames, "trigger"), headline(frames, "change")) == ("Stable", "Quiet")
    log.start("second")
    assert headline(frames, "trigger") == "Not in use" and frame(frames)["events"] == []
    log.start("third", growth_rate=0.0).write(Status(state="tests skipped", message="only logged"))
    assert headline(frames, "trigger") == "Not detecting"


def test_breaks_gaps_markers_and_losses_stand_at_their_samples(log):
    stamps = 1.7e9 + np.arange(900) / 100
    log.start().health(400, 0.01, 0, 0)
    log.health(900, 0.4, 100, 3)
    log.write(
        Chunk(NOISE[:400], stamps[:400]),
        Chunk(NOISE[:400], stamps[500:], gap=100),
        Break(index=250, detected_index=260, p_value=0.01, time=stamps[250], detected_time=0),
        Gap(start=400, stop=500, cause="lost", start_time=0, stop_time=0),
        Marker(label="by time", time=stamps[700]),
        Marker(label="by index", time=0.0, index=100),
    )
    shown = frame(Frames(log.path))
    columns = shown["columns"]
    assert columns["breaks"]["x"] == [2.5] and columns["gaps"] == {"x0": [4], "x1": [5]}
    assert columns["markers"] == {"x": pytest.approx([7, 1]), "text": ["by time", "by index"]}
    assert columns["lag"] == {"x": [4, 9], "y": [10, 400]}
    assert columns["losses"]["text"] == ["100 lost"]
    assert shown["tiles"]["lag"][:2] == ["bad", "400 ms"]
    assert shown["tiles"]["losses"][1:] == ["100 samples", "3 messages rejected"]
    assert np.flatnonzero(np.isnan(heights(shown)[1])).tolist() == list(range(400, 500))
    assert np.corrcoef(heights(shown)[1, 500:], NOISE[:400, 1])[0, 1] > 0.99


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_traces_are_the_plain_envelope_however_the_samples_came(log, seed):
    rng = np.random.default_rng(seed)
    samples = rng.uniform(size=(9000, 1)).cumsum(axis=0) % 3 + np.sin(np.arange(9000) / 99)[:, None]
    frames = Frames(log.start(rate=800.0, channels="a").path)
    parts = np.split(samples, np.sort(rng.integers(1, 9000, 29)))
    for first in (0, 10, 20):
        log.write(*(Chunk(part, gap=0) for part in parts[first : first + 10]))
        shown = frame(frames, span=5)
    bins = samples[-4000:].reshape(800, 5)
    expected = np.column_stack([bins.min(axis=1), bins.max(axis=1)]).ravel()
    assert (shown["signals"]["start"], shown["signals"]["step"]) == (6.25, 2.5 / 800)
    found = np.sort(heights(shown).reshape(800, 2)).ravel()
    line = np.polyfit(expected, found, 1)
    assert line[0] > 10 and abs(np.polyval(line, expected) - found).max() < 0.6


def test_hundreds_of_channels_at_30_khz_come_in_pages_and_keep_a_lone_spike(log, monkeypatch):
    monkeypatch.setattr(traces, "_FRAME_BYTES", 10 << 20)
    samples = np.zeros((30_000, 300), np.int16)
    samples[1234, 290] = -900
    log.start(rate=30_000.0, channels=map(str, range(300)))
    log.write(*(Chunk(part, gap=0) for part in np.split(samples, 5)))
    frames = Frames(log.path)
    first = heights(frame(frames, page=18))
    assert np.isnan(first[:, 0]).all() and not np.isnan(first[:, -1]).any()
    shown = frame(frames, page=18)
    assert shown["channels"] == list(map(str, range(288, 300)))
    assert shown["pages"][18] == "289 to 300" and max(shown["spans"]) < 10
    (lane,), (at,) = np.nonzero(np.diff(heights(shown)) < 0)
    assert lane == 2 and abs(at * shown["signals"]["step"] - 1234 / 30_000) < 0.003
    assert shown["signals"]["scales"][0] == "flat" and len(json.dumps(shown)) < 200_000


@pytest.mark.slow
@pytest.mark.parametrize("value", [np.nan, np.inf, 1e308, 1e-320, 0.0])
def test_odd_values_and_views_still_give_a_frame(log, value):
    samples = NOISE.copy()
    samples[:, 0], samples[::7, 1] = value, -value
    frames = Frames(log.start().write(samples).path)
    for span, page in [(np.nan, -1), (0.0, 99), (1e300, 0), (1e-300, 0)]:
        assert frame(frames, span, page)["channels"] == ["a", "b"]


@pytest.mark.parametrize("options", [{}, {"decimate": 2}, {"regularize": True}, {"pca": 2}])
def test_modes_of_a_real_run_stand_at_the_true_place_on_the_axes(tmp_path, options):
    coupling = simulate.rotation(np.exp(-10 / 400), 2 * np.pi * 30 / 400)
    samples = simulate.switching_var([coupling], [8000], seed=0).samples
    with Pipeline(tmp_path / "run.db", test="analytic", alpha=1e-6, **options) as pipeline:
        pipeline.process(read_recordings(samples, rate=400.0))
    frames = Frames(tmp_path / "run.db")
    shown = [frame(frames) for _ in range(10)][-1]
    growth, frequency = (
        {label: at for at, label in shown["axes"][axis]["ticks"]}
        for axis in ("growth", "frequency")
    )
    assert np.median(shown["columns"]["earlier"]["y"]) == pytest.approx(frequency["30"], abs=0.1)
    # The anti-aliasing filter colours the noise, so growth is held to the models, not the truth.
    models = [each.model for each in read_log(tmp_path / "run.db")[0].segments if each.model]
    rates = [model.eigenvalues()[0].real for model in models]
    ticks = np.array(sorted((float(label), at) for label, at in growth.items()))
    expected = np.searchsorted(ticks[:, 0], rates)
    assert np.searchsorted(ticks[:, 1], shown["columns"]["leading"]["y"]) == pytest.approx(expected)
    assert len(set(expected)) > 1
    assert shown["columns"]["leading"]["x"][-1] == pytest.approx(20, abs=0.1)
    assert shown["tiles"]["stream"][1:] == ["Ended", "after 0:20"]


def test_a_flood_of_windows_is_thinned_and_the_page_says_so(log):
    log.start().write(*[NOISE] * 12, *(segment(at, at + 2, NOISE[:20]) for at in range(0, 6000, 2)))
    frames = Frames(log.path)
    shown = [frame(frames) for _ in range(20)][-1]
    times = shown["columns"]["leading"]["x"]
    assert 200 <= len(times) <= 402 and times[0] < 1 and times[-1] == 60
    assert shown["notes"]["growth_note"] == f"{len(times)} of 3,000 windows"


def test_the_running_value_and_blanks_are_drawn(log):
    when = {"detected_index": 399, "detected_time": 3.99, "frequency": 10.0}
    where = {"channels": (0,), "channel_names": ("a",), "weights": (1.0,)}
    value = Stability(growth_rate=-2.0, bound=-3.0, upper_bound=-1.0, **when, **where)
    blank = Blank(start=100, stop=200, cause="change", start_time=1.0, stop_time=2.0)
    shown = frame(Frames(log.start(growth_rate=0.0).write(NOISE, blank, value).path))
    drawn = shown["columns"]["stability"]
    assert drawn["x"] == [3.99] and drawn["low"] < drawn["y"] < drawn["high"] < [0]
    assert shown["notes"]["stability_note"] == "unbiased: -2 ± 1 at 10 Hz"
    assert shown["columns"]["gap_labels"] == {"x": [1.0], "text": ["blank"]}
