"""The numbers of a switching linear model, and its probabilities for stored samples."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from streamlls._base.arrays import Floats, Integers
from streamlls._base.pickling import picklable
from streamlls._model import hidden

MAX_PARTS = 256
# Samples are worked through in pieces of this many, so memory does not grow with the parts.
PIECE = 1 << 15


def factorised(grams: Floats, width: int) -> tuple[Floats, Floats]:
    """Return the matrices that turn a row into standard errors, and their errors' log sizes.

    Of each, only the rows of the place (the newest lag) and then of the step are kept.
    """
    factors = np.linalg.cholesky(grams / grams[:, :1, :1])
    kept = np.r_[1 : 1 + width, -width:0]
    return np.linalg.inv(factors)[:, kept], np.log(np.diagonal(factors, 0, 1, 2)[:, kept])


@picklable
@dataclass(frozen=True, eq=False, kw_only=True)
class Switching:
    """Parts that each model the next sample given the last, and where the samples lie.

    Attributes:
        origin, whiten, colour: A sample is seen as ``whiten @ (x - origin)``; ``colour`` undoes it.
        grams: Each part's Gram matrix of the rows (1, lags, next sample).
        prior: What is added to each, so that a part of few rows is like the whole.
        moves: The chance of each part at the next sample, given that at this one.
        owners: The position of each part's state.
        weights: The share of an independent observation that a sample's step is, and its place.
        usual: The range of the running misfit in which the signal fits, and its middle.
    """

    origin: Floats
    whiten: Floats
    colour: Floats
    grams: Floats
    prior: Floats
    moves: Floats
    owners: Integers
    weights: tuple[float, float]
    usual: tuple[float, float, float] = (-np.inf, 0.0, np.inf)

    @property
    def order(self) -> int:
        """How many past samples predict the next."""
        return (len(self.prior) - 1) // len(self.whiten) - 1

    @property
    def memory(self) -> float:
        """The samples over which the misfit is averaged."""
        return max(32.0, 4 / self.weights[0])

    @cached_property
    def membership(self) -> Floats:
        """Shape (parts, states), 1 where a part is a state's."""
        return np.eye(self.owners.max() + 1)[self.owners]

    def weigh(self, samples: Floats, count: int) -> tuple[Floats, Floats]:
        """Return the last ``count`` samples' log-likelihoods in each part, and their misfits."""
        logs, misfits = np.empty((count, len(self.grams))), np.empty(count)
        hidden.weigh(samples, self.origin, self.whiten, *self._factors, self.weights, logs, misfits)
        return logs, misfits

    def smoothed(self, samples: Floats) -> Iterator[tuple[slice, Floats, Floats]]:
        """Yield pieces, last first: their place, their parts' probabilities, their misfits."""
        parts, firsts = len(self.grams), range(0, len(samples), PIECE)
        beliefs, later = [np.full(parts, 1 / parts)], np.zeros(parts)
        for first in firsts[:-1]:
            beliefs.append(beliefs[-1].copy())
            self._filtered(samples, first, beliefs[-1])
        for first in reversed(firsts):
            values, misfits = self._filtered(samples, first, beliefs.pop())
            fresh = np.zeros(len(values), bool)
            hidden.backward(values, fresh, self.moves, later)
            yield slice(first, first + len(values)), values, misfits

    def _filtered(self, samples: Floats, first: int, belief: Floats) -> tuple[Floats, Floats]:
        stop = min(len(samples), first + PIECE)
        values, misfits = self.weigh(samples[max(0, first - self.order) : stop], stop - first)
        hidden.forward(values, np.zeros(len(values), bool), self.moves, belief)
        return values, misfits

    @cached_property
    def _factors(self) -> tuple[Floats, Floats]:
        width = len(self.whiten)
        factors, logs = factorised(self.grams + self.prior, width)
        constants = -logs @ np.repeat(self.weights[::-1], width)
        return np.ascontiguousarray(factors.T).reshape(len(self.prior), -1), constants
