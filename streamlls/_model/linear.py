"""A local linear model and all that can be read from it."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamlls._base.arrays import Floats, as_samples
from streamlls._base.errors import InputError, number, whole_number
from streamlls._base.pickling import picklable
from streamlls._base.strict_json import plain
from streamlls._model.moments import Moments, lagged
from streamlls._model.regression import Regression, span

MAX_ORDER = 64

Complex = NDArray[np.complex128]


@picklable
class LinearModel:
    """``x[t+1] = intercept + coupling @ x[t] + noise``, with white Gaussian noise.

    A local linear model predicts the next sample from the last. Get one from `fit`, or from a
    segment's ``model``. A model is immutable. It keeps only its window's sufficient statistics, and
    computes its parameters on first use. Flat and dependent channels, and the directions that
    regularisation discards, have no eigenvalues.

    Example:
        >>> from streamlls import LinearModel, simulate
        >>> ring = simulate.rotation(0.95, 2 * np.pi * 10 / 250)
        >>> samples = simulate.switching_var([ring], [20_000], seed=0).samples
        >>> round(float(LinearModel.fit(samples, rate=250.0).frequencies()[0]))
        10
    """

    _moments: Moments
    _rate: float

    def __init__(self) -> None:
        raise TypeError("use LinearModel.fit(samples), or take the model of a segment")

    @classmethod
    def fit(cls, samples: ArrayLike, rate: float = 1.0, order: int = 1) -> "LinearModel":
        """Fit samples of shape (n, channels), taken at ``rate`` Hz, by least squares."""
        values = as_samples(samples, series=True)
        order = whole_number("order", order, 1, MAX_ORDER)
        needed = (order + 1) * (values.shape[1] + 1)
        if len(values) < needed:
            raise InputError(
                f"a model of {values.shape[1]} channels at order {order} needs {needed} samples, "
                f"not {len(values)}; rows must be samples"
            )
        if not np.isfinite(values).all():
            raise InputError("samples have missing values; fit the stretches between them")
        return model_of(Moments.of(values, order), number("rate", rate, above=0), cls)

    @property
    def rate(self) -> float:
        """Samples per second."""
        return self._rate

    @property
    def order(self) -> int:
        """How many past samples predict the next."""
        return self._moments.order

    @property
    def n_channels(self) -> int:
        """How many channels the model describes."""
        return len(self._moments.origin)

    @property
    def n_rows(self) -> int:
        """How many one-step predictions it was fitted to: the window's length less ``order``."""
        return self._moments.rows

    @property
    def rank(self) -> int:
        """How many independent directions the data span. There are ``rank * order`` eigenvalues."""
        return len(self._fit.encode)

    @property
    def intercept(self) -> Floats:
        """The constant term of the prediction, shape (channels,)."""
        origin = self._moments.origin
        return self._step(np.tile(self._inward(-origin), self.order)) + origin

    @property
    def coupling(self) -> Floats:
        """The weights of past samples in the prediction, shape (channels, order * channels).

        The matrix for ``x[t]`` comes first, then that for ``x[t-1]``, and so on.
        """
        return np.hstack([self._both_ways(lag) for lag in np.hsplit(self._fit.weights, self.order)])

    @property
    def noise_cov(self) -> Floats:
        """The covariance of the one-step errors, shape (channels, channels).

        It is the maximum-likelihood estimate, which divides by `n_rows`.
        """
        return self._both_ways(self._fit.noise)

    @property
    def continuous_coupling(self) -> Floats:
        """The coupling as a rate of change per second: the paper's (A - I) / dt.

        A is `coupling` at order 1, and its companion matrix at a higher order.
        """
        stack = np.eye(self.order)
        encode = np.kron(stack, self._outward(self._fit.encode))
        decode = np.kron(stack, self._outward(self._fit.decode.T).T)
        transition = self._fit.transition()
        return decode @ (transition - np.eye(len(transition))) @ encode * self._rate

    def eigenvalues(self, convention: str = "log") -> Complex:
        """Return each mode's complex eigenvalue, per second, least stable first.

        The real part is the mode's growth rate (negative dies away), and the imaginary part is 2π
        times its frequency in Hz. `frequencies` and `modes` are in the same order.

        Args:
            convention: How to convert mu, the factor by which a mode is multiplied at each sample.
                ``"log"`` gives log(mu) / dt, whose real part is positive exactly when the mode
                grows. ``"euler"`` gives the paper's (mu - 1) / dt, which shows oscillations as more
                damped than they are. Both are sorted by the modulus of mu.
        """
        multipliers = self._spectrum[0]
        if convention == "euler":
            return np.asarray((multipliers - 1) * self._rate, complex)
        if convention != "log":
            raise InputError(f"convention must be 'log' or 'euler', not {convention!r}")
        decay = np.log(np.maximum(np.abs(multipliers), np.finfo(float).tiny))
        return (decay + 1j * np.angle(multipliers)) * self._rate

    def frequencies(self, convention: str = "log") -> Floats:
        """Return each eigenvalue's frequency in Hz."""
        return np.abs(self.eigenvalues(convention).imag) / (2 * np.pi)

    def modes(self) -> Complex:
        """Return each eigenvalue's pattern over the channels, as a column of unit length."""
        modes = self._outward((self._fit.decode @ self._spectrum[1][: self.rank]).T).T
        lengths = np.linalg.norm(modes, axis=0)
        return np.asarray(modes / np.where(lengths > 0, lengths, 1.0), complex)

    def residuals(self, samples: ArrayLike) -> Floats:
        """Return the one-step errors on consecutive samples, shape (n - order, channels)."""
        shifted = self._history(samples, self.order + 1)
        lags = lagged(self._inward(shifted), self.order)[:, 1 : -self._moments.width]
        return shifted[self.order :] - self._step(lags)

    def log_likelihood(self, samples: ArrayLike) -> float:
        """Return the Gaussian log-likelihood of consecutive samples (the paper's Equation 4).

        Directions in which the model has no noise, such as flat channels, are left out.
        """
        from scipy.linalg import qr

        whiten, colour = span(self._fit.noise)
        errors = self._inward(self.residuals(samples)) @ whiten.T
        # With the largest rows first, channels in very small units are not lost to rounding.
        rows = colour[np.argsort(-np.linalg.norm(colour, axis=1))]
        log_det = 2 * np.sum(np.log(np.abs(np.diag(qr(rows, mode="r", pivoting=True)[0]))))
        constant = len(whiten) * np.log(2 * np.pi) + log_det
        return float(-0.5 * (len(errors) * constant + np.sum(errors**2)))

    def predict(self, samples: ArrayLike, steps: int = 1) -> Floats:
        """Return the expected ``steps`` samples after the given ones, shape (steps, channels)."""
        steps = whole_number("steps", steps, 0)
        return self._continue(samples, np.zeros((steps, self._moments.width)))

    def simulate(self, n: int, start: ArrayLike | None = None, seed: int | None = 0) -> Floats:
        """Simulate ``n`` samples with the model's noise, shape (n, channels).

        They continue from the samples in ``start``, by default from the window's mean.
        """
        colour = span(self._fit.noise)[1]
        noise = np.random.default_rng(seed).normal(size=(whole_number("n", n, 0), colour.shape[1]))
        if start is None:
            mean = self._outward(self._moments.gram[0, -self._moments.width :] / self.n_rows)
            start = np.tile(mean + self._moments.origin, (self.order, 1))
        return self._continue(start, noise @ colour.T)

    def to_dict(self) -> dict[str, Any]:
        """Return the model as plain data, with ``log`` eigenvalues as [real, imaginary] pairs.

        A regularised model stays low-rank: it has ``origin`` and ``basis``, and its parameters
        are under ``components``, for the coordinates ``(x - origin) @ basis``.
        """
        moments, fit, values = self._moments, self._fit, self.eigenvalues()
        result = {"rate": self._rate, "order": self.order, "n_rows": self.n_rows}
        result["eigenvalues"] = _listed(np.column_stack([values.real, values.imag]))
        parameters = {
            "intercept": _listed(self.intercept if moments.basis is None else fit.intercept),
            "coupling": _listed(fit.weights),
            "noise_cov": _listed(fit.noise),
        }
        if moments.basis is None:
            return result | parameters
        frame = {"origin": _listed(moments.origin), "basis": _listed(moments.basis)}
        return result | frame | {"components": parameters}

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, LinearModel):
            return NotImplemented
        return self._rate == other._rate and self._moments.equals(other._moments)

    def __hash__(self) -> int:
        return hash((self._rate, self.order, self.n_channels, self.n_rows))

    def __repr__(self) -> str:
        return f"<LinearModel: {self.n_channels} channels, order {self.order}, {self.n_rows} rows>"

    @cached_property
    def _fit(self) -> Regression:
        return Regression.of(self._moments)

    @cached_property
    def _spectrum(self) -> tuple[Complex, Complex]:
        values, vectors = np.linalg.eig(self._fit.transition())
        ranking = np.lexsort((-values.imag, -np.abs(values)))
        return values[ranking].astype(complex), vectors[:, ranking].astype(complex)

    def _inward(self, rows: Floats) -> Floats:
        return rows if self._moments.basis is None else rows @ self._moments.basis

    def _outward(self, rows: NDArray[Any]) -> NDArray[Any]:
        return rows.copy() if self._moments.basis is None else rows @ self._moments.basis.T

    def _both_ways(self, matrix: Floats) -> Floats:
        return self._outward(self._outward(matrix).T).T

    def _step(self, lags: Floats) -> Floats:
        return self._outward(self._fit.intercept + lags @ self._fit.weights.T)

    def _history(self, samples: ArrayLike, needed: int) -> Floats:
        values = as_samples(samples, self.n_channels, series=self.n_channels == 1)
        if len(values) < needed:
            raise InputError(
                f"this needs {needed} samples at order {self.order}, not {len(values)}"
            )
        return values - self._moments.origin

    def _continue(self, samples: ArrayLike, noise: Floats) -> Floats:
        order, fit = self.order, self._fit
        path = np.vstack([self._inward(self._history(samples, order)[-order:]), noise])
        for t in range(order, len(path)):
            path[t] += fit.intercept + fit.weights @ path[t - order : t][::-1].ravel()
        return self._outward(path[order:]) + self._moments.origin


# Accessors for the log and the analyses. They are not part of the public interface.


def model_of(moments: Moments, rate: float, kind: type[LinearModel] = LinearModel) -> LinearModel:
    """Return the model of a window's sufficient statistics. It is fitted when first asked."""
    model = kind.__new__(kind)
    model._moments, model._rate = moments, rate
    return model


def moments_of(model: LinearModel) -> Moments:
    """Return a model's sufficient statistics."""
    return model._moments


def regression_of(model: LinearModel) -> Regression:
    """Return a model's cached parameters, in the coordinates of its sufficient statistics."""
    return model._fit


def _listed(values: Floats) -> Any:
    return values.tolist() if np.isfinite(values).all() else plain(values)
