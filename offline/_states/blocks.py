"""Summarises recordings as Gram matrices of short blocks of whitened samples."""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from streamlls._base.arrays import LARGEST, Floats, Integers, centre
from streamlls._base.errors import InputError
from streamlls._model.hidden import add_rows
from streamlls._model.regression import span
from streamlls._model.switching import PIECE

# More channels than MOST_WIDTH are reduced to principal components, few enough to leave about
# _ROWS_A_COUPLING rows for each entry of the coupling matrix.
MOST_WIDTH, _ROWS_A_COUPLING = 16, 50
_SURVEYED = 100_000
# A value is an outlier if its distance from the median is over _FAR times its channel's 95th
# percentile. So is a step whose square is over _ABRUPT times the upper quartile of the _AROUND
# steps around it.
_FAR, _ABRUPT, _AROUND = 20.0, 30.0, 32
# Without labels, so is a step whose square is this many times the 98th percentile of all.
_BURST = 12.0
# With labels the limit is far wider, since a loud stretch may be the very thing that was marked.
_FAR_IF_LABELLED = 1e4
# Limits on the blocks of one scale. Longer data are subsampled in evenly spread stretches of
# _STRETCH blocks.
_MOST_BLOCKS, _MOST_VALUES, _STRETCH = 20_000, 8_000_000, 128


@dataclass(frozen=True, eq=False)
class Blocks:
    """Gram matrices of ``scale`` samples each.

    Attributes:
        fresh: True for a block that does not directly follow the one before.
        labels: The label of each one's middle sample, or -1, if there are labels.
        subjects: The position of each one's subject.
    """

    grams: Floats
    fresh: NDArray[np.bool_]
    labels: Integers
    subjects: Integers
    scale: int

    def paired(self) -> "Blocks":
        """Return the blocks of twice the scale."""
        places = np.arange(len(self.fresh))
        firsts = np.flatnonzero((places - np.maximum.accumulate(places * self.fresh)) % 2 == 0)
        grams, seconds = self.grams[firsts], self.grams[np.minimum(firsts + 1, places[-1])]
        seconds[np.append(self.fresh, True)[firsts + 1]] = 0.0
        grams += seconds
        kept = self.fresh[firsts], self.labels[firsts], self.subjects[firsts]
        return Blocks(grams, *kept, 2 * self.scale)


