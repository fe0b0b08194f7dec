import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats
from scipy.signal import lfilter

from streamlls import ChangeDetector, InputError, simulate
from streamlls._detectors.change.overfit import overfit
from tests import paper
from tests.signals import changing, feed, of_kind, states, steady

RATE = 100.0


def detector(one_in=1e6, **options):
    return ChangeDetector(RATE, 3600 * RATE / one_in, **options)


def changes(samples, one_in=1e6, **options):
    return of_kind(feed(detector(one_in, **options), samples), "change")


def plain_score(x, split):
    """The normal quantile of a split's dissimilarity, taken as a gamma with the null moments."""
    d, value, mean, variance = x.shape[1], 0.0, 0.0, 0.0
    for part, sign in ((x, 1), (x[:split], -1), (x[split - 1 :], -1)):
        n = len(part) - 1
        halves = (n - d - 1 - np.arange(d)) / 2
        value += sign * n / 2 * np.linalg.slogdet(paper.fit(part)[1])[1]
        mean += sign * n / 2 * np.sum(special.digamma(halves) + np.log(2 / n))
        variance -= sign * n**2 / 4 * np.sum(special.polygamma(1, halves))
    return stats.norm.isf(stats.gamma.sf(value, mean**2 / variance, scale=variance / mean))


def test_score_is_the_standardised_dissimilarity(monkeypatch):
    monkeypatch.setattr("streamlls._detectors.change.scanning.overfit", lambda *_: 0.0)
    for seed in range(5):
        x = changing(1000, 600, angles=(0.45, 0.72), seed=seed)
        (change,) = changes(x)
        expected = plain_score(x[: change.detected_index + 1], change.index)
        assert change.score == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize(
    ("after", "within"),
    [
        ({}, 40),
        ({"angles": (0.45, 0.72)}, 300),
        ({"modulus": (1.02, 0.9), "angles": (0.3, 0.48)}, 300),
    ],
)
def test_one_change_gives_one_event(after, within):
    for seed in range(8):
        (change,) = changes(changing(1500, 500, seed=seed, **after))
        assert 1500 <= change.detected_index <= 1500 + within
        assert abs(change.index - 1500) <= within / 2
        assert (change.time, change.detected_time) == (
            change.index / RATE,
            change.detected_index / RATE,
        )
        assert change.score > change.threshold


def test_each_of_several_changes_is_found():
    couplings = [simulate.rotation(0.9, angle) for angle in (0.4, -0.4, 0.4, 1.2)]
    signal = simulate.switching_var(couplings, [6000, 300, 5000, 300], seed=2)
    found = [change.index for change in changes(signal.samples)]
    np.testing.assert_allclose(found, signal.changes, atol=10)


@pytest.mark.parametrize(("channels", "order"), [(1, 1), (2, 2), (4, 1), (16, 1)])
def test_false_alarms_keep_to_the_budget(channels, order):
    count = len(changes(steady(60_000, channels), one_in=1000, order=order))
    assert 30 <= count <= 120


def slow_noise(n, channels, pole, seed=0):
    return lfilter([1], [1, -pole], steady(n + 500, channels, seed, modulus=0), axis=0)[500:]


@pytest.mark.parametrize(("pole", "rows"), [(0.0, 100), (0.9, 100), (0.99, 100), (0.97, 400)])
def test_overfit_is_what_lags_gain_over_fixed_regressors(pole, rows):
    def cost(x):
        return rows * np.linalg.slogdet(paper.fit(x)[1])[1]

    gains = []
    for seed in range(200):
        x = slow_noise(rows + 1, 6, pole, seed)
        noise = x[1:] - pole * x[:-1]
        gains.append(rows * np.linalg.slogdet(noise.T @ noise / rows)[1] - cost(x))
    halves = (rows - np.arange(6)) / 2
    fixed = rows * np.sum(special.digamma(halves) - special.digamma(halves - 7 / 2))
    found = overfit(np.full(6, pole, complex), 6, 10**9, 1000)[rows]
    assert found == pytest.approx(np.mean(gains) - fixed, rel=0.2, abs=2)


@pytest.mark.slow
@pytest.mark.parametrize(("channels", "pole"), [(2, 0.995), (8, 0.9), (8, 0.99), (16, 0.97)])
def test_false_alarms_keep_to_the_budget_in_slow_noise(channels, pole):
    assert 20 <= len(changes(slow_noise(80_000, channels, pole), one_in=2000)) <= 80


def test_starting_afresh_on_many_slow_channels_fires_nothing():
    assert [changes(slow_noise(1500, 48, 0.95, seed)) for seed in range(3)] == [[]] * 3


@pytest.mark.parametrize("gain", [0.1, 0.0])
def test_a_fall_in_the_noise_of_many_channels_is_found(gain):
    x = steady(2400, 40)
    x[2000:] *= gain
    assert 2000 <= changes(x)[0].detected_index < 2150


def test_a_baseline_keeps_the_budget_on_heavy_tails():
    x = np.random.default_rng(0).standard_t(5, (120_000, 3))
    assert len(changes(x[40_000:], one_in=4000)) > 200
    events = feed(detector(4000, baseline=400.0), x)
    assert 8 <= len(of_kind(events, "change")) <= 40
    assert min(change.detected_index for change in of_kind(events, "change")) >= 40_000
    assert states(events) == ["baseline", "armed"]


def test_an_earlier_recording_serves_as_baseline():
    earlier = np.random.default_rng(0).standard_t(4, (3000, 4))
    calibrated, lead_in = detector(baseline=earlier), detector(baseline=30.0)
    assert lead_in.threshold is None
    lead_in.update(np.vstack([earlier, earlier[:1]]))
    assert calibrated.threshold == lead_in.threshold > 6
    events = feed(calibrated, changing(500, 300))
    assert states(events) == ["armed", "baseline too short"]
    assert [abs(change.index - 500) < 20 for change in of_kind(events, "change")] == [True]


