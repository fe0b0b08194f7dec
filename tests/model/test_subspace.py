import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from streamlls import InputError, offline


def noisy(n, growth, angle, channels=1, noise=1.0, seed=0):
    """One mode of known exponent, seen through sensors with this much noise beside it."""
    random = np.random.default_rng(seed)
    drive = random.normal(size=(n + 2000, 2)) @ [1, 1j]
    mode = lfilter([1], [1, -np.exp(growth + 1j * angle)], drive)[2000:]
    clean = np.outer(mode, np.exp(2j * np.pi * random.random(channels))).real
    return clean + noise * clean.std() * random.normal(size=clean.shape)


def best(table):
    return table.loc[(table.growth_rate - 3 * table.error).idxmax()]


@pytest.mark.parametrize(
    ("n", "growth", "angle", "channels"),
    [
        (2000, -0.02, 0.25, 1),
        (2000, -0.02, 0.25, 8),
        (20_000, -0.001, 0.01, 1),
        (600, -0.2, np.pi, 1),
    ],
)
def test_noise_biases_least_squares_but_not_the_estimate_or_its_error(n, growth, angle, channels):
    found = [best(offline.modes(noisy(n, growth, angle, channels, seed=k))) for k in range(30)]
    rates, errors, hertz, paper = np.array([row.iloc[:4] for row in found], float).T
    assert np.median(rates) == pytest.approx(growth, rel=0.2)
    assert np.median(hertz) == pytest.approx(angle / (2 * np.pi), rel=0.03)
    assert np.mean(np.abs(rates - growth) < 2 * errors) >= 0.85
    assert np.median(errors) < 2 * rates.std()
    assert np.median(paper) < 3 * growth and np.mean([row.disagree for row in found]) > 0.8


def test_without_sensor_noise_the_two_agree():
    tables = [offline.modes(noisy(2000, -0.02, 0.25, 2, 0.0, k)) for k in range(20)]
    assert not any(best(table).disagree for table in tables)


def test_two_rhythms_in_one_channel_and_one_that_grows():
    steps = np.arange(6000)
    growing = 3 * np.exp(0.0005 * steps) * np.sin(1.3 * steps)
    table = offline.modes(noisy(6000, -0.01, 0.3)[:, 0] + growing, rate=1000.0)
    assert table.frequency[:2].tolist() == pytest.approx([206.9, 47.7], abs=1)
    assert table.growth_rate[:2].tolist() == pytest.approx([0.5, -10], rel=0.3)


def test_white_noise_has_no_mode():
    random = np.random.default_rng(0)
    assert sum(len(offline.modes(random.normal(size=(1000, d)))) for d in (1, 4, 30) * 10) <= 1


@settings(max_examples=15)
@given(st.integers(0, 99), st.floats(-12, 12), st.floats(-1e4, 1e4))
def test_units_offsets_and_idle_channels_change_nothing(seed, power, offset):
    x = noisy(1000, -0.02, 0.25, 2, seed=seed)
    awkward = np.column_stack([(x + offset) * [10**power, 1], np.ones(1000), x[:, 0]])
    expected, found = best(offline.modes(x)), best(offline.modes(awkward))
    assert found.iloc[:3].tolist() == pytest.approx(expected.iloc[:3].tolist(), rel=1e-4)


def test_gaps_and_what_is_too_little():
    x = noisy(20_000, -0.02, 0.25)
    x[::40] = np.nan
    assert best(offline.modes(x)).growth_rate == pytest.approx(-0.02, rel=0.3)
    for nothing in (np.empty((0, 2)), np.ones((500, 2)), np.full(500, np.nan), x[:20]):
        assert offline.modes(nothing).empty
    with pytest.raises(InputError, match="order"):
        offline.modes(x, order=0)
