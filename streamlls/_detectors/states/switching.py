"""Follows a stream with a switching model: when to announce a state, and since when it has held."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, logit

from streamlls._base.arrays import Floats, Integers
from streamlls._base.compiler import kernel
from streamlls._base.pickling import picklable
from streamlls._model import hidden
from streamlls._model.episodes import UNDECIDED, UNFIT, Decision
from streamlls._model.switching import Markov, Switching

_PIECE = 2048
_FOLLOWS = np.zeros(_PIECE, bool)
# An onset is dated at most this many times the model's `memory` before its detection.
_REACH = 8
# Positions in the `kept` array: the announced state, and for how many samples it has been ruled
# out.
STATE, DOUBTED = 0, 1
# After "no state", the misfit must come back inside its usual range by this share of the way to the
# middle. This hysteresis keeps the status from flickering.
_RETURN = 0.25
# A state is ruled out while its probability is below this.
_RULED_OUT = 0.05
# The probability needed when no state is announced yet. It is high because there is no present
# state whose persistence would guard against a chance decision.
_FIRST = 0.998


@picklable
class SwitchingFollower:
    """Tracks the state of a switching model. It has the same interface as `EpisodeFollower`.

    A state consists of one or more *parts*, the hidden states of the Markov chain. The *misfit* is
    a running average of how badly they predict the signal. Samples must have no missing values.

    Args:
        shift: A learnt offset that is added to the log-odds of ``confidence``.
        first: The index of the first sample.
    """

    unfit = (
        "the signal fits none of the model's states, so none is announced until it does. Look for "
        "a loose channel, or for other units, filters or behaviour than the model was fitted to"
    )

    _lost = False  # No channel is left that the model can use.

    def __init__(self, parts: Markov, confidence: float, shift: float, first: int) -> None:
        count = parts.membership.shape[1]
        if shift:
            confidence = max(0.5, float(expit(logit(confidence) + shift)))
        self._parts, self._limits = parts, (confidence, parts.memory, *parts.usual)
        self._belief = 1 / (count * parts.membership.sum(axis=0))[parts.owners]
        self._chances, self._absent = np.full(count, 1 / count), np.full(count, first - 1)
        self._kept, self._level = np.array([UNDECIDED, 0]), parts.usual[1]
        self._tail, self._stop = np.empty((0, len(parts.origin))), first

    @property
    def state(self) -> int:
        """The position of the state that was last announced, or `UNDECIDED` or `UNFIT`."""
        return int(self._kept[STATE])

    @property
    def reach(self) -> int:
        """How many samples back an onset is placed at most."""
        return round(_REACH * self._parts.memory)

    @property
    def chances(self) -> Floats:
        """Each state's probability at the last sample."""
        return self._chances.copy()

    def interrupt(self) -> None:
        """Mark a gap, so that the next sample is not predicted from the last."""
        self._tail = self._tail[:0]

    def use(self, parts: Switching | None, alike: NDArray[np.bool_]) -> None:
        """Switch to the model for the channels that remain, or with None, stop tracking.

        Args:
            alike: A mask of shape (states, states): the pairs that these channels cannot
                distinguish. Transitions within such a pair are forbidden.
        """
        self._lost = parts is None
        if parts is None:
            return
        self._level += parts.usual[1] - self._parts.usual[1]
        self._parts = parts.apart(alike) if alike.any() else parts
        self._limits = *self._limits[:2], *parts.usual
        if self.state >= 0 and alike[self.state].any():
            self._belief = (self._belief + 1e-12) * ~alike[self.state, parts.owners]
            self._belief /= self._belief.sum()

    def forget(self) -> None:
        """Forget the announced state, so that it is announced again."""
        self._kept[STATE] = UNDECIDED

    def follow(self, samples: Floats, first: int) -> Iterator[Decision]:
        """Yield each change of state in samples whose indices begin at ``first``."""
        if self._lost:
            if self.state != UNFIT:
                self._kept[STATE] = UNFIT
                yield first, UNFIT, first, 0.0
            return
        for weighed in self.weigh(samples, first):
            yield from self.decide(*weighed)

    def weigh(self, samples: Floats, first: int) -> Iterator[tuple[Floats, Floats, int]]:
        """Run the forward filter, and yield its results a piece of the samples at a time.

        Each is (the parts' probabilities, shape (n, parts); the misfits, shape (n,); the stream
        index of the piece's first sample).
        """
        parts = self._parts
        if gap := first - self._stop:  # The state may have changed meanwhile.
            self._belief = self._belief @ np.linalg.matrix_power(parts.moves, min(gap, 10**9))
        self._stop = first + len(samples)
        for start in range(0, len(samples), _PIECE):
            series = np.concatenate([self._tail, piece := samples[start : start + _PIECE]])
            self._tail = series[-parts.order :]
            shares, levels = parts.weigh(series, len(piece))
            hidden.forward(shares, _FOLLOWS, parts.moves, self._belief)
            self._level = hidden.average(levels, parts.memory, self._level)
            yield shares, levels, first + start

    def decide(self, shares: Floats, levels: Floats, first: int) -> list[Decision]:
        """Return the changes of state in a piece from `weigh`."""
        found, kept = np.zeros((len(shares), 4)), (self._kept, self._chances, self._absent)
        count = _decide(shares, levels, first, self._parts.owners, self._limits, *kept, found)
        return [(int(a), int(b), int(c), chance) for a, b, c, chance in found[:count].tolist()]


@kernel
def _decide(
    shares: Floats,
    levels: Floats,
    first: int,
    owners: Integers,
    limits: tuple[float, float, float, float, float],
    kept: Integers,
    chances: Floats,
    absent: Integers,
    found: Floats,
) -> int:
    """Find the changes of state, from the parts' probabilities and the running misfits.

    Args:
        limits: The confidence; how many samples a ruled-out state may last; and the low, middle and
            high values of the usual misfit.
        chances: Receives the states' last probabilities.
        absent: For each state, the last sample at which it was ruled out.
        found: Receives (sample, new state, its onset, its probability). Their number is returned.
    """
    (confidence, patience, low, middle, high), count = limits, 0
    for t in range(len(shares)):
        for state in range(len(chances)):
            chances[state] = 0.0
        for part in range(len(owners)):
            chances[owners[part]] += shares[t, part]
        leader, now = 0, kept[STATE]
        for state in range(len(chances)):
            if chances[state] > chances[leader]:
                leader = state
            if chances[state] < _RULED_OUT or (now == UNFIT and levels[t] > high):
                absent[state] = first + t
        doubted = now == UNDECIDED or (now >= 0 and chances[now] < _RULED_OUT and leader != now)
        kept[DOUBTED] = kept[DOUBTED] + 1 if doubted else 0
        share = _RETURN if now == UNFIT else 0.0
        if not low + share * (middle - low) <= levels[t] <= high - share * (high - middle):
            leader = UNFIT
        elif chances[leader] < max(confidence, _FIRST * (now < 0)) and kept[DOUBTED] < patience:
            leader = UNDECIDED if now == UNFIT else now
        if leader != now:
            kept[STATE], kept[DOUBTED] = leader, 0
            found[count, 0], found[count, 1] = first + t, leader
            if leader >= 0:
                found[count, 2], found[count, 3] = (
                    min(absent[leader] + 1, first + t),
                    chances[leader],
                )
            count += 1
    return count
