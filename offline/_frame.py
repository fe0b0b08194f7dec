"""The common coordinates in which windows are compared. See docs/method-offline.md."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from streamlls._arrays import Floats, Integers
from streamlls._errors import InputError
from streamlls._events import Segment
from streamlls._model import LinearModel
from streamlls._moments import Moments
from streamlls._regression import span
from streamlls.offline._costs import COST, FLOOR, own_costs, pack

Modelled = Iterable[Segment | LinearModel | None]

# The share of a typical window that each regularised window is given, to fill the directions
# that it discarded.
_SHRINKAGE = 0.05
_VARIANCE_KEPT = 0.95
_BATCH_VALUES = 2_000_000


def models_of(segments: Modelled) -> list[LinearModel | None]:
    """Return each item's model, or None where it has none or nothing in its window varies."""
    if not isinstance(segments, Iterable):
        raise InputError(f"expected a list of segments, not a {type(segments).__name__}")
    models = []
    for item in segments:
        model = item.model if isinstance(item, Segment) else item
        if not isinstance(model, LinearModel | None):
            raise InputError(
                f"expected one flat list of segments or models, but it holds a "
                f"{type(item).__name__}; for whole logs use offline.analyze"
            )
        varies = model is not None and model._moments.gram[1:, 1:].any()
        models.append(model if varies else None)
    return models


@dataclass(frozen=True, eq=False)
class Windows:
    """Each window's count of rows, and the mean and scatter of (lags, next sample) in a frame."""

    counts: Floats
    means: Floats
    scatters: Floats

    def __getitem__(self, chosen: slice | Integers | NDArray[np.bool_]) -> "Windows":
        return Windows(self.counts[chosen], self.means[chosen], self.scatters[chosen])


