"""The search behind `epochs`: dynamic programming over candidate changes, from coarse to fine."""

import math
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from streamlls._base.arrays import Floats, Integers
from streamlls._model.moments import lagged
from streamlls.offline._distance.costs import affordable_pairs, interleave, joint, own_costs, pack
from streamlls.offline._distance.typical_covariance import capped, typical_whitening

MAX_CHANGES = 1000
_GRID_SECONDS = 0.6
_MOST_CANDIDATES = 4000
_MOST_SUMS = 5e8
_ROWS_AT_ONCE = 20_000
_POLISHING_ROUNDS = 4
# A change from the regime alarm is moved by at most this many samples. Further away, the likelihood
# misleads more often than it helps.
_NEAR = 32
# The pseudo-sample (the prior that is added to every epoch) averages this many stretches. The
# variance of each counts for at most this many times the typical one.
_STRETCHES, _LOUDEST = 64, 10


class Partitioner:
    """Finds the epoch boundaries of highest likelihood in whitened samples, shape (n, width).

    Args:
        edges: The first row of each gap-free run, followed by n. They are bounds in every
            partition.
        shortest: The fewest samples in an epoch that is not a whole run.
    """

    def __init__(self, samples: Floats, edges: Integers, order: int, shortest: int) -> None:
        self._samples, self._edges, self._order, self._shortest = samples, edges, order, shortest
        self._width = samples.shape[1]
        self._side = 1 + (order + 1) * self._width
        self._prior = self._pseudo_sample()

    def best(self, n_changes: int | None, penalty: float) -> Integers:
        """Return the bounds, edges included, for that many changes or else that penalty.

        If there are `too_many`, they are returned without being refined.
        """
        total, pairs = len(self._samples), affordable_pairs(self._side, _GRID_SECONDS)
        count = min(max(math.isqrt(2 * pairs), 48), _MOST_CANDIDATES)
        if n_changes:
            count = max(min(count, math.isqrt(int(2 * _MOST_SUMS / n_changes))), 2 * n_changes)
        step = -(-total // count)
        places = np.union1d(np.arange(0, total, step), self._even(n_changes or 0))
        bounds = self._solve(places, np.zeros_like(places), n_changes, penalty)
        reach = 8 if pairs > 20_000 else 2
        polished = _POLISHING_ROUNDS if step == 1 else 0
        while polished < _POLISHING_ROUNDS and not self.too_many(bounds):
            step = -(-step // max(2, reach // 2))
            near = (bounds[:, None] + step * np.arange(-reach, reach + 1)).ravel()
            places = np.unique(near.clip(0, total))
            # An epoch may swallow one of the present bounds, but no more.
            earliest = bounds[np.maximum(np.searchsorted(bounds, places) - 2, 0)] - reach * step
            before, bounds = bounds, self._solve(places, earliest, n_changes, penalty)
            if step == 1 and np.array_equal(before, bounds):
                break
            polished += step == 1
        return bounds

    def too_many(self, bounds: Integers) -> bool:
        """Whether these bounds hold more than `MAX_CHANGES` changes."""
        return len(bounds) > MAX_CHANGES + len(self._edges)

    def settled(self, changes: Sequence[int]) -> Integers:
        """Return the edges and these changes, each moved to the likeliest sample near it.

        A change that is too close to an existing bound to leave room for an epoch is dropped.
        """
        bounds = self._edges.tolist()
        for change, following in pairwise([*changes, len(self._samples)]):
            at = bisect_right(bounds, change)
            start, stop = bounds[at - 1], bounds[at]
            near = np.arange(change - _NEAR, change + _NEAR + 1)
            near = near[(near - start >= self._shortest) & (stop - near >= self._shortest)]
            if len(near) and change - start > _NEAR and stop - change > _NEAR:
                stop = min(stop, max(following, near[-1] + self._shortest))
                ends = np.array([0, stop - start])
                pair = Partitioner(self._samples[start:stop], ends, self._order, self._shortest)
                places = np.union1d(near - start, ends)
                bounds.insert(at, start + int(pair._solve(places, places * 0, 1, 0.0)[1]))
        return np.array(bounds)

    def _even(self, n_changes: int) -> Integers:
        """Return evenly spread candidates, so that ``n_changes`` fit even if the grid's do not."""
        lengths = np.diff(self._edges)
        parts = np.ones(len(lengths), np.int64)
        for _ in range(n_changes):
            parts[np.argmax(lengths / (parts + 1))] += 1
        runs = zip(self._edges[:-1], lengths, parts, strict=True)
        return np.concatenate([start + np.arange(k + 1) * size // k for start, size, k in runs])

    def _sums(self, places: Integers) -> Floats:
        """Return the packed Gram matrix of all rows before each place.

        A row belongs to the epoch of the sample that it predicts, so that every partition
        explains the same samples. The constant is a variable here, so all means are 0.
        """
        gram, side = np.zeros((1, self._side, self._side)), self._side
        lower, zeros = np.tri(side, dtype=bool), np.zeros((1, side))
        sums = np.repeat(pack(zeros[:, 0], zeros, gram), len(places), axis=0)
        for at, part in enumerate(self._grams(places), 1):
            gram[0] += part
            sums[at, 0], sums[at, 2 + side :] = gram[0, 0, 0], gram[0][lower]
        return sums

    def _grams(self, places: Integers) -> Iterator[Floats]:
        """Yield the Gram matrix between each two places, which include the edges."""
        runs = self._edges[np.searchsorted(self._edges, places, side="right") - 1].tolist()
        for at, (first, last) in enumerate(pairwise(places.tolist())):
            gram = np.zeros((self._side, self._side))
            for start in range(max(first, runs[at] + self._order), last, _ROWS_AT_ONCE):
                stop = min(start + _ROWS_AT_ONCE, last)
                rows = lagged(self._samples[start - self._order : stop], self._order)
                gram += rows.T @ rows
            yield gram

    def _pseudo_sample(self) -> Floats:
        """Return the packed mean Gram matrix of one row, with artefacts weighted down."""
        total, side = len(self._samples), self._side
        step = max(-(-total // _STRETCHES), self._shortest, 2 * side)
        grams = np.zeros((-(-total // step), side, side))
        places = np.union1d(np.arange(0, total, step), self._edges)
        for place, gram in zip(places, self._grams(places), strict=False):
            grams[place // step] += gram
        grams = grams[grams[:, 0, 0] > 0]
        counts, weights = grams[:, :1, :1], np.ones(len(grams))
        spreads = (grams - grams[:, :, :1] * grams[:, :1] / counts)[:, 1:, 1:] / counts
        if (varying := np.einsum("nii->n", spreads) > 1e-12).any():
            whiten = typical_whitening(spreads[varying])
            weights[varying] = capped(
                np.tensordot(spreads[varying], whiten.T @ whiten, 2), _LOUDEST
            )
        mean = np.tensordot(weights, grams, 1) / (weights @ counts.ravel())
        rounding = 1e-14 * counts.sum() * np.diag(np.arange(side) > 0)
        return pack(np.ones(1), np.zeros((1, side)), (mean + rounding)[None])

    def _solve(
        self, places: Integers, earliest: Integers, n_changes: int | None, penalty: float
    ) -> Integers:
        """Return the best bounds among the candidate rows ``places``, by dynamic programming.

        An epoch that ends at ``places[i]`` may not start before ``earliest[i]``.
        """
        sums, prior = self._sums(places), self._prior
        # Taking off the pseudo-sample's own cost keeps the penalty free of units.
        extra = (penalty if n_changes is None else 0.0) - own_costs(prior, self._width)[0]
        is_edge = np.isin(places, self._edges)
        run_start = self._edges[np.maximum(np.searchsorted(self._edges, places) - 1, 0)]
        firsts = np.searchsorted(places, np.maximum(earliest, run_start))
        lasts = np.searchsorted(places, places - self._shortest, side="right")
        lasts = np.where(is_edge, np.maximum(lasts, firsts + 1), lasts)
        # Row k is for k changes so far. With a penalty they are not counted.
        best = np.full((1 + (n_changes or 0), len(places)), np.inf)
        best[0, 0] = 0.0
        came_from = np.zeros(best.shape, np.int32)
        moves = (~is_edge & (n_changes is not None)).astype(int)
        counts, negated = np.arange(len(best)), -sums
        for left in range(1, len(places), 16):
            right = min(left + 16, len(places))
            top, bottom = firsts[left:right].min(), lasts[left:right].max()
            ends = interleave(sums[left:right] + prior)
            costs = joint(negated[top:bottom], ends, self._width).T.copy()
            for end in range(left, right):
                first, last, move = firsts[end], lasts[end], moves[end]
                if first < last:
                    totals = (
                        best[: len(best) - move, first:last]
                        + costs[end - left, first - top : last - top]
                    )
                    chosen = totals.argmin(axis=1)
                    best[move:, end] = totals[counts[: len(chosen)], chosen] + extra
                    came_from[move:, end] = first + chosen
        path, changes = [len(places) - 1], n_changes or 0
        while end := path[-1]:
            path.append(int(came_from[changes, end]))
            changes -= moves[end]
        return places[path[::-1]]
