"""How far a score can be trusted: its 95% intervals, and what chance would score."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from streamlls._base.arrays import Floats, Integers
from streamlls.offline._scoring.matching import Match, Truth, f1_of, merged

Interval = tuple[float, float]

_DRAWS, _SHIFTS, _MOST_BLOCKS = 2000, 999, 8


class Chance(NamedTuple):
    """The mean F1 of randomly shifted firings, and the p-value of the real F1 against them."""

    f1: float
    p_value: float


def intervals(
    matches: Sequence[Match], hours: Sequence[float], subjects: Sequence[Hashable]
) -> dict[str, Interval]:
    """Return intervals for the share found, the false alarms an hour, the median delay and F1.

    The 95% intervals come from a bootstrap over subjects. Each resample has n - 1 of the n
    subjects, which corrects the variance when n is small. Its detection and false-alarm rates are
    then drawn from their posteriors under Jeffreys' priors.
    """
    random, names = np.random.default_rng(0), list(dict.fromkeys(subjects))
    totals, delays = np.zeros((len(names), 4)), [np.empty(0) for _ in names]
    for match, own, at in zip(matches, hours, map(names.index, subjects), strict=True):
        totals[at] += (*match.counts, own)
        delays[at] = np.r_[delays[at], match.delays[~np.isnan(match.delays)]]
    drawn = random.integers(len(names), size=(_DRAWS, max(1, len(names) - 1)))
    episodes, found, false, time = totals[drawn].sum(axis=1).T
    shares, alarms = random.beta(found + 0.5, episodes - found + 0.5), random.gamma(false + 0.5)
    pooled = (np.concatenate([delays[at] for at in row]) for row in drawn)
    medians = np.array([np.median(random.choice(own, len(own))) for own in pooled if len(own)])
    f1 = f1_of(np.column_stack([episodes, shares * episodes, alarms]))
    whole = totals.sum(axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        return {
            "share_found": _interval(shares[episodes > 0], whole[1] / whole[0]),
            "false_alarms_per_hour": _interval((alarms / time)[time > 0], whole[2] / whole[3]),
            # The median of fewer than six values has no 95% interval within their range.
            "median_delay": _interval(medians[: _DRAWS * int(whole[1] >= 6)], np.nan),
            "f1": _interval(f1[(episodes + false > 0) & (whole[0] > 0)], f1_of(whole[:3])),
        }


def _interval(draws: Floats, measured: float) -> Interval:
    """Return the central 95% of the draws, widened to include the measured value.

    The draws never reach a share of exactly 0 or 1, although the measurement can.
    """
    if not len(draws):
        return np.nan, np.nan
    low, high = np.quantile(draws, [0.025, 0.975])
    return float(np.fmin(low, measured)), float(np.fmax(high, measured))


def chance(
    truths: Sequence[Truth], firings: Sequence[Integers], gaps: Sequence[Integers]
) -> Chance:
    """Return the chance level, by circular shifts that keep the firings' number and spacing.

    A recording's scored time is cut into blocks that are shifted independently, because one shift
    of the whole would often line up again with regularly spaced episodes. No firing is shifted into
    ``gaps``, the spans of each recording in which the detector could not fire.
    """
    random, counts = np.random.default_rng(0), np.zeros((_SHIFTS, 3))
    for truth, own, blind in zip(truths, firings, gaps, strict=True):
        aside = merged([*truth.unscored, *blind])
        edges = np.clip(np.r_[truth.start, aside.ravel(), truth.stop], truth.start, truth.stop)
        starts, stops = edges.reshape(-1, 2).T
        before = np.r_[0, np.cumsum(stops - starts)]  # The scored samples before each span.
        span = np.searchsorted(starts, own, "right") - 1
        places = (own - starts[span] + before[span])[(span >= 0) & (own < stops[span])]
        count = int(np.clip(len(truth.episodes) // 2, 1, _MOST_BLOCKS))
        cuts = np.arange(count + 1) * before[-1] // count
        block = np.searchsorted(cuts, places, "right") - 1
        first, size = cuts[block], np.diff(cuts)[block]
        for total, shifts in zip(
            counts, random.integers(1 << 62, size=(_SHIFTS, count)), strict=True
        ):
            moved = np.sort(first + (places - first + shifts[block]) % size)
            span = np.searchsorted(before, moved, "right") - 1
            total += truth.match(moved - before[span] + starts[span]).counts
    real = f1_of(
        np.sum([one.match(own).counts for one, own in zip(truths, firings, strict=True)], 0)
    )
    reached = np.count_nonzero(f1_of(counts) >= real - 1e-12)
    return Chance(float(f1_of(counts).mean()), (1 + int(reached)) / (1 + _SHIFTS))
