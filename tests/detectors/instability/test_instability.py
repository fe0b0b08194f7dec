import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from streamlls import InputError, InstabilityTrigger, simulate
from streamlls._detectors.instability.modes import window_modes
from streamlls._detectors.instability.noise_colour import Colour
from streamlls._detectors.instability.window_sums import new_blocks
from streamlls._model.moments import lagged
from tests import paper
from tests.signals import feed, of_kind, states, steady

RATE = 250.0
ANGLES = 2 * np.pi * np.array([10, 30]) / RATE


def episodes(moduli, lengths, seed=0):
    """A 10 Hz mode in channels 0 and 1 that takes each modulus in turn, and a calm 30 Hz one."""
    couplings = [simulate.rotation([modulus, 0.9], ANGLES) for modulus in moduli]
    return simulate.switching_var(couplings, lengths, seed=seed).samples


def switches(samples, **options):
    return of_kind(feed(InstabilityTrigger(RATE, **options), samples), "unstable", "stable")


def multipliers(coefficients, order):
    d = coefficients.shape[1]
    companion = np.vstack([coefficients[1:].T, np.eye(d * (order - 1), d * order)])
    return np.linalg.eigvals(companion)


@pytest.mark.parametrize("order", [1, 2])
def test_modes_and_errors_match_a_numerical_delta_method(order):
    x = steady(100 + order, 3) @ np.random.default_rng(0).normal(size=(3, 3)) + 50
    rows = np.vstack([np.zeros((100, 3 * order + 3)), lagged(x, order)[:, 1:]])
    modes = window_modes(rows, 3, np.array([[200, 100]]), 1e-9)[0][0]

    (coefficients, noise), regressors = paper.fit(x, order), paper.design(x, order)[0]
    spread = np.kron(np.linalg.inv(regressors.T @ regressors), noise * 100 / modes.freedom)
    for multiplier, error in zip(modes.multipliers, modes.errors, strict=True):
        gradient = []
        for nudge in 1e-7 * np.eye(coefficients.size):
            moved = multipliers(coefficients + nudge.reshape(coefficients.shape), order)
            gradient.append(
                (abs(moved[np.abs(moved - multiplier).argmin()]) - abs(multiplier)) / 1e-7
            )
        assert error == pytest.approx(np.sqrt(gradient @ spread @ gradient), rel=1e-3)


def test_screening_of_many_channels_passes_them_too():
    rows = lagged(steady(3000, 20, modulus=0.995), 1)[:, 1:]
    windows = np.column_stack([np.arange(300, 3000, 9), np.full(300, 300)])
    everything, screened = (window_modes(rows, 20, windows, radius)[0] for radius in (1e-9, 1.0))
    beyond = {at for at, modes in everything.items() if np.abs(modes.multipliers).max() > 1}
    assert beyond and beyond <= set(screened) and len(screened) < 250


def test_screening_passes_every_window_with_a_mode_beyond_the_radius():
    rows = lagged(steady(3000, modulus=0.98), 1)[:, 1:]
    windows = np.column_stack([np.arange(25, 3000, 5), np.full(595, 25)])
    everything, screened = (window_modes(rows, 4, windows, radius)[0] for radius in (1e-9, 1.0))
    beyond = {at for at, modes in everything.items() if np.abs(modes.multipliers).max() > 1}
    assert 20 < len(beyond) <= len(screened) < 300
    assert beyond <= set(screened)


