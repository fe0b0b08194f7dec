"""States of a pose's movement: found by k-means, or learnt from labels by logistic regression."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from streamlls._base.arrays import Floats, Integers
from streamlls._base.errors import InputError
from streamlls._model import hidden
from streamlls._model.lesson import Lesson, fingerprint
from streamlls._model.pose.chain import Movements
from streamlls._model.pose.measured import portable_axis
from streamlls._model.pose.movement import MEASURES
from streamlls._model.state_file import Contents
from streamlls._model.switching import Switching
from streamlls.offline._states.bouts import with_bout_length
from streamlls.offline._states.classify import logistic_regression
from streamlls.offline._states.given import Labels
from streamlls.offline._states.learn import needs_folds, warn_of_budget
from streamlls.offline._states.marked import Aims, Marked
from streamlls.offline._states.trials import SwitchingTrial

# The weight of each measure in k-means. The weights are fixed, and not fitted to the data, so that
# a state means the same in every animal.
_WEIGHTS = np.array([1, 0.5, 0.5, 0.25, 1, 0.5, 0, 0, 0, 0])
# The chain's time scale and dwell, in seconds. The measures are already smooth, so it smooths
# little.
_TIMESCALE, _DWELL = 0.015, 2.0
# Movement is mostly a continuum, so the number of states is a choice. Three gives repeatable
# states.
_USUAL_COUNT, _MOST_FOUND = 3, 8
# States are distinct if the density of frames between each two centres is below this share of that
# at the centres. The second, looser limit applies to the usual number of states.
_DIP, _SHALLOW_DIP = 0.4, 0.7
# Centres that are closer than this are one state.
_CLOSEST = 0.2
# Smoothed measures pass through a middle state on their way between two others. If the states are
# distinct, that is not a real visit, and this longer time scale (in seconds) suppresses it.
_PASSING = 0.3
# With three labels or more, that time scale is at most this share of their median bout.
_OF_A_BOUT = 0.05
_MOST_FRAMES, _FEWEST_FRAMES = 20_000, 30
# How many terms (the measures, then their squares) a classifier may use. Speed alone transfers
# best, so more terms must gain this much balanced accuracy on held-out frames.
_CHOICES, _BETTER = (1, 6, 2 * len(MEASURES)), 0.04
_PIECES = 8


def movement_states(
    measures: Sequence[Floats],
    rates: Sequence[float],
    count: int | None,
    labels: Labels | None,
    aims: Aims,
    bout_length: float | None,
    channels: Sequence[str],
    axis: str,
) -> Contents:
    """Return the model of some recordings' measures, which came from these points and axis."""
    rate, prints, lesson = rates[0], tuple(map(fingerprint, measures)), None
    rows = [
        np.arange(0, len(one) - 0.5, own / rate).round().astype(int)
        for one, own in zip(measures, rates, strict=True)
    ]
    measures = [one[own] for one, own in zip(measures, rows, strict=True)]
    if labels is None:
        chain = _found(_some(np.vstack(measures)), count, rate)
        chain = with_bout_length(chain, measures, rate, bout_length, aims.tell)
        codes: Sequence[Integers] = [chain.likeliest(one) for one in measures]
        sizes = np.bincount(np.concatenate(codes) + 1, minlength=1 + len(chain.owners))[1:]
        chain = replace(chain, owners=np.argsort(np.argsort(-sizes, kind="stable")))
        numbers = tuple(range(len(sizes)))
    else:
        codes = [one[own] for one, own in zip(labels.codes, rows, strict=True)]
        chain, lesson = _learnt(measures, labels._replace(codes=codes), rate, aims)
        lesson, numbers = replace(lesson, fingerprints=prints), labels.numbers
    return Contents(
        parts=_described(chain, measures, codes),
        rate=rate,
        numbers=numbers,
        names=labels.names if labels else tuple(map(str, numbers)),
        channels=tuple(channels),
        lesson=lesson,
        movements=chain,
        body_axis=portable_axis(channels, axis),
    )


