"""The threshold that a baseline sets, and the warning that alarms exceed their budget."""

import math

import numpy as np
import pytest

from streamlls._detectors.baseline import Baseline
from streamlls._detectors.change.budget import Budget
from streamlls._detectors.change.threshold import gaussian_threshold


def baseline(peaks, each=1000):
    """One event every 1,000 samples, with these scores."""
    made = Baseline()
    made.add(np.array(peaks, float), 1000 * np.arange(len(peaks)), each)
    return made


def learnt(peaks, one_in):
    budget = Budget(3600 / one_in, 1.0)
    budget.learn(baseline(peaks), 5)
    return budget, gaussian_threshold(1 / one_in, 5), [state for state, _ in budget.notices]


def test_a_baseline_that_is_calm_by_chance_cannot_lower_the_gaussian_threshold():
    budget, floor, said = learnt([0.1, 0.2, 0.3], 1e6)
    assert (budget.threshold, budget.caution, said) == (floor, 1, ["armed", "baseline too short"])
    assert "budget of 4 an hour" in budget.notices[1][1] and "3,000,000 s" in budget.notices[1][1]


def test_a_baseline_that_shows_the_rate_gives_the_score_that_was_exceeded_that_often():
    budget, _, said = learnt(range(101, 113), 4000)
    assert (budget.threshold, budget.caution, said) == (pytest.approx(110), 1, ["armed"])


def test_a_shorter_one_is_extrapolated_from_its_highest_peaks_and_treated_with_caution():
    squares = 10_000 + 100 * np.arange(20)
    budget, floor, _ = learnt(np.sqrt(squares), 1e6)
    assert budget.threshold == pytest.approx(math.sqrt(10_700 + 650 * math.log(13 / 0.02)))
    assert budget.caution == pytest.approx(2 - floor / budget.threshold)
    assert baseline([5, 6, 100]).threshold(1 / 3001) == 100  # Never below what it has seen.


def test_two_peaks_are_enough_for_a_tail_and_one_stands_for_itself():
    assert baseline([3, 5]).threshold(1e-6) == pytest.approx(math.sqrt(9 + 16 * math.log(1000)))
    assert baseline([5]).threshold(1e-6) == 5


def test_scores_with_nearby_onsets_are_one_event_and_a_stretch_can_be_discarded():
    made = Baseline()
    made.add(np.array([9.0, 8, 7, 6, 5]), np.array([0, 192, 448, 5000, 9000]))
    assert [made.threshold(count / 5) for count in (3, 4)] == [6, 5] and made.typical() == 7
    made = baseline([9, 8, 7, 6, 5])
    made.discard(-50, 1000)
    assert (made.scored, made.typical()) == (5000 - 2 * 64, 6)


@pytest.mark.parametrize(("apart", "warned_at"), [(99, [5, 10, 20]), (100, [])])
def test_five_alarms_at_over_ten_times_the_budget_are_pointed_out_ever_more_seldom(
    apart, warned_at
):
    budget, warned = Budget(3.6, 1.0), []
    for count in range(1, 30):
        budget.spend(7 + count * apart)
        warned += [count for state, text in budget.notices if "at 36 an hour" in text]
        budget.notices.clear()
    assert warned == warned_at
