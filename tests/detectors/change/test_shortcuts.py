"""The change alarm's shortcuts, beside the plain computations that they stand for."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import eigh
from threadpoolctl import threadpool_info, threadpool_limits

from streamlls import ChangeDetector
from streamlls._detectors.change import largest_root
from tests.signals import steady


@pytest.mark.parametrize("order", [1, 2])
def test_the_running_factor_is_that_of_the_rows_as_channels_come_alive(order):
    x = steady(900, 6) + 50.0
    x[:401, 1], x[:603, 4] = 3.0, x[:603, 0] - x[:603, 2]
    detector, widths = ChangeDetector(1.0, 1e-9, order=order), []
    detector._prepare(6)
    detector._calibrator.thresholds = [np.inf]
    for index, sample in enumerate(x):
        detector.update(sample)
        if index > 100:
            scan = detector._scan
            widths.append(scan.used[2, 0])
            kept = scan.used[0, : 1 + (order + 1) * widths[-1]]
            rows = np.insert(detector._rows[: detector._count] - scan.origin, 0, 1.0, axis=1)
            factor = np.triu(scan.grams[len(scan.splits) + 1, : len(kept), : len(kept)])
            expected = np.linalg.qr(rows[:, kept], mode="r")
            np.testing.assert_allclose(np.abs(factor), np.abs(expected), rtol=1e-6, atol=1e-6)
    # A channel counts once its oldest lag has varied, and the newer ones apart from that.
    assert (np.flatnonzero(np.diff(widths)) + 102).tolist() == [401 + order, 603 + order]


@given(st.floats(0, 40), st.integers(1, 128), st.integers(200, 30_000), st.integers(2, 8000))
def test_no_root_below_the_least_scores_higher(wanted, d, error, new):
    root = largest_root.least_root(wanted, d, error, new)
    assert largest_root.score(root * (1 - 1e-9), d, error, new) <= wanted


@pytest.mark.parametrize("swelling", [1.0, 1.3])
def test_a_root_is_passed_over_only_if_it_scores_too_low(swelling):
    random, scores = np.random.default_rng(0), []
    for gain in np.linspace(1.0, 1.8, 40):
        old, new = random.normal(size=(2000, 20)), swelling * random.normal(size=(200, 20))
        new[:, 0] *= gain
        noise, more = old.T @ old, new.T @ new
        roots = eigh(more, noise, eigvals_only=True)
        swollen = max(1.0, roots.mean() * (2000 - 21) / 200)
        scores.append(expected := largest_root.score(roots[-1] / swollen, 20, 2000, 200))
        found = largest_root._score_of(np.tril(noise + more), np.tril(noise), 2000, 200, 4.0)
        assert found == pytest.approx(expected) or (found == 0 and expected <= 4)
    assert 10 < np.sum(np.array(scores) > 4) < 30


def test_wide_alarms_in_several_threads_leave_blas_as_it_was():
    x = steady(1500, 20)
    with threadpool_limits(2, "blas"), ThreadPoolExecutor(4) as pool:
        before = [library["num_threads"] for library in threadpool_info()]
        list(pool.map(lambda _: ChangeDetector(250.0).update(x), range(8)))
        assert [library["num_threads"] for library in threadpool_info()] == before