def _some(rows: Floats) -> Floats:
    """Return evenly spread rows among those in which the body was seen."""
    rows = rows[~np.isnan(rows[:, 0])]
    if len(rows) < _FEWEST_FRAMES:
        raise InputError(
            f"states need {_FEWEST_FRAMES} frames in which the body is seen, and there are "
            f"{len(rows)}; both ends of its axis must have been seen together once"
        )
    return rows[:: 1 + len(rows) // _MOST_FRAMES]


def _found(rows: Floats, count: int | None, rate: float) -> Movements:
    places = rows * _WEIGHTS
    if count is None:
        tried = [_centres(places, k) for k in range(1, _MOST_FOUND + 1)]
        tried = [one for one in tried if _are_apart(one)]
        limits = {_USUAL_COUNT: _SHALLOW_DIP}
        distinct = [one for one in tried[1:] if _dip(places, one) < limits.get(len(one), _DIP)]
        centres = (distinct or [one for one in tried if len(one) <= _USUAL_COUNT])[-1]
    elif len(centres := _centres(places, count)) < count:
        raise InputError(
            f"the movement varies only enough for {len(centres)} states, not {count}; ask for fewer"
        )
    # Each state is a Gaussian about its centre, and all have the same spread.
    variance = max(float(_distances(places, centres).min(axis=1).mean()), (_CLOSEST / 4) ** 2)
    slopes = np.vstack([(centres * _WEIGHTS).T, np.zeros(centres.T.shape)]) / variance
    offsets, owners = -(centres**2).sum(axis=1) / (2 * variance), np.arange(len(centres))
    timescale = (
        _PASSING if len(centres) > 2 and _dip(places, centres) < _SHALLOW_DIP else _TIMESCALE
    )
    return Movements(
        slopes=slopes, offsets=offsets, owners=owners, timescale=timescale, dwell=_DWELL, rate=rate
    )


def _centres(places: Floats, count: int) -> Floats:
    from sklearn.cluster import KMeans
    from threadpoolctl import threadpool_limits

    count = min(count, len(np.unique(places.round(6), axis=0)))
    with threadpool_limits(1, "openmp"):  # Threads would add in another order each time.
        return np.asarray(KMeans(count, n_init=10, random_state=0).fit(places).cluster_centers_)


def _distances(places: Floats, centres: Floats) -> Floats:
    return np.asarray(((places[:, None] - centres) ** 2).sum(axis=2))


def _are_apart(centres: Floats) -> bool:
    return bool(np.sum(_distances(centres, centres) < _CLOSEST**2) == len(centres))


def _dip(places: Floats, centres: Floats) -> float:
    """Return the density of frames between two centres over that at them, for the worst pair.

    A small value means that all the clusters are well separated.
    """
    nearest, worst = _distances(places, centres).argmin(axis=1), 0.0
    for one, other in combinations(range(len(centres)), 2):
        line = centres[other] - centres[one]
        along = (
            (places[(nearest == one) | (nearest == other)] - centres[one]) @ line / (line @ line)
        )
        near = [np.sum(np.abs(along - at) < 0.15) for at in (0, 1, 0.35, 0.5, 0.65)]
        worst = max(worst, (1 + min(near[2:])) / max(1, min(near[:2])))
    return worst


def _learnt(
    measures: Sequence[Floats], labels: Labels, rate: float, aims: Aims
) -> tuple[Movements, Lesson]:
    rows, codes = np.vstack(measures), np.concatenate(labels.codes)
    for code, name in enumerate(labels.names):
        if (count := np.sum((codes == code) & ~np.isnan(rows[:, 0]))) < _FEWEST_FRAMES // 3:
            raise InputError(
                f"the label {name!r} has {count} frames in which the body is seen, and needs "
                f"{_FEWEST_FRAMES // 3}; label more, merge it with another, or leave it out"
            )
    marked, outcome = Marked.of(measures, labels, rate, aims), None
    how = _best_terms(rows, codes, len(labels.names), rate), len(labels.names), rate
    passing = min(_PASSING, _OF_A_BOUT * marked.length / rate) * (len(labels.names) > 2)

    def learnt(known: Sequence[Integers]) -> Movements:
        chain = _classifier(rows, np.concatenate(known), *how)
        return replace(chain, timescale=max(chain.timescale, passing))

    if folds := marked.folds:
        members = [learnt(folds.without(fold, marked.codes)) for fold in range(len(folds.parts))]
        # A higher threshold delays every bout. That suits triggering, but not common states.
        for_trigger = marked.rare or aims.budget is not None
        outcome = SwitchingTrial(marked, folds, members, for_trigger).outcome(aims.budget)
        warn_of_budget(aims, outcome)
    elif aims.budget is not None:
        raise needs_folds()
    lesson = Lesson(
        names=labels.names,
        background=marked.background,
        signs=(),
        held_out=outcome and outcome.held_out,
        shift=float(outcome.thresholds[0]) if outcome else 0.0,
        budget=aims.budget and float(aims.budget),
        fingerprints=(),
    )
    return learnt(marked.codes), lesson


def _best_terms(rows: Floats, codes: Integers, count: int, rate: float) -> int:
    """Choose the number of terms by two-fold cross-validation on alternate pieces of each label."""
    codes, odd = np.where(np.isnan(rows[:, 0]), -1, codes), np.zeros(len(codes), bool)
    for code in range(count):
        own = np.flatnonzero(codes == code)
        odd[own] = np.arange(len(own)) * _PIECES // len(own) % 2
    top, best = -np.inf, _CHOICES[0]
    for terms in _CHOICES:
        recalls = []
        for held in (odd, ~odd):
            chain = _classifier(rows, np.where(held, -1, codes), terms, count, rate)
            for code in range(count):
                own = rows[held & (codes == code)]
                own = own[:: 1 + len(own) // _MOST_FRAMES]
                recalls.append(np.mean(chain.weigh(own, len(own))[0].argmax(axis=1) == code))
        if (found := float(np.mean(recalls))) > top + _BETTER:
            top, best = found, terms
    return best


def _classifier(rows: Floats, codes: Integers, terms: int, count: int, rate: float) -> Movements:
    """Fit a logistic regression on the first ``terms`` terms, with all labels weighted equally."""
    each = [np.flatnonzero((codes == code) & ~np.isnan(rows[:, 0])) for code in range(count)]
    used = np.concatenate([own[:: 1 + len(own) * count // _MOST_FRAMES] for own in each])
    there = [code for code, own in enumerate(each) if len(own)]
    slopes, offsets = np.zeros((2 * len(MEASURES), count)), np.full(count, -100.0)
    offsets[there] = 0.0
    if len(there) > 1:
        values = np.hstack([rows[used], rows[used] ** 2])[:, :terms]
        mean, spread = values.mean(axis=0), values.std(axis=0) + 0.01
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Stopping early only regularises it a little more.
            fit = logistic_regression(10.0, class_weight="balanced", max_iter=300)
            fit.fit((values - mean) / spread, codes[used])
        there = there[-len(fit.coef_) :]  # Of two labels, the first is the reference.
        slopes[:terms, there] = (fit.coef_ / spread).T
        offsets[there] = fit.intercept_ - fit.coef_ @ (mean / spread)
    seconds = {"timescale": _TIMESCALE, "dwell": _DWELL, "rate": rate}
    return Movements(slopes=slopes, offsets=offsets, owners=np.arange(count), **seconds)


def _described(
    chain: Movements, measures: Sequence[Floats], codes: Sequence[Integers]
) -> Switching:
    """Return a linear model of the measures in each part."""
    width = len(MEASURES)
    origin, same = np.zeros(width), np.eye(width)
    grams = np.zeros((len(chain.owners), 1 + 2 * width, 1 + 2 * width))
    for rows, own in zip(measures, codes, strict=True):
        hidden.add_rows(rows, origin, same, own.astype(np.int64), grams)
    total = grams.sum(axis=0)
    return Switching(
        origin=origin,
        whiten=same,
        colour=same,
        grams=grams,
        prior=total / max(total[0, 0], 1) + 1e-4 * np.eye(len(total)),
        moves=chain.moves,
        owners=chain.owners,
        weights=(1.0, 0.0),
        usual=(-1.0, 0.0, 1.0),
    )
