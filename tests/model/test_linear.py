import json

import numpy as np
import pytest
from scipy import stats

from streamlls import InputError, LinearModel, simulate
from tests import paper
from tests.signals import steady


def rhythm(growth, frequency, n=100, rate=250.0):
    spiral = np.exp((growth + 2j * np.pi * frequency) * np.arange(n) / rate)
    return np.column_stack([spiral.real, spiral.imag])


@pytest.mark.parametrize("order", [1, 2, 3])
def test_parameters_residuals_and_likelihood_match_least_squares(order):
    x, other = steady(200, 3) + np.array([5, -40, 0]), steady(50, 3, seed=1)
    model, (coefficients, covariance) = LinearModel.fit(x, order=order), paper.fit(x, order)
    np.testing.assert_allclose(model.intercept, coefficients[0], atol=1e-9)
    np.testing.assert_allclose(model.coupling, coefficients[1:].T, atol=1e-10)
    np.testing.assert_allclose(model.noise_cov, covariance, atol=1e-10)
    regressors, responses = paper.design(other, order)
    errors = responses - regressors @ coefficients
    np.testing.assert_allclose(model.residuals(other), errors, atol=1e-8)
    expected = stats.multivariate_normal(cov=covariance).logpdf(errors).sum()
    assert model.log_likelihood(other) == pytest.approx(expected)
    assert (model.order, model.n_channels, model.n_rows, model.rank) == (order, 3, 200 - order, 3)


def test_conventions_on_an_undamped_rhythm():
    model = LinearModel.fit(rhythm(0.0, 10.0), rate=250.0)
    np.testing.assert_allclose(model.eigenvalues(), [20j * np.pi, -20j * np.pi], atol=1e-8)
    np.testing.assert_allclose(model.frequencies(), 10.0)
    assert model.eigenvalues("euler")[0].real == pytest.approx(-7.854, abs=1e-3)
    np.testing.assert_allclose(
        model.continuous_coupling, (model.coupling - np.eye(2)) * 250, atol=1e-9
    )
    with pytest.raises(InputError, match="'log' or 'euler'"):
        model.eigenvalues("exp")


def test_one_channel_at_order_two_has_a_rhythm():
    model = LinearModel.fit(rhythm(2.0, 7.0)[:, 0], rate=250.0, order=2)
    assert model.eigenvalues()[0] == pytest.approx(2 + 14j * np.pi)


def test_modes_are_eigenvectors_least_stable_first():
    model = LinearModel.fit(steady(300, 5) * [1, 10, 0.1, 1, 3], rate=2.0)
    multipliers, modes = np.exp(model.eigenvalues() / 2.0), model.modes()
    np.testing.assert_allclose(model.coupling @ modes, modes * multipliers, atol=1e-10)
    np.testing.assert_allclose(np.linalg.norm(modes, axis=0), 1)
    assert (np.diff(model.eigenvalues().real) <= 1e-12).all()


def test_prediction_continues_a_noise_free_signal():
    x = rhythm(-1.0, 10.0) + np.array([3, 1000])
    np.testing.assert_allclose(LinearModel.fit(x[:60]).predict(x[59], 40), x[60:], atol=1e-8)
    one = LinearModel.fit(x[:60, 0], order=2)
    np.testing.assert_allclose(one.predict(x[:60, 0], 40)[:, 0], x[60:, 0], atol=1e-8)


def test_simulation_gives_the_model_back():
    model = LinearModel.fit(steady(500, 2) @ [[1, 0.5], [0, 2]] + 9, order=2)
    again = LinearModel.fit(model.simulate(60_000, seed=1), order=2)
    np.testing.assert_allclose(again.coupling, model.coupling, atol=0.03)
    np.testing.assert_allclose(again.noise_cov, model.noise_cov, rtol=0.05)
    np.testing.assert_allclose(again.intercept, model.intercept, atol=0.3)
    assert (model.simulate(5, seed=2) == model.simulate(5, seed=2)).all()


@pytest.mark.parametrize("order", [1, 2])
def test_units_offsets_and_dependent_channels_change_no_eigenvalue(order):
    x = steady(100, 3)
    awkward = np.column_stack([x, x[:, 0], x.sum(axis=1), np.full(100, 0.1)])
    awkward = (awkward + 1e6) * [1e-9, 1, 1e9, 1, 5, 1]
    model = LinearModel.fit(awkward, order=order)
    plain = LinearModel.fit(x, order=order)
    np.testing.assert_allclose(model.eigenvalues(), plain.eigenvalues(), atol=1e-6)
    np.testing.assert_allclose(model.residuals(awkward)[:, 1], plain.residuals(x)[:, 1], atol=1e-6)
    mixing = np.array([[1e-9, 0, 0], [0, 1, 0], [0, 0, 1e9], [1, 0, 0], [5, 5, 5]])
    volume = 1e9 * np.sqrt(1 + 25 + 25)  # By Cauchy-Binet: all other minors are 1e9 times smaller.
    assert np.prod(np.linalg.svd(mixing, compute_uv=False)) == pytest.approx(volume, rel=1e-5)
    expected = plain.log_likelihood(x) - (100 - order) * np.log(volume)
    assert model.log_likelihood(awkward) == pytest.approx(expected, abs=1e-3)
    assert np.shape(json.loads(json.dumps(model.to_dict()))["coupling"]) == (6, 6 * order)


def test_fits_that_cannot_be_made_say_why():
    with pytest.raises(InputError, match="needs 10 samples"):
        LinearModel.fit(steady(9))
    with pytest.raises(InputError, match="missing"):
        LinearModel.fit(np.vstack([steady(20), np.full(4, np.nan)]))
    with pytest.raises(InputError, match="expected 4 channels"):
        LinearModel.fit(steady(20)).residuals(steady(20, 3))


def test_switching_var_follows_its_truth():
    couplings = [np.hstack([simulate.rotation(0.8, 0.5), -0.1 * np.eye(2)]), np.zeros((2, 4))]
    signal = simulate.switching_var(couplings, [20_000, 5000], noise=[1, 3], seed=4)
    assert signal.changes == (20_000,)
    np.testing.assert_allclose(
        paper.fit(signal.samples[:20_000], 2)[0][1:].T, couplings[0], atol=0.03
    )
    assert signal.samples[20_000:].std() == pytest.approx(3, rel=0.03)
    with pytest.raises(InputError, match="each regime"):
        simulate.switching_var(couplings, [10])


def test_toy_has_a_small_change_and_then_a_reversal():
    toy = simulate.toy()
    first, second, third = (paper.fit(part)[0][1:].T for part in np.split(toy.samples, toy.changes))
    np.testing.assert_allclose(second - first, [[0, 0.03], [0, 0]], atol=0.004)
    np.testing.assert_allclose(third, second.T, atol=0.004)


def test_lorenz_regimes():
    spirals, chaos = simulate.lorenz_spirals(), simulate.lorenz_chaos(duration=40)
    centres = np.array([spiral.samples.mean(axis=0) for spiral in spirals])
    assert (len(spirals), spirals[0].samples.shape) == (42, (500, 3))
    np.testing.assert_allclose(np.abs(centres), [[7.118, 7.118, 19]] * 42, atol=0.3)
    assert {spiral.labels[0] for spiral in spirals} == {0, 1}
    assert len(chaos.changes) > 10
    assert (chaos.samples == simulate.lorenz_chaos(duration=40).samples).all()
