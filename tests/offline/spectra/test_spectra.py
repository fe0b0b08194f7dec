import numpy as np
import pytest

from streamlls import InputError, LinearModel, offline, simulate
from streamlls.offline._time.aligned import band_of_median


def even(count, length):
    return [(at * length, (at + 1) * length) for at in range(count)]


@pytest.mark.parametrize("convention", ["log", "euler"])
@pytest.mark.parametrize("order", [1, 2])
def test_eigenvalues_are_each_models_own(tiles, convention, order):
    samples = np.random.default_rng(0).normal(size=(300, 3)).cumsum(axis=0) * [1e-6, 1, 1e6]
    samples[30:60, 1], samples[60:90] = 4.0, 1.0
    samples[90:120, 2] = samples[90:120, 1]
    segments = tiles(even(10, 30), samples, 25.0, order) + tiles([(300, 302)])
    spectra = offline.Spectra(segments, convention=convention)
    assert spectra.n_models == 9
    assert np.isnan(spectra.growth_rates[[2, 10]]).all()
    for at in (0, 1, 3, 4, 9):
        own = segments[at].model.eigenvalues(convention)
        found = spectra.eigenvalues[spectra.owners == at]
        assert len(found) == len(own)
        assert np.abs(found[:, None] - own).min(axis=0).max() < 1e-6
        assert spectra.growth_rates[at] == pytest.approx(own.real.max())
        assert spectra.frequencies[at] == pytest.approx(
            abs(own[own.real.argmax()].imag) / 2 / np.pi
        )
        assert spectra.durations[at] == 1.2


@pytest.fixture(scope="module")
def known(tiles):
    moduli = [0.9, 0.9, 1.1, 0.9, 1.1, 1.1]
    parts = [
        simulate.switching_var([simulate.rotation(m, 0.4)], [30], noise=1e-5, start=1.0, seed=i)
        for i, m in enumerate(moduli)
    ]
    spans = even(6, 30)
    spans[4] += ("gap",)
    return offline.Spectra(tiles(spans, np.vstack([part.samples for part in parts]), 10.0))


def test_runs_shares_and_values_for_each_sample(known):
    assert [runs.tolist() for runs in known.runs()] == [[2, 1], [1, 1, 1]]
    assert known.unstable_share == 0.5
    assert known.where(np.arange(6) < 4).unstable_share == 0.25
    growth, hertz = known.per_sample()
    np.testing.assert_allclose(growth[[59, 60]], 10 * np.log([0.9, 1.1]), atol=1e-3)
    np.testing.assert_allclose(hertz, 4 / (2 * np.pi), atol=1e-3)


def test_density_and_difference(known):
    density, growth, hertz = known.density(10, ((-2, 2), (0, 1)))
    assert density.sum() * 0.4 * 0.1 == pytest.approx(1)
    assert np.argwhere(density).tolist() == [[2, 6], [7, 6]]
    assert len(np.argwhere(known.density(10, ((-2, 2), (-1, 1)))[0])) == 4
    growing = known.growth_rates > 0
    change, growth, hertz = known.where(growing).difference(known.where(~growing), 20)
    row, column = np.unravel_index(change.argmax(), change.shape)
    assert growth[row] < 10 * np.log(1.1) < growth[row + 1]
    assert hertz[column] < 4 / (2 * np.pi) < hertz[column + 1]
    assert change.sum() == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(("length", "modulus"), [(11, 0.9), (20, 0.98), (100, 0.9)])
def test_the_chance_share_is_what_a_stable_system_shows(tiles, length, modulus):
    coupling = simulate.rotation(modulus, [0.3, 0.48])
    samples = simulate.switching_var([coupling], [1000 * length]).samples
    spectra = offline.Spectra(tiles(even(1000, length), samples))
    assert spectra.expected_unstable_share() == pytest.approx(spectra.unstable_share, abs=0.06)
    assert (spectra.unstable_share > 0.2) == (length < 100)


def test_true_instability_exceeds_the_chance_share(tiles):
    growing = [simulate.rotation(1.03, 0.3)]
    parts = [simulate.switching_var(growing, [100], seed=seed).samples for seed in range(30)]
    spectra = offline.Spectra(tiles(even(30, 100), np.vstack(parts)))
    assert spectra.unstable_share > 0.9 > 0.5 > spectra.expected_unstable_share()
    noise = LinearModel.fit(np.random.default_rng(0).normal(size=(500, 2)))
    assert spectra.expected_unstable_share(noise) == 0


def test_align_follows_each_event(tiles):
    groups = [tiles([(0, 10), (10, 20)], rate=10.0), tiles([(0, 5), (7, 20)], rate=10.0)]
    found = offline.align(groups, [1, 3, 5, 9], [[10], [7, 19]], before=0.3, after=0.1)
    np.testing.assert_allclose(found.lags, [-0.3, -0.2, -0.1, 0, 0.1])
    nan = np.nan
    np.testing.assert_array_equal(
        found.traces, [[1, 1, 1, 3, 3], [5, nan, nan, 9, 9], [9, 9, 9, 9, nan]]
    )
    assert found.average.tolist() == [5, 5, 5, 7, 6]
    assert found.counts.tolist() == [3, 2, 2, 3, 2]
    with pytest.raises(InputError, match="no event"):
        offline.align(groups, [1, 3, 5, 9], [[], []], before=1, after=1)


@pytest.mark.parametrize("statistic", ["mean", "median"])
@pytest.mark.parametrize("count", [8, 40])
def test_bands_cover_the_truth_as_often_as_they_claim(tiles, statistic, count):
    values = np.random.default_rng(0).normal(size=count * 400)
    events = np.arange(count) * 400
    found = offline.align(
        tiles(even(len(values), 1)), values, events, before=0, after=399, statistic=statistic
    )
    assert 0.91 < np.mean((found.low < 0) & (found.high > 0)) < 0.985


def test_the_exact_band_of_a_median_is_that_of_resampling():
    random = np.random.default_rng(0)
    values = random.normal(size=31)
    medians = np.median(random.choice(values, (40_000, 31)), axis=1)
    assert band_of_median(values) == tuple(np.quantile(medians, [0.025, 0.975], method="nearest"))
