"""The thresholds that a baseline and a budget lead to, on scores whose law is known."""

import math

import numpy as np
import pytest
from scipy import stats

from streamlls._detectors.calibrator import Calibrator
from streamlls._detectors.peaks import count_episodes, extrapolated, spread_of

# A score comes every `STEP` samples at 100 Hz, and the baseline lasts 240 s.
STEP, BASELINE, HOUR = 20, 1200, 18_000
LAWS = {
    "normal": stats.norm(3, 0.5),
    "exponential": stats.expon(2),
    "lognormal": stats.lognorm(0.5),
}


def run(scores, per_hour):
    """Return the calibrator, and the positions of the scores that passed its threshold."""
    calibrator, fired = Calibrator(100.0, per_hour, [0.0], BASELINE * STEP), []
    for at, score in enumerate(scores.tolist()):
        if not calibrator.wanted(at * STEP):
            calibrator.notify("armed", calibrator.arm())
        fired += [at] * (score > calibrator.thresholds[0])
        calibrator.note(0, score)
        calibrator.advance(STEP)
    return calibrator, np.array(fired)


def drawn(law, count, seed=0):
    return LAWS[law].rvs(count, random_state=seed)


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("per_hour", [18.75, 75, 300])
def test_a_budget_that_can_be_counted_is_mostly_spent_and_not_overspent(law, per_hour):
    count = sum(len(run(drawn(law, BASELINE + HOUR, seed), per_hour)[1]) for seed in range(2))
    assert 0.4 < count / 2 / per_hour < 1.3


@pytest.mark.parametrize("law", LAWS)
def test_a_budget_far_beyond_the_baseline_holds_within_three_times(law):
    assert sum(len(run(drawn(law, BASELINE + HOUR, seed), 1)[1]) for seed in range(5)) <= 15


def test_a_more_generous_budget_lowers_the_threshold():
    scores = drawn("exponential", BASELINE + 1)
    found = [run(scores, per_hour)[0].thresholds[0] for per_hour in (0.1, 1, 10, 75, 300)]
    assert (np.diff(found) < 0).all()


def test_episodes_are_learnt_neither_in_the_baseline_nor_in_the_run():
    scores = drawn("normal", BASELINE + 2 * HOUR)
    scores[100::400] = np.random.default_rng(0).uniform(7, 14, len(scores[100::400]))
    fired = run(scores, 1)[1]
    episodes = np.arange(100, len(scores), 400)
    assert np.sum(episodes < BASELINE) == 3 and {*episodes[3:]} <= {*fired}
    assert len(fired) <= len(episodes)


def test_it_follows_ordinary_data_that_get_wilder_after_the_baseline():
    scores = drawn("exponential", BASELINE + 2 * HOUR)
    scores[BASELINE:] *= 2
    first = run(scores[: BASELINE + 1], 18.75)[0].thresholds[0]
    late = np.sum(run(scores, 18.75)[1] > BASELINE + HOUR)
    assert np.sum(scores[-HOUR:] > first) > 20 * 18.75 and late < 2 * 18.75


def test_the_promise_is_the_exact_interval_of_what_the_baseline_showed():
    scores = drawn("normal", BASELINE + 1)
    assert "fired 0 times there, so expect 0 to 56 an hour" in run(scores, 1)[0].notices[0][1]
    scores[[100, 500, 900]] = 50
    calibrator = run(scores, 1)[0]
    low, high = stats.chi2.ppf([0.025, 0.975], [6, 8]) / 2 * 15
    assert f"3 times there, so expect {int(low)} to {math.ceil(high)} " in calibrator.notices[0][1]
    assert "10,800 s" in calibrator.shortfall() and run(scores, 75)[0].shortfall() is None


def test_the_level_is_where_the_near_misses_add_up_to_what_is_allowed():
    peaks = np.sort(drawn("exponential", 4000))
    spread = spread_of(peaks)
    level = extrapolated(peaks, spread, 0.2)
    assert spread == pytest.approx(1, rel=0.1)
    assert np.exp((peaks - level) / spread).sum() == pytest.approx(0.2)
    assert count_episodes(np.r_[peaks, 30, 31, 60], spread, 0.2) == 3
    assert extrapolated(peaks[:5], spread_of(peaks[:5]), 0.2) == peaks[4]


def test_two_kinds_of_ordinary_peak_make_no_heavy_tail():
    peaks = np.sort(drawn("exponential", 900) + np.repeat([0, 0, 50], 300))
    assert spread_of(peaks) == pytest.approx(1, rel=0.3)


@pytest.mark.parametrize(("apart", "warned_at"), [(99, [5, 10, 20]), (100, [])])
def test_five_alarms_at_ten_times_the_budget_warn_again_only_when_the_count_doubles(
    apart, warned_at
):
    calibrator, warned = Calibrator(1.0, 3.6, [5.0]), []
    for count in range(1, 30):
        calibrator.spend(7 + count * apart)
        warned += [count for _, text in calibrator.notified() if "at 36 an hour" in text]
    assert warned == warned_at
