"""The sufficient statistics of a window, from which its model and its likelihood follow."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from streamlls._base.arrays import Floats
from streamlls._base.pickling import picklable


def lagged(samples: Floats, order: int) -> Floats:
    """Return the rows (1, x[t], ..., x[t-order+1], x[t+1]) that lie wholly within ``samples``."""
    count = len(samples) - order
    past = [samples[order - lag : order - lag + count] for lag in range(1, order + 1)]
    return np.hstack([np.ones((count, 1)), *past, samples[order:]])


@picklable
@dataclass(frozen=True, eq=False)
class Moments:
    """The Gram matrix of a window's `lagged` rows.

    Attributes:
        gram: Symmetric, of side ``1 + (order + 1) * width``. Entry [0, 0] counts the rows.
        origin: Shape (channels,). It is subtracted before summing, since recordings have
            offsets that would otherwise swamp their variance.
        order: How many past samples a row holds.
        basis: Orthonormal columns, shape (channels, width), if the samples were projected as
            ``(x - origin) @ basis``. Otherwise None, and width is the channel count.
    """

    gram: Floats
    origin: Floats
    order: int
    basis: Floats | None = None

    @classmethod
    def of(cls, samples: Floats, order: int, basis: Floats | None = None) -> "Moments":
        """Return the statistics of a window of finite samples, shape (n, channels)."""
        if basis is None:  # A median ignores a spike, and is exact for a flat channel.
            origin = np.sort(samples[[0, len(samples) // 2, -1]], axis=0)[1]
        else:  # Directions outside the basis are modelled as fixed at the origin, so use the mean.
            origin = samples[0] + (samples - samples[0]).mean(axis=0)
        shifted = samples - origin
        rows = lagged(shifted if basis is None else shifted @ basis, order)
        return cls(rows.T @ rows, origin, order, basis)

    @classmethod
    def pooled(cls, parts: Sequence["Moments"]) -> "Moments":
        """Sum windows as if they were one, in the first one's coordinates."""
        first = parts[0]
        gram = np.zeros_like(first.gram)
        for part in parts:
            gram += part.about(first.origin, first.basis).gram
        return cls(gram, first.origin, first.order, first.basis)

    @property
    def rows(self) -> int:
        """How many rows were summed: the window's length less ``order``."""
        return round(self.gram[0, 0])

    @property
    def width(self) -> int:
        """How many coordinates a sample has in the Gram matrix."""
        return (len(self.gram) - 1) // (self.order + 1)

    def about(self, origin: Floats, basis: Floats | None = None) -> "Moments":
        """Return the same window in the coordinates ``(x - origin) @ basis``."""
        turn = np.eye(self.width) if self.basis is None else self.basis
        shift = self.origin - origin
        if basis is not None:
            turn, shift = basis.T @ turn, shift @ basis
        blocks = self.order + 1
        change = np.zeros((1 + blocks * len(shift), len(self.gram)))
        change[0, 0] = 1.0
        change[1:, 0] = np.tile(shift, blocks)
        change[1:, 1:] = np.kron(np.eye(blocks), turn)
        return Moments(change @ self.gram @ change.T, origin, self.order, basis)

    def equals(self, other: "Moments") -> bool:
        """Whether both hold exactly the same numbers."""
        pairs = (self.gram, other.gram), (self.origin, other.origin), (self.basis, other.basis)
        return all(np.array_equal(mine, theirs) for mine, theirs in pairs)  # type: ignore[arg-type]

    def scatter(self) -> Floats:
        """Return the Gram matrix about its mean, without the row and column of the constant."""
        sums = self.gram[0, 1:]
        return self.gram[1:, 1:] - np.outer(sums, sums / self.gram[0, 0])