@pytest.mark.parametrize(("channels", "order"), [(3, 2), (20, 1)])
@pytest.mark.parametrize("trouble", ["none", "shrinks", "spike", "flat"])
def test_windows_from_kept_blocks_are_those_summed_afresh(channels, order, trouble):
    x = steady(3000, channels) + 100
    if trouble == "shrinks":
        x[:1000] *= 1e9
    x[1199, 0] += 1e4 * (trouble == "spike")  # The last row of a block, at order 1.
    x[:, 1] = 0.1 if trouble == "flat" else x[:, 1]
    rows, lengths = lagged(x, order)[:, 1:].copy(), np.array([245, 490])
    blocks = new_blocks(lengths, rows.shape[1])
    for stop in range(1520, 2000, 40):
        dropped, windows = stop - 600, np.array([[600, 245], [600, 490]])
        kept = window_modes(rows[dropped:], channels, windows, 1e-9, blocks, dropped)
        fresh = window_modes(rows[dropped:], channels, windows, 1e-9)
        assert kept[1] == fresh[1] and len(kept[1]) == channels - (trouble == "flat")
        for at in (0, 1):
            ours, plain = (np.sort(np.abs(one[0][at].multipliers)) for one in (kept, fresh))
            np.testing.assert_allclose(ours, plain, rtol=1e-7)
    assert (blocks.stops > 0).all()


def test_it_switches_on_and_off_once_and_describes_the_mode():
    for seed in range(10):
        x = episodes([0.9, 1.02, 0.9], [800, 300, 900], seed)
        on, off = switches(x, channels=["a", "b", "c", "d"])
        assert (on.kind, off.kind) == ("unstable", "stable")
        assert 800 < on.detected_index < 1100 < off.detected_index < 1200
        assert 0 < on.bound < on.growth_rate
        assert on.frequency == pytest.approx(10, abs=1.5)
        assert set(on.channel_names[:2]) == {"a", "b"}
        assert sum(on.weights) >= 0.9
        assert (on.detected_time, off.growth_rate <= 0) == (on.detected_index / RATE, True)


@pytest.mark.slow
@pytest.mark.parametrize("channels", [2, 4, 8])
def test_a_barely_stable_system_seldom_fires(channels):
    assert len(of_kind(switches(steady(100_000, channels, modulus=0.98)), "unstable")) <= 2


def low_passed(samples, edge):
    return signal.sosfilt(signal.butter(2, edge, fs=RATE, output="sos"), samples, axis=0)


@pytest.mark.slow
@pytest.mark.parametrize("edge", [10, 40])
def test_filtered_noise_is_no_growth_and_the_user_is_told(edge):
    slow = signal.lfilter([1], [1, -0.95], steady(30_000, modulus=0), axis=0)
    events = feed(InstabilityTrigger(RATE), low_passed(slow, edge))
    assert (of_kind(events, "unstable"), states(events)) == ([], ["coloured noise"])


def test_growth_is_still_caught_after_a_low_pass():
    for seed in range(5):
        first = switches(low_passed(episodes([0.9, 1.02], [1000, 300], seed), 40))[0]
        assert first.detected_index > 1000 and first.frequency == pytest.approx(10, abs=1.5)


def test_a_distorted_episode_does_not_delay_the_next():
    phase = ANGLES[0] * np.arange(1500)[:, None] + [0, np.pi / 2]
    for seed in range(5):
        clipped = np.clip(100 * np.cos(phase), -70, 70) + steady(1500, 2, seed, modulus=0)
        later, trigger = episodes([0.9, 1.02], [150, 300], seed)[:, :2], InstabilityTrigger(RATE)
        trigger.update(clipped)
        delay = of_kind(trigger.update(later), "unstable")[0].detected_index - 1500
        assert delay <= switches(later)[0].detected_index + 25


def test_hum_outside_the_band_is_not_held_against_a_mode():
    hum = 10 * np.cos(2 * np.pi * 50 / RATE * np.arange(1500))[:, None] * [1, 0.7]
    for seed in range(5):
        x = episodes([0.95, 1.02], [1000, 500], seed)[:, :2] + hum
        first = switches(x, frequency_band=(5, 15))[0]
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(Colour, "at", lambda *_: np.ones(2))
            assert first == switches(x, frequency_band=(5, 15))[0]


