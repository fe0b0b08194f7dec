"""The change alarm on what real recordings hold: bursts, faulty channels, counts, many channels."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, stats

from benchmarks.alarms import one_mode_of_many
from streamlls import ChangeDetector
from streamlls._detectors.change.largest_root import score
from tests.recordings import processed, recording
from tests.signals import feed, of_kind, states, steady

RATE = 100.0


def bursty(n, seed=0):
    """Four channels with a burst of half a second, 5 to 50 times their size, every 7 s or so."""
    x, random = steady(n, seed=seed), np.random.default_rng(seed)
    for at in np.arange(300, n - 400, 700) + random.integers(0, 300, len(range(300, n - 400, 700))):
        x[at : at + 50] += random.normal(size=(50, 4)) * 5 * 10 ** random.uniform()
    return x


def detected(events):
    return [event.detected_index for event in of_kind(events, "change")]


@pytest.mark.parametrize("seed", range(3))
def test_bursts_neither_flood_nor_deafen_it(seed):
    x = bursty(30_000, seed)
    x[29_000:, :2] *= 3
    (change,) = of_kind(feed(ChangeDetector(RATE, baseline=100.0), x), "change")
    assert 29_000 < change.detected_index < 29_250 and abs(change.index - 29_000) < 70
    assert change.score > change.threshold and change.time == change.index / RATE


def test_an_earlier_recording_calibrates_that_too():
    x = bursty(8000, seed=1)
    x[7000:, :2] *= 3
    (at,) = detected(feed(ChangeDetector(RATE, baseline=bursty(10_000)), x))
    assert 7000 < at < 7250


@pytest.mark.parametrize("earlier", [False, True])
def test_a_railed_channel_is_named_and_left_out(earlier):
    x = steady(16_000, 6)
    x[15_000:, :3] *= 3
    x[:, 4] = np.minimum(500, 500 + x[:, 4] + 40 * np.sin(np.arange(16_000) / 600))
    baseline = x[:10_000] if earlier else 100.0
    events = feed(ChangeDetector(RATE, baseline=baseline, channels="abcdef"), x)
    assert [15_000 <= at < 15_020 for at in detected(events)] == [True]
    (status,) = [e for e in of_kind(events, "status") if e.state == "railed channels"]
    assert status.message.endswith("channel 'e'")


@pytest.mark.parametrize("options", [{}, {"decimate": 2}, {"bandpass": [1, 40]}])
def test_a_rail_that_lasts_is_seen_through_filters_too(options):
    x = steady(40_000, 6)
    x[39_000:, :3] *= 3
    x[:, 4] = np.minimum(1e5, 1e5 + x[:, 4] + 30 * np.sin(np.arange(40_000) / 1600))
    events = processed(recording(x, 250.0), baseline=120, **options)
    assert [39_000 <= at < 39_100 for at in detected(events)] == [True]
    assert "railed channels" in states(events)


@pytest.mark.parametrize("earlier", [False, True])
def test_a_late_rail_does_not_cost_the_baseline(earlier):
    x = bursty(20_000)
    x[500:530, 1] = x[9700:, 1] = 9.0
    events = feed(ChangeDetector(RATE, baseline=x[:10_000] if earlier else 100.0), x)
    assert detected(events) == [] and "railed channels" in states(events)


def test_a_huge_first_sample_costs_nothing_later():
    x = bursty(16_000)
    x[15_000:, :2] *= 3
    x[0, 0] = 1e12
    assert [
        15_000 < at < 15_250 for at in detected(feed(ChangeDetector(RATE, baseline=100.0), x))
    ] == [True]


def test_very_sparse_counts_do_not_flood_it():
    for seed in (3, 4):
        counts = np.random.default_rng(seed).poisson(0.01, (100_000, 5))
        assert detected(feed(ChangeDetector(250.0, baseline=60.0), counts)) == []


def test_a_dropout_or_the_only_channel_is_not_taken_for_a_rail():
    x = steady(6000)
    x[2000:2500] = x[1999]
    for samples in (x, x[:, :1]):
        assert "railed channels" not in states(feed(ChangeDetector(RATE, baseline=50.0), samples))
    x[2000:4000] = x[1999]
    filtered = processed(recording(x, 250.0), baseline=20, bandpass=[0.5, 40])
    assert "armed" in states(filtered) and "railed channels" not in states(filtered)


def test_a_jumping_channel_is_named_and_hides_nothing():
    x = steady(16_000, 6)
    x[15_000:, :3] *= 3
    for at in range(400, 16_000, 900):
        x[at : at + 7, 5] += 500
    events = feed(ChangeDetector(RATE, baseline=100.0), x)
    assert [15_000 < at < 15_250 for at in detected(events)] == [True]
    (status,) = [e for e in of_kind(events, "status") if e.state == "jumping channels"]
    assert "jumps in channel 5 " in status.message


@pytest.mark.parametrize("seed", range(3))
def test_sparse_counts(seed):
    random = np.random.default_rng(seed)
    counts = random.poisson(0.1, (20_000, 6))
    counts[18_000:, :3] = random.poisson(0.3, (2000, 3))
    events = feed(ChangeDetector(20.0, baseline=300.0), counts)
    assert [18_000 < at < 18_600 for at in detected(events)] == [True]
    assert states(events) == ["baseline", "armed", "baseline too short"]


@pytest.mark.parametrize(("d", "error", "new"), [(20, 300, 40), (32, 1000, 200)])
def test_the_largest_root_has_the_tail_of_simulated_wishart_matrices(d, error, new):
    random = np.random.default_rng(0)
    pairs = (stats.wishart.rvs(df, np.eye(d), 2000, random) for df in (new, error))
    roots = [linalg.eigvalsh(*pair)[-1] for pair in zip(*pairs, strict=True)]
    scores = np.array([score(root, d, error, new) for root in roots])
    assert 0.004 < np.mean(scores > stats.norm.isf(0.01)) < 0.014


@pytest.mark.slow
def test_one_mode_among_64_channels():
    for seed in range(5):
        x, onset = one_mode_of_many(64, 0.9, seed)
        assert [at >= onset for at in detected(feed(ChangeDetector(250.0), x))] == [True]


@pytest.mark.slow
@settings(max_examples=12)
@given(st.integers(0, 100), st.lists(st.integers(0, 7000), max_size=40), st.sampled_from([4, 20]))
def test_any_chunking_gives_the_same_events(seed, cuts, channels):
    x = np.hstack([bursty(7000, seed), steady(7000, 16, seed + 1)])[:, :channels]
    x[6000:, :2] *= 4
    x[600:1000, 3] = 0.0
    x[np.random.default_rng(seed).integers(7000, size=5)] = np.nan
    whole = feed(ChangeDetector(RATE, baseline=50.0), x)
    assert "railed channels" in states(whole)
    for edges in (cuts, range(5900 + seed, 6400)):
        assert feed(ChangeDetector(RATE, baseline=50.0), x, edges) == whole