@dataclass(frozen=True, eq=False)
class Frame:
    """Coordinates ``(x - origin) @ basis`` that all windows share, and their typical spread.

    Attributes:
        basis: Orthonormal columns if any model is regularised; otherwise None, for the channels.
        whiten: Shape (width, coordinates). It gives a typical window unit variance, and leaves
            out the directions in which no window varies.
        filler: Added to each whitened scatter, once for each row of the window.
    """

    rate: float
    order: int
    origin: Floats
    basis: Floats | None
    whiten: Floats
    filler: Floats

    @classmethod
    def of(cls, models: Sequence[LinearModel]) -> tuple["Frame", Windows]:
        """Choose a frame for one or more models, and return their windows in it."""
        first = models[0]
        for model in models:
            check_alike(model, first.n_channels, first.rate, first.order)
        parts = [model._moments for model in models]
        origin = np.median([part.origin for part in parts], axis=0)
        regularised = any(part.basis is not None for part in parts)
        basis = _leading_components(parts, origin) if regularised else None
        windows = _windows(parts, origin, basis)
        size = len(origin) if basis is None else basis.shape[1]
        spreads = windows.scatters[:, :size, :size] + windows.scatters[:, -size:, -size:]
        whiten = _typical_whitening(spreads / (2 * windows.counts[:, None, None]))
        turn = np.kron(np.eye(first.order + 1), whiten)
        filler = FLOOR * np.eye(len(turn))
        if regularised:
            whitened = turn @ windows.scatters @ turn.T / windows.counts[:, None, None]
            sizes = np.maximum(np.einsum("nii->n", whitened), FLOOR)
            filler += _SHRINKAGE * np.median(sizes) * np.mean(whitened.T / sizes, axis=2)
        return cls(first.rate, first.order, origin, basis, whiten, filler), windows

    @property
    def width(self) -> int:
        """In how many directions windows are compared."""
        return len(self.whiten)

    def windows(self, models: Sequence[LinearModel]) -> Windows:
        """Return further models' windows in this frame."""
        for model in models:
            check_alike(model, len(self.origin), self.rate, self.order)
        return _windows([model._moments for model in models], self.origin, self.basis)

    def packed(self, windows: Windows, floors: float = 1.0) -> Floats:
        """Return whitened rows for `_costs.joint`, with ``floors`` times the least variance."""
        turn = np.kron(np.eye(self.order + 1), self.whiten)
        side = turn.shape[1]
        # A scatter is known only to its rounding, which whitening can magnify.
        rounding = 1 + floors * 2e-15 * np.sqrt(side) * np.eye(side)
        filler = self.filler + (floors - 1) * FLOOR * np.eye(len(turn))
        step, parts = max(1, _BATCH_VALUES // side**2), []
        for start in range(0, len(windows.counts), step):
            some = windows[start : start + step]
            scatters = turn @ (some.scatters * rounding) @ turn.T
            rows = pack(
                some.counts, some.means @ turn.T, scatters + some.counts[:, None, None] * filler
            )
            rows[:, COST] = own_costs(rows, self.width)
            parts.append(rows)
        return np.vstack(parts)

    def degenerate(self, windows: Windows) -> NDArray[np.bool_]:
        """Flag the windows whose noise in some direction is no more than the floor."""
        rise = self.packed(windows, 2.0)[:, COST] - self.packed(windows)[:, COST]
        return 2 * rise / windows.counts > np.log(1.5)

    def pooled(self, windows: Windows) -> LinearModel:
        """Return the one model that fits all these windows best."""
        count, size = windows.counts.sum(), self.whiten.shape[1]
        centre = windows.means[len(windows.means) // 2, -size:]  # Exact for a flat channel.
        shifted = windows.means - np.tile(centre, self.order + 1)
        gram = np.empty((shifted.shape[1] + 1,) * 2)
        gram[0, 0] = count
        gram[0, 1:] = gram[1:, 0] = windows.counts @ shifted
        gram[1:, 1:] = windows.scatters.sum(axis=0) + shifted.T * windows.counts @ shifted
        origin = self.origin + (centre if self.basis is None else self.basis @ centre)
        return LinearModel._of(Moments(gram, origin, self.order, self.basis), self.rate)


def check_alike(model: LinearModel, channels: int, rate: float, order: int) -> None:
    """Refuse a model that cannot be compared with those of these channels, rate and order."""
    if model.n_channels != channels:
        raise InputError(
            f"models of {channels} and of {model.n_channels} channels cannot be compared; "
            "segment every recording with the same channels"
        )
    check_timing(model.rate, model.order, rate, order)


def check_timing(rate: float, order: int, wanted_rate: float, wanted_order: int) -> None:
    """Refuse another order, or a rate that differs by more than rates read from clocks do."""
    if abs(rate - wanted_rate) > 1e-3 * wanted_rate:
        raise InputError(
            f"models at {wanted_rate:g} Hz and at {rate:g} Hz cannot be compared; "
            "segment every recording at one rate (--decimate, or --rate if it is misread)"
        )
    if order != wanted_order:
        raise InputError(
            f"models of order {wanted_order} and of order {order} cannot be compared; "
            "segment every recording with the same order"
        )


def _windows(parts: Sequence[Moments], origin: Floats, basis: Floats | None) -> Windows:
    blocks = parts[0].order + 1
    side = blocks * (len(origin) if basis is None else basis.shape[1])
    counts = np.array([part.gram[0, 0] for part in parts])
    means, scatters = np.empty((len(parts), side)), np.empty((len(parts), side, side))
    for i, part in enumerate(parts):
        mean, scatter = part.gram[0, 1:] / counts[i], part.scatter()
        offset = part.origin - origin if basis is None else (part.origin - origin) @ basis
        if basis is not None or part.basis is not None:
            own = np.eye(len(origin)) if part.basis is None else part.basis
            turn = np.kron(np.eye(blocks), own if basis is None else basis.T @ own)
            mean, scatter = turn @ mean, turn @ scatter @ turn.T
        means[i], scatters[i] = (mean.reshape(blocks, -1) + offset).ravel(), scatter
    return Windows(counts, means, scatters)


def _leading_components(parts: Sequence[Moments], origin: Floats) -> Floats:
    """Return principal components of all windows together, no more than most windows have."""
    factors, centres = [], []
    for part in parts:
        size = part.width
        own = np.eye(size) if part.basis is None else part.basis
        factors.append(own @ span(part.scatter()[-size:, -size:])[1])
        centres.append(part.origin - origin + own @ part.gram[0, -size:] / part.rows)
    counts = np.array([part.rows for part in parts])
    between = (np.array(centres) - np.median(centres, axis=0)) * np.sqrt(counts)[:, None]
    # A window counts for at most ten typical ones, lest a few artefacts choose the basis.
    sizes = (np.array([np.sum(f**2) for f in factors]) + np.sum(between**2, axis=1)) / counts
    limit = 10 * np.median(sizes)
    weights = np.sqrt(limit / np.maximum(sizes, max(limit, np.finfo(float).tiny)))
    covariance = np.zeros((len(origin), len(origin)))
    for start in range(0, len(parts), 256):
        some = range(start, min(start + 256, len(parts)))
        stacked = np.hstack([weights[i] * np.column_stack([factors[i], between[i]]) for i in some])
        covariance += stacked @ stacked.T
    variances, vectors = np.linalg.eigh(covariance)
    enough = 1 + np.searchsorted(np.cumsum(variances[::-1]), _VARIANCE_KEPT * variances.sum())
    filled = np.percentile([part.width for part in parts], 25, method="higher")
    return np.ascontiguousarray(vectors[:, ::-1][:, : min(max(enough, 3), filled)])


def _typical_whitening(covariances: Floats) -> Floats:
    """Whiten a mean of covariances in which each has the same size, as in Tyler's estimator."""
    variances = np.einsum("nii->in", covariances)
    typical = np.array([np.median(row[row > 0]) if row.max() > 0 else np.inf for row in variances])
    if np.isinf(typical).all():
        raise InputError("every channel is flat in every window, so there is nothing to compare")
    sizes = np.maximum(variances.T @ (1 / typical), FLOOR)
    for _ in range(4):
        weights = np.median(sizes) / np.maximum(sizes, np.median(sizes))
        whiten = span(np.tensordot(weights, covariances, 1) / len(sizes))[0]
        sizes = np.maximum(np.tensordot(covariances, whiten.T @ whiten, 2), FLOOR)
    return whiten
