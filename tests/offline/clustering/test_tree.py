import io
import json
import pickle

import numpy as np
import pytest
from scipy.cluster.hierarchy import fcluster, linkage

from streamlls import InputError, LinearModel, offline, simulate
from streamlls.offline._clustering import cluster as _cluster


def agreement(labels, truth):
    return max(np.mean(labels == truth), np.mean(labels == 1 - truth))


@pytest.fixture(scope="module")
def windows(switching):
    samples, truth = switching(regimes=16)
    return np.split(samples, 80), truth[::30]


@pytest.fixture(scope="module")
def models(windows):
    return [LinearModel.fit(window, 50.0) for window in windows[0]]


@pytest.fixture(scope="module")
def tree(models):
    return offline.cluster(models)


def test_linkage_and_cuts_are_scipys(models, tree, windows):
    expected = linkage(offline.dissimilarity(models), "ward")
    np.testing.assert_allclose(tree.linkage, expected)
    for k in (1, 2, 3, 7, 80):
        assert len(set(zip(tree.cut(k), fcluster(expected, k, "maxclust"), strict=True))) == k
        assert set(tree.cut(k)) == set(range(k))
    assert (tree.n_clusters, tree.notes) == (2, ())
    assert agreement(tree.cut(), windows[1]) == 1


def test_pooled_models_are_least_squares_on_all_their_windows(tree, windows):
    for label, model in enumerate(tree.models(2)):
        own = [window for window, k in zip(windows[0], tree.cut(2), strict=True) if k == label]
        lags = np.vstack([np.c_[np.ones(29), window[:-1]] for window in own])
        fitted = np.linalg.lstsq(lags, np.vstack([window[1:] for window in own]))[0]
        np.testing.assert_allclose(np.c_[model.intercept, model.coupling], fitted.T)
        assert (model.n_rows, model.rate) == (len(lags), 50.0)


def test_assigns_its_own_and_new_segments(tree, models, windows, switching):
    np.testing.assert_array_equal(tree.assign(models, 5), tree.cut(5))
    samples, truth = switching(seed=1)
    labels = tree.assign([None, *(LinearModel.fit(w, 50.0) for w in np.split(samples, 40))], 2)
    assert labels[0] == -1
    np.testing.assert_array_equal(labels[1:] == tree.cut(2)[0], truth[::30] == windows[1][0])


def test_few_models_and_none(models):
    flat = LinearModel.fit(np.zeros((20, 2)), 50.0)
    assert offline.cluster([None, models[0], flat]).cut().tolist() == [-1, 0, -1]
    assert offline.cluster([models[0], None, models[5]]).leaves.tolist() == [0, 2]
    assert sorted(offline.cluster([models[0]] * 3).cut(3)) == [0, 1, 2]
    with pytest.raises(InputError, match="nothing to cluster"):
        offline.cluster([None, flat])
    with pytest.raises(InputError, match="2 models cannot give 3"):
        offline.cluster(models[:2]).cut(3)
    with pytest.raises(InputError, match="one flat list"):
        offline.cluster([models, models])


@pytest.mark.parametrize("fault", ["stuck", "interpolated"])
def test_a_degenerate_window_is_reported_and_does_not_take_the_top(models, windows, fault):
    bad = windows[0][0].copy()
    bad[:, 1] = 3.0 if fault == "stuck" else np.linspace(0, 1, 30)
    with pytest.warns(UserWarning, match=r"Degenerate: 1 window \(position 80\)"):
        tree = offline.cluster([*models, LinearModel.fit(bad, 50.0)])
    assert tree.degenerate.tolist() == [80]
    assert agreement(tree.cut(2)[:80], windows[1]) == 1


def test_an_outlier_is_reported_and_can_be_dropped(models, windows):
    given = [LinearModel.fit(windows[0][0] * 1e6, 50.0), *models]
    with pytest.warns(UserWarning, match=r"top branch.*position 0"):
        assert offline.cluster(given).outliers.tolist() == [0]
    with pytest.warns(UserWarning, match="Left out as outliers"):
        labels = offline.cluster(given, drop_outliers=True).cut(2)
    assert labels[0] == -1
    assert agreement(labels[1:], windows[1]) == 1