class Signal:
    """Recordings of the same channels, with their outliers marked and one whitening for all.

    ``subjects`` gives each recording's subject as an index. With it, the search prefers states that
    the subjects share.

    Attributes:
        origin, whiten, colour: As in `Switching`.
        usable: For each recording, whether the row that ends at each sample may be fitted.
    """

    def __init__(
        self,
        recordings: Sequence[Floats],
        order: int | None,
        width: int | None,
        labelled: bool = False,
        subjects: Sequence[int] | None = None,
    ) -> None:
        self._subjects = subjects or [0] * len(recordings)
        self.recordings, self.length = recordings, sum(map(len, recordings))
        share = 16 * _SURVEYED / max(1, self.length * recordings[0].shape[1])
        picks = [_some(len(one), share) for one in recordings]
        survey = np.vstack([one[rows] for one, rows in zip(recordings, picks, strict=True)])
        survey = survey[(np.abs(survey) <= LARGEST).all(axis=1)]
        if len(survey) < 2:
            raise InputError("too few samples have all their channels; leave out the empty ones")
        few = survey[_some(len(survey), 2000 / len(survey))]
        self.origin = np.median(few, axis=0)
        sizes = np.quantile(np.abs(few - self.origin), 0.95, axis=0)
        sizes = np.where(sizes > 0, sizes, np.abs(survey - self.origin).max(axis=0))
        scales = np.divide(1.0, sizes, out=np.zeros_like(sizes), where=sizes > 0)
        limits = (
            (_FAR_IF_LABELLED, np.inf) if labelled else (_FAR, _BURST * _loud(recordings, scales))
        )
        tame = [_tame(one, self.origin, scales, *limits) for one in recordings]
        triples = zip(recordings, picks, tame, strict=True)
        survey = np.vstack([one[rows[ok[rows]]] for one, rows, ok in triples])
        if width is None and len(scales) > MOST_WIDTH:
            width = int(np.clip(round(np.sqrt(self.length / _ROWS_A_COUPLING)), 4, MOST_WIDTH))
        self.whiten, self.colour = _frame(survey - self.origin, width or MOST_WIDTH)
        self.width = len(self.whiten)
        self._tame = tame
        self._set_order(order or (4 if self.width == 1 else 1))

    def of_order(self, order: int) -> "Signal":
        """Return a view of the same recordings for models of another order."""
        other = copy.copy(self)
        other._set_order(order)
        return other

    def _set_order(self, order: int) -> None:
        self.order, self.side = order, 1 + (order + 1) * self.width
        self.usable = [_whole_rows(ok, order) for ok in self._tame]
        self._most = min(_MOST_BLOCKS, max(1000, _MOST_VALUES // self.side**2))

    def sampled(self, scale: int) -> bool:
        """Whether `blocks` of this scale leave out some samples."""
        return self.length > scale * self._most

    def blocks(self, scale: int, labels: Sequence[Integers] | None = None) -> Blocks:
        """Return the blocks of a scale; with ``labels``, only the rows that have one count."""
        stretch = _STRETCH * scale if self.sampled(scale) else max(map(len, self.recordings))
        spans = [
            (at, first, min(len(one), first + stretch))
            for at, one in enumerate(self.recordings)
            for first in range(0, len(one), stretch)
            if labels is None or labels[at][first : first + stretch].max() >= 0
        ]
        share = scale * self._most / sum(stop - first for _, first, stop in spans)
        if share < 1:
            chosen = np.linspace(0, len(spans) - 1, max(2, round(share * len(spans))))
            spans = [spans[at] for at in chosen.round().astype(int)]
        edges = np.cumsum([0, *(-(-(stop - first) // scale) for _, first, stop in spans)])
        grams, fresh = np.zeros((edges[-1], self.side, self.side)), np.zeros(edges[-1], bool)
        own, fresh[edges[:-1]] = np.full(edges[-1], -1), True
        for (at, first, stop), edge, end in zip(spans, edges, edges[1:], strict=False):
            if labels is not None:
                own[edge:end] = labels[at][
                    np.minimum(np.arange(first, stop, scale) + scale // 2, stop - 1)
                ]
            for start in range(first, stop, PIECE):
                last, lead = min(stop, start + PIECE), min(start, self.order)
                slots = edge + (np.arange(start - lead, last) - first) // scale
                usable = self.usable[at][start - lead : last]
                if labels is not None:
                    usable = (
                        usable & (labels[at][start - lead : last] == own[slots]) & (own[slots] >= 0)
                    )
                samples = self.recordings[at][start - lead : last]
                add_rows(samples, self.origin, self.whiten, np.where(usable, slots, -1), grams)
        subjects = np.repeat([self._subjects[at] for at, _, _ in spans], np.diff(edges))
        return Blocks(grams, fresh, own, subjects, scale)


def _some(count: int, share: float) -> Integers:
    """Return ``share`` of the indices below ``count``, spread by the golden ratio.

    A regular stride could alias with a rhythm in the signal.
    """
    if share >= 1:
        return np.arange(count)
    places = np.arange(math.ceil(share * count)) * (math.sqrt(5) - 1) / 2 % 1
    return np.sort((places * count).astype(np.int64))


def _loud(recordings: Sequence[Floats], scales: Floats) -> float:
    """Return the 98th percentile of the squared steps, or infinity if that is 0 or unknown."""
    share = 5000 / sum(map(len, recordings))
    pairs = ((one, _some(max(0, len(one) - 1), share)) for one in recordings)
    with np.errstate(over="ignore", invalid="ignore"):
        steps = np.vstack([(one[rows + 1] - one[rows]) * scales for one, rows in pairs])
        steps = np.sum(steps**2, axis=1)
    steps = steps[np.isfinite(steps)]
    return (float(np.quantile(steps, 0.98)) if len(steps) else 0.0) or np.inf


def _tame(
    samples: Floats, origin: Floats, scales: Floats, far: float, loud: float
) -> NDArray[np.bool_]:
    """Return a mask of the samples that are neither missing nor outliers.

    An outlier is far from the origin, near a step whose square exceeds ``loud``, or a lone jump.
    """
    tame, ones = np.empty(len(samples), bool), np.ones(len(scales))
    for first in range(0, len(samples), PIECE):
        with np.errstate(over="ignore", invalid="ignore"):
            scaled = (samples[first : first + PIECE] - origin) * scales
            near = ~(np.abs(scaled) <= far) @ ones == 0
            steps = np.zeros(-(-len(scaled) // _AROUND) * _AROUND)
            steps[1 : len(scaled)] = np.nan_to_num(
                np.diff(scaled, axis=0) ** 2 @ ones, posinf=1e300
            )
        near &= np.convolve(steps > loud, np.ones(5), "same")[: len(near)] == 0
        usual = np.partition(steps.reshape(-1, _AROUND), 3 * _AROUND // 4)[:, 3 * _AROUND // 4]
        padded = np.pad(usual, 1)
        usual = np.repeat(np.maximum(usual, np.maximum(padded[2:], padded[:-2])), _AROUND)
        tame[first : first + PIECE] = (
            near & ((steps <= _ABRUPT * usual) | (usual == 0))[: len(near)]
        )
    return tame


def _whole_rows(tame: NDArray[np.bool_], order: int) -> NDArray[np.bool_]:
    whole = tame.copy()
    for lag in range(1, order + 1):
        whole[lag:] &= tame[:-lag]
    return whole


def _frame(departures: Floats, most: int) -> tuple[Floats, Floats]:
    """Return (whiten, colour) for the channels, or for their ``most`` leading components."""
    d = departures.shape[1]
    centred = centre(departures) if len(departures) else departures
    covariance = centred.T @ centred / max(1, len(centred))
    basis = np.linalg.eigh(covariance)[1][:, -most:] if d > most else np.eye(d)
    whiten, colour = span(basis.T @ covariance @ basis)
    if not len(whiten):
        raise InputError("every channel is flat, so there are no states to find")
    return whiten @ basis.T, basis @ colour
