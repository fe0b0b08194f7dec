"""How often one stable model, driven by white noise, looks unstable in short windows."""

from collections.abc import Sequence

import numpy as np

from streamlls._base.arrays import Floats
from streamlls._base.errors import InputError
from streamlls._model.linear import LinearModel, model_of, moments_of, regression_of
from streamlls._model.moments import Moments
from streamlls._model.regression import span
from streamlls.offline._distance.frame import Frame
from streamlls.offline._spectra.eigenvalues import eigenvalues_of

LARGEST_MODULUS = 0.999
# Independent paths, side by side. One window is cut from each.
_PATHS = 1000
_LONGEST = 2000
_MOST_VALUES = 10_000_000


def unstable_by_chance(
    fitted: Sequence[LinearModel], source: LinearModel | None, convention: str, seed: int
) -> float:
    """Return the share of windows, simulated from a stable ``source``, whose refit is unstable.

    The windows have the lengths, orders and ranks of the ``fitted`` models.
    """
    if not fitted:
        return np.nan
    if source is None:
        frame, windows = Frame.of(fitted)
        source = frame.pooled(windows)
    if not isinstance(source, LinearModel) or not source.rank:
        raise InputError("the model to simulate must be a LinearModel of channels that vary")
    random = np.random.default_rng(seed)
    size = max(source.rank, max(moments_of(model).width for model in fitted))
    count = int(np.clip(2e7 / (source.rank * source.order) ** 3, 100, _PATHS))
    ranked = sorted(fitted, key=lambda model: model.n_rows)
    like = [ranked[at] for at in ((np.arange(count) + 0.5) * len(ranked) / count).astype(int)]
    lengths = [min(m.n_rows, max(_LONGEST, 4 * size * m.order)) + m.order for m in like]
    step = max(1, min(250, _MOST_VALUES // (lengths[-1] * source.rank)))
    dynamics = _stable(source)
    refitted = []
    for start in range(0, count, step):
        some = slice(start, start + step)
        paths = _paths(*dynamics, len(like[some]), lengths[some][-1], random)
        for path, length, model in zip(paths, lengths[some], like[some], strict=True):
            window = _as_fitted(path[:length], model, source, random)
            refitted.append(model_of(Moments.of(window, model.order), model.rate))
    growth = [values.real.max(initial=-1.0) for values in eigenvalues_of(refitted, convention)]
    return float(np.mean(np.array(growth) > 0))


def _stable(model: LinearModel) -> tuple[Floats, Floats, Floats]:
    """Return the companion matrix, made stable, and factors of the noise and the steady state."""
    fit = regression_of(model)
    transition = fit.transition()
    if (largest := np.abs(np.linalg.eigvals(transition)).max()) > LARGEST_MODULUS:
        lags = np.repeat(np.arange(1, model.order + 1), model.rank)
        transition[: model.rank] *= (LARGEST_MODULUS / largest) ** lags
    noise = fit.encode @ fit.noise @ fit.encode.T
    noise = span(noise + 1e-12 / model.n_rows * np.eye(model.rank))[1]
    steady = np.pad(noise @ noise.T, (0, len(transition) - model.rank))
    power = transition
    for _ in range(14):  # Each round doubles the steps of past noise that are summed.
        steady, power = steady + power @ steady @ power.T, power @ power
    return transition, noise, span(steady)[1]


def _paths(
    transition: Floats,
    noise: Floats,
    steady: Floats,
    count: int,
    length: int,
    random: np.random.Generator,
) -> Floats:
    """Return stationary paths, shape (count, length, rank)."""
    state = random.standard_normal((count, steady.shape[1])) @ steady.T
    paths = random.standard_normal((length, count, noise.shape[1])) @ noise.T
    for now in paths:
        state = state @ transition.T
        state[:, : len(noise)] += now
        now[:] = state[:, : len(noise)]
    return paths.transpose(1, 0, 2)


def _as_fitted(
    window: Floats, like: LinearModel, source: LinearModel, random: np.random.Generator
) -> Floats:
    """Match a simulated window's width to a fitted model's: reduce it by PCA, or add noise."""
    width = moments_of(like).width if moments_of(like).basis is not None else source.rank
    width = min(width, max(1, like.n_rows // (like.order + 1)))
    if width >= source.rank:
        return np.hstack([window, random.standard_normal((len(window), width - source.rank))])
    centred = (window - window.mean(axis=0)) @ regression_of(source).decode.T
    return np.linalg.svd(centred, full_matrices=False)[0][:, :width]
