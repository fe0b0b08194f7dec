"""Permutation tests of a difference between two sides, with intervals and a correction.

Units are exchanged only within their stratum. A subject on both sides is a stratum of two, the
other subjects are one more, and a recording is the stratum of its trials.
"""

import math
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import bisect
from scipy.special import stdtr, stdtrit

from streamlls._base.arrays import Floats, Integers

LEVEL = 0.05
# All permutations are tried if there are at most _MOST, and otherwise that many random ones. With
# many units the limit falls towards _FEWEST, to bound the memory.
_MOST, _FEWEST, _MOST_VALUES = 20_000, 1000, 2_000_000
# A confidence limit that is over this many times the spread of the values away counts as unbounded.
_FAR = 1e3

Sides = NDArray[np.bool_]


class Difference(NamedTuple):
    """The test of one measure, as first side minus second. Values that are unavailable are NaN.

    Attributes:
        units: The number of units (subjects or trials) that the test used on each side.
        low, high: The 95% confidence interval, found by inverting the test. With few units it is
            unbounded.
        p_value: Two-sided.
        p_corrected: Corrected for testing all the measures (Westfall and Young's step-down
            maximum).
        least_p: The smallest p-value that these units could have given.
    """

    units: tuple[int, int]
    difference: float
    low: float = math.nan
    high: float = math.nan
    p_value: float = math.nan
    p_corrected: float = math.nan
    least_p: float = math.nan


def differences(values: Floats, first: Sides, strata: Integers, seed: int) -> list[Difference]:
    """Test each column of ``values``, which has a row for each unit, and NaN where it has none."""
    strata = np.unique(strata, return_inverse=True)[1]
    arranged = _arrangements(first, strata, np.random.default_rng(seed))
    tests = [_test(column, arranged, strata) for column in values.T]
    found = [one for one, _ in tests]
    ranked = sorted((sizes[0], at) for at, (_, sizes) in enumerate(tests) if len(sizes))
    largest, shares = np.zeros(len(arranged)), []
    for size, at in ranked:
        largest = np.maximum(largest, tests[at][1])
        shares.append(max(float(np.mean(largest >= size - 1e-9 * (1 + size))), found[at].p_value))
    for place, (_, at) in enumerate(ranked):
        found[at] = found[at]._replace(p_corrected=max(shares[place:]))
    return found


def _arrangements(first: Sides, strata: Integers, random: np.random.Generator) -> Sides:
    """Return a row for each way to put the units on the two sides, the true one first."""
    members = [np.flatnonzero(strata == at) for at in range(strata.max(initial=-1) + 1)]
    most = int(np.clip(_MOST_VALUES // max(1, len(first)), _FEWEST, _MOST))
    if math.prod(math.comb(len(own), int(first[own].sum())) for own in members) > most:
        rows = np.tile(first, (most, 1))
        for own in members:
            rows[1:, own] = random.permuted(rows[1:, own], axis=1)
        return rows
    ways = product(*(combinations(own, int(first[own].sum())) for own in members))
    rows = np.array([np.isin(range(len(first)), sum(way, ())) for way in ways])
    return rows[np.argsort((rows != first).any(axis=1), kind="stable")]


def _test(values: Floats, arranged: Sides, strata: Integers) -> tuple[Difference, Floats]:
    """Return the result, and the size of the studentised difference in each arrangement."""
    known = np.isfinite(values)
    values, sides = values[known], arranged[:, known].astype(float)
    member = (strata[known, None] == np.unique(strata[known])).astype(float)

    def centred(rows: Floats) -> Floats:
        return np.asarray(rows - (rows @ member / member.sum(axis=0)) @ member.T)

    weights, first = centred(sides), sides[0] > 0
    used = np.abs(weights[0]) > 1e-9  # A stratum with all its units on one side is uninformative.
    used = used if used.any() else np.ones(len(first), bool)
    units = int(np.sum(used & first)), int(np.sum(used & ~first))
    if not min(units):
        return Difference(units, math.nan), np.empty(0)
    squares = np.sum(weights**2, axis=1)
    if min(units) < 2 or squares[0] < 1e-9:
        plain = values[used & first].mean() - values[used & ~first].mean()
        return Difference(units, float(plain)), np.empty(0)

    departures = centred(values)
    departures[np.abs(departures) < 1e-12 * np.abs(values).max()] = 0.0
    size = float(np.abs(departures[used]).max()) or 1.0
    leverages = member @ (1 / member.sum(axis=0))
    statistic = _Studentised(weights, leverages, departures / size)
    observed, possible = statistic(0.0), squares > 1e-9
    difference = float(weights[0] @ departures / squares[0])

    def tail(shift: float, side: int) -> float:
        """Return the share of arrangements that lie at least as far to this side."""
        each = side * statistic(shift / size)[possible]
        return float(np.mean(each >= each[0] - 1e-9 * (1 + abs(each[0]))))

    def limit(side: int) -> float:
        far = -side * _FAR * size
        if tail(difference + far, side) > LEVEL / 2:
            return math.nan
        edge = bisect(
            lambda shift: tail(shift, side) - LEVEL / 2 - 1e-12,
            difference + far,
            difference,
            xtol=1e-9 * size,
        )
        return float(edge)

    p_value = min(1.0, 2 * min(tail(0.0, 1), tail(0.0, -1)))
    least = min(1.0, 2 * tail(difference - _FAR * size, 1))
    low, high = limit(1), limit(-1)
    if units[0] != units[1]:
        # Permuting still rejects too often if a small side varies more, so Welch's test must agree.
        error, freedom = statistic.error(first, units)
        margin = float(size * error * stdtrit(freedom, 1 - LEVEL / 2))
        low, high = min(low, difference - margin), max(high, difference + margin)
        p_value = max(p_value, float(2 * stdtr(freedom, -abs(observed[0]))))
    found = Difference(units, difference, low, high, p_value, least_p=least)
    return found, np.abs(observed)


class _Studentised:
    """Each arrangement's difference over its standard error, after a shift of the true first side.

    That is Welch's t without pairs, and the paired t with only pairs. A plain difference would
    reject too often where the smaller side varies more.

    Args:
        weights: For each arrangement, whether a unit is on the first side, less its stratum's mean.
        leverages: One over the size of each unit's stratum.
        values: Less their strata's means.
    """

    def __init__(self, weights: Floats, leverages: Floats, values: Floats) -> None:
        squares = np.maximum(np.sum(weights**2, axis=1, keepdims=True), 1e-9)
        shares = (weights / squares) ** 2 / np.maximum(1 - leverages - weights**2 / squares, 1e-3)
        both = values, weights[0]
        self._estimates = [weights @ one / squares[:, 0] for one in both]
        a, b = (
            one - own[:, None] * weights for one, own in zip(both, self._estimates, strict=True)
        )
        self._variances = [np.sum(shares * one, axis=1) for one in (a * a, a * b, b * b)]
        self._parts = shares[0] * a[0] ** 2

    def error(self, first: Sides, units: tuple[int, int]) -> tuple[float, float]:
        """Return the true arrangement's standard error, and Satterthwaite's degrees of freedom."""
        sides = np.array([self._parts[first].sum(), self._parts[~first].sum()]) + 1e-12
        return math.sqrt(sides.sum()), sides.sum() ** 2 / np.sum(sides**2 / (np.array(units) - 1))

    def __call__(self, shift: float) -> Floats:
        (of_values, of_sides), (aa, ab, bb) = self._estimates, self._variances
        variances = np.maximum(aa - 2 * shift * ab + shift**2 * bb, 1e-12)
        return np.asarray((of_values - shift * of_sides) / np.sqrt(variances))
