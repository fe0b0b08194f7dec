"""A switching linear model's parameters, and its state probabilities for stored samples.

The hidden states of the chain are called *parts*, and each state that the user sees owns one or
more. A part scores a sample's *step* (how well the lags predict it) and its *place* (where the
previous sample lies).
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag, null_space
from scipy.special import digamma

from streamlls._base.arrays import Floats, Integers
from streamlls._base.pickling import picklable
from streamlls._model import hidden

MAX_PARTS = 256
# Samples are worked through in pieces of this many, so memory does not grow with the parts.
PIECE = 1 << 15
# A part whose mean squared step is over _QUIET times smaller than that of all the data gets
# proportionally less of the prior, down to _LEAST_SHARE of it.
_QUIET, _LEAST_SHARE = 5.0, 1e-5
# A direction is dropped once failed channels carried more than this share of its power.
_MOST_LOST = 0.5
# After channels fail, two states count as indistinguishable if their divergence is below both this
# share of what it was and this many nats a sample.
_ALIKE_SHARE, _ALIKE_NATS = 0.25, 0.3


def shrunk(grams: Floats, prior: Floats, width: int) -> Floats:
    """Add the prior to each Gram matrix, scaled down for quiet parts, which it would swamp."""
    lag, step = np.arange(1, 1 + width), np.arange(-width, 0)

    def squares(gram: Floats) -> Floats:
        total = gram[..., step, step] + gram[..., lag, lag] - 2 * gram[..., step, lag]
        return np.asarray(total.sum(axis=-1) / np.maximum(gram[..., 0, 0], 1e-9))

    shares = np.clip(_QUIET * squares(grams) / squares(prior), _LEAST_SHARE, 1.0)
    shares = np.where(grams[..., 0, 0] < 1, 1.0, shares)
    return grams + shares[..., None, None] * prior


def factorised(grams: Floats, prior: Floats, width: int) -> tuple[Floats, Floats]:
    """Return each part's matrix from a row to standardised errors, and the errors' log scales.

    The shapes are (parts, 2 * width, row) and (parts, 2 * width), with the place first and then the
    step. The place gets the whole prior even in a quiet part, because a resting posture is never
    repeated exactly.
    """
    steps, places = shrunk(grams, prior, width), (grams + prior)[:, : 1 + width, : 1 + width]
    factors, logs = np.zeros((len(grams), 2 * width, len(prior))), np.empty((len(grams), 2 * width))
    for rows, own in ((slice(width), places), (slice(width, None), steps)):
        factor = np.linalg.cholesky(own / own[:, :1, :1])
        factors[:, rows, : own.shape[1]] = np.linalg.inv(factor)[:, -width:]
        logs[:, rows] = np.log(np.diagonal(factor, 0, 1, 2)[:, -width:])
    return factors, logs


class Markov(ABC):
    """A hidden Markov chain of parts, with the attributes that `Switching` describes."""

    origin: Floats
    moves: Floats
    owners: Integers
    usual: tuple[float, float, float]

    @property
    @abstractmethod
    def order(self) -> int:
        """How many past samples predict the next."""

    @property
    @abstractmethod
    def memory(self) -> float:
        """The samples over which the misfit is averaged."""

    @abstractmethod
    def weigh(self, samples: Floats, count: int) -> tuple[Floats, Floats]:
        """Return the last ``count`` samples' log-likelihoods in each part, and their misfits."""

    @cached_property
    def membership(self) -> Floats:
        """Shape (parts, states): 1 where a part belongs to a state, and otherwise 0."""
        return np.eye(self.owners.max() + 1)[self.owners]

    def likeliest(self, samples: Floats) -> Integers:
        """Return each sample's likeliest part, or -1 where it is missing."""
        found = np.empty(len(samples), np.int64)
        for piece, shares, _ in self.smoothed(samples):
            found[piece] = np.where(
                np.isfinite(samples[piece]).all(axis=1), shares.argmax(axis=1), -1
            )
        return found

    def smoothed(self, samples: Floats) -> Iterator[tuple[slice, Floats, Floats]]:
        """Run the forward-backward algorithm in pieces, and yield them from the last to the first.

        Each is (slice of ``samples``, probabilities of shape (n, parts), misfits of shape (n,)).
        """
        parts, firsts = len(self.owners), range(0, len(samples), PIECE)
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


