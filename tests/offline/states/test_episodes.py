"""Rare episodes, learnt on some simulated subjects and tracked on others."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.linear_model import LogisticRegression

from benchmarks._state_sets import switches
from benchmarks.episodes import entries
from streamlls import InputError, Pipeline, StateModel, StateTracker, offline, simulate
from streamlls.adapters import CallbackSink, read_recordings
from streamlls.adapters.river import StateDrift
from streamlls.offline._states import classify
from tests.marked import RATE, onsets, subject
from tests.signals import feed, of_kind, states

TEACHERS = subject(1), subject(2, gain=3, pole=0.8)
NEW, LABELS = subject(3, gain=500, pole=0.95)


def fit(*subjects, **options):
    samples, labels = zip(*subjects, strict=True)
    return offline.fit_states(samples, RATE, labels=labels, **options)


@pytest.fixture(scope="module")
def model():
    return fit(*TEACHERS)


def assert_found(firings, starts):
    assert (
        len(firings) == len(starts) and (firings > starts).all() and (firings < starts + 80).all()
    )


def test_it_carries_over_to_another_gain_and_spectrum(model):
    assert_found(entries(model, NEW), onsets(LABELS))
    events = StateTracker(model).update(NEW)
    assert [event.state for event in events] == [0, 1] * (len(events) // 2) + [0]
    assert np.median(np.abs([event.index for event in events[1::2]] - onsets(LABELS))) < 30
    assert min(event.probability for event in events[1::2]) >= 0.8


def test_hindsight_labels_the_episodes(model):
    x = NEW.copy()
    x[100:110] = np.nan
    found, chances = model.label(x), model.probabilities(x)
    assert np.mean(found[LABELS == 1] == 1) > 0.85 and np.mean(found == LABELS) > 0.93
    assert (found[100:110] == -1).all() and np.allclose(chances.sum(axis=1), 1)
    assert chances[LABELS == 1, 1].mean() > 0.7 > 0.3 > chances[LABELS == 0, 1].mean()


@settings(max_examples=10)
@given(st.integers(0, 99), st.lists(st.integers(0, 6000), max_size=30), st.integers(1, 6000))
def test_it_is_causal_and_independent_of_chunks(model, seed, cuts, stop):
    x = NEW[:6000].copy()
    x[np.random.default_rng(seed).integers(6000, size=10)] = x[3000:3200] = np.nan
    whole = feed(StateTracker(model), x)
    assert feed(StateTracker(model), x, [*cuts, *range(600, 900)]) == whole
    early = [event for event in of_kind(whole, "state") if event.detected_index < stop]
    assert of_kind(StateTracker(model).update(x[:stop]), "state") == early


def test_a_huge_artefact_does_not_blind_it(model):
    x, starts = NEW.copy(), onsets(LABELS)
    x[starts[3] + 400 :][:30] *= 1e6
    found = entries(model, x)
    assert LABELS[found[found > starts[4]]].all()
    assert_found(found[found > starts[5]], starts[5:])


@pytest.mark.parametrize("size", [10, 100, 1000])
def test_a_spike_or_a_step_is_no_episode_though_the_teachers_had_none(model, size):
    x, starts = NEW.copy(), onsets(LABELS)
    x[starts[2] + 500] += 500 * size
    x[starts[8] + 500 :] += 500 * size
    assert_found(entries(model, x), starts)


def test_a_flat_signal_is_said_and_fires_nothing(model):
    x = NEW.copy()
    x[5000:9000] = x[5000]
    events = StateTracker(model).update(x)
    assert states(events) == ["no state", "states resumed"]
    starts = onsets(LABELS)
    found = entries(model, x)
    assert LABELS[found].all() and len(found) == np.sum((starts < 5000) | (starts > 8900))


def test_it_finds_and_names_the_one_channel_of_many():
    wide = {"channels": 24, "where": 17}
    names = [f"E{at}" for at in range(24)]
    model = fit(subject(1, **wide), subject(2, gain=5, **wide), channels=names)
    x, labels = subject(3, gain=0.01, **wide)
    assert_found(entries(model, x), onsets(labels))
    assert "at 11.3 to 16 Hz in E17:" in model.describe() and model.timescale == 1.5
    assert "On subjects that were held out, it found" in model.describe()


def test_two_kinds_of_episode_can_be_told_apart_and_merged():
    two = {"hertz": (7.0, 25.0), "seconds": 300}
    model, (x, labels) = fit(subject(1, **two), subject(2, **two)), subject(3, gain=40, **two)
    events = StateTracker(model).update(x)
    entered = [(event.state, labels[event.detected_index]) for event in events if event.state]
    assert entered.count((1, 1)) == entered.count((2, 2)) == 12 and len(entered) <= 25
    assert entries(model.merged([1, 2]), x).tolist() == [
        e.detected_index for e in events if e.state
    ]


def test_a_label_that_one_subject_has_is_learnt_but_said_to_be_untested():
    with pytest.warns(UserWarning, match="'2' is in only one of the subjects"):
        model = fit(subject(0, hertz=(13.0, 25.0)), *TEACHERS)
    x, labels = subject(5, hertz=(13.0, 25.0))
    assert np.mean(model.label(x)[labels == 2] == 2) > 0.7


@pytest.mark.filterwarnings("ignore:.*extrapolated")
def test_a_tight_budget_does_not_change_the_kind_of_model():
    assert "band powers" in fit(TEACHERS[0], false_alarms_per_hour=0.01).describe()


def test_a_recording_with_no_samples_is_no_subject_to_hold_out():
    model = fit(TEACHERS[0], (np.nan * NEW, LABELS))
    assert "blocks of time" in model.describe()
    assert_found(entries(model, NEW), onsets(LABELS))


def test_a_budget_holds_on_a_new_subject():
    def faint(seed):
        x, labels = subject(seed, seconds=900)
        return x + 4.5 * np.random.default_rng(seed).normal(size=x.shape), labels

    (x, labels), counts = faint(9), []
    outside = np.convolve(labels, np.ones(151), "same") == 0
    for budget in (20, 200):
        found = entries(fit(faint(1), faint(2), false_alarms_per_hour=budget), x)
        counts.append((labels[found].sum(), outside[found].sum() / (outside.sum() / RATE / 3600)))
    (few, quiet), (more, loud) = counts
    assert 0 < few < more and quiet <= 2 * 20 and quiet < loud <= 2 * 200


def test_a_budget_that_the_recordings_cannot_show_is_said():
    with pytest.warns(UserWarning, match="extrapolated"):
        fit(*TEACHERS, false_alarms_per_hour=1)


def test_episodes_that_only_the_dynamics_show_keep_the_switching_model():
    """A rotation that reverses has the same power in every band."""
    turns = [simulate.rotation(0.9, angle) for angle in (0.5, -0.5)]
    first, later = (simulate.switching_var(turns * 8, [900, 100] * 8, seed=s) for s in (0, 1))
    model = offline.fit_states(first.samples, RATE, labels=first.labels % 2)
    assert "linear dynamics" in model.describe()
    assert np.mean(model.label(later.samples) == later.labels % 2) > 0.98


def test_labels_that_mean_nothing_score_badly_when_held_out():
    wide = [(subject(seed, channels=12)[0], subject(seed + 9)[1][::-1]) for seed in (1, 2, 3)]
    assert float(fit(*wide).describe().rpartition("(F1 ")[2][:4]) < 0.4


def test_a_label_in_each_recording_is_learnt_but_said_to_be_untested():
    made = switches([simulate.rotation(0.9, angle) for angle in (0.3, 1.0)], 4000, 200, 0)
    parts = [made.samples[made.labels == label] for label in (0, 1)]
    model = fit(*((part, np.full(len(part), at)) for at, part in enumerate(parts)))
    assert (
        "untested" in model.describe() and np.mean(model.label(made.samples) == made.labels) > 0.9
    )


def test_the_exported_numbers_give_scikit_learns_log_odds(monkeypatch):
    made, random = {}, np.random.default_rng(0)
    for kind in (LogisticRegression, HistGradientBoostingClassifier):

        def spy(self, x, *rest, fit=kind.fit, kind=kind):
            made[kind] = fit(self, x, *rest).decision_function(x)

        monkeypatch.setattr(kind, "fit", spy)
    x = random.normal(3, 2, (2000, 6)).astype(np.float32)
    wanted, columns = np.abs(x[:, 0] - x[:, 3]) + random.normal(size=2000) > 4, np.arange(6)
    examples = classify.Examples(x, wanted, np.ones(2000), columns, columns > 1, 6)
    found = classify.fitted(examples).log_odds(x)[:, 0]
    np.testing.assert_allclose(found, np.mean([*made.values()], axis=0), atol=1e-5)


def test_it_survives_its_file_a_pipeline_and_a_pickle(model, tmp_path):
    model.named(["rest", "burst"]).save(tmp_path / "a")
    loaded, sent, said = StateModel.load(tmp_path / "a"), [], []
    assert loaded.describe().splitlines()[1:] == model.describe().splitlines()[1:]
    sinks = (
        CallbackSink(sent.append, kinds="state:burst"),
        CallbackSink(said.append, kinds="status"),
    )
    with Pipeline(sinks=sinks, states=loaded, test="analytic") as pipeline:
        pipeline.process(read_recordings(NEW, rate=RATE))
    assert [event.detected_index for event in sent] == entries(model, NEW).tolist()
    assert states(said) == ["states"]
    drift, drifts = StateDrift(loaded), []
    for at, value in enumerate(NEW[:3000, 0].tolist()):
        drift.update(value)
        drifts += [at] * (drift.drift_detected and drift.state == 1)
        drift = pickle.loads(pickle.dumps(drift)) if at == 1000 else drift
    assert drifts == entries(model, NEW[:3000]).tolist()


def test_a_state_that_came_too_late_is_announced_again(model):
    tracker, at = StateTracker(model), int(entries(model, NEW)[0]) + 1
    tracker.update(NEW[:at])
    tracker._announce_again("state")
    assert [event.state for event in tracker.update(NEW[at : at + 20])] == [1]


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("splits", lambda old: old + 10**6),
        ("leaves", lambda old: old[:, 1:]),
        ("weights", lambda old: old * np.nan),
        ("edges", lambda old: old[::-1]),
        ("scale", lambda old: old * 0),
        ("owners", lambda old: old + 1),
    ],
)
def test_a_damaged_file_is_refused(model, tmp_path, name, change):
    model.save(tmp_path / "a")
    with np.load(tmp_path / "a") as file:
        key = f"episodes_{name}"
        np.savez(tmp_path / "b.npz", **dict(file) | {key: change(file[key])})
    with pytest.raises(InputError, match="damaged"):
        StateModel.load(tmp_path / "b.npz")


@pytest.mark.parametrize(
    ("options", "word"),
    [
        ({"false_alarms_per_hour": 1}, "without labels"),
        ({"labels": LABELS, "false_alarms_per_hour": 0}, "above 0"),
        ({"labels": LABELS, "subjects": "ab"}, "a subject for each"),
        ({"labels": np.arange(len(NEW)) > 19_000, "false_alarms_per_hour": 1}, "two or more"),
    ],
)
def test_mistakes_are_named(options, word):
    with pytest.raises(InputError, match=word):
        offline.fit_states(NEW, RATE, **options)