@pytest.mark.parametrize("channels", [2, 8])
@pytest.mark.parametrize("fault", ["held", "one held", "late start", "burst"])
def test_a_dropout_or_a_burst_seldom_fires(fault, channels):
    fired = 0
    for seed in range(40):
        x, at = steady(600, channels, seed), 400 + seed
        if fault == "burst":
            x[at : at + 50] += 20 * steady(50, channels, seed + 100, modulus=0)
        elif fault == "late start":
            x[:at] = 0
        else:
            which = 0 if fault == "one held" else slice(None)
            x[at : at + 50, which] = x[at - 1, which]
        fired += bool(switches(x))
    assert fired <= 2


@pytest.mark.parametrize("modulus", [1.5, 6.0])
def test_explosive_growth_is_no_burst(modulus):
    assert 300 < switches(episodes([0.9, modulus], [300, 30]))[0].detected_index < 315


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("growth_rate", [0.0, -5.0])
@pytest.mark.parametrize("size", [1e-150, 1.0, 1e90])
@pytest.mark.parametrize("flat", [60, 1000])
def test_growth_after_a_flat_line_fires_without_a_warning(flat, size, growth_rate):
    """A flat past has no ordinary range to divide by."""
    steps = np.arange(400)
    x = np.r_[np.zeros(flat), size * 1.02**steps * np.cos(0.6 * steps)][:, None]
    assert switches(x, growth_rate=growth_rate, stability_rate=1)[0].detected_index > flat


@pytest.mark.slow
def test_sharp_waves_in_smooth_oversampled_eeg_are_no_growing_rhythm(data):
    """A few milliseconds of such a signal are fitted well by one cycle of a fast-growing mode."""
    with np.load(data / "rodent_onsets" / "onsets.npz") as clips:
        before_the_seizure = clips["251004_003616-103"][:45_000, None]
    assert of_kind(InstabilityTrigger(5000.0).update(before_the_seizure), "unstable") == []


def test_slow_growth_is_caught():
    for seed in range(5):
        first = switches(episodes([0.98, np.exp(0.5 / RATE)], [500, 3000], seed))[0]
        assert (first.kind, round(first.frequency)) == ("unstable", 10)


def test_growth_too_small_to_fire_does_so_once_it_has_lasted_eight_shortest_windows():
    x, fired = episodes([0.9, 1.02], [1000, 700]), []
    for size in (0, 1e30):
        trigger = InstabilityTrigger(RATE)
        trigger._bar = size  # As a baseline sets it.
        fired.append(of_kind(trigger.update(x), "unstable")[0].detected_index)
    assert 8 * 25 <= fired[1] - fired[0] < 12 * 25


def test_it_stays_on_while_a_mode_runs_away():
    x = episodes([0.9, 1.02], [300, 4000]) @ np.random.default_rng(0).normal(size=(4, 4))
    assert np.abs(x).max() > 1e30
    assert [event.kind for event in switches(x)] == ["unstable"]


def test_a_steady_noise_free_rhythm_does_not_fire():
    phase = ANGLES[0] * np.arange(5000)
    assert switches(np.column_stack([np.cos(phase), np.sin(phase)])) == []


def test_one_channel_at_order_two():
    (on,) = switches(episodes([0.9, 1.02], [500, 400])[:, :1], order=2)
    assert on.frequency == pytest.approx(10, abs=1)


def test_a_negative_growth_rate_warns_of_an_approach():
    x = episodes([0.85, 0.97], [1000, 2000])
    assert switches(x) == []
    on = switches(x, growth_rate=-15.0)[0]
    assert on.detected_index > 1000
    assert on.bound > -15


def test_frequency_band():
    x = episodes([0.9, 1.02], [500, 300])
    assert len(switches(x, frequency_band=(8, 12))) == 1
    assert switches(x, frequency_band=(20, 40)) == []


