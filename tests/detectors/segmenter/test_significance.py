"""Both tests against the plain restatement of the paper."""

import subprocess
import sys

import numba
import numpy as np
import pytest
from scipy import stats

from streamlls import simulate
from streamlls._base.lanes import LANES, address
from streamlls._detectors.segmenter.analytic import Analytic
from streamlls._detectors.segmenter.early_stop import looks
from streamlls._detectors.segmenter.kernels.noise import STRETCH, pool
from streamlls._detectors.segmenter.kernels.noise import place as _place
from streamlls._detectors.segmenter.monte_carlo import MonteCarlo
from streamlls._detectors.segmenter.window_pair import Pair
from tests import paper
from tests.conftest import ROOT
from tests.signals import steady

# (channels, order, small, large): the smallest windows, odd widths, one new row and several, and
# windows that end before, at and after the kernel's stretches of 32 rows. The last three have
# several panels of variables.
SHAPES = [
    (1, 1, 10, 11),
    (1, 2, 30, 33),
    (2, 1, 70, 77),
    (3, 1, 20, 22),
    (2, 2, 10, 11),
    (3, 2, 24, 26),
    (4, 1, 10, 11),
    (4, 1, 33, 36),
    (4, 2, 15, 16),
    (5, 1, 60, 66),
    (9, 1, 42, 46),
    (3, 3, 66, 72),
    (14, 1, 70, 84),
    (25, 1, 70, 77),
    (24, 2, 110, 150),
]


