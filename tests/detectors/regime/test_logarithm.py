import numba
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from streamlls._detectors.regime.local_models import new_models
from streamlls._detectors.regime.logarithm import LARGEST, RIDGE, logarithm

compiled = numba.njit(lambda gram: logarithm(gram))


@given(st.integers(1, 41), st.integers(0, 1000))
def test_it_is_the_logarithm_by_eigenvalues_over_the_whole_range(side, seed):
    random = np.random.default_rng(seed)
    vectors = np.linalg.qr(random.normal(size=(side, side)))[0]
    values = random.choice([0.0, *np.geomspace(1e-6, LARGEST, 50)], side)
    found = compiled(np.tril(vectors * values @ vectors.T))
    expected = vectors * np.log(values + RIDGE) @ vectors.T
    np.testing.assert_allclose(np.tril(found), np.tril(expected), atol=1e-6)


def test_no_model_is_wider_than_that_range_allows():
    assert max(new_models(d, 0).grams.shape[2] for d in range(1, 65)) <= LARGEST
