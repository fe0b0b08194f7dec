import json
import time

import numpy as np
import pytest

from streamlls import (
    Blank,
    Break,
    Change,
    Chunk,
    Command,
    Delivery,
    Gap,
    Marker,
    Pipeline,
    Stability,
    Standing,
    Status,
    read_log,
    simulate,
)
from streamlls._log import follow
from streamlls.adapters import read_recordings
from streamlls.adapters._monitor import traces
from streamlls.adapters._monitor.frames import Frames
from tests.logged import Script, segment, switch

NOISE = np.random.default_rng(0).normal(size=(500, 2))


@pytest.fixture
def log(tmp_path):
    with Script(tmp_path / "run.db") as script:
        yield script


def frame(frames, span=None, page=0, back=None):
    return json.loads(json.dumps(frames.make(span, page, back), allow_nan=False))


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
    assert stopped["stream"][:2] == ["bad", "Log behind"] and "1:4" in stopped["stream"][2]
    assert stopped["lag"][0] == "idle"
    frames = Frames(log.path)
    log.health(0, 0.0, 0, 0)
    log.age(-60)
    assert headline(frames) == "No samples"
    log.age(160)
    log.close()
    assert headline(Frames(log.path)) == "Log stopped"
    with Script(log.path) as later:
        later.start().end()
    assert headline(frames) == "Ended"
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
    assert shown["notes"]["stability_note"] == "running estimate: -2 ± 1 /s at 10 Hz"
    assert shown["columns"]["gap_labels"] == {"x": [1.0], "text": ["blank"]}


def standing(index, state="armed", **fields):
    """It is dated ahead, so that it is fresh however slow this machine is."""
    nothing = dict.fromkeys(("warnings", "alarms", "sinks", "last_outage"), ())
    nothing |= dict.fromkeys(("calibrating", "silence", "outages", "outage_seconds"), 0)
    nothing |= {"reason": "why", "paused": False, "channels": {}, "time": 0.0}
    return Standing(**nothing | fields, state=state, index=index, clock=time.time() + 600)


SINK = {"name": "box", "sent": 3, "sham": 2, "withheld": 1, "failed": 0, "total": 9, "cap": 4}
SINK |= {"total_left": 4, "cap_left": 1, "period": 60, "refractory_left": None, "while": None}


def test_the_state_is_green_only_while_all_is_well_and_warnings_stay_until_they_end(log):
    frames = Frames(log.start(growth_rate=0.0).path)
    log.health(500, 0.0, 0, 0)
    alarms = ({"name": "trigger", "score": 3.0, "threshold": 4.0, "learning": 0},)
    log.write(NOISE, standing(500, sinks=(SINK,), alarms=alarms))
    shown = frame(frames)
    assert shown["state"] == ["good", "Armed", "why"] and shown["health"] == ["ok", "ok"]
    assert shown["scores"] == {"trigger": {"text": "score 3, threshold 4", "share": 0.75}}
    assert shown["sinks"][0]["counts"] == "3 sent, 2 sham, 1 withheld"
    assert shown["sinks"][0]["limits"] == "4 left of 9 trials in all; 1 left of 4 in 60 s"

    log.write(standing(500, sinks=(SINK,), channels={"b": "railed"}))
    log.write(*[Status(state="spike", message="")] * 300)
    shown = frame(frames)
    assert shown["state"][0] == "warn" and shown["health"] == ["ok", "railed"]
    assert [one["text"] for one in shown["warnings"]] == ["railed: b"]
    shown = frame(Frames(log.write(standing(500, "blind")).path))
    assert shown["state"][:2] == shown["tiles"]["trigger"][:2] == ["bad", "Blind"]
    assert shown["warnings"] == []
    log.close()
    assert frame(frames)["state"][:2] == ["bad", "Log stopped"]


def test_triggers_stand_on_the_signal_and_an_outage_has_its_true_width(log):
    def fate(index, outcome, reason="", trigger="unstable"):
        when = {"detected_index": index, "detected_time": 0.0, "clock": 0.0}
        return Delivery(sink="box", trigger=trigger, outcome=outcome, reason=reason, **when)

    log.start().health(1000, 0.0, 0, 0)
    log.write(NOISE, fate(100, "sent"), fate(150, "sent", trigger="stable"), fate(200, "sham"))
    log.write(Chunk(NOISE, gap=0), Command(action="pause", index=600, time=6.0))
    outage = {"outages": 1, "outage_seconds": 4.0, "last_outage": (500, 4.0)}
    log.write(fate(700, "withheld", "paused"), standing(1000, "no samples", silence=3.0, **outage))
    shown = frame(Frames(log.path), span=30)
    columns = shown["columns"]
    assert (columns["sent"]["x"], columns["sham"]["x"]) == ([1], [2])
    assert columns["withheld"] == {"x": [11], "text": ["paused"]}
    assert columns["markers"] == {"x": [10], "text": ["pause"]}
    assert (columns["outages"]["x0"], columns["outages"]["x1"]) == ([5, 14], [9, 17])
    assert [14, "0:10"] in [tick[:2] for tick in shown["axes"]["time"]["ticks"]]
    assert shown["tiles"]["losses"][2].startswith("1 outage, 4 s")


def test_a_look_back_shows_what_the_page_showed_then_under_the_present_state(log, monkeypatch):
    monkeypatch.setattr(follow, "RECENT", 20)
    frames, pictures = Frames(log.start(growth_rate=0.0, units=["uV", "mV"]).path), []
    for second in range(0, 40, 5):
        first = 100 * second
        found = {"detected_index": first + 300, "p_value": 0.0, "time": 0.0, "detected_time": 0.0}
        log.write(Chunk(NOISE * (1 + second), gap=0), switch(second % 10 == 0, first + 100))
        log.write(*[Break(index=first + 250, **found)] * 5)
        pictures.append(frame(Frames(log.path)))
    log.start("second").write(NOISE)
    for at in (1, 6):
        then = frame(frames, back=(1, 5.0 * at + 5))
        assert all(then[key] == pictures[at][key] for key in ("signals", "columns", "events"))
    assert (then["name"], then["moment"], then["length"]) == ("second", "frozen at 0:35", 40)
    assert "number 2 of this log" in then["announcement"]
    assert [scale[-2:] for scale in then["signals"]["scales"]] == ["uV", "mV"]
    for odd in ((1, 2.345), (1, np.inf), (1, np.nan), (1, 0), (9, 1), (2, -1)):
        assert frame(frames, back=odd)["channels"] == ["a", "b"]
