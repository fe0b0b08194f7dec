"""Writes logs with known contents, a step at a time, for the tests of what follows a log."""

import sqlite3
import time
from contextlib import closing

import numpy as np

from streamlls import Chunk, LinearModel, Segment, Stable, StreamInfo, Unstable
from streamlls._log.writer import LogWriter
from streamlls._pipeline.settings import Settings


def until(condition, seconds=60):
    """Return the condition's first true value."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return value


def switch(on, index):
    mode = {"growth_rate": 2.5, "bound": 0.5, "frequency": 10.0, "weights": (1.0,)}
    names = {"channels": (0,), "channel_names": ("a",)}
    return (Unstable if on else Stable)(detected_index=index, detected_time=0.0, **mode, **names)


def segment(start, stop, samples, rate=100.0):
    model = LinearModel.fit(samples, rate)
    times = {"start_time": start / rate, "stop_time": stop / rate}
    return Segment(start=start, stop=stop, reason="break", model=model, **times)


class Script(LogWriter):
    """The real writer; what is given to `write` is in the file when it returns."""

    def __init__(self, path):
        super().__init__(path, True, print)
        self.path, self.index = path, 0

    def start(self, name="first", rate=100.0, channels=("a", "b"), **options):
        info = StreamInfo(name=name, rate=rate, channels=tuple(channels), source=name)
        self.begin(info, Settings(**options).to_dict(), ())
        self.index = 0
        return self.write()

    def write(self, *items):
        for item in items:
            item = Chunk(item) if isinstance(item, np.ndarray) else item
            if isinstance(item, Chunk):
                self.index += item.gap or 0
                self.samples(self.index, item)
                self.index += len(item.samples)
            else:
                self.event(item)
        until(lambda: not self._waiting)
        return self

    def age(self, seconds):
        """Move the health rows so far into the past."""
        self.write()
        with closing(sqlite3.connect(self.path)) as connection, connection:
            connection.execute("UPDATE health SET clock = clock - ?", (seconds,))

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.close()
