"""Blanks, guards and the record of deliveries."""

import threading
import time
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamlls import (
    Chunk,
    Guard,
    InputError,
    Marker,
    Pipeline,
    Status,
    StreamInfo,
    read_log,
    simulate,
)
from streamlls._pipeline.triggers.gate import Gate, Moment
from streamlls.adapters import CallbackSink, open_sink, read_recordings
from tests.detectors.instability.test_rhythms import growing
from tests.pipeline.test_live import Script, chunks, said
from tests.signals import of_kind, steady

RATE = 250.0
INFO = StreamInfo(name="s", rate=RATE, channels=("a", "b"))
TURN = simulate.rotation(0.9, 0.4)
CHANGE = {"test": "analytic", "false_alarms_per_hour": 1}


def recording(samples, **fields):
    return replace(read_recordings(samples, rate=RATE)[0], **fields)


def processed(folder, source, sinks=(), **options):
    path = folder / f"{len(list(folder.iterdir()))}.db"
    with Pipeline(path, sinks, **options) as pipeline:
        (pipeline.run if isinstance(source, Script) else pipeline.process)(source)
    return path, read_log(path)[0]


def found(record):
    return [event for event in record.events if event.kind not in ("status", "marker")]


def flips(count, apart=500):
    return simulate.switching_var([TURN, TURN.T] * count, [apart] * 2 * count).samples


def outcomes(record):
    return [one.reason or one.outcome for one in record.deliveries]


@pytest.mark.parametrize("options", [{}, {"decimate": 2}, {"bandpass": (1, 100), "notch": 50}])
def test_a_blank_hides_the_artefact_from_every_alarm(tmp_path, options):
    x, sent = simulate.switching_var([TURN, TURN.T], [3000, 3000]).samples, []
    options = {**CHANGE, "growth_rate": 0, "regimes": True, "baseline": 10, **options}
    sink = CallbackSink(sent.append, kinds=["change", "unstable"])
    processed(tmp_path, recording(x), [sink], **options)
    at = sent[0].detected_index
    x[at + 1 : at + 150] += 300 * np.exp(np.arange(-149, 0) / 20)[:, None]
    sent.clear()
    processed(tmp_path, recording(x), [sink], **options)
    assert len(sent) > 1
    sent.clear()
    _, record = processed(tmp_path, recording(x), [sink], blank=0.6, **options)
    (blank,) = record.blanks
    assert [event.detected_index for event in sent] == [at] and blank.start == at + 1
    filtered = "decimate" in options or "notch" in options
    assert (blank.stop > at + 151) == filtered == bool(said(record.events, "blanking"))
    np.testing.assert_array_equal(record.samples, x)


@settings(max_examples=6)
@given(st.integers(1, 400), st.sampled_from([1, 3]), st.booleans())
def test_the_log_of_a_live_run_gives_the_same_events(tmp_path_factory, size, decimate, patient):
    folder, x = tmp_path_factory.mktemp("loop"), flips(2, 900)
    x[1000:1020] = np.nan
    options = {**CHANGE, "growth_rate": 0, "decimate": decimate, "max_lag": 60}
    source = Script([INFO, *chunks(size, x, patient=patient)])
    sink = CallbackSink(lambda event: None, kinds="change")
    path, live = processed(folder, source, [sink], blank=0.5, **options)
    assert live.blanks and len(live.blanks) == len(of_kind(live.events, "change"))
    for more in ({}, {"blank": 0.5}):
        _, again = processed(folder, read_recordings(path), **options, **more)
        assert sorted(map(repr, found(again))) == sorted(map(repr, found(live)))


def test_one_episode_gives_one_stimulus_and_its_end_is_still_seen(tmp_path):
    couplings = [simulate.rotation(modulus, 0.25) for modulus in (0.9, 1.02, 0.9)]
    x, sent = simulate.switching_var(couplings, [1000, 700, 1000]).samples, []
    sink = CallbackSink(sent.append, kinds="unstable")
    _, record = processed(tmp_path, recording(x), [sink], test="analytic", growth_rate=0, blank=0.6)
    on, off = of_kind(record.events, "unstable", "stable")
    assert sent == [on] and 1700 < off.detected_index < 1800


@pytest.mark.parametrize("seconds", [1.5, 100])
def test_nor_does_a_rhythm_under_noise_and_its_end_is_seen(tmp_path, seconds):
    for seed in range(3):
        sink = CallbackSink(id, kinds="unstable")
        x = recording(np.vstack([growing(RATE, 20, 1.2, seed)[0], steady(28_000, 1, seed, 0)]))
        _, record = processed(tmp_path, x, [sink], test="analytic", growth_rate=0, blank=seconds)
        assert outcomes(record) == ["sent"] and len(of_kind(record.events, "stable")) == 1


