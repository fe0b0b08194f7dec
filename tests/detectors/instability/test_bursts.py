"""Rhythms that burst out within a few cycles, and the sudden things that are no rhythm."""

import json
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import butter, lfilter, sosfilt

from benchmarks._long_sets import ours
from streamlls import InstabilityTrigger
from streamlls._detectors.instability.bursts.follower import Bursts
from tests.signals import feed, of_kind

RATE, BASELINE = 250.0, 40.0
ONSETS = np.arange(45, 100, 10)


def background(seconds=100, channels=1, seed=0):
    """Noise whose power falls with frequency, as EEG's does, with a standard deviation of 1."""
    noise = np.random.default_rng(seed).normal(size=(round(seconds * RATE), channels))
    return lfilter([np.sqrt(1 - 0.9**2)], [1, -0.9], noise, axis=0)


def added(samples, shape, onsets=ONSETS, channel=0):
    for onset in onsets:
        samples[round(onset * RATE) :, channel][: len(shape)] += shape
    return samples


def burst(hertz, size=4.0, seconds=2.0, harmonics=(1,)):
    """It reaches its size in two cycles."""
    cycles = hertz * np.arange(round(seconds * RATE)) / RATE
    wave = sum(part * np.sin(2 * np.pi * k * cycles) for k, part in enumerate(harmonics, 1))
    return size * np.minimum(1, cycles / 2) * wave


def switches(samples, **options):
    events = feed(InstabilityTrigger(RATE, **{"baseline": BASELINE} | options), samples)
    return of_kind(events, "unstable"), of_kind(events, "stable")


def times(events):
    return np.array([event.detected_time for event in events])


def test_the_score_is_a_plain_peak_over_its_past_and_its_flanks():
    x = added(background(20), burst(31.25, 2, 5), [15])
    bursts = Bursts(256.0, 1, (0, np.pi), 0.0)  # It has only the frames of 16 samples.
    bursts._memory = 1e9
    bursts.add(x, 0, np.inf)
    steps = np.diff(x[:, 0], prepend=x[0, 0])
    frames = np.lib.stride_tricks.sliding_window_view(steps, 16)[::2]
    logs = np.log(np.abs(np.fft.rfft(frames * np.sin(np.pi * (np.arange(16) + 0.5) / 16))) ** 2)
    rises = np.exp([logs[k] - logs[:k].mean(axis=0) - np.euler_gamma for k in range(-5, 0)])
    flanks = rises[:, [0, 1, 2, 6, 7, 8]].mean(axis=1)
    expected = np.sqrt(rises[:, 4] / np.maximum(flanks, 1)).mean()
    assert bursts._spectra.scores[0, 0, 4] == pytest.approx(expected)


@pytest.mark.parametrize("hertz", [7, 13, 40, 90])
def test_each_burst_switches_it_on_within_some_cycles_and_off_after_its_end(hertz):
    on, off = switches(added(background(channels=3), burst(hertz), channel=1))
    assert len(on) == len(off) == len(ONSETS)
    assert (times(on) - ONSETS > 0).all() and np.median(times(on) - ONSETS) < 9 / hertz
    assert (times(off) - ONSETS > 2).all() and (times(off) - ONSETS < 2 + 30 / hertz).all()
    for began, ended in zip(on, off, strict=True):
        assert began.frequency == pytest.approx(hertz, rel=0.12)
        assert began.channels[0] == ended.channels[0] == 1 and min(ended.weights) > 0
        assert ended.growth_rate < 0 <= began.bound < began.growth_rate


def test_a_spiky_rhythm_is_named_by_its_fundamental():
    on, _ = switches(added(background(), burst(8, 3, harmonics=(1, 0.8, 0.6))))
    assert np.median([event.frequency for event in on]) == pytest.approx(8, rel=0.12)


@pytest.mark.parametrize("size", [10, 1000])
@pytest.mark.parametrize(
    "shape",
    [
        pytest.param([1.0], id="spike"),
        pytest.param(np.ones(1200), id="step"),
        pytest.param(np.hanning(75), id="blink"),
        pytest.param(np.random.default_rng(1).normal(size=125), id="noise"),
    ],
)
def test_what_is_no_rhythm_does_not_fire_it(shape, size):
    assert switches(added(background(), size * np.array(shape)))[0] == []


@pytest.mark.parametrize("gain", [3, 10])
def test_a_step_of_gain_seldom_fires_it_and_hides_no_later_burst(gain):
    fired = 0
    for seed in range(12):
        x = added(background(70, 3, seed), burst(13), [65])
        x[round(45 * RATE) :] *= gain
        on = times(switches(x)[0])
        fired += np.any(on < 65)
        assert np.any((on > 65) & (on < 66))
    assert fired <= 2


