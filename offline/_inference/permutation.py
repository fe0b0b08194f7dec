"""Permutation tests of a difference between two sides, with intervals and a correction.

Units are exchanged only within their stratum. A subject on both sides is a stratum of two, the
other subjects are one more, and a recording is the stratum of its trials.
"""

import math
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamlls._base.arrays import Floats, Integers

LEVEL = 0.05
# All arrangements are tried if there are no more than this, and otherwise so many random ones.
_MOST, _FEWEST, _MOST_VALUES = 20_000, 1000, 2_000_000

Sides = NDArray[np.bool_]


class Difference(NamedTuple):
    """One measure's first side less its second. What cannot be known is NaN.

    Attributes:
        units: How many units on each side it rests on.
        low, high: The shifts that the test would not reject. With few units there is no limit.
        p_value: Two-sided.
        p_corrected: For all the measures together (Westfall and Young's step-down maximum).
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
        shares.append(max(float(np.mean(largest >= size - 1e-9)), found[at].p_value))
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
    """Return the result, and the size of the standardised difference in each arrangement."""
    known = np.isfinite(values)
    values, sides = values[known], arranged[:, known].astype(float)
    member = (strata[known, None] == np.unique(strata[known])).astype(float)

    def centred(rows: Floats) -> Floats:
        return np.asarray(rows - (rows @ member / member.sum(axis=0)) @ member.T)

    weights, first = centred(sides), sides[0] > 0
    used = np.abs(weights[0]) > 1e-9  # A stratum that lies all on one side tells nothing.
    used = used if used.any() else np.ones(len(first), bool)
    units = int(np.sum(used & first)), int(np.sum(used & ~first))
    if not min(units):
        return Difference(units, math.nan), np.empty(0)
    squares = np.sum(weights**2, axis=1)
    if min(units) < 2 or squares[0] < 1e-9:
        plain = values[used & first].mean() - values[used & ~first].mean()
        return Difference(units, float(plain)), np.empty(0)

    possible, departures = squares > 1e-9, centred(values)
    departures[np.abs(departures) < 1e-12 * np.abs(values).max()] = 0.0
    products, spread = weights @ departures, float(np.linalg.norm(departures[used])) or 1.0
    estimates, kept = (one[possible] / squares[possible] for one in (products, weights @ first))
    count, slack = len(estimates), 1e-9 * spread
    tails = np.sum(estimates >= estimates[0] - slack), np.sum(estimates <= estimates[0] + slack)
    # A shift of the first side moves each arrangement's estimate in a straight line, so the shift
    # at which it passes the true arrangement's can be solved for.
    moved = kept < 1 - 1e-9
    shifts = np.sort((estimates[0] - estimates[moved]) / (1 - kept[moved]))
    outside = int(LEVEL / 2 * count) - int(np.sum(~moved))
    low, high = (shifts[outside], shifts[-1 - outside]) if outside >= 0 else (math.nan, math.nan)
    p_value, least = (min(1.0, 2 * float(n) / count) for n in (min(tails), np.sum(~moved)))
    found = Difference(units, float(estimates[0]), float(low), float(high), p_value, least_p=least)
    return found, np.abs(products) / np.sqrt(np.maximum(squares, 1e-9)) / spread
