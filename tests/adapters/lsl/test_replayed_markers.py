"""A replay's markers come with its samples and on a stream of their own, in either order."""

from collections import deque
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest

from streamlls import Chunk, Marker
from streamlls.adapters._lsl import markers
from streamlls.adapters._lsl.marker_inlet import Heard


@pytest.mark.parametrize("replaying", [True, False])
def test_a_marker_that_overtakes_the_first_samples_is_logged_once(monkeypatch, replaying):
    monkeypatch.setattr(markers, "Finder", mock.Mock())
    source = mock.Mock(replaying=False, **{"read.return_value": [], "finish.return_value": []})
    marked = markers.Marked(source, "lsl:replay-markers")
    marked._finder.news.get_nowait.side_effect = markers.queue.Empty
    description = mock.Mock()
    description.desc().child().empty.return_value = False
    now = marked._pylsl.local_clock()
    marked._inlet = SimpleNamespace(
        connection=SimpleNamespace(info=description, correction=0.0),
        heard=deque([Heard("go", 0.0, now, now)]),
        unread=None,
    )
    items = marked.read(0)
    source.replaying, source.read.return_value = replaying, [Chunk(np.zeros((5, 2)))]
    items += marked.read(0) + marked.finish()
    assert [one.label for one in items if isinstance(one, Marker)] == ["go"] * (not replaying)
