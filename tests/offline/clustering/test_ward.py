import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.cluster.hierarchy import is_monotonic, is_valid_linkage, linkage
from scipy.spatial.distance import pdist, squareform

from streamlls.offline._clustering import ward as module


def ward(distances, step=37):
    square = squareform(distances, checks=False)
    edges = range(0, len(square), step)
    tiles = [(i, j, square[i : i + step, j : j + step]) for i in edges for j in edges if j >= i]
    return module.ward(len(square), tiles)


@given(st.integers(2, 150), st.sampled_from([0.5, 1, 2, None]), st.integers(0, 1000))
def test_it_is_scipys_linkage_for_any_dissimilarity(count, power, seed):
    random = np.random.default_rng(seed)
    distances = pdist(random.normal(size=(count, 3))) ** (power or 1)
    distances = distances if power else random.permutation(distances)
    np.testing.assert_allclose(ward(distances), linkage(distances, "ward"), rtol=1e-9)


@given(st.integers(2, 80), st.integers(0, 1000))
def test_with_ties_each_merge_is_still_a_cheapest_one(count, seed):
    points = np.random.default_rng(seed).integers(0, 3, (count, 2))
    merges, clusters = ward(pdist(points)), {at: points[at, None] for at in range(count)}
    assert is_valid_linkage(merges) and is_monotonic(merges)

    def cost(a, b):
        return np.linalg.norm(a.mean(0) - b.mean(0)) * np.sqrt(2 / (1 / len(a) + 1 / len(b)))

    for step, (left, right, height, size) in enumerate(merges):
        one, other = clusters.pop(left), clusters.pop(right)
        assert height == pytest.approx(cost(one, other), abs=1e-7)
        assert all(cost(one, third) > height - 1e-7 for third in clusters.values())
        clusters[count + step] = np.vstack([one, other])
        assert size == len(one) + len(other)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_dissimilarity_that_is_not_finite_is_refused(bad):
    with pytest.raises(FloatingPointError, match="not finite"):
        ward(np.array([1.0, bad, 2.0]))


def test_single_precision_gives_the_same_tree(monkeypatch):
    monkeypatch.setattr(module, "MOST_DOUBLE", 0)
    distances = pdist(np.random.default_rng(0).normal(size=(600, 8))) ** 2
    found, expected = ward(distances), linkage(distances, "ward")
    np.testing.assert_allclose(found, expected, rtol=1e-6)
    assert (found != expected).any()
