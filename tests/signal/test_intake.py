"""A slow or late stream's columns are judged by as many rows as its file's would be."""

import time

import numpy as np
import pytest

from streamlls import Chunk, Source, StreamInfo
from streamlls._signal.intake import Intake


class Slow(Source):
    """Its first channel counts to 255. Each read takes 0.1 s by the clock that it moves on."""

    def __init__(self, monkeypatch, rate, silent):
        self._now, self._rate, self._silent, self._index = 0.0, rate, silent, None
        monkeypatch.setattr(time, "perf_counter", lambda: self._now)

    def read(self, timeout):
        self._now += 0.1
        if self._index is None:
            self._index = 0
            return [StreamInfo(name="x", rate=self._rate, channels=("a", "b"))]
        if self._now < self._silent:
            return []
        rows = self._index + np.arange(self._rate // 10)
        self._index += len(rows)
        return [Chunk(np.c_[rows % 256, np.sin(rows)])]

    def close(self):
        pass


@pytest.mark.parametrize(("rate", "silent"), [(250, 0), (250, 5), (30, 0)])
def test_a_nameless_counter_is_found(monkeypatch, rate, silent):
    intake = Intake(Slow(monkeypatch, rate, silent), None)
    items = [item for _ in range(120) for item in intake.read(0.1)]
    assert items[0].channels == ("b",)
    assert sum(len(item.samples) for item in items if isinstance(item, Chunk)) > 300
