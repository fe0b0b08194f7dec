"""Expectation-maximisation for a sticky hidden Markov model of linear models, on blocks."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.cluster.hierarchy import linkage

from streamlls._base.arrays import Floats, Integers
from streamlls._model.hidden import backward, forward
from streamlls._model.switching import factorised, shrunk
from streamlls.offline._clustering.linkage import branches
from streamlls.offline._distance.costs import COST, own_costs, pack
from streamlls.offline._distance.dissimilarity import between
from streamlls.offline._states.blocks import Blocks

# The prior's strength, in average rows for each variable of a part, and in rows for a tree's leaf.
_PRIOR_ROWS, _LEAF_ROWS = 6, 10
# The prior dwell time is this many blocks or this many samples, whichever is longer.
_DWELL_BLOCKS, _DWELL_SAMPLES = 8, 30
# A sample's place (where it lies) weighs as much as its step at blocks of this many samples or
# more. At finer scales it weighs less, down to this share.
_PLACE_SCALE, _LEAST_PLACE = 20, 0.04
_MOST_LEAVES, _TILE = 256, 64
_STEPS, _SETTLED = 12, 0.005


def place_weight(scale: int) -> float:
    """Return the weight of where samples lie, beside that of their steps."""
    return min(1.0, max(_LEAST_PLACE, (scale / _PLACE_SCALE) ** 2))


def costs(grams: Floats, width: int, place: float) -> Floats:
    """Return each Gram matrix's negative log-likelihood under its own model, in nats.

    A constant for each row is left out. ``place`` weights the term for where the samples lie.
    """
    logs = np.log(np.diagonal(np.linalg.cholesky(grams / grams[..., :1, :1]), 0, -2, -1))
    sizes = logs[..., -width:].sum(axis=-1) + place * logs[..., 1 : 1 + width].sum(axis=-1)
    return np.asarray(grams[..., 0, 0] * sizes)


@dataclass(frozen=True, eq=False, kw_only=True)
class Chain:
    """Parts at one time scale, at which a block is one independent observation.

    Attributes:
        typical: The mean Gram matrix of one row.
        moves: The transition matrix between parts, from one block to the next.
        path: The likeliest part of each block that it was last fitted to.
    """

    width: int
    typical: Floats
    grams: Floats
    moves: Floats
    scale: int
    place: float
    path: Integers

    @classmethod
    def of(cls, grams: Floats, width: int, typical: Floats, scale: int, place: float) -> "Chain":
        """Start from the parts' Gram matrices."""
        moves, path = _sticky(len(grams), scale)[0], np.empty(0, np.int64)
        return cls(
            width=width,
            typical=typical,
            grams=grams,
            moves=moves,
            scale=scale,
            place=place,
            path=path,
        )

    @property
    def prior(self) -> Floats:
        """The Gram matrix that is added to each part's as a prior."""
        return _PRIOR_ROWS * len(self.typical) * self.typical

    @property
    def regular(self) -> Floats:
        """The parts' Gram matrices with a weak prior added, so that they are positive definite."""
        return shrunk(self.grams, self.typical, self.width)

    def at(self, scale: int) -> "Chain":
        """Return the same parts, switching as often, for blocks of a finer scale."""
        still = np.eye(len(self.moves))
        moves, path = still + (self.moves - still) * scale / self.scale, np.empty(0, np.int64)
        return replace(self, moves=moves, path=path, scale=scale, place=place_weight(scale))

    def logs(self, blocks: Blocks) -> Floats:
        """Return each block's mean log-likelihood in each part."""
        factors, sizes = factorised(self.grams, self.prior, self.width)
        weights = np.repeat([self.place, 1.0], self.width) / self.scale
        forms = -0.5 * (factors.mT * weights) @ factors
        forms[:, 0, 0] -= sizes @ weights
        return blocks.grams.reshape(len(blocks.grams), -1) @ forms.reshape(len(forms), -1).T

    def refined(self, blocks: Blocks, steps: int = _STEPS, barred: Floats | None = None) -> "Chain":
        """Run EM until few blocks change part. ``barred`` is added to `logs`, to forbid parts."""
        chain, parts, flat = self, len(self.grams), blocks.grams.reshape(len(blocks.grams), -1)
        expected = np.multiply(*_sticky(parts, self.scale))
        for _ in range(steps):
            shares = chain.logs(blocks)
            if barred is not None:
                shares += barred
            forward(shares, blocks.fresh, chain.moves, np.zeros(parts))
            backward(shares, blocks.fresh, chain.moves, np.zeros(parts))
            # Count transitions along the likeliest path. That converges in a few steps, whereas
            # expected counts take dozens.
            before, path, counts = chain.path, shares.argmax(axis=1), expected.copy()
            np.add.at(counts, (path[:-1], path[1:]), ~blocks.fresh[1:] * 1.0)
            moves = counts / counts.sum(axis=1, keepdims=True)
            grams = (shares.T @ flat).reshape(self.grams.shape)
            chain = replace(chain, grams=grams, moves=moves, path=path)
            if len(before) == len(flat) and np.mean(before != chain.path) <= _SETTLED:
                break
        return chain


def _sticky(parts: int, scale: int) -> tuple[Floats, float]:
    """Return the prior transition matrix, and its strength as a number of blocks."""
    dwell = max(_DWELL_BLOCKS, _DWELL_SAMPLES / scale)
    if parts == 1:
        return np.ones((1, 1)), dwell
    return np.where(np.eye(parts), 1 - 1 / dwell, 1 / dwell / (parts - 1)), dwell


def clusters(windows: Floats, count: int, width: int, typical: Floats, place: float) -> Floats:
    """Return the Gram matrices of up to ``count`` clusters of Ward's tree of the windows.

    The dissimilarity is the paper's, plus ``place`` times the same for where the samples lie.
    """
    if len(windows) > (most := max(_MOST_LEAVES, 4 * count)):
        windows = windows[np.linspace(0, len(windows) - 1, most).round().astype(int)]
    if len(windows) <= count:
        return windows
    total, prior = np.zeros((len(windows), len(windows))), _LEAF_ROWS * typical
    places = (windows + prior)[:, : 1 + width, : 1 + width]
    for weight, grams in ((1.0, shrunk(windows, prior, width)), (place, places)):
        means = grams[:, 0, 1:] / grams[:, :1, 0]
        rows = pack(grams[:, 0, 0], means, grams[:, 1:, 1:] - grams[:, 1:, :1] * means[:, None])
        rows[:, COST] = own_costs(rows, width)
        for top in range(0, len(rows), _TILE):  # Only the upper triangle is needed.
            total[top : top + _TILE, top:] += weight * between(
                width, (rows[top : top + _TILE], rows[top:])
            )
    merges = linkage(np.sqrt(total[np.tri(len(total), k=-1, dtype=bool).T]), "ward")
    members = np.eye(count)[branches(merges, count)]
    return (members.T @ windows.reshape(len(windows), -1)).reshape(count, *typical.shape)
