"""A hidden Markov model of movement. Its times are in seconds, so it suits any frame rate."""

import math
from dataclasses import dataclass

import numpy as np

from streamlls._base.arrays import Floats, Integers
from streamlls._base.pickling import picklable
from streamlls._model.pose.movement import MEASURES
from streamlls._model.switching import Markov

# The evidence against a part is capped at this many nats a time scale, about the cost of a switch.
_MOST_NATS = 5.0


@picklable
@dataclass(frozen=True, eq=False, kw_only=True)
class Movements(Markov):
    """Each part's log-likelihood is ``[measures, their squares] @ slopes + offsets``.

    Attributes:
        owners: The position of each part's state.
        timescale: The seconds that count as one independent observation.
        dwell: The seconds for which a part is expected to last.
        rate: The frame rate of the stream that is being followed, in Hz.
    """

    slopes: Floats
    offsets: Floats
    owners: Integers
    timescale: float
    dwell: float
    rate: float

    # The measures are bounded and independent of the camera, so every frame is taken to fit.
    usual = (-1.0, 0.0, 1.0)

    @property
    def origin(self) -> Floats:  # type: ignore[override]
        """Zeros, one for each measure. Callers take the width of a sample from its length."""
        return np.zeros(len(MEASURES))

    @property
    def order(self) -> int:
        """Always 1: this model needs no past sample, but a follower keeps at least one."""
        return 1

    @property
    def memory(self) -> float:
        """The frames for which a follower keeps a state that the evidence has ruled out."""
        return max(0.25, 4 * self.timescale) * self.rate

    @property
    def moves(self) -> Floats:  # type: ignore[override]
        """The transition matrix between parts for one frame, shape (parts, parts)."""
        count = len(self.offsets)
        mixed = -math.expm1(-count / max(1, count - 1) / (self.dwell * self.rate))
        return (1 - mixed) * np.eye(count) + mixed / count

    def weigh(self, samples: Floats, count: int) -> tuple[Floats, Floats]:
        """Return the last ``count`` frames' log-likelihoods in each part, and their misfits."""
        measures = samples[len(samples) - count :]
        terms = np.hstack([measures, measures**2])
        # Unlike a matrix product's, this sum's rounding does not depend on the number of rows.
        logs = (terms[:, None] * self.slopes.T).sum(axis=2) + self.offsets
        logs = np.maximum(logs - logs.max(axis=1, keepdims=True), -_MOST_NATS)
        misfits = np.where(np.isnan(measures[:, 0]), np.nan, 1.0)
        return np.nan_to_num(logs) / (self.timescale * self.rate), misfits
