"""Spans of rows against plain masks."""

import numpy as np
import pytest

from streamlls.offline._logs import spans


def mask(some):
    found = np.zeros(70, bool)
    for start, stop in some:
        found[start:stop] = True
    return found


@pytest.mark.parametrize("seed", range(20))
def test_spans_behave_as_masks(seed):
    random = np.random.default_rng(seed)
    a, b = ([(int(s), int(s + n)) for s, n in random.integers(0, [60, 9], (6, 2))] for _ in "ab")
    ours, theirs = spans.joined(a), spans.joined(b)
    assert np.array_equal(mask(ours), mask(a))
    assert np.array_equal(mask(spans.common(ours, theirs)), mask(a) & mask(b))
    assert np.array_equal(mask(spans.without(ours, b)), mask(a) & ~mask(b))
    assert np.array_equal(mask(spans.cut_up(ours, 3)), mask(a))
    assert spans.covered(ours, *np.array(b).T).tolist() == [mask(a)[s:e].sum() for s, e in b]

    values = np.where(mask(a), np.arange(70.0), np.nan)[:, None]
    blocks = [(start, values[start:stop]) for start, stop in ours]
    np.testing.assert_array_equal(np.vstack([p for _, p in spans.paged(blocks, 70, 4, 1)]), values)
    for (start, stop), piece in zip(b, spans.gathered(blocks, b, 1), strict=True):
        np.testing.assert_array_equal(piece, values[start:stop])