def test_windows_with_no_samples_to_spare_are_reported(windows):
    with pytest.warns(UserWarning, match="hardly longer than the 6 samples"):
        offline.cluster([LinearModel.fit(window[:6]) for window in windows[0][:7]])


def test_beyond_memory_a_sample_is_clustered_and_the_rest_assigned(models, windows, monkeypatch):
    monkeypatch.setattr(_cluster, "most_in_memory", lambda: 25)
    with pytest.warns(UserWarning, match="sample of 20 of the 80"):
        tree = offline.cluster(models)
    assert tree.linkage.shape == (19, 4)
    assert agreement(tree.cut(2), windows[1]) == 1
    assert sum(model.n_rows for model in tree.models(2)) == 80 * 29


def test_regularised_models_of_240_channels(switching, tmp_path):
    latent, truth = switching()
    random = np.random.default_rng(0)
    samples = 1e6 + latent @ random.normal(size=(2, 240)) + 0.3 * random.normal(size=(1200, 240))
    segments = offline.segment(samples, regularize=True, test="analytic")
    offline.cluster(segments).save(tmp_path / "tree", 2)
    tree = offline.Tree.load(tmp_path / "tree")
    assert "principal components" in tree.notes[-1]
    assert offline.StateSequence(segments, tree.cut()).overlap(truth).purity > 0.85
    np.testing.assert_array_equal(tree.assign(segments), tree.cut())
    for model in tree.models():
        assert model.n_channels == 240
        assert model.frequencies()[0] == pytest.approx(0.5 / (2 * np.pi), rel=0.25)


def test_a_saved_tree_is_the_same_tree(tree, models, tmp_path):
    tree.save(tmp_path / "a.tree", 3)
    loaded = offline.Tree.load(tmp_path / "a.tree")
    np.testing.assert_array_equal(loaded.linkage, tree.linkage)
    np.testing.assert_array_equal(loaded.cut(), tree.cut(3))
    np.testing.assert_array_equal(loaded.assign(models, 9), tree.cut(9))
    assert loaded.models(4) == tree.models(4)
    with pytest.raises(InputError, match="exists"):
        tree.save(tmp_path / "a.tree")
    assert [path.name for path in tmp_path.iterdir()] == ["a.tree"]


class Planted:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


def test_damaged_and_foreign_files_are_refused(tree, tmp_path):
    tree.save(tmp_path / "good")
    whole, proof = (tmp_path / "good").read_bytes(), tmp_path / "unpickled"

    def altered(**arrays):
        file = io.BytesIO()
        np.savez(file, **dict(np.load(io.BytesIO(whole))) | arrays)
        return file.getvalue()

    loop = tree.linkage
    loop[-1, :2] = 158
    for content in (
        b"",
        whole[: len(whole) // 2],
        pickle.dumps(Planted(proof)),
        altered(means=np.array([Planted(proof)], object)),
        altered(scatters=np.zeros((80, 2, 2))),
        altered(leaf_of=np.full(80, 80)),
        altered(merges=loop),
    ):
        (tmp_path / "bad").write_bytes(content)
        with pytest.raises(InputError, match="damaged or not a tree"):
            offline.Tree.load(tmp_path / "bad")
    assert not proof.exists()
    header = json.dumps({"format": "streamlls tree", "version": 2}).encode()
    (tmp_path / "bad").write_bytes(altered(header=np.frombuffer(header, np.uint8)))
    with pytest.raises(InputError, match="upgrade"):
        offline.Tree.load(tmp_path / "bad")


def test_states_survive_pickling_and_label_as_assign_does(tree, tiles):
    states = pickle.loads(pickle.dumps(tree.states(4)))
    states.check(("a", "b"), 50.0, 1, None)
    samples = simulate.switching_var([simulate.rotation(0.9, 0.2)], [400]).samples
    segments = tiles([(at, at + 20) for at in range(0, 400, 20)], samples, 50.0)
    assert [states.label(segment) for segment in segments] == tree.assign(segments, 4).tolist()
    assert states.label(tiles([(0, 3)])[0]) is None
    for wrong in ((("a",), 50.0, 1), (("a", "b"), 25.0, 1), (("a", "b"), 50.0, 2)):
        with pytest.raises(InputError):
            states.check(*wrong, None)