@pytest.mark.parametrize("live", [False, True])
def test_blanks_follow_chosen_markers(tmp_path, live):
    x = steady(4000, 2)
    x[1000:1040] += 500
    x[3000:3040] += 500
    markers = [
        Marker(label=text, time=at / RATE, index=at)
        for text, at in (("tms 1", 1000), ("cue", 3000))
    ]

    class Together(Script):
        def read(self, timeout):
            return super().read(timeout)[0]

    source = Together([[INFO, Chunk(x), *markers]]) if live else recording(x, markers=markers)
    _, record = processed(tmp_path, source, blank=0.2, blank_after="tms*,x", **CHANGE)
    assert [(one.start, one.stop, one.cause) for one in record.blanks] == [
        (1000, 1050, "marker:tms 1")
    ]
    assert of_kind(record.events, "change")[0].detected_index == 3000


def test_under_a_blank_each_marker_is_logged_once_however_it_comes(tmp_path):
    class Together(Script):
        def read(self, timeout):
            return super().read(timeout)[0]

    a, b, c, d = (Marker(label="x", time=0, index=at) for at in (None, 10, 9000, 20))
    reads = [[INFO, a], [Chunk(steady(50, 2)), b, c, Status(state="ended", message=""), d]]
    seen = []
    sink = CallbackSink(seen.append, kinds="marker", trigger=False)
    processed(tmp_path, Together(reads), [sink], blank=0.1, blank_after="x", **CHANGE)
    assert seen == [a, b, c, d]


def test_the_segmenters_triggers_are_withheld_in_a_blank(tmp_path):
    sent = []
    sink = CallbackSink(sent.append, kinds="break")
    _, record = processed(tmp_path, recording(steady(8000, 2)), [sink], test="analytic", blank=1)
    assert "blank" in outcomes(record) and len(sent) == len(record.blanks) > 5
    assert all(b.index > a.detected_index + 250 for a, b in pairwise(sent))


def test_breaks_start_no_blank_unless_a_sink_names_them(tmp_path):
    _, record = processed(tmp_path, recording(flips(1)), [CallbackSink(id)], blank=0.5, **CHANGE)
    assert [blank.cause for blank in record.blanks] == ["change"]
    _, record = processed(tmp_path, recording(flips(1)), blank=0.5, **CHANGE)
    assert not record.blanks and said(record.events, "not blanking")


@given(
    st.lists(st.floats(0.01, 3), max_size=60),
    st.floats(0, 2),
    st.integers(1, 5),
    st.floats(0.5, 10),
    st.integers(1, 40),
)
def test_a_guard_withholds_exactly_what_would_break_a_limit(gaps, refractory, cap, period, total):
    guard = Guard(refractory=refractory, cap=cap, period=period, total=total, sham=0.5)
    gate, trials = Gate(CallbackSink(id, kinds="marker", guard=guard), ""), []
    for now in np.cumsum(gaps).tolist():
        allowed = len(trials) < total and all(now - then >= refractory for then in trials)
        allowed = allowed and sum(now - then < period for then in trials) < cap
        assert (not gate.limit(Moment(now, now))) == allowed
        if allowed:
            gate.begin_trial(Moment(now, now))
            trials.append(now)


def test_the_log_says_what_each_sink_got_and_why_not(tmp_path):
    guards = Guard(refractory=3), Guard(cap=2, period=7), Guard(total=3), Guard(sham=0.5, seed=1)
    got = [[] for _ in guards]
    sinks = [CallbackSink(own.append, guard=guard) for own, guard in zip(got, guards, strict=True)]
    _, record = processed(tmp_path, recording(flips(4)), sinks, blank=0.1, **CHANGE)
    changes, names = (
        of_kind(record.events, "change"),
        sorted({one.sink for one in record.deliveries}),
    )
    each = [
        outcomes(replace(record, deliveries=[d for d in record.deliveries if d.sink == n]))
        for n in names
    ]
    assert each[0] == ["sent", "refractory"] * 3 + ["sent"]
    assert each[1] == ["sent", "sent", "cap", "cap", "sent", "sent", "cap"]
    assert each[2] == ["sent"] * 3 + ["total"] * 4
    assert each[3] == ["sham", "sent", "sent", "sham", "sham", "sham", "sent"]
    for own, fates in zip(got, each, strict=True):
        assert own == [event for event, fate in zip(changes, fates, strict=True) if fate == "sent"]
    assert len(said(record.events, "capped")) == 3


def test_limits_last_across_recordings_and_a_sham_is_blanked_too(tmp_path):
    sink = CallbackSink(id, guard=Guard(total=1, sham=1))
    path, _ = processed(tmp_path, [recording(flips(1))] * 2, [sink], blank=0.1, **CHANGE)
    assert [(outcomes(one), len(one.blanks)) for one in read_log(path)] == [
        (["sham"], 1),
        (["total"], 0),
    ]


def test_an_end_follows_its_beginning_whatever_the_limits(tmp_path):
    couplings = [simulate.rotation(modulus, 0.25) for modulus in (0.9, 1.03) * 2 + (0.9,)]
    x, sent = simulate.switching_var(couplings, [600, 200, 600, 200, 600]).samples, []
    sink = CallbackSink(sent.append, kinds="unstable,stable", guard=Guard(total=1))
    _, record = processed(tmp_path, recording(x), [sink], test="analytic", growth_rate=0)
    assert outcomes(record) == ["sent", "sent", "total", "not begun"]
    assert [event.kind for event in sent] == ["unstable", "stable"]


