import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import logm
from scipy.signal import lfilter

from benchmarks import regime_rules
from benchmarks._labelled import Labelled
from streamlls import InputError, Pipeline, RegimeDetector, simulate
from streamlls.adapters import CallbackSink, read_recordings
from tests.signals import changing, feed, of_kind, states, steady

RATE = 250.0


def regimes(samples, timescale=None, **options):
    return of_kind(feed(RegimeDetector(RATE, timescale, **options), samples), "regime")


def onsets(samples, timescale=None):
    return [event.index for event in regimes(samples, timescale)]


def plain_point(x, window):
    """The logarithm of the Gram matrix of 16 rows of (1, 8 lags), less a running mean of 16."""
    passed = lfilter(np.r_[15, -np.ones(15)] / 16, 1, x)
    rows = np.array([passed[t - 7 : t + 1][::-1] for t in range(4 * window, 4 * window + 16)])
    rows = np.c_[np.ones(16), rows / np.sqrt(np.mean(rows**2))]
    point = logm(rows.T @ rows / 16 + 1e-3 * np.eye(9))
    point[1:, 1:] -= np.trace(point[1:, 1:]) / 8 * np.eye(8)
    return point


def test_distances_are_those_between_plain_local_models():
    x = np.random.default_rng(0).choice([-1.0, 1.0], 400)  # Its gain and level never stray.
    detector = RegimeDetector()
    detector.update(x[:, None])
    for voter, other in ((10, 30), (90, 21), (60, 75)):
        expected = np.sum((plain_point(x, voter) - plain_point(x, other)) ** 2)
        assert detector._votes.distances[0, other, voter // 2] == pytest.approx(expected, rel=1e-4)


def plain_score(votes, level, split):
    """The mean over both sides of their even windows' votes; the history must not be full."""
    count = votes.spans[level, 1]
    distances = votes.distances[level, :count, : (count + 1) // 2].astype(float)
    old, new = (np.sort(side, axis=0)[1] for side in np.split(distances, [split]))
    for_old = (new - old) / (np.abs(new - old) + 0.02 * (new + old))
    is_old = np.arange(0, count, 2) < split
    return (for_old[is_old].mean() - for_old[~is_old].mean()) / 2


def test_the_score_is_the_mean_of_plain_votes_at_several_time_scales(monkeypatch):
    x = simulate.switching_var([[0.7], [-0.7]], [500, 400], seed=1).samples
    (event,) = regimes(x)
    detector, scores = RegimeDetector(RATE), []
    # So that it keeps all its windows:
    monkeypatch.setattr("streamlls._detectors.regime.detector.THRESHOLD", np.inf)
    for level in (2, 1, 0):  # Each as it was at its last look.
        hop, window = 4 << level, 16 << level
        detector.update(x[detector.n_samples : (event.detected_index + 1) // window * window])
        if detector._votes.spans[level, 1] - (split := event.index // hop - 1) >= 16:
            scores.append(plain_score(detector._votes, level, split))
    assert len(scores) > 1 and event.score == pytest.approx(np.mean(scores), rel=1e-4)


@pytest.mark.parametrize("timescale", [None, 4.0])
def test_each_change_gives_one_event_within_about_a_timescale(timescale):
    couplings = [simulate.rotation(0.9, angle) for angle in (0.4, -0.4, 0.4, 1.2)]
    signal = simulate.switching_var(couplings, [6000, 1500, 5000, 1500], seed=2)
    found, length = regimes(signal.samples, timescale), RATE * (timescale or 1.2)
    np.testing.assert_allclose([event.index for event in found], signal.changes, atol=length / 8)
    for event in found:
        assert 0.7 * length < event.detected_index - event.index < 1.3 * length
        assert (event.time, event.detected_time) == (
            event.index / RATE,
            event.detected_index / RATE,
        )
        assert 1 >= event.score > event.threshold


@pytest.mark.parametrize("channels", [1, 4, 24])
def test_steady_data_heavy_tails_and_drift_are_one_regime(channels):
    random = np.random.default_rng(channels)
    assert onsets(steady(15_000, channels)) == []
    assert onsets(random.standard_t(2, (15_000, channels))) == []
    assert onsets(random.normal(size=(15_000, channels)).cumsum(axis=0)) == []
    assert onsets(np.c_[steady(30_000, min(channels, 4)), np.arange(30_000)]) == []


def test_blinks_and_spikes_neither_fire_it_nor_hide_a_change():
    x = changing(10_000, 4000)
    x[np.random.default_rng(0).integers(0, 14_000, 12)] += 1e9
    for at in range(500, 14_000, 1100):
        x[at : at + 80, :2] += 200 * np.hanning(80)[:, None]
    np.testing.assert_allclose(onsets(x, 4.0), [10_000], atol=150)


def test_a_stretch_well_below_the_timescale_is_no_regime():
    turn = simulate.rotation(0.9, 0.4)
    x = simulate.switching_var([turn, turn.T, turn], [6000, 700, 6000]).samples
    assert (len(onsets(x)), onsets(x, 10.0)) == (2, [])


@pytest.mark.parametrize("timescale", [None, 10.0])
@pytest.mark.parametrize("hertz", [3, 10, 60, 100])
def test_an_event_names_the_channel_and_the_frequency(hertz, timescale):
    x = steady(12_000, modulus=0.7)
    x[8000:, 2] += 4 * np.sin(2 * np.pi * hertz * np.arange(4000) / RATE)
    (event,) = regimes(x, timescale, channels=["Fz", "Cz", "Oz", "Pz"])
    assert (event.channels[0], event.channel_names[0]) == (2, "Oz") and event.weights[0] > 0.5
    assert event.frequency == pytest.approx(hertz, rel=0.35) and event.power_ratio > 5
    assert event.frequency_band[0] < hertz < event.frequency_band[1]


@pytest.mark.parametrize(
    ("gain", "shift", "low", "high"), [(3, 0, 5, 16), (0, 7, 0, 1e-6), (1, 15, np.nan, np.nan)]
)
def test_a_step_of_gain_or_level_and_a_dead_channel(gain, shift, low, high):
    x = steady(9000, modulus=0.7)
    x[6000:, 1] = gain * x[6000:, 1] + shift
    (event,) = regimes(x, 4.0)
    assert abs(event.index - 6000) < 150 and event.channels[0] == 1
    assert event.frequency == 0 if np.isnan(low) else low <= event.power_ratio < high


def test_a_change_of_coupling_alone_is_not_blamed_on_power():
    for seed in range(4):
        (event,) = regimes(changing(5000, 1500, angles=(-0.3, 0.48), seed=seed))
        assert set(event.channels[:2]) == {0, 1} and 0.4 < event.power_ratio < 2.5


@pytest.mark.slow
def test_256_channels():
    x = steady(6000, 256)
    x[3000:, 100:164] = steady(3000, 64, seed=1, modulus=0.3)
    (event,) = regimes(x)
    assert abs(event.index - 3000) < 200 and all(100 <= at < 164 for at in event.channels)


def test_the_rate_does_not_matter_once_the_timescale_is_given():
    slow = changing(4000, 2000)
    fast = np.repeat(slow, 120, axis=0)  # 30 kHz.
    (event,) = RegimeDetector(120 * RATE, 4.0).update(fast)
    assert event.time == pytest.approx(16, abs=0.5)


def test_units_offsets_and_idle_channels_do_not_move_a_change():
    x = changing(3000, 1000)
    (expected,), (found,) = regimes(x), regimes((x + 1e6) * [1e-9, 1, 1e6, 1e40])
    assert (found.index, found.detected_index) == (expected.index, expected.detected_index)
    idle = np.column_stack([x, x.sum(axis=1), np.full(len(x), 0.1)])
    np.testing.assert_allclose(onsets(idle), [3000], atol=50)
    assert onsets(np.full((3000, 3), 0.1)) == []


def test_a_gap_fires_nothing_and_hides_nothing():
    x = changing(4000, 2000)
    x[::197] = x[1000:1700] = x[3900:4200] = np.nan
    events = feed(RegimeDetector(RATE), x, times=100 + np.arange(6000) / RATE)
    (event,) = of_kind(events, "regime")
    assert 3800 < event.index < 4300 and event.time == pytest.approx(100 + event.index / RATE)
    assert sum(gap.stop - gap.start for gap in of_kind(events, "gap")) == np.isnan(x[:, 0]).sum()


def test_a_long_run_of_brief_regimes_is_damped_unless_the_timescale_is_given():
    x = simulate.switching_var([[0.9], [-0.9]] * 20, [300] * 40).samples
    assert len(onsets(x)) < 20 < 35 < len(onsets(x, 1.2))


def test_after_such_a_run_it_is_soon_as_quick_as_before():
    x = simulate.switching_var([[0.9], [-0.9]] * 11, [300] * 20 + [9000, 1000]).samples
    last = regimes(x)[-1]
    assert abs(last.index - 15_000) < 40 and last.detected_index - last.index < 400


@pytest.mark.parametrize("modulus", [0.9, 0.99])
def test_a_larger_budget_fires_more_on_steady_data_and_is_not_overspent(modulus):
    x, hours, rates = steady(200_000, modulus=modulus), 180_000 / RATE / 3600, []
    for budget in (10, 60, 300):
        events = regimes(x, baseline=80.0, false_alarms_per_hour=budget)
        assert all(event.score > event.threshold for event in events)
        rates.append(sum(event.detected_index >= 20_000 for event in events) / hours)
        assert rates[-1] < 2 * budget
    assert rates[0] < rates[1] < rates[2]


def test_a_strict_budget_still_finds_clear_changes_and_says_what_it_promises():
    couplings = [simulate.rotation(0.9, angle) for angle in (0.4, 1.2)] * 4
    signal = simulate.switching_var(couplings, [8000, 14_000] + [5000] * 6)
    events = feed(RegimeDetector(RATE, baseline=80.0), signal.samples)
    found = [event.index for event in of_kind(events, "regime")]
    np.testing.assert_allclose(found, signal.changes, atol=100)  # The first is in the baseline.
    status = of_kind(events, "status")[0]
    assert (status.state, status.index) == ("regimes calibrated", 20_000)
    assert "an hour on such data (95% interval)" in status.message


def test_an_earlier_recording_is_a_baseline_and_a_short_one_goes_on_in_the_stream():
    x = changing(3000, 1000)
    for length, at in ((20_000, 0), (500, 1556)):
        earlier = steady(length, x.shape[1], seed=5)
        status, event = feed(RegimeDetector(RATE, baseline=earlier), x)
        assert (status.state, status.index) == ("regimes calibrated", at)
        assert abs(event.index - 3000) < 60


def test_with_a_budget_any_chunking_gives_the_same_events():
    x, options = changing(5000, 2000), {"baseline": 10.0, "false_alarms_per_hour": 600}
    x[[700, 2499, 4000]] = np.nan
    whole = feed(RegimeDetector(RATE, **options), x)
    assert len(of_kind(whole, "regime")) > 1
    for cuts in (range(0, 7000, 37), range(2000, 6000)):
        assert feed(RegimeDetector(RATE, **options), x, cuts) == whole


def test_a_pipeline_calibrates_it_only_when_given_a_budget():
    for budget in ({}, {"false_alarms_per_hour": 60}):
        events, options = [], {"test": "analytic", "regimes": True, "baseline": 10.0, **budget}
        with Pipeline(None, [CallbackSink(events.append)], **options) as pipeline:
            pipeline.process(read_recordings(steady(3000), rate=RATE))
        assert ("regimes calibrated" in states(events)) == bool(budget)
    with pytest.raises(InputError, match="needs a baseline"):
        RegimeDetector(RATE, false_alarms_per_hour=60)


def test_the_benchmark_of_the_rules_replays_the_alarm_itself():
    x = simulate.switching_var([[0.8], [-0.3]] * 5, [400, 900] * 5).samples
    settings = [regime_rules.SHIPPED._replace(threshold=0.1), regime_rules.SHIPPED]
    eager, shipped = regime_rules.events(Labelled("", x, RATE, []), settings)
    assert eager != shipped == [(event.index, event.detected_index) for event in regimes(x)] != []


def test_the_user_is_told_when_it_cannot_do_as_asked():
    assert states(feed(RegimeDetector(RATE), steady(300))) == ["never armed"]
    assert states(feed(RegimeDetector(10.0, 1.0), steady(300))) == ["timescale"]


def test_after_a_flush_it_starts_afresh():
    detector, x = RegimeDetector(RATE), changing(2000, 1001)
    first, second = feed(detector, x), feed(detector, x)
    assert [event.index + 3001 for event in first] == [event.index for event in second] != []


@settings(max_examples=15)
@given(
    st.integers(0, 100), st.lists(st.integers(0, 3000), max_size=40), st.sampled_from([None, 3.0])
)
def test_any_chunking_gives_the_same_events(seed, cuts, timescale):
    x = changing(1800, 1200, seed=seed)[:, : 2 + seed % 3]
    x[np.random.default_rng(seed).integers(3000, size=5)] = np.nan
    times = np.cumsum(np.random.default_rng(seed).uniform(0.003, 0.005, 3000))
    whole = feed(RegimeDetector(RATE, timescale), x, times=times)
    assert of_kind(whole, "regime")
    assert feed(RegimeDetector(RATE, timescale), x, cuts, times) == whole
    assert feed(RegimeDetector(RATE, timescale), x, range(1700 + seed, 2800), times) == whole


def test_memory_is_bounded_and_state_survives_pickling():
    x, running = changing(30_000, 600), RegimeDetector(RATE)
    running.update(x[:1000])
    size = len(pickle.dumps(running))
    running.update(x[1000:29_990])
    running.update(x[29_990])
    assert len(pickle.dumps(running)) < size + 1000
    assert feed(pickle.loads(pickle.dumps(running)), x[29_991:]) == regimes(x) != []


@pytest.mark.parametrize(
    ("timescale", "channels", "cause"),
    [(0, 2, "above 0"), ("10", 2, "timescale"), (1e8, 2, "in seconds"), (None, 257, "up to 256")],
)
def test_bad_settings_are_named(timescale, channels, cause):
    with pytest.raises(InputError, match=cause):
        RegimeDetector(RATE, timescale).update(np.zeros((1, channels)))
