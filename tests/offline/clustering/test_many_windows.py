"""Windows that are too many to hold give the tree that held ones do."""

import numpy as np

from streamlls import offline
from streamlls.offline._distance import frame


def test_deferred_windows_change_nothing(switching, monkeypatch, tmp_path):
    segments = offline.segment(switching()[0], test="analytic")
    held = offline.cluster(segments)
    monkeypatch.setattr(frame, "_HELD_VALUES", 0)
    monkeypatch.setattr(frame, "_BATCH_VALUES", 100)
    (deferred := offline.cluster(segments)).save(tmp_path / "a")
    for tree in (deferred, offline.Tree.load(tmp_path / "a")):
        np.testing.assert_allclose(tree.linkage, held.linkage, rtol=1e-6)
        np.testing.assert_allclose(tree.models(2)[1].coupling, held.models(2)[1].coupling)
        np.testing.assert_array_equal(tree.assign(segments), held.cut())
