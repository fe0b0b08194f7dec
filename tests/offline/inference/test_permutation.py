"""Permutation tests, against SciPy's and against what they promise."""

from functools import partial

import numpy as np
import pytest
from scipy.stats import permutation_test, ttest_ind, ttest_rel

from streamlls.offline._inference.permutation import differences


def two_sides(first, second, paired=False):
    strata = [*range(len(first))] * 2 if paired else [0] * (len(first) + len(second))
    sides = np.arange(len(strata)) < len(first)
    return differences(np.r_[first, second][:, None], sides, np.array(strata), 0)[0]


@pytest.mark.parametrize(("paired", "count"), [(True, 8), (False, 5), (False, 8)])
@pytest.mark.parametrize("seed", range(3))
def test_p_is_scipy_s_and_the_interval_ends_where_it_passes_the_level(paired, count, seed):
    random = np.random.default_rng(seed)
    first, second = random.normal(1, 1, 8), random.normal(size=count)

    t_test = ttest_rel if paired else partial(ttest_ind, equal_var=False)

    def scipy_s(shift):
        welch = t_test(first - shift, second).pvalue if count != 8 else 0
        return max(
            welch,
            permutation_test(
                (first - shift, second),
                lambda a, b, axis: t_test(a, b, axis=axis).statistic,
                permutation_type="samples" if paired else "independent",
                n_resamples=np.inf,
            ).pvalue,
        )

    found = two_sides(first, second, paired)
    assert found.units == (8, count)
    assert found.difference == pytest.approx(first.mean() - second.mean())
    assert found.p_value == pytest.approx(scipy_s(0))
    assert max(scipy_s(found.low - 1e-6), scipy_s(found.high + 1e-6)) <= 0.05
    assert min(scipy_s(found.low + 1e-6), scipy_s(found.high - 1e-6)) > 0.05


def test_too_few_units_give_no_interval_and_one_a_side_gives_no_test():
    few, lone = two_sides([5, 6, 7.0], [0, 1, 2.0]), two_sides([5.0], [0, 1, 2.0])
    assert (few.p_value, few.least_p) == (0.1, 0.1) and np.isnan([few.low, few.high]).all()
    assert lone.difference == 4 and np.isnan([lone.p_value, lone.p_corrected]).all()


def test_the_level_holds_for_many_measures_with_mixed_pairing_and_missing_values():
    random, single, any_at_all = np.random.default_rng(0), [], []
    subjects = np.array([0, 1, 2, 3, 4, 5, 6, 0, 1, 2, 3, 7, 8, 9])
    strata, first = np.where(subjects < 4, subjects, -1), np.arange(14) < 7
    for _ in range(300):
        values = 3 * random.normal(size=(10, 8))[subjects] + random.standard_t(3, (14, 8))
        values[random.random(values.shape) < 0.05] = np.nan
        found = differences(values, first, strata, 0)
        single += [one.p_value <= 0.05 for one in found]
        any_at_all.append(any(one.p_corrected <= 0.05 for one in found))
    assert 0.02 < np.mean(single) < 0.07 and np.mean(any_at_all) < 0.08


def test_the_level_holds_where_the_smaller_side_varies_more():
    random = np.random.default_rng(0)
    values = random.normal(size=(17, 300)) * np.where(np.arange(17) < 5, 2, 1)[:, None]
    found = differences(values, np.arange(17) < 5, np.zeros(17, int), 0)
    assert np.mean([one.p_value <= 0.05 for one in found]) < 0.09


def test_a_clear_difference_survives_the_correction_among_few_subjects():
    values = np.random.default_rng(0).normal(size=(10, 12))
    values[:5, 3] += 20
    values[:, 4] = 0.1
    found = differences(values, np.arange(10) < 5, np.zeros(10, int), 0)
    assert [at for at, one in enumerate(found) if one.p_corrected <= 0.05] == [3]
    assert found[4].p_value == 1