def test_the_user_is_told_what_the_budget_rests_on():
    assert states(feed(detector(), steady(100))) == ["no baseline"]
    assert states(feed(detector(baseline=60.0), steady(500))) == ["baseline", "never armed"]
    heavy = np.random.default_rng(0).standard_t(3, (3000, 2))
    assert "over budget" in states(feed(detector(), heavy))


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("height", [8, 50, 1e9])
def test_a_lone_wild_sample(order, height):
    for at in (3, 20, 47, 700, 1023, 4100):
        x = steady(at + 1500, seed=at)
        x[at] += height * np.array([1, -1, 0.5, 0])
        assert changes(x, ignore_spikes=True, order=order) == []
        if at > 100:
            assert [change.detected_index for change in changes(x, order=order)] == [at]
            assert "spike" in states(feed(detector(ignore_spikes=True, order=order), x))


def test_ignoring_spikes_still_finds_an_abrupt_change():
    x = steady(1200)
    x[1000:] *= 20
    assert [change.detected_index for change in changes(x, ignore_spikes=True)] == [1002]


def test_a_gap_fires_nothing_and_hides_nothing():
    x = changing(1500, 300)
    x[::97] = x[700:900] = x[1490:1520] = np.nan
    events = feed(detector(), x)
    assert [1520 <= change.detected_index < 1540 for change in of_kind(events, "change")] == [True]
    assert sum(gap.stop - gap.start for gap in of_kind(events, "gap")) == np.isnan(x[:, 0]).sum()


def test_units_offsets_and_dependent_channels_change_nothing():
    x = changing(5000, 300)
    awkward = (np.column_stack([x, x.sum(axis=1), np.zeros(len(x))]) + 1e6) * [
        1e-9,
        1,
        1e6,
        1,
        1,
        1,
    ]
    events = feed(detector(), awkward)
    (expected,), (found,) = changes(x), of_kind(events, "change")
    assert (found.index, found.detected_index) == (expected.index, expected.detected_index)
    assert "channels 4, 5" in of_kind(events, "status")[1].message


@pytest.mark.parametrize("flat", [slice(0, 1000), slice(1000, None)])
def test_a_channel_that_dies_or_wakes_is_one_change(flat):
    x = steady(2500)
    x[flat, 2] = 0.0
    assert [1000 <= change.detected_index < 1060 for change in changes(x)] == [True]


@pytest.mark.slow
@given(
    seed=st.integers(0, 100),
    cuts=st.lists(st.integers(0, 5400), max_size=40),
    spikes=st.booleans(),
    baseline=st.sampled_from([None, 3.0]),
)
def test_any_chunking_gives_the_same_events(seed, cuts, spikes, baseline):
    x = changing(5000, 400, seed=seed)
    x[np.random.default_rng(seed).integers(5400, size=5)] = np.nan
    x[np.random.default_rng(seed + 1).integers(5400, size=3)] += 30
    options = {"one_in": 3000, "ignore_spikes": spikes, "baseline": baseline}
    whole = feed(detector(**options), x)
    assert feed(detector(**options), x, cuts) == whole
    assert feed(detector(**options), x, range(seed * 50, seed * 50 + 400)) == whole


def test_memory_is_bounded_and_state_survives_pickling():
    x, running = changing(30_000, 100), detector()
    running.update(x[:6000])
    size = len(pickle.dumps(running))
    running.update(x[6000:29_000])
    assert len(pickle.dumps(running)) < size + 1000
    assert feed(pickle.loads(pickle.dumps(running)), x[29_000:]) == changes(x)


def test_seizure(data):
    eeg = np.delete(np.load(data / "seizure_eeg" / "eeg21.npy"), [10, 11, 19], axis=1)
    axes = np.linalg.svd(eeg[:15_000] - eeg[:15_000].mean(axis=0), full_matrices=False)[2]
    events = ChangeDetector(100.0, baseline=150.0).update(eeg @ axes[:6].T)
    times = np.array([change.detected_time for change in of_kind(events, "change")])
    assert np.sum(times < 335) <= 1
    assert np.any((times >= 335) & (times <= 370))


@pytest.mark.parametrize(
    ("options", "channels", "cause"),
    [
        ({"false_alarms_per_hour": 0}, 2, "false_alarms_per_hour"),
        ({"false_alarms_per_hour": 1e6}, 2, "one in 50"),
        ({"baseline": -1}, 2, "baseline"),
        ({"baseline": 0.5}, 2, "needs 119 samples"),
        ({"baseline": steady(50, 2)}, 2, "needs 119 samples"),
        ({"baseline": steady(500, 2)}, 3, "expected 2 channels"),
        ({}, 200, "up to 128 channels"),
    ],
)
def test_bad_settings_are_named(options, channels, cause):
    with pytest.raises(InputError, match=cause):
        ChangeDetector(RATE, **options).update(np.zeros((1, channels)))


def test_a_change_is_dated_at_the_sample_that_gives_it_though_a_spike_was_just_left_out():
    x, alarm = steady(700, 20), ChangeDetector(250.0, 100, ignore_spikes=True)
    x[200:] += 0.36 * np.random.default_rng(1).normal(size=(500, 1))
    x[383, 0] = 500
    found = [(at, one) for at, row in enumerate(x) for one in of_kind(alarm.update(row), "change")]
    assert [(at, one.detected_index) for at, one in found] == [(384, 384)]
