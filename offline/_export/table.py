"""Segments and their models as a table."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from streamlls._base.errors import InputError
from streamlls._model.linear import LinearModel, model_of, moments_of
from streamlls._signal.events import Segment
from streamlls.offline._spectra.spectra import Spectra

# With more channels a row would not fit in a spreadsheet.
MOST_PARAMETERS = 16_000


def table(
    segments: Iterable[Segment],
    labels: ArrayLike | None = None,
    *,
    convention: str = "log",
    parameters: bool = False,
    channels: Sequence[str] | None = None,
) -> pd.DataFrame:
    """Return a pandas table with a row for each segment.

    The columns are ``recording``, ``start``, ``stop``, ``start_time``, ``stop_time``, ``reason``,
    ``state`` (as labelled live), ``rank``, and the least stable mode's ``growth_rate`` (per
    second) and ``frequency`` (Hz).

    Args:
        labels: One for each segment, for a column ``cluster``.
        convention: ``"log"`` or ``"euler"``; see `LinearModel.eigenvalues`.
        parameters: Add a column for each entry of ``intercept``, ``coupling``, ``noise_cov`` and
            the eigenvalues. ``coupling[a,b]`` is the weight of channel b in predicting a.
        channels: Names for those columns, in place of positions.

    Example:
        >>> from streamlls import offline, simulate
        >>> frame = offline.table(offline.segment(simulate.toy().samples), parameters=True)
        >>> int((frame.stop - frame.start).sum()), "coupling[0,1]" in frame
        (180, True)
    """
    spectra = Spectra(segments, convention=convention)
    rows = spectra._timeline.segments
    kinds = {"recording": object, "start": int, "stop": int, "start_time": float}
    kinds |= {"stop_time": float, "reason": object}
    columns: dict[str, Any] = {
        name: np.array([getattr(row, name) for row in rows], kind) for name, kind in kinds.items()
    }
    columns["state"] = pd.array([row.state for row in rows], "Int64")
    if labels is not None:
        columns["cluster"] = spectra._timeline.checked("labels", labels)
    modes = np.bincount(spectra.owners, minlength=len(rows)).tolist()
    ranks = [row.model and count // row.model.order for row, count in zip(rows, modes, strict=True)]
    columns["rank"] = pd.array(ranks, "Int64")
    columns |= {"growth_rate": spectra.growth_rates, "frequency": spectra.frequencies}
    frame = pd.DataFrame(columns)
    if not parameters:
        return frame
    return pd.concat(
        [frame, _parameters([row.model for row in rows], channels, convention)], axis=1
    )


def parameter_count(channels: int, order: int) -> int:
    """Return how many columns a model takes."""
    return channels * (1 + order * channels + channels + 2 * order)


def stacked(
    models: Sequence[LinearModel | None], channels: int, order: int, convention: str
) -> dict[str, Any]:
    """Return each parameter with the models along a first axis, and NaN where there is none."""
    shapes = {"intercept": (), "coupling": (order * channels,), "noise_cov": (channels,)}
    arrays = {
        name: np.full((len(models), channels, *rest), np.nan) for name, rest in shapes.items()
    }
    values = np.full((len(models), order * channels), complex(np.nan, np.nan))
    for at, model in enumerate(models):
        if model is not None:
            model = model_of(moments_of(model), model.rate)  # Copy, so as not to cache the fit.
            for name, array in arrays.items():
                array[at] = getattr(model, name)
            values[at, : model.rank * order] = model.eigenvalues(convention)
    return arrays | {"eigenvalues": values}


def _parameters(
    models: Sequence[LinearModel | None], channels: Sequence[str] | None, convention: str
) -> pd.DataFrame:
    shapes = {(model.n_channels, model.order) for model in models if model is not None}
    if not shapes:
        return pd.DataFrame()
    count, order = shapes.pop()
    names = list(map(str, range(count) if channels is None else channels))
    if shapes or len(names) != count:
        raise InputError("parameters need models of one order, and one name for each channel")
    if parameter_count(count, order) > MOST_PARAMETERS:
        raise InputError(
            f"models of {count} channels need more than the limit of {MOST_PARAMETERS:,} columns; "
            "read segment.model, or export to HDF5"
        )
    if len(set(names)) < count:
        names = [f"{name} ({at})" for at, name in enumerate(names)]
    lags = [name + f",{lag}" * (order > 1) for lag in range(order) for name in names]
    titles = [f"intercept[{a}]" for a in names]
    titles += [f"coupling[{a},{b}]" for a in names for b in lags]
    titles += [f"noise_cov[{a},{b}]" for a in names for b in names]
    titles += [f"eigenvalue_{part}[{k}]" for k in range(len(lags)) for part in ("real", "imag")]
    arrays = stacked(models, count, order, convention).values()
    flat = np.hstack([array.view(float).reshape(len(models), -1) for array in arrays])
    return pd.DataFrame(flat, columns=titles)