def test_refractory_time_delays_the_next_trigger():
    x = episodes([1.03, 0.8, 1.01], [200, 200, 1200])
    first, second = of_kind(switches(x), "unstable")
    assert second.detected_time - first.detected_time < 4
    first, second = of_kind(switches(x, refractory=4.0), "unstable")
    assert 4 <= second.detected_time - first.detected_time < 4.1


def test_less_hysteresis_releases_sooner():
    x = episodes([1.02, 0.98], [300, 900])
    late, soon = (switches(x, release_confidence=level)[1] for level in (0.5, 0.999))
    assert soon.detected_index < late.detected_index


def test_gaps_units_and_dependent_channels():
    x = episodes([0.9, 1.02], [1000, 300])[:, :2]
    x[::50] = np.nan
    awkward = (np.column_stack([x, x[:, 0], np.ones(1300)]) + 1e6) * [1e-6, 1e3, 1, 1]
    events = feed(InstabilityTrigger(RATE), awkward)
    (expected,), (found,) = switches(x), of_kind(events, "unstable")
    assert found.growth_rate == pytest.approx(expected.growth_rate, rel=1e-4)
    assert (len(of_kind(events, "gap")), states(events)) == (26, ["channels ignored"])


def test_a_long_gap_switches_it_off_so_that_the_next_episode_fires():
    for seed in range(10):
        trigger = InstabilityTrigger(RATE)
        trigger.update(episodes([0.9, 1.002], [500, 3000], seed))
        assert trigger.unstable
        trigger.skip(15_000)
        gap, off, on = trigger.update(episodes([0.9, 1.02], [60, 300], seed + 10))
        assert (gap.kind, off.kind, on.kind) == ("gap", "stable", "unstable")
        assert off.detected_index == gap.stop and np.isnan(off.growth_rate)


def test_a_new_level_after_a_long_gap_is_no_slow_mode():
    x = steady(3000, modulus=0.8)
    x[1500:1550] = np.nan
    x[1550:] += 1000
    assert switches(x, growth_rate=-5.0) == []


@pytest.mark.slow
@given(seed=st.integers(0, 100), cuts=st.lists(st.integers(0, 4200), max_size=40))
def test_any_chunking_gives_the_same_events(seed, cuts):
    x = episodes([0.9, 1.03, 0.8, 1.02, 0.8], [300, 200, 3100, 300, 300], seed)
    x[np.random.default_rng(seed).integers(4200, size=5)] = np.nan
    whole = feed(InstabilityTrigger(RATE), x)
    assert len(of_kind(whole, "unstable")) >= 1
    assert feed(InstabilityTrigger(RATE), x, [*cuts, *range(400, 500)]) == whole


@given(seed=st.integers(0, 100), cuts=st.lists(st.integers(0, 4000), max_size=40))
@settings(max_examples=8)
def test_any_chunking_gives_the_same_events_in_coloured_noise(seed, cuts):
    x = low_passed(episodes([0.98, 1.02], [3700, 300], seed), 30)
    whole = feed(InstabilityTrigger(RATE), x)
    assert of_kind(whole, "unstable") and feed(InstabilityTrigger(RATE), x, cuts) == whole


def test_state_survives_pickling():
    x, trigger = episodes([1.02, 0.9], [300, 300]), InstabilityTrigger(RATE)
    trigger.update(x[:300])
    copy = pickle.loads(pickle.dumps(trigger))
    assert copy.unstable
    assert copy.update(x[300:]) == trigger.update(x[300:])
    assert not copy.unstable


@pytest.mark.parametrize(
    "options",
    [
        {"confidence": 1.0},
        {"release_confidence": 0.9999},
        {"refractory": -1},
        {"growth_rate": np.nan},
        {"frequency_band": (12, 8)},
        {"frequency_band": (200, 300)},
    ],
)
def test_bad_settings_are_named(options):
    with pytest.raises(InputError, match=next(iter(options))):
        InstabilityTrigger(RATE, **options)
