import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from benchmarks.episodes import coverage
from streamlls.offline._scoring.folds import BLOCKS, SUBJECTS, folds_of
from streamlls.offline._scoring.matching import Match, Tolerances, Truth, f1_of, merged
from streamlls.offline._scoring.uncertainty import chance, intervals

NONE = np.empty((0, 2), np.int64)
spans = st.lists(st.tuples(st.integers(0, 900), st.integers(1, 99)), max_size=6).map(
    lambda found: merged((start, start + length) for start, length in found)
)
moments = st.lists(st.integers(0, 999), unique=True, max_size=40).map(sorted)


def truth(episodes, unscored=NONE, stop=1000, limits=(1.0, 5.0, 2.0)):
    return Truth(np.array(episodes).reshape(-1, 2), unscored, 0, stop, 10.0, Tolerances(*limits))


@given(spans, spans, moments)
def test_matching_is_the_plain_rule(episodes, unscored, firings):
    marks = truth(episodes, unscored)
    found = marks.match(np.array(firings, np.int64))
    delays = [
        next((f - a for f in firings if a - 10 <= f <= min(b, a + 50)), np.nan) for a, b in episodes
    ]
    np.testing.assert_allclose(found.delays, np.array(delays) / 10)
    excused = [(a - 10, b + 20) for a, b in [*episodes, *unscored]]
    false = []
    for firing in firings:
        if not any(a <= firing <= b for a, b in excused) and firing - max(false, default=-99) > 20:
            false.append(firing)
    assert found.false.tolist() == false
    free = sum(not any(a <= t < b for a, b in excused) for t in range(1000))
    assert marks.hours == pytest.approx(free / 36_000)


@pytest.mark.parametrize("seed", range(20))
def test_the_counts_are_those_of_timescoring(seed):
    """It has no deadline, and one tolerance for finding and for excusing, so both are off."""
    scoring = pytest.importorskip("timescoring.scoring")
    from timescoring.annotations import Annotation

    random = np.random.default_rng(seed)
    starts = np.arange(100, 9900, 400) + 4 * random.integers(30, size=25)
    episodes = np.column_stack([starts, starts + 4 * random.integers(3, 40, 25)])
    firings = np.unique(4 * random.integers(2500, size=80) + 1)  # None lies on an edge.
    fired = np.isin(np.arange(10_000), firings)
    theirs = scoring.EventScoring(
        Annotation([tuple(one) for one in episodes / 10], 10, 10_000),
        Annotation(fired, 10),
        scoring.EventScoring.Parameters(2, 0, 0, 1e6, 0),
    )
    counts = truth(episodes, stop=10_000, limits=(2.0, 1e6, 0.0)).match(firings).counts
    assert counts == (theirs.refTrue, theirs.tp, theirs.fp)
    assert f1_of(counts) == pytest.approx(theirs.f1)


def test_an_episode_that_began_before_a_stretch_is_unscored_in_it():
    part = truth([[100, 300], [500, 550]]).part(200, 1000)
    assert part.match(np.array([50, 250, 400, 510])).counts == (1, 1, 1)


@given(st.lists(spans, min_size=1, max_size=6), st.booleans())
def test_folds_cover_all_once_and_part_no_episode_or_subject(episodes, one_subject):
    subjects = [0 if one_subject else at // 2 for at in range(len(episodes))]
    folds = folds_of(episodes, [1000] * len(episodes), subjects, 4)
    if sum(map(len, episodes)) < 2:
        assert folds is None
        return
    owner = np.full((len(episodes), 1000), -1)
    for fold, part in enumerate(folds.parts):
        for at, start, stop in part:
            assert (owner[at, start:stop] == -1).all()
            owner[at, start:stop] = fold
    held = [set(owner[at, a:b]) for at, own in enumerate(episodes) for a, b in own]
    assert owner.min() == 0 and all(len(one) == 1 for one in held)
    assert set().union(*held) == set(range(len(folds.parts)))
    several = len({subjects[at] for at, own in enumerate(episodes) if len(own)}) > 1
    assert folds.kind == (SUBJECTS if several else BLOCKS)
    assert not several or all(np.ptp(owner[np.equal(subjects, one)]) == 0 for one in subjects)


def test_one_recordings_intervals_are_jeffreys():
    match = Match(np.r_[np.arange(12.0), np.full(8, np.nan)], np.arange(7))
    found = intervals([match], [2.0], ["a"])
    assert found["share_found"] == pytest.approx(stats.beta(12.5, 8.5).interval(0.95), abs=0.02)
    rates = np.array(stats.gamma(7.5).interval(0.95)) / 2
    assert found["false_alarms_per_hour"] == pytest.approx(rates, rel=0.07)
    assert found["median_delay"][0] < 5.5 < found["median_delay"][1]


@pytest.mark.slow
def test_the_interval_holds_the_f1_of_subjects_who_differ():
    assert 0.85 <= coverage(4, 80) < 1


def test_firings_that_come_in_bursts_at_random_seldom_beat_chance():
    random, values = np.random.default_rng(0), []
    for _ in range(60):
        starts = np.unique(random.choice(50, 4)[:, None] * 2000 + np.arange(4) * 100) + 9000
        marks = truth(np.c_[starts, starts + 40], np.array([[0, 8000]]), 110_000)
        bursts = random.integers(8000, 109_000, (30, 1)) + np.arange(8) * 60
        values.append(chance([marks], [np.unique(bursts)], [NONE]).p_value)
    assert np.mean(np.array(values) <= 0.05) <= 0.1


def test_gaps_do_not_make_random_firings_beat_chance():
    random, values = np.random.default_rng(0), []
    gaps, free = np.arange(0, 50_000, 1000)[:, None] + [400, 1000], np.arange(0, 50_000, 1000)
    for _ in range(40):
        starts = free + random.integers(20, 300, 50)
        firings = np.unique(random.choice(free, 150) + random.integers(400, size=150))
        marks = truth(np.c_[starts, starts + 40], stop=50_000)
        values.append(chance([marks], [firings], [gaps]).p_value)
    assert np.mean(np.array(values) <= 0.05) <= 0.1


def test_right_firings_beat_chance_even_if_the_episodes_are_regular():
    starts = np.arange(50, 4000, 200)
    found = chance([truth(np.c_[starts, starts + 40], stop=4000)], [starts + 5], [NONE])
    assert found.p_value < 0.01 and 0.15 < found.f1 < 0.4