@picklable
@dataclass(frozen=True, eq=False, kw_only=True)
class Switching(Markov):
    """A hidden Markov model in which each part is a linear model and a distribution of places.

    Attributes:
        origin, whiten, colour: A sample is seen as ``whiten @ (x - origin)``; ``colour`` undoes it.
        grams: Each part's Gram matrix of the rows (1, lags, next sample).
        prior: Added to each Gram matrix, to shrink a part with few rows towards all the data.
        moves: The transition matrix between parts for one sample, shape (parts, parts).
        owners: The position of each part's state.
        weights: The weights of a sample's step and place, as fractions of an independent
            observation.
        usual: (low, middle, high) of the running mean log misfit. Outside that range, the signal
            fits no state.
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

    def without(self, loads: Floats) -> "Switching | None":
        """Return the model for the signal that remains when channels fail, or None if none does.

        Args:
            loads: Shape (channels, failed). Each column is the direction, among the model's
                channels, of a failed signal that has been set to 0.
        """
        if not loads.size:
            return self
        directions, sizes, _ = np.linalg.svd(loads, full_matrices=False)
        gone = sizes**2 > _MOST_LOST
        # A component that mixes many channels is only attenuated, so scale it back up.
        weak, lost = directions[:, ~gone], sizes[~gone] ** 2
        gain = np.eye(len(loads)) + weak * (lost / (1 - lost)) @ weak.T
        spoilt = self.whiten @ directions[:, gone]
        spoilt = spoilt[:, np.linalg.norm(spoilt, axis=0) > 1e-9 * np.linalg.norm(self.whiten)]
        kept = null_space(spoilt.T, 1e-9).T if spoilt.size else np.eye(len(self.whiten))
        if not len(kept):
            return None
        # Projecting the Gram matrices gives exactly the fit to the remaining directions alone.
        onto = block_diag(1.0, *[kept] * (self.order + 1))
        # With fewer directions, the log misfit has a lower mean and a larger variance.
        half = np.array([len(kept), len(self.whiten)]) / 2
        middle = self.usual[1] - float(np.diff(digamma(half) - np.log(half))[0])
        low, _, high = middle + (np.array(self.usual) - self.usual[1]) * np.sqrt(half[1] / half[0])
        return replace(
            self,
            origin=np.linalg.solve(gain, self.origin),
            whiten=np.ascontiguousarray(kept @ self.whiten @ gain),
            colour=self.colour @ kept.T,
            grams=onto @ self.grams @ onto.T,
            prior=onto @ self.prior @ onto.T,
            usual=(float(low), middle, float(high)),
        )

    def alike(self, whole: "Switching") -> NDArray[np.bool_]:
        """Return a (states, states) mask of pairs that ``whole`` can separate and this cannot."""
        left = self.divergences()
        return np.asarray((left < _ALIKE_SHARE * whole.divergences()) & (left < _ALIKE_NATS))

    def apart(self, pairs: NDArray[np.bool_]) -> "Switching":
        """Return a copy that forbids transitions between the pairs of states in this mask."""
        moves = self.moves * ~pairs[np.ix_(self.owners, self.owners)]
        return replace(self, moves=moves / moves.sum(axis=1, keepdims=True))

    def divergences(self) -> Floats:
        """Return Jeffreys' divergence between states in nats a sample, shape (states, states).

        Each state's parts are pooled into one model first.
        """
        width = len(self.whiten)
        grams = np.tensordot(self.membership.T, self.grams, 1)
        factors, logs = factorised(grams, self.prior, width)
        weights = np.repeat([self.weights[1] / self.weights[0], 1.0], width)
        moments = grams / np.maximum(grams[:, :1, :1], 1.0)
        precisions = np.einsum("bei,e,bej->bij", factors, weights, factors, optimize=True)
        costs = np.einsum("aij,bij->ab", moments, precisions) / 2 + logs @ weights
        excess = costs - np.diag(costs)[:, None]
        return np.asarray(np.maximum(excess + excess.T, 0.0))

    def weigh(self, samples: Floats, count: int) -> tuple[Floats, Floats]:
        """Return the last ``count`` samples' log-likelihoods in each part, and their misfits."""
        logs, misfits = np.empty((count, len(self.grams))), np.empty(count)
        hidden.weigh(samples, self.origin, self.whiten, *self._factors, self.weights, logs, misfits)
        return logs, misfits

    @cached_property
    def _factors(self) -> tuple[Floats, Floats]:
        width = len(self.whiten)
        factors, logs = factorised(self.grams, self.prior, width)
        constants = -logs @ np.repeat(self.weights[::-1], width)
        return np.ascontiguousarray(factors.T).reshape(len(self.prior), -1), constants