def test_stale_and_failed_triggers_are_on_record_and_only_the_failed_is_blanked(tmp_path):
    x = flips(2)[:1400]
    source = Script(
        [INFO, Chunk(x[:800], acquired=time.perf_counter() - 100), Chunk(x[800:], patient=True)]
    )
    sink = CallbackSink(lambda event: 1 / 0, kinds="change")
    _, record = processed(tmp_path, source, [sink], blank=0.1, max_lag=50, **CHANGE)
    assert [(one.outcome, one.reason) for one in record.deliveries] == [
        ("withheld", "stale"),
        ("failed", "division by zero"),
    ]
    assert [blank.start > 1000 for blank in record.blanks] == [True]


@pytest.mark.parametrize(
    ("lengths", "guard", "warned"),
    [
        ([500, 200, 300, 200], None, True),
        ([500, 1000, 1000, 1000, 200], Guard(refractory=1), True),
        ([500, 1000, 2500, 700, 200], None, False),
        ([500, 200, 300, 200], Guard(total=100), False),
    ],
)
def test_a_chain_without_a_cap_is_named_with_its_remedy(tmp_path, lengths, guard, warned):
    x = simulate.switching_var(([TURN, TURN.T] * 3)[: len(lengths)], lengths).samples
    source = Script([INFO, Chunk(x, patient=True)])
    _, record = processed(tmp_path, source, [CallbackSink(id, guard=guard)], max_lag=60, **CHANGE)
    assert ["--blank" in text for text in said(record.events, "chain")] == [True] * warned


@pytest.mark.parametrize(
    ("query", "word"),
    [
        ("sham=2", "sham"),
        ("cap=0", "cap"),
        ("total=1.5", "total"),
        ("period=5", "without cap"),
        ("refractory=nan", "refractory"),
        ("seed=-1", "seed"),
        ("cap=1&trigger=false", "trigger=true"),
    ],
)
def test_bad_limits_are_named(query, word):
    with pytest.raises(InputError, match=word):
        Pipeline(sinks=[open_sink(f"jsonl:-?{query}")])


@pytest.mark.parametrize(
    "options", [{"blank": 0}, {"blank_after": "a"}, {"blank": 1, "blank_after": 3}]
)
def test_bad_blanks_are_named(options):
    with pytest.raises(InputError, match="blank"):
        Pipeline(**options)


@pytest.mark.parametrize(("apart", "seconds"), [(250, 0.6), (125, 0.2)])
def test_regular_blanks_do_not_blind_the_trigger(tmp_path, apart, seconds):
    for seed in range(3):
        x = growing(RATE, 20, 0.6, seed)[0]
        markers = [Marker(label="tms", time=0, index=at) for at in range(0, len(x), apart)]
        options = {"growth_rate": 0, "blank": seconds, "blank_after": "tms", "test": "analytic"}
        _, record = processed(tmp_path, recording(x, markers=markers), **options)
        assert [event.detected_time > 7 for event in of_kind(record.events, "unstable")] == [True]


def test_a_blank_counts_from_the_end_of_a_long_block(tmp_path):
    source = Script([INFO, Chunk(flips(1, 20_000))])
    _, record = processed(tmp_path, source, [CallbackSink(id)], blank=0.4, max_lag=60, **CHANGE)
    assert [(blank.start // 100, blank.stop) for blank in record.blanks] == [(200, 40_100)]


def test_a_late_end_still_reaches_its_sink_guarded_or_not(tmp_path):
    couplings = [simulate.rotation(modulus, 0.25) for modulus in (0.9, 1.03, 0.9)]
    x, got = simulate.switching_var(couplings, [600, 200, 600]).samples, ([], [])
    source = Script([INFO, Chunk(x[:800]), Chunk(x[800:], acquired=time.perf_counter() - 100)])
    pairs = zip(got, (Guard(total=5), None), strict=True)
    sinks = [CallbackSink(own.append, kinds="unstable,stable", guard=guard) for own, guard in pairs]
    processed(tmp_path, source, sinks, test="analytic", growth_rate=0, max_lag=50)
    assert [[event.stale for event in own] for own in got] == [[False, True]] * 2


def test_a_slow_sinks_delivery_is_its_own_recordings_once_and_it_serves_the_next_run(tmp_path):
    entered, freed, x = threading.Semaphore(0), threading.Semaphore(0), flips(1)
    sink = CallbackSink(lambda _: (entered.release(), freed.acquire(timeout=60)), kinds="change")

    def script():
        yield from (INFO, Chunk(x))
        entered.acquire(timeout=60)
        yield from (replace(INFO, name="next"), Chunk(x))
        freed.release()
        entered.acquire(timeout=60)

    with Pipeline(tmp_path / "a.db", [sink], max_lag=60, **CHANGE) as pipeline:
        pipeline.run(Script(script()))
        freed.release(2)
        pipeline.run(Script([INFO, Chunk(x)]))
    fates = [[one.outcome for one in record.deliveries] for record in read_log(tmp_path / "a.db")]
    assert fates == [["sent"], ["failed"], ["sent"]]
