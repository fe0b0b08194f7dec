import json
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import squareform

from streamlls import InputError, LinearModel, offline
from streamlls.offline._distance import dissimilarity as _dissimilarity


def plain(windows, order=1):
    """The paper's Equation 5, from least squares on the samples."""

    def cost(*parts):
        lags = [
            [1.0, *part[t - order : t].ravel()] for part in parts for t in range(order, len(part))
        ]
        ahead = np.vstack([part[order:] for part in parts])
        errors = ahead - lags @ np.linalg.lstsq(lags, ahead)[0]
        return len(errors) / 2 * np.linalg.slogdet(errors.T @ errors / len(errors))[1]

    return np.array([cost(a, b) - cost(a) - cost(b) for a, b in combinations(windows, 2)])


def walks(seed, count, channels, order=1):
    random = np.random.default_rng(seed)
    lengths = (order + 1) * (channels + 1) + random.integers(3, 40, count)
    return [random.normal(size=(n, channels)).cumsum(axis=0) for n in lengths]


def of(windows, order=1):
    return offline.dissimilarity([LinearModel.fit(window, order=order) for window in windows])


def test_the_authors_values(data, worms):
    reference = json.loads((data / "costa2019" / "reference.json").read_text())
    found = of([worms[m["worm"]][m["start"] : m["stop"]] for m in reference["models"]])
    np.testing.assert_allclose(found, reference["dissimilarities"], atol=0.2)


@given(st.integers(0, 999), st.integers(2, 11), st.integers(1, 7), st.integers(1, 3))
def test_equals_a_plain_restatement(seed, count, channels, order):
    windows = walks(seed, count, channels, order)
    np.testing.assert_allclose(of(windows, order), plain(windows, order), rtol=1e-6, atol=1e-6)


def test_many_channels_do_not_overflow():
    windows = walks(0, 3, 70)
    np.testing.assert_allclose(of(windows), plain(windows), rtol=1e-6)


@given(st.integers(0, 999), st.integers(1, 5))
def test_symmetric_non_negative_and_free_of_coordinates(seed, channels):
    windows, random = walks(seed, 6, channels), np.random.default_rng(seed)
    found = of([*windows, windows[0]])
    assert found.min() >= 0
    assert squareform(found)[0, -1] < 1e-9
    np.testing.assert_allclose(squareform(of(windows[::-1]))[::-1, ::-1], squareform(found)[:6, :6])
    turn = np.linalg.qr(random.normal(size=(channels, channels)))[0]
    mix = random.uniform(0.2, 5, (channels, 1)) * turn * 10.0 ** random.integers(-9, 9, channels)
    moved = [(window + 1e6) @ mix for window in windows]
    np.testing.assert_allclose(of(moved), of(windows), rtol=1e-5)


def test_flat_and_dependent_channels_add_nothing():
    windows = [np.vstack([window, window[::-1] * 1.1]) for window in walks(1, 6, 3)]
    padded = [np.c_[w, np.full(len(w), 0.1 * i), -w.sum(axis=1)] for i, w in enumerate(windows)]
    np.testing.assert_allclose(of(padded), plain(windows), rtol=1e-6)


def test_recordings_far_apart_keep_their_own_detail():
    near, far = walks(2, 3, 2), walks(3, 3, 2)
    found = squareform(of([*near, *(window + 1e7 for window in far)]))
    np.testing.assert_allclose(squareform(found[:3, :3]), plain(near), rtol=1e-6)
    np.testing.assert_allclose(squareform(found[3:, 3:]), plain(far), rtol=1e-6)
    np.testing.assert_allclose(found[0, 3], plain([near[0], far[0] + 1e7]), rtol=1e-4)


def test_a_wild_window_leaves_the_others_alone():
    windows = walks(4, 9, 3)
    windows[-1][5] = 1e9
    found = squareform(of(windows))
    assert np.isfinite(found).all()
    np.testing.assert_allclose(squareform(found[:8, :8]), plain(windows[:8]), rtol=1e-6)


def test_segments_without_a_usable_model_have_nan(tiles):
    windows = walks(5, 2, 2)
    a, b, flat = map(LinearModel.fit, [*windows, np.ones((20, 2))])
    found = squareform(offline.dissimilarity([*tiles([(0, 3)]), a, flat, b]), checks=False)
    assert found[1, 3] == pytest.approx(plain(windows)[0])
    assert np.isnan(found).sum() == 10
    assert offline.dissimilarity([]).shape == offline.dissimilarity([a]).shape == (0,)


def test_tiles_do_not_change_a_bit(monkeypatch):
    windows = walks(6, 75, 2)
    whole = of(windows)
    monkeypatch.setattr(_dissimilarity, "_LARGEST_TILE", 16)
    np.testing.assert_array_equal(of(windows), whole)


@pytest.mark.parametrize(
    ("channels", "options", "cause"),
    [(3, {}, "2 and of 3 channels"), (2, {"rate": 2.0}, "2 Hz"), (2, {"order": 2}, "order 2")],
)
def test_unlike_models_are_refused(channels, options, cause):
    other = LinearModel.fit(walks(0, 1, channels, 2)[0], **options)
    with pytest.raises(InputError, match=cause):
        offline.dissimilarity([LinearModel.fit(walks(0, 1, 2)[0]), other])


def test_a_matrix_beyond_memory_is_refused_at_once():
    with pytest.raises(InputError, match=r"offline\.cluster"):
        offline.dissimilarity([None] * 2_000_000)
