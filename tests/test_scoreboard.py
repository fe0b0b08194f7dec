"""Floors under the results on real recordings, as the scoreboard measures them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks import _episode_sets, _real_states, _state_sets, episodes, instability, scoreboard
from benchmarks._labelled import labelled
from benchmarks._scores import covering, delays

edges = st.lists(st.integers(1, 59), max_size=6, unique=True).map(sorted)


@given(edges, edges)
def test_covering_is_the_mean_best_overlap_of_each_sample(truth, found):
    true, ours = ([set(part) for part in np.split(np.arange(60), at)] for at in (truth, found))
    best = [max(len(own & one) / len(own | one) for one in ours) for own in true for _ in own]
    assert covering(truth, found, 60) == pytest.approx(np.mean(best))


def test_an_event_serves_one_change_and_only_if_its_onset_is_near():
    assert delays([100, 200], [(90, 95), (95, 130), (110, 150), (160, 210)], 300) == [30]


@pytest.mark.parametrize(
    ("name", "live", "offline"), [("tssb", 0.78, 0.8), ("utsa", 0.82, 0.82), ("mocap", 0.86, 0.88)]
)
def test_covering(data, name, live, offline):
    series = labelled(data, name)
    for method, floor in ((scoreboard.regimes, live), (scoreboard.epochs, offline)):
        pairs = zip(series, method(series), strict=True)
        scores = [covering(r.changes, [at for at, _ in f], len(r.samples)) for r, f in pairs]
        assert np.mean(scores) >= floor


def test_rest_then_arithmetic(data):
    people = labelled(data, "eegmat")
    false, late = scoreboard.task(people, scoreboard.regimes(people, 10.0))
    assert false <= 4 and len(late) >= 0.75 * len(people)


def test_the_change_alarm_on_resting_eeg(data):
    false = found = 0
    people = labelled(data, "eegmat")
    for samples, onset in map(scoreboard.tripled, people):
        alarms = np.array(scoreboard.abrupt(samples, 500.0)) - onset
        false, found = false + np.sum(alarms < 0), found + np.any((alarms >= 0) & (alarms <= 1000))
    assert false <= 2 and found >= 0.65 * len(people)


def test_the_trigger_on_the_rijke_tube(data):
    sizes, quiet, saturated = instability.tube(data, instability.ours)
    assert len(sizes) == 9 and max(sizes) < 3 and np.median(sizes) <= 1.6
    assert quiet == 0 and saturated <= 1


def test_the_trigger_on_ordinary_recordings(data):
    for samples, rate, options in instability.ordinary(data):
        assert len(instability.ours(samples, rate, baseline=30, **options)) <= 1
    for seed, rest in enumerate(instability.rests(data)):
        samples = instability.with_rhythm(rest, seed)
        (at,) = instability.ours(samples, 500.0, baseline=90, **instability.EEG)
        assert 0 < at / 500 - instability.ADDED_AT < 4.5


@pytest.mark.parametrize(("name", "whole", "live"), [("kato", 0.52, 0.47), ("mocap", 0.75, 0.62)])
def test_states_found(data, name, whole, live):
    found = _real_states.ours(getattr(_state_sets, name)(data))
    assert found[0] >= whole and found[1] >= live


@pytest.mark.parametrize(("name", "floor"), [("hapt", 0.8), ("freezing", 0.7), ("daphnet", 0.8)])
def test_states_learnt_from_labels(data, name, floor):
    pairs = getattr(_state_sets, name)(data)
    runs = [(later.labels, _real_states.from_labels(first, later)) for first, later in pairs]
    assert np.mean([_real_states.accuracy(*run) for run in runs]) >= floor


@pytest.mark.parametrize(
    ("name", "floor", "delay"),
    [("spindles", 0.5, 0.6), ("absence", 0.8, 1.0), ("arrhythmia", 0.6, 3.0), ("gait", 0.55, 3.5)],
)
def test_episodes_learnt_from_other_people(data, name, floor, delay):
    splits = getattr(_episode_sets, name)(data)
    scored = [one for _, own in splits for one in own]
    found = episodes.score(scored, [own for split in splits for own in episodes.ours(split)])
    assert found.f1 >= floor and found.median_delay <= delay