@numba.njit
def place(seed, row, channels):
    offsets = np.empty(channels, np.int64)
    _place(seed, row // STRETCH, channels, address(offsets, 0))  # Only kernels can call it.
    return offsets


def pair_of(x, small, order=1):
    return Pair.of(x, small, order)


def mixed(n, channels, seed):
    random = np.random.default_rng(seed)
    return steady(n, channels, seed) @ random.normal(size=(channels, channels)) + 30.0


@pytest.mark.slow
@pytest.mark.parametrize(("channels", "order", "small", "large"), SHAPES)
def test_statistic_and_null_agree_with_the_paper(channels, order, small, large):
    x = mixed(large, channels, seed=small)
    observed, null = MonteCarlo(0.025, 20_000, False, 0).statistics(pair_of(x, small, order), 0)
    assert observed == pytest.approx(paper.statistic(x, small, order), rel=1e-6)
    plain = paper.null(x, small, 4000, np.random.default_rng(1), order)
    assert len(null) == 20_000
    assert stats.ks_2samp(null, plain).pvalue > 0.002
    assert np.mean(plain > np.quantile(null, 0.975)) == pytest.approx(0.025, abs=0.008)


@pytest.mark.parametrize(("channels", "order", "small", "large"), [*SHAPES, (40, 1, 133, 146)])
def test_each_surrogate_is_the_paper_s_own_on_the_same_noise(channels, order, small, large):
    monte_carlo = MonteCarlo(0.025, 48, False, 0)
    pair = pair_of(mixed(large, channels, seed=small), small, order)
    test, null = monte_carlo._test(pair, 0), monte_carlo.statistics(pair, 0)[1]
    weights = test.model.transpose(0, 2, 1).reshape(-1, 1 + order * channels)
    for block, lane in [(0, 0), (2, 7), (5, 3)]:
        series = list(test.start)
        for row in range(large - order):
            offsets = place(test.key + block, row, len(weights))[:channels]
            noise = test.pool[offsets + row % STRETCH * LANES + lane]
            lags = np.concatenate([[1.0], *series[: -order - 1 : -1]])
            series.append(weights[:channels] @ lags + noise)
        expected = paper.statistic(np.array(series), small, order)
        assert null[block * LANES + lane] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(("channels", "order", "small", "large"), SHAPES)
def test_the_null_model_is_the_fit_in_a_basis_with_white_noise(channels, order, small, large):
    x = mixed(large, channels, seed=small)
    test = MonteCarlo(0.025, 48, False, 0)._test(pair_of(x, small, order), 0)
    turned = test.model.transpose(0, 2, 1).reshape(-1, 1 + order * channels)[:channels].T
    coefficients, covariance = paper.fit(x[:small], order)

    def steps(coefficients, series):
        for _ in range(6):
            series.append(np.concatenate([[1.0], *series[: -order - 1 : -1]]) @ coefficients)
        return np.diff(series, axis=0)

    ours, plain = steps(turned, list(test.start)), steps(coefficients, list(x[:order]))
    expected = plain @ np.linalg.solve(covariance, plain.T)
    np.testing.assert_allclose(ours @ ours.T, expected, atol=1e-6 * expected.max())


@pytest.mark.parametrize("channels", [4, 128, 512])
def test_no_channel_and_no_row_has_the_same_noise_twice(channels):
    for seed in range(20):
        starts = np.array([place(seed, row, channels) for row in range(0, 12_000, STRETCH)])
        for axis in (0, 1):
            assert np.diff(np.sort(starts, axis), axis=axis).min() >= STRETCH * LANES
        assert starts.min() >= 0 and starts.max() + STRETCH * LANES <= len(pool())


@pytest.mark.slow
def test_wide_surrogates_have_the_tail_of_fresh_noise(monkeypatch):
    """They all read one pool, whose own luck must not show."""
    pair = pair_of(steady(330, 32), 300)
    null = MonteCarlo(0.025, 60_000, False, 0).statistics(pair, 0)[1]
    random, fresh = np.random.default_rng(0), []
    monkeypatch.setattr(f"{MonteCarlo.__module__}.pool", lambda: random.normal(size=len(pool())))
    for seed in range(300):
        fresh.append(MonteCarlo(0.025, 200, False, seed).statistics(pair, 0)[1])
    assert len(set(null)) > 59_900
    assert np.mean(np.array(fresh) > np.quantile(null, 0.975)) == pytest.approx(0.025, abs=0.003)


def test_null_follows_the_start_and_the_growth_of_the_model():
    """A near-deterministic, growing window has another null than a noisy, steady one."""
    coupling = simulate.rotation(1.05, 0.3)
    x = simulate.switching_var([coupling], [46], noise=0.01, start=[5, 0]).samples
    null = MonteCarlo(0.025, 20_000, False, 0).statistics(pair_of(x, 42), 0)[1]
    other = MonteCarlo(0.025, 20_000, False, 0).statistics(pair_of(steady(46, 2), 42), 0)[1]
    plain = paper.null(x, 42, 2000, np.random.default_rng(0))
    assert stats.ks_2samp(null, plain).pvalue > 0.002
    assert stats.ks_2samp(other, plain).pvalue < 1e-6


@pytest.mark.parametrize("surrogates", [39, 1001, 5000])
def test_p_value_counts_exactly_the_surrogates_at_or_above(surrogates):
    for seed in range(10):
        test, pair = MonteCarlo(0.025, surrogates, False, 3), pair_of(mixed(36, 4, seed), 33)
        observed, null = test.statistics(pair, 7)
        assert test.p_value(pair, 7) == (np.sum(null >= observed) + 1) / (surrogates + 1)


@pytest.mark.parametrize(("channels", "order", "small", "large"), SHAPES)
def test_analytic_agrees_with_the_textbook(channels, order, small, large):
    x = mixed(large, channels, seed=large)
    found = Analytic(0.025).p_value(pair_of(x, small, order), 0)
    assert found == pytest.approx(paper.wilks_p_value(x, small, order), rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("channels", [8, 16, 40, 64])
@pytest.mark.parametrize("alpha", [0.025, 0.3])
def test_analytic_has_the_size_of_wilks_law_on_the_shortest_windows(channels, alpha):
    sizes, random = paper.ladder(2 * channels + 2)[:6], np.random.default_rng(0)
    critical = Analytic(alpha).critical(channels, 1, sizes)
    for small, large, value in zip(sizes, sizes[1:], critical, strict=False):
        halves = (small - channels - 2 - np.arange(channels)) / 2
        factors = random.beta(halves, (large - small) / 2, (60_000, channels))
        assert np.mean(-np.log(factors).sum(axis=1) >= value) == pytest.approx(alpha, rel=0.15)


@pytest.mark.parametrize("test", [Analytic(0.025), MonteCarlo(0.025, 5000, True, 0)])
def test_size_is_near_alpha_on_steady_data(test):
    windows = steady(66 * 3000).reshape(3000, 66, 4)
    size = np.mean([test.rejects(pair_of(x, 60), k) is not None for k, x in enumerate(windows)])
    assert 0.017 < size < 0.04


def test_early_stopping_changes_few_decisions(worms):
    early, full = MonteCarlo(0.025, 5000, True, 0), MonteCarlo(0.025, 5000, False, 0)
    decisions = [
        [
            test.rejects(pair_of(worm[at : at + small + 1], small), at) is None
            for test in (early, full)
        ]
        for worm in worms
        for at in range(0, 180, 5)
        for small in (10, 12, 14, 16)
    ]
    assert 0.1 < np.mean(decisions) < 0.9
    assert np.mean([first != second for first, second in decisions]) < 0.005


def test_stopping_bounds_are_hypergeometric_quantiles():
    for drawn, reject, accept in looks(5000, 0.025, True)[:-1]:
        barely_accepts, barely_rejects = (stats.hypergeom(5000, k, drawn) for k in (125, 124))
        assert barely_accepts.cdf(reject) <= 1e-3 < barely_accepts.cdf(reject + 1)
        assert barely_rejects.sf(accept - 1) <= 1e-3 < barely_rejects.sf(accept - 2)


@pytest.mark.slow
def test_thread_count_changes_no_event(monkeypatch):
    script = (
        "import numpy as np, streamlls;"
        "x = np.random.default_rng(0).normal(size=(1500, 10));"
        "print([e for e in streamlls.Segmenter().update(x) if e.kind == 'break'])"
    )
    outputs = set()
    for threads in ("1", "4"):
        monkeypatch.setenv("NUMBA_NUM_THREADS", threads)
        outputs.add(subprocess.check_output([sys.executable, "-c", script]))
    assert len(outputs) == 1
    assert len(outputs.pop()) > 100


@pytest.mark.slow
def test_a_processor_with_few_registers_gives_the_same_null(monkeypatch, tmp_path):
    script = (
        "import sys, numpy as np; from tests.detectors.segmenter.test_significance import *;"
        "from streamlls._detectors.segmenter.kernels.tiles import ROOMY; assert not ROOMY;"
        "pair = pair_of(mixed(77, 25, 0), 70);"
        "np.save(sys.argv[1], MonteCarlo(0.025, 48, False, 0).statistics(pair, 0)[1])"
    )
    expected = MonteCarlo(0.025, 48, False, 0).statistics(pair_of(mixed(77, 25, 0), 70), 0)[1]
    monkeypatch.setenv("NUMBA_CPU_NAME", "generic")
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    subprocess.run([sys.executable, "-c", script, tmp_path / "null.npy"], check=True, cwd=ROOT)
    np.testing.assert_allclose(np.load(tmp_path / "null.npy"), expected, rtol=1e-7)
