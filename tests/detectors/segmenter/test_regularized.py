import json

import numpy as np
import pytest

from streamlls import Segmenter, offline, simulate
from tests import paper
from tests.signals import feed, of_kind, states, steady


def population(latent, noise, channels=240, seed=0):
    random = np.random.default_rng(seed)
    mixing = random.normal(size=(latent.shape[1], channels))
    return latent @ mixing + noise * random.normal(size=(len(latent), channels)) + 100


def components(window, count):
    centred = window - window.mean(axis=0)
    return centred @ np.linalg.svd(centred, full_matrices=False)[2][:count].T


def test_windows_are_those_of_the_test_on_the_large_windows_components():
    x = population(steady(600, 2), 1e-6, channels=50)
    expected = paper.windows(
        x, 10, lambda window, small: paper.wilks_p_value(components(window, 2), small) <= 0.025
    )
    segments = offline.segment(x, recheck=False, regularize=True, test="analytic")
    assert [(part.start, part.stop, part.reason) for part in segments] == expected


@pytest.mark.slow
@pytest.mark.parametrize("test", ["monte-carlo", "analytic"])
@pytest.mark.parametrize(("modes", "noise"), [(4, 1.0), (6, 1e-3)])
def test_real_size_is_at_most_twice_alpha(test, modes, noise):
    x = population(steady(9000, modes), noise, channels=60)
    segments = offline.segment(x, recheck=False, regularize=True, test=test)
    ladder = paper.ladder(10)
    tests = sum(np.searchsorted(ladder[:-1], part.stop - part.start, "right") for part in segments)
    assert 0.0125 < sum(part.reason == "break" for part in segments) / tests <= 0.05


def test_models_map_back_to_the_channels_without_phantom_eigenvalues():
    latent = simulate.switching_var([simulate.rotation(0.99, 0.4)], [90]).samples
    x = population(latent, 1e-7)
    segmenter = Segmenter(regularize=True, test="analytic", alpha=1e-12)
    segmenter.update(x)
    model, expected = segmenter.model, np.linalg.eigvals(paper.fit(latent)[0][1:])
    np.testing.assert_allclose(np.sort(np.exp(model.eigenvalues())), np.sort(expected), atol=1e-5)
    assert (model.rank, model.coupling.shape, model.modes().shape) == (2, (240, 240), (240, 2))
    errors = x[1:] - model.intercept - x[:-1] @ model.coupling.T
    np.testing.assert_allclose(model.residuals(x), errors, atol=1e-8)
    np.testing.assert_allclose(errors.T @ errors / 89, model.noise_cov, atol=1e-5)
    np.testing.assert_allclose(model.predict(x[:1])[0], x[1] - errors[0], atol=1e-8)
    assert np.linalg.matrix_rank(model.continuous_coupling) == 2
    assert len(json.dumps(model.to_dict())) < 20_000


def test_the_condition_threshold_sets_the_rank():
    x = population(steady(103, 4) * [1, 1, 1e-2, 1e-2], 1e-9, channels=30)
    options = {"regularize": True, "test": "analytic", "alpha": 1e-12}
    assert offline.segment(x, **options)[0].model.rank == 4
    assert offline.segment(x, max_condition=100, **options)[0].model.rank == 2


def test_flat_data_are_reported():
    events = feed(Segmenter(regularize=True), np.full((250, 30), 0.1))
    assert states(events) == ["tests skipped"]
    assert [len(part.model.eigenvalues()) for part in of_kind(events, "segment")] == [0, 0, 0]