def test_a_few_episodes_in_the_baseline_and_many_after_it_do_not_deafen_it():
    onsets = np.arange(8, 400, 12)
    on, _ = switches(added(background(400), burst(13, seconds=1), onsets))
    np.testing.assert_allclose(times(on), onsets[3:] + 0.5, atol=0.5)


def test_a_generous_budget_finds_fainter_bursts_and_sooner():
    faint, clear = (added(background(), burst(13, size)) for size in (0.7, 3))
    found = [
        [times(switches(x, false_alarms_per_hour=budget)[0]) for budget in (0.1, 600)]
        for x in (faint, clear)
    ]
    delays = [
        [[min(t[t > at] - at, default=np.inf) for at in ONSETS] for t in pair] for pair in found
    ]
    assert np.sum(np.array(delays[0][0]) < 2) < 3 < np.sum(np.array(delays[0][1]) < 2)
    assert np.median(delays[1][1]) < np.median(delays[1][0]) < 2


def test_the_band_the_growth_rate_and_the_refractory_time_apply():
    x = added(background(), burst(13, 30))
    assert len(switches(x, frequency_band=(11, 16))[0]) == len(ONSETS)
    assert switches(x, frequency_band=(20, 100))[0] == switches(x, frequency_band=(1, 8))[0] == []
    assert switches(x, growth_rate=200)[0] == []
    assert len(switches(x, refractory=15)[0]) == len(ONSETS) // 2


def test_an_earlier_recording_arms_it_from_the_first_seconds():
    on, _ = switches(added(background(10) + 500, burst(13), [3]), baseline=background(40, seed=1))
    assert [3 < time < 3.7 for time in times(on)] == [True]


def test_a_mode_that_grows_and_then_saturates_is_one_episode():
    seconds = np.arange(2500) / RATE
    rhythm = np.minimum(0.1 * np.exp(3 * seconds), 50) * np.sin(2 * np.pi * 10 * seconds)
    on, off = switches(added(background(70), rhythm, [45]))
    assert len(on) == len(off) == 1 and times(off)[0] > 55


def test_a_channel_that_goes_flat_ends_its_burst():
    x = added(background(60), burst(13, seconds=5), [45])
    x[round(47 * RATE) :] = 0.0
    on, off = switches(x)
    assert len(on) == 1 and [47 < time < 49 for time in times(off)] == [True]
    json.loads(off[0].to_json())


def test_it_says_when_the_baseline_is_too_short_for_the_band():
    trigger = InstabilityTrigger(RATE, baseline=4, frequency_band=(1, 3))
    assert "too short for bursts" in trigger.update(background(5))[-1].message


@settings(max_examples=6)
@given(st.integers(0, 99), st.lists(st.integers(0, 7500), max_size=40))
def test_any_chunking_or_pickling_gives_the_same_events(seed, cuts):
    x = added(background(30, 2, seed), burst(25, seconds=1), [12, 17, 22, 27])
    x[np.random.default_rng(seed).integers(len(x), size=4)] = np.nan
    options = {"baseline": 10, "false_alarms_per_hour": 600}
    whole = feed(InstabilityTrigger(RATE, **options), x)
    trigger = InstabilityTrigger(RATE, **options)
    parts = [event for row in x[:3200] for event in trigger.update(row)]
    parts += feed(pickle.loads(pickle.dumps(trigger)), x[3200:], cuts)
    assert len(of_kind(whole, "unstable")) >= 4
    assert [event.to_json() for event in parts] == [event.to_json() for event in whole]


@pytest.mark.slow
def test_real_seizures_and_spindles(data):
    rat, sleep = ours(data, "absence_rat", "unstable", 5), ours(data, "spindles", "unstable", 300)
    assert rat.f1 >= 0.85 and np.median(rat.delays) <= 1.5 and sleep.f1 >= 0.5


@pytest.mark.parametrize(
    ("edges", "kind"), [(80, "lowpass"), ((45, 55), "bandstop"), ((8, 14), "bandstop")]
)
@pytest.mark.parametrize("length", [1, 1000], ids=["spike", "step"])
def test_a_fault_after_the_amplifiers_filter_is_no_burst_in_its_stop_band(edges, kind, length):
    filtered = sosfilt(butter(3, edges, kind, fs=RATE, output="sos"), background(), axis=0)
    samples = added(filtered + 1e-3 * background(seed=1), np.full(length, 1e4))
    assert switches(samples) == ([], [])
