"""Least squares from sufficient statistics, in the subspace that the data span."""

from dataclasses import dataclass

import numpy as np

from streamlls._base.arrays import Floats
from streamlls._base.pickling import picklable
from streamlls._model.moments import Moments

# On matrices scaled to unit diagonal, smaller eigenvalues are rounding and not signal.
_NEGLIGIBLE = 1e-12


@picklable
@dataclass(frozen=True, eq=False)
class Regression:
    """x[t+1] = intercept + weights @ lags + noise, in the coordinates of a `Moments`.

    Attributes:
        encode, decode: Shapes (rank, width) and (width, rank). They map a sample to and from
            the directions in which the data vary, where the dynamics are defined.
    """

    intercept: Floats
    weights: Floats
    noise: Floats
    encode: Floats
    decode: Floats

    @classmethod
    def of(cls, moments: Moments) -> "Regression":
        """Fit by least squares; the noise covariance divides by the number of rows."""
        width, order, rows = moments.width, moments.order, moments.rows
        past = order * width
        scatter, mean = moments.scatter(), moments.gram[0, 1:] / rows
        blocks = scatter[:past, :past].reshape(order, width, order, width)
        encode, decode = span(np.einsum("iaib->ab", blocks))
        whiten = encode if order == 1 else span(scatter[:past, :past])[0]
        explained = scatter[past:, :past] @ whiten.T
        weights = explained @ whiten
        noise = (scatter[past:, past:] - explained @ explained.T) / rows
        return cls(mean[past:] - weights @ mean[:past], weights, noise, encode, decode)

    def transition(self) -> Floats:
        """Return the companion matrix of the dynamics within the spanned directions."""
        rank, width = self.encode.shape
        lags = np.hsplit(self.weights, self.weights.shape[1] // width)
        matrix = np.eye(rank * len(lags), k=-rank)
        matrix[:rank] = np.hstack([self.encode @ lag @ self.decode for lag in lags])
        return matrix


def span(covariance: Floats) -> tuple[Floats, Floats]:
    """Return (whiten, colour) for the directions in which a covariance is not negligible.

    ``colour @ colour.T`` is the covariance and ``whiten @ colour`` the identity. The directions are
    chosen on the correlation matrix, so the choice does not depend on the channels' units.
    """
    scale = np.sqrt(np.maximum(np.diag(covariance), 0.0))
    inverse = np.divide(1.0, scale, out=np.zeros_like(scale), where=scale > 0)
    values, vectors = np.linalg.eigh(covariance * inverse * inverse[:, None])
    keep = values > _NEGLIGIBLE * max(values[-1], 1.0)
    roots, vectors = np.sqrt(values[keep]), vectors[:, keep]
    return (vectors / roots).T * inverse, vectors * roots * scale[:, None]
