"""The common coordinates in which windows are compared. See docs/method-offline.md."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from streamlls._base.arrays import Floats, Integers
from streamlls._base.errors import InputError, option
from streamlls._model.linear import LinearModel, model_of, moments_of
from streamlls._model.moments import Moments
from streamlls._model.regression import span
from streamlls._signal.events import Segment
from streamlls.offline._distance.costs import COST, FLOOR, own_costs, pack
from streamlls.offline._distance.typical_covariance import capped, typical_whitening
from streamlls.offline._given import as_segments

Modelled = Iterable[Segment | LinearModel | None]

# The share of a typical window that each regularised window is given, to fill the directions
# that it discarded.
_SHRINKAGE = 0.05
_VARIANCE_KEPT = 0.95
_BATCH_VALUES, _HELD_VALUES = 2_000_000, 16_000_000


def models_of(segments: Modelled) -> list[LinearModel | None]:
    """Return each item's model, or None where it has none or nothing in its window varies."""
    if not isinstance(segments := as_segments(segments), Iterable):
        raise InputError(f"expected a list of segments, not a {type(segments).__name__}")
    models = []
    for item in segments:
        model = item.model if isinstance(item, Segment) else item
        if not isinstance(model, LinearModel | None):
            raise InputError(
                f"expected one flat list of segments or models, but it holds a "
                f"{type(item).__name__}; for whole logs use offline.analyze"
            )
        varies = model is not None and moments_of(model).gram[1:, 1:].any()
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

    def batches(self) -> Iterator["Windows"]:
        """Yield the windows in batches of bounded memory."""
        step = max(1, _BATCH_VALUES // self.means.shape[1] ** 2)
        return (self[at : at + step] for at in range(0, len(self.counts), step))

    def whole(self) -> "Windows":
        """Return ``self``, so that `Windows` and `Deferred` have the same interface."""
        return self


@dataclass(frozen=True, eq=False)
class Deferred:
    """A lazy `Windows` for more windows than fit in memory, built from each model's moments."""

    counts: Floats
    parts: NDArray[np.object_]
    origin: Floats
    basis: Floats | None

    def __getitem__(self, chosen: slice | Integers | NDArray[np.bool_]) -> "Deferred":
        return Deferred(self.counts[chosen], self.parts[chosen], self.origin, self.basis)

    def batches(self) -> Iterator[Windows]:
        """Build and yield the windows in batches of bounded memory."""
        step = max(1, _BATCH_VALUES // self[:1].whole().scatters.size)
        return (self[at : at + step].whole() for at in range(0, len(self.counts), step))

    def whole(self) -> Windows:
        """Build all the windows at once."""
        return _windows(self.parts.tolist(), self.origin, self.basis)


@dataclass(frozen=True, eq=False)
class Frame:
    """Coordinates ``(x - origin) @ basis`` that all windows share, and their typical spread.

    Attributes:
        basis: Orthonormal columns if any model is regularised; otherwise None, for the channels.
        whiten: Shape (width, coordinates). It gives a typical window unit variance, and leaves
            out the directions in which no window varies.
        typical: The whitened covariance of (lags, next sample) in a typical window.
    """

    rate: float
    order: int
    origin: Floats
    basis: Floats | None
    whiten: Floats
    typical: Floats

    @classmethod
    def of(cls, models: Sequence[LinearModel]) -> tuple["Frame", Windows | Deferred]:
        """Choose a frame for one or more models, and return their windows in it."""
        first = models[0]
        for model in models:
            _check_alike(model, first.n_channels, first.rate, first.order)
        parts = [moments_of(model) for model in models]
        origin = np.median([part.origin for part in parts], axis=0)
        regularised = any(part.basis is not None for part in parts)
        basis = _leading_components(parts, origin) if regularised else None
        size, counts = len(origin) if basis is None else basis.shape[1], _counts(parts)
        windows: Windows | Deferred = Deferred(counts, np.array(parts, object), origin, basis)
        if len(parts) * (size * (first.order + 1)) ** 2 <= _HELD_VALUES:
            windows = windows.whole()
        spreads = np.concatenate(
            [w.scatters[:, :size, :size] + w.scatters[:, -size:, -size:] for w in windows.batches()]
        )
        spreads /= 2 * counts[:, None, None]
        whiten = typical_whitening(spreads)
        turn = np.kron(np.eye(first.order + 1), whiten)
        sizes = [np.tensordot(some.scatters, turn.T @ turn, 2) for some in windows.batches()]
        weights = capped(np.concatenate(sizes) / counts) / counts / len(parts)
        each = np.split(weights, np.cumsum([len(own) for own in sizes])[:-1])
        pairs = zip(each, windows.batches(), strict=True)
        mean = np.sum([np.tensordot(own, some.scatters, 1) for own, some in pairs], axis=0)
        return cls(first.rate, first.order, origin, basis, whiten, turn @ mean @ turn.T), windows

    @property
    def width(self) -> int:
        """The number of dimensions in which windows are compared."""
        return len(self.whiten)

    def windows(self, models: Sequence[LinearModel]) -> Windows:
        """Return further models' windows in this frame."""
        for model in models:
            _check_alike(model, len(self.origin), self.rate, self.order)
        return _windows([moments_of(model) for model in models], self.origin, self.basis)

    def packed(self, windows: Windows | Deferred) -> tuple[Floats, NDArray[np.bool_]]:
        """Return whitened, packed rows for `costs.joint`, and a mask of the degenerate windows.

        A degenerate window has no noise in some direction, so its likelihood is unbounded. Each is
        given one sample's worth of a typical window's noise, which favours no particular dynamics.
        """
        parts = [self._packed(some) for some in windows.batches()]
        return np.vstack([rows for rows, _ in parts]), np.hstack([flags for _, flags in parts])

    def pooled(self, windows: Windows | Deferred) -> LinearModel:
        """Return the one model that fits all these windows best."""
        middle, size = len(windows.counts) // 2, self.whiten.shape[1]
        centre = windows[middle : middle + 1].whole().means[0, -size:]  # Exact for a flat channel.
        gram = np.zeros(((self.order + 1) * size + 1,) * 2)
        for some in windows.batches():
            shifted = some.means - np.tile(centre, self.order + 1)
            gram[0, 1:] += some.counts @ shifted
            gram[1:, 1:] += some.scatters.sum(axis=0) + shifted.T * some.counts @ shifted
        gram[0, 0], gram[1:, 0] = windows.counts.sum(), gram[0, 1:]
        origin = self.origin + (centre if self.basis is None else self.basis @ centre)
        return model_of(Moments(gram, origin, self.order, self.basis), self.rate)

    @cached_property
    def _noise(self) -> Floats:
        """The typical noise, as if it were added to each sample of a row separately."""
        past = self.order * self.width
        explained = self.typical[past:, :past] @ span(self.typical[:past, :past])[0].T
        noise = self.typical[past:, past:] - explained @ explained.T
        return np.kron(np.eye(self.order + 1), noise).astype(np.float64)

    def _packed(self, windows: Windows) -> tuple[Floats, NDArray[np.bool_]]:
        turn = np.kron(np.eye(self.order + 1), self.whiten)
        counts, side = windows.counts[:, None, None], turn.shape[1]
        scatters = turn @ windows.scatters @ turn.T
        if self.basis is not None:
            scatters += _SHRINKAGE * counts * self.typical
        # A scatter is known only to its rounding, which whitening can magnify.
        rounding = 2e-15 * np.sqrt(side) * np.einsum("nii->ni", windows.scatters)[:, None]
        floors = (turn * rounding) @ turn.T + FLOOR * counts * np.eye(len(turn))

        def rows_of(matrices: Floats) -> Floats:
            rows = pack(windows.counts, windows.means @ turn.T, matrices)
            rows[:, COST] = own_costs(rows, self.width)
            return rows

        rows = rows_of(scatters + floors)
        rise = rows_of(scatters + 2 * floors)[:, COST] - rows[:, COST]
        degenerate = 2 * rise / windows.counts > np.log(1.5)
        if degenerate.any():
            rows[degenerate] = rows_of(scatters + floors + self._noise)[degenerate]
        return rows, degenerate


def _check_alike(model: LinearModel, channels: int, rate: float, order: int) -> None:
    """Refuse a model that cannot be compared with those of these channels, rate and order."""
    if model.n_channels != channels:
        raise InputError(
            f"models of {channels} and of {model.n_channels} channels cannot be compared; "
            "segment every recording with the same channels"
        )
    check_timing(model.rate, model.order, rate, order)


def check_timing(rate: float, order: int, wanted_rate: float, wanted_order: int) -> None:
    """Raise `InputError` if the orders differ, or the rates by more than clock error (0.1%)."""
    if abs(rate - wanted_rate) > 1e-3 * wanted_rate:
        raise InputError(
            f"models at {wanted_rate:g} Hz and at {rate:g} Hz cannot be compared; "
            f"segment every recording at one rate ({option('decimate')}, or "
            f"{option('rate')} if it is misread)"
        )
    if order != wanted_order:
        raise InputError(
            f"models of order {wanted_order} and of order {order} cannot be compared; "
            "segment every recording with the same order"
        )


def _counts(parts: Sequence[Moments]) -> Floats:
    return np.array([part.gram[0, 0] for part in parts])


def _windows(parts: Sequence[Moments], origin: Floats, basis: Floats | None) -> Windows:
    blocks = parts[0].order + 1
    side = blocks * (len(origin) if basis is None else basis.shape[1])
    counts = _counts(parts)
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
    # Cap a window's weight at ten typical ones, so that a few artefacts cannot choose the basis.
    sizes = (np.array([np.sum(f**2) for f in factors]) + np.sum(between**2, axis=1)) / counts
    weights = np.sqrt(capped(sizes, 10))
    covariance = np.zeros((len(origin), len(origin)))
    for start in range(0, len(parts), 256):
        some = range(start, min(start + 256, len(parts)))
        stacked = np.hstack([weights[i] * np.column_stack([factors[i], between[i]]) for i in some])
        covariance += stacked @ stacked.T
    variances, vectors = np.linalg.eigh(covariance)
    enough = 1 + np.searchsorted(np.cumsum(variances[::-1]), _VARIANCE_KEPT * variances.sum())
    filled = np.percentile([part.width for part in parts], 25, method="higher")
    return np.ascontiguousarray(vectors[:, ::-1][:, : min(max(enough, 3), filled)])
