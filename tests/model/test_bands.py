import numpy as np
import pytest
from scipy import signal

from streamlls._model.bands import Bands, Bank

BANDS = Bands.for_episodes(160, 200.0)
NOISE = np.random.default_rng(0).normal(size=(6000, 3))


def frames(samples):
    return map(np.concatenate, zip(*Bank(BANDS, samples.shape[1]).frames(samples), strict=True))


def running_mean(values, length):
    means = [values[0]]
    for count, value in enumerate(values[1:], 2):
        means.append(means[-1] + (value - means[-1]) / min(count, length))
    return np.array(means)


def test_features_are_the_plain_restatement():
    x = NOISE - NOISE[0]
    x[1] = 1.0  # So that every channel moves from its second sample on.
    edges = zip(BANDS.edges, BANDS.edges[1:], strict=False)
    filtered = [signal.lfilter(*signal.butter(1, band, "band", fs=1), x, axis=0) for band in edges]
    power = (np.stack(filtered, -1) ** 2).reshape(600, 10, 3, -1).mean(axis=1)
    background, expected = running_mean(np.sqrt(running_mean(power, 4)), 240) ** 2, []
    for length in (4, 16):
        smooth = running_mean(power, length) + 1e-4 * background
        rise = np.log(smooth / background)
        share = np.log(smooth / smooth.sum(axis=-1, keepdims=True))
        expected += [share, rise, rise - rise.mean(axis=-1, keepdims=True)]
    rows, found = frames(x)
    assert rows.tolist() == list(range(9, 6000, 10)) and np.isnan(found[:15]).all()
    np.testing.assert_allclose(found[15:, 1:], np.stack(expected, 2)[15:], atol=1e-4)
    np.testing.assert_allclose(found[15:, 0], found[15:, 1:].mean(axis=1), atol=1e-4)
    assert BANDS.edges[[0, -1]] * 200 == pytest.approx([2**1.5, 2**6.5])


def test_gains_and_offsets_change_nothing():
    (_, plain), (_, scaled) = frames(NOISE), frames(NOISE * [1e-9, -3, 1e9] + [0, 4000, 1e9])
    np.testing.assert_allclose(scaled, plain, atol=1e-4)


def test_a_flat_channel_drops_out_of_the_mean():
    x = NOISE.copy()
    x[2000:, 2] = 7.0
    (_, found), (_, others) = frames(x), frames(NOISE[:, :2])
    np.testing.assert_allclose(found[220:, 0], others[220:, 0], atol=1e-5)
    np.testing.assert_array_equal(found[220:, 3], found[220:, 0])
