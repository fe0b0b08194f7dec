"""The eigenvalues of many models at once."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from streamlls._base.errors import InputError
from streamlls._model.linear import Complex, LinearModel, moments_of

_BATCH_VALUES = 2_000_000


def eigenvalues_of(models: Sequence[LinearModel | None], convention: str) -> list[Complex]:
    """Return each model's eigenvalues per second, unsorted; an empty array for None.

    Models are solved in batches, which is about ten times faster than one by one. Ill-conditioned
    models, such as those with dependent channels, fall back to `LinearModel.eigenvalues`.
    """
    if convention not in ("log", "euler"):
        raise InputError(f"convention must be 'log' or 'euler', not {convention!r}")
    found = [np.empty(0, complex)] * len(models)
    alike: dict[tuple[int, int], list[tuple[int, LinearModel]]] = defaultdict(list)
    for at, model in enumerate(models):
        if model is not None:
            alike[moments_of(model).width, model.order].append((at, model))
    for (width, order), group in alike.items():
        step = max(1, _BATCH_VALUES // (width * (order + 1)) ** 2)
        for start in range(0, len(group), step):
            some = group[start : start + step]
            solved = _multipliers([model for _, model in some], width, order)
            with np.errstate(divide="ignore", invalid="ignore"):
                steps = np.log(solved) if convention == "log" else solved - 1
            sound = np.isfinite(steps.sum(axis=1))
            for row, (at, model) in enumerate(some):
                found[at] = steps[row] * model.rate if sound[row] else model.eigenvalues(convention)
    return found


def _multipliers(models: Sequence[LinearModel], width: int, order: int) -> Complex:
    """Return shape (models, order * width), with NaN where the lags are ill conditioned."""
    past = width * order
    grams = np.array([moments_of(model).gram for model in models])
    sums = grams[:, :1, 1:]
    scatters = grams[:, 1:, 1:] - sums.mT * (sums / grams[:, :1, :1])
    # One scale for all lags of a channel leaves the eigenvalues as they are.
    variances = np.einsum("nii->ni", scatters)[:, :width]
    scale = np.tile(np.where(variances > 0, variances, np.inf) ** -0.5, order + 1)
    scatters *= scale[:, None] * scale[:, :, None]
    extremes = np.linalg.eigvalsh(scatters[:, :past, :past])
    sound = extremes[:, 0] > 1e-9 * extremes[:, -1]
    companions = np.tile(np.eye(past, k=-width), (sound.sum(), 1, 1))
    lags, ahead = scatters[sound, :past, :past], scatters[sound, :past, past:]
    companions[:, :width] = np.linalg.solve(lags, ahead).mT
    found = np.full((len(models), past), np.nan, complex)
    found[sound] = np.linalg.eigvals(companions)
    return found
