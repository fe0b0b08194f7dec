"""States of several subjects, who differ in gain, offset and the mixing of their channels."""

import json
import pickle

import numpy as np
import pytest
from sklearn.metrics import normalized_mutual_info_score as nmi

from benchmarks._state_sets import switches
from streamlls import InputError, StateModel, StateTracker, offline, simulate
from streamlls.offline._logs import states as logged

TURNS = [simulate.rotation(0.9, angle) for angle in (0.3, 0.9)]


def subject(seed):
    made, random = switches(TURNS, 4000, 200, seed), np.random.default_rng(seed)
    mixing = (np.eye(2) + random.normal(0, 0.2, (2, 2))) * 3.0 ** (seed % 5)
    return made.samples @ mixing + random.normal(0, 50, 2), made.labels


def tracked(model, samples):
    live = np.full(len(samples), -1)
    for event in StateTracker(model).update(samples):
        if event.kind == "state":
            live[event.index :] = event.state
    return live


@pytest.fixture(scope="module")
def cohort():
    return [subject(seed) for seed in range(5)]


@pytest.fixture(scope="module")
def model(cohort):
    return offline.fit_states([samples for samples, _ in cohort], 50.0)


def test_states_follow_what_is_done_in_hindsight_and_live(cohort, model):
    truth = np.concatenate([labels for _, labels in cohort])
    assert model.n_states == 2
    assert nmi(truth, np.concatenate([model.label(x) for x, _ in cohort])) > 0.85
    assert nmi(truth, np.concatenate([tracked(model, x) for x, _ in cohort])) > 0.8
    hertz = sorted(one.frequencies()[0] for one in model.models)
    np.testing.assert_allclose(hertz, np.array([0.3, 0.9]) * 50 / (2 * np.pi), rtol=0.05)


def test_without_normalising_they_follow_identity_and_say_so(cohort):
    with pytest.warns(UserWarning, match="mostly follow who was recorded.*not normalised"):
        offline.fit_states([samples for samples, _ in cohort], 50.0, normalize=False)


def test_subjects_whose_dynamics_differ_are_warned_of_though_normalised():
    recordings = [simulate.switching_var([turn], [2000]).samples for turn in TURNS]
    with pytest.warns(UserWarning, match="though each subject was normalised"):
        offline.fit_states(recordings, n_states=2)


def test_a_new_subject_is_labelled_and_after_a_calibration_tracked(model):
    samples, truth = subject(9)
    samples = 1e-3 * samples - 7
    assert nmi(truth, model.label(samples)) > 0.85
    assert nmi(truth[2000:], tracked(model.for_subject(samples[:2000]), samples[2000:])) > 0.8
    with pytest.raises(InputError, match="500 samples"):
        model.for_subject(samples[:100])


def test_it_is_saved_pickled_and_merged_whole(cohort, model, tmp_path):
    samples = cohort[3][0]
    model.save(tmp_path / "a")
    loaded = StateModel.load(tmp_path / "a")
    for other in (loaded, pickle.loads(pickle.dumps(model))):
        np.testing.assert_array_equal(other.label(samples), model.label(samples))
        np.testing.assert_array_equal(tracked(other, samples), tracked(model, samples))
    assert set(loaded.merged([1, 0]).label(samples)) == {1}
    with np.load(tmp_path / "a") as file:
        np.savez(tmp_path / "b.npz", **dict(file) | {"cohort_unmixing": np.eye(3)})
    with pytest.raises(InputError, match="damaged"):
        StateModel.load(tmp_path / "b.npz")


def test_the_command_normalises_by_subject(cohort, make_log, command, tmp_path):
    log = make_log("a.db", {f"m{at}": samples for at, (samples, _) in enumerate(cohort)})
    command("analyze", log, "--results", "n.json", "--save-states", "s", "--states-for", "m4")
    results = json.loads((tmp_path / "n.json").read_text())
    assert results["identity"]["states"] < 0.1 < 0.5 < results["identity"]["clusters"]
    assert any("clusters mostly follow who was recorded" in note for note in results["warnings"])
    assert nmi(cohort[4][1], tracked(StateModel.load(tmp_path / "s"), cohort[4][0])) > 0.8
    assert (
        "follow who was recorded" in command("analyze", log, "--no-normalize", "--overwrite").stderr
    )


def test_a_long_log_is_fitted_on_stretches_and_labelled_in_pages(make_log, monkeypatch):
    for name, value in (("_STRETCH", 1000), ("_MOST_VALUES", 10_000), ("_PAGE_VALUES", 1)):
        monkeypatch.setattr(logged, name, value)
    made = switches(TURNS, 20_000, 200, 0)
    results = offline.analyze(make_log("a.db", {"a": made.samples})).results(labels=made.labels)
    found = results["agreement"]["states"]
    assert found["nmi"] > 0.85 > 0.05 > found["chance_nmi"] and np.sum(found["counts"]) > 19_900


def test_a_subject_who_is_mostly_loud_is_not_taken_for_one_of_high_gain():
    random = np.random.default_rng(0)
    loud = [np.arange(6000) % 1000 < share for share in (100, 100, 900, 900)]
    recordings = [random.normal(size=(6000, 2)) * (1 + 3 * own[:, None]) for own in loud]
    model = offline.fit_states(recordings, n_states=2)
    assert nmi(np.concatenate(loud), np.concatenate([*map(model.label, recordings)])) > 0.9


def test_a_clip_of_one_state_is_not_normalised_by_itself(cohort, model):
    samples, truth = cohort[2]
    for state in (0, 1):
        whole = model.label(samples)[truth == state]
        assert np.mean(model.label(samples[truth == state]) == np.bincount(whole).argmax()) > 0.9


def test_two_subjects_with_states_of_their_own_are_warned_of():
    turns = [[simulate.rotation(0.9, way * a) for a in (0.3, 0.9, 1.5, 2.1)] for way in (1, -1)]
    with pytest.warns(UserWarning, match="mostly follow who was recorded"):
        offline.fit_states([switches(own, 6000, 200, 0).samples for own in turns], n_states=8)
