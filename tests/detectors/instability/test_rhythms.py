"""Growth under sensor noise, what is no instability, the baseline and the running value."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamlls import InputError, InstabilityTrigger, Pipeline, read_log, simulate
from streamlls._preprocess.filters import shaping
from streamlls.adapters import CallbackSink, read_recordings
from streamlls.adapters.river import InstabilityDrift
from tests.signals import feed, of_kind, states, steady

RATE = 250.0
TIMES = np.arange(15_000) / RATE


def growing(rate, hertz, growth, seed=0, channels=1, most=np.inf):
    """Unit noise, and in its first channel a rhythm that sets off from 0.05; also its size."""
    wait = max(4, 4 / growth)
    times = np.arange(round(rate * (wait + 8 / growth))) / rate
    size = np.minimum(0.05 * np.exp(growth * np.maximum(times - wait, 0)), most)
    samples = np.random.default_rng(seed).normal(size=(len(times), channels))
    samples[:, 0] += size * np.sin(2 * np.pi * hertz * times)
    return samples, size


def fired(samples, rate=RATE, **options):
    return of_kind(feed(InstabilityTrigger(rate, **options), samples), "unstable")


def wave(hertz):
    return np.sin(2 * np.pi * hertz * TIMES)


@pytest.mark.parametrize(
    ("rate", "hertz", "growth", "channels"),
    [(250, 10, 1.2, 1), (250, 10, 1.2, 8), (10_000, 10, 2, 1), (250, 40, 0.1, 1), (30, 2, 0.2, 1)],
)
def test_a_rhythm_is_found_soon_after_it_leaves_the_noise(rate, hertz, growth, channels):
    for seed in range(3):
        samples, size = growing(rate, hertz, growth, seed, channels)
        (event,) = fired(samples, rate)
        assert 0.1 < size[event.detected_index] < 8 and event.channels[0] == 0
        assert event.frequency == pytest.approx(hertz, rel=0.05)
        assert event.growth_rate == pytest.approx(growth, rel=0.5) and event.bound < growth


def test_it_is_stable_once_the_rhythm_has_saturated_and_fires_for_the_next():
    first, size = growing(1000, 40, 1.0, most=3.0)
    x = np.vstack([first, growing(1000, 40, 1.0, 1)[0]])
    on, off, again = of_kind(feed(InstabilityTrigger(1000), x), "unstable", "stable")
    assert size[on.detected_index] < 3 == size[off.detected_index]
    assert (again.kind, again.detected_index > len(first) + 4000) == ("unstable", True)


def test_the_band_and_the_rate_apply_to_rhythms():
    x = growing(1000, 40, 1.0)[0]
    assert fired(x, 1000, frequency_band=(30, 50)) and fired(x, 1000, growth_rate=0.5)
    assert fired(x, 1000, frequency_band=(60, 400)) == fired(x, 1000, growth_rate=1.5) == []


def test_lost_packets_do_not_hide_a_rhythm():
    x, size = growing(1000, 40, 1.0)
    x[np.arange(len(x)) % 500 < 40] = np.nan
    (event,) = fired(x, 1000)
    assert size[event.detected_index] < 4


@pytest.mark.parametrize(
    "shape",
    [
        pytest.param(20 * wave(50), id="hum"),
        pytest.param(20 * wave(50) * (TIMES > 30), id="hum comes on"),
        pytest.param(20 * wave(10) * (1 + TIMES / 400), id="saturated"),
        pytest.param(20 * (wave(10) + wave(10.3)), id="beats"),
        pytest.param(30 * wave(5 + 0.2 * TIMES), id="glide"),
        pytest.param(3 * TIMES + 0.05 * TIMES**2, id="drift"),
        pytest.param(60 * np.sin(np.pi * TIMES / 0.3) ** 2 * (TIMES % 12 > 11.7), id="blinks"),
    ],
)
def test_what_is_no_instability(shape):
    for channels in (1, 4):
        assert fired(steady(len(TIMES), channels, modulus=0.5) + shape[:, None]) == []


@pytest.mark.parametrize("order", [1, 3])
def test_a_narrow_band_swells_and_rings_without_firing(order):
    x = steady(30_000, 2, modulus=0.98)
    x[5000::5000] += 1000
    assert fired(shaping(RATE, None, (8, 12))(x), order=order) == []


def test_a_mode_that_does_not_turn_still_fires():
    for multiplier, within in ((1.2, 40), (1.02, 300), (1.002, 3000)):
        x = simulate.switching_var([[0.9], [multiplier]], [2000, within]).samples
        assert fired(x)[0].detected_index > 2000


def test_an_approach_is_seen_through_sensor_noise():
    couplings = [simulate.rotation(modulus, 0.25) for modulus in (0.9, 0.992)]
    for seed in range(3):
        x = simulate.switching_var(couplings, [4000, 3000], seed=seed).samples[:, :1]
        first = fired(x + 4 * steady(7000, 1, seed + 9, modulus=0), growth_rate=-10.0)[0]
        assert first.detected_index > 4000 and first.bound > -10 and abs(first.frequency - 10) < 2


def spindles():
    """A swell of 12 Hz and of any size every 4 s, and at the end a real instability."""
    sizes = np.random.default_rng(0).uniform(0, 12, 15).repeat(1000)
    swells = sizes * np.exp(-(((TIMES % 4 - 2) / 0.6) ** 2)) * wave(12)
    return np.vstack(
        [steady(len(TIMES), 1, modulus=0) + swells[:, None], growing(RATE, 12, 1.2)[0]]
    )


def test_a_baseline_teaches_it_what_is_ordinary():
    x = spindles()
    assert sum(event.detected_time < 60 for event in fired(x)) >= 3
    events = feed(InstabilityTrigger(RATE, baseline=30.0), x)
    assert {"trigger baseline", "trigger armed"} <= set(states(events))
    for found in (of_kind(events, "unstable"), fired(x, baseline=x[:7500])):
        assert [event.detected_time > 64 for event in found] == [True]
    assert len(fired(x, baseline=30.0, false_alarms_per_hour=3000)) > 1


@pytest.mark.filterwarnings("ignore:trigger armed")
def test_the_pipeline_and_river_pass_the_baseline_on():
    x, events = spindles(), []
    (earlier,), sink = (
        read_recordings(x[:7500], rate=RATE),
        CallbackSink(events.append, kinds="unstable"),
    )
    for baseline in (30, earlier):
        with Pipeline(sinks=[sink], test="analytic", growth_rate=0, baseline=baseline) as pipeline:
            pipeline.process(read_recordings(x, rate=RATE))
    assert events == [fired(x, baseline=given, channels=["ch0"])[0] for given in (30, x[:7500])]
    estimator = InstabilityDrift(RATE, baseline=[{"a": value} for value in x[:7500, 0]])
    estimator = pickle.loads(pickle.dumps(estimator))
    for value in x[:3000, 0]:
        estimator.update({"a": value})
        assert not estimator.drift_detected


def test_a_recording_that_ends_in_the_baseline_says_so():
    assert "never armed" in states(feed(InstabilityTrigger(RATE, baseline=30.0), steady(500)))


def test_the_running_value_follows_the_mode_within_its_bounds():
    couplings = [simulate.rotation(np.exp(growth / RATE), 0.25) for growth in (-15, -3)]
    x = simulate.switching_var(couplings, [10_000] * 2).samples[:, :1]
    trigger = InstabilityTrigger(RATE, stability_rate=0.5, stability_window=8)
    assert trigger.stability is None
    values = of_kind(trigger.update(x + 2 * steady(20_000, 1, 5, modulus=0)), "stability")
    assert [value.detected_index for value in values] == [*range(499, 20_000, 500)]
    assert trigger.stability == values[-1]
    for truth, own in ((-15, values[3:20]), (-3, values[23:])):
        assert np.median([value.growth_rate for value in own]) == pytest.approx(truth, rel=0.3)
        assert all(value.bound < truth < value.upper_bound for value in own)
        assert all(abs(value.frequency - 10) < 1.5 for value in own)


def test_the_running_value_is_logged_and_goes_only_to_sinks_that_name_it(tmp_path):
    named, usual = [], []
    sinks = CallbackSink(named.append, kinds="stability"), CallbackSink(usual.append)
    with Pipeline(
        tmp_path / "a.db", sinks, test="analytic", stability_rate=5, decimate=2
    ) as pipeline:
        pipeline.process(read_recordings(steady(2500), rate=RATE))
    (record,) = read_log(tmp_path / "a.db")
    assert [event.detected_index for event in named] == [*range(49, 2500, 50)]
    assert [event.to_json() for event in record.stability] == [event.to_json() for event in named]
    assert len(record.events) == len(usual) and not of_kind(usual, "stability")


@settings(max_examples=8)
@given(st.integers(0, 99), st.lists(st.integers(0, 5300), max_size=40), st.sampled_from([0, -8.0]))
def test_any_chunking_gives_the_same_events(seed, cuts, growth):
    x = np.vstack([growing(RATE, 20, 1.2, seed + k, most=10)[0] for k in (0, 100)])
    x[np.random.default_rng(seed).integers(len(x), size=4)] = np.nan
    options = {"growth_rate": growth, "baseline": 2.0, "stability_rate": 0.3}
    whole, parts = (feed(InstabilityTrigger(RATE, **options), x, at) for at in ([], cuts))
    assert of_kind(whole, "unstable")
    assert [event.to_json() for event in parts] == [event.to_json() for event in whole]


@pytest.mark.parametrize(
    "options",
    [
        {"baseline": 0.1},
        {"baseline": np.zeros((10, 2))},
        {"false_alarms_per_hour": 1},
        {"stability_rate": 0},
        {"stability_window": 0.01},
        {"stability_window": 1e300},
    ],
)
def test_bad_settings_are_named(options):
    with pytest.raises(InputError, match=next(iter(options))):
        InstabilityTrigger(RATE, **options)


def test_fast_growth_in_one_noisy_channel_needs_no_order_and_stays_on_as_it_runs_away():
    for seed in range(5):
        couplings = [simulate.rotation(modulus, 0.25) for modulus in (0.95, 1.02, 0.9)]
        x = simulate.switching_var(couplings, [2000, 1500, 1000], seed=seed).samples[:, :1]
        events = feed(InstabilityTrigger(RATE), x + 2 * steady(4500, 1, seed + 9, modulus=0))
        on, off = of_kind(events, "unstable", "stable")
        assert 2000 < on.detected_index < 2220 and 3500 < off.detected_index < 3900
