import numpy as np
import pytest

from streamlls import LinearModel, Pipeline, Recording, Segment, simulate
from streamlls._signal.stream import Chunk


@pytest.fixture(scope="session")
def switching():
    """Make two channels that turn one way and then the other, 150 samples at a time."""

    def make(seed=0, regimes=8):
        turns = [simulate.rotation(0.95, angle) for angle in (0.5, -0.5)] * (regimes // 2)
        signal = simulate.switching_var(turns, [150] * regimes, seed=seed)
        return signal.samples, signal.labels % 2

    return make


@pytest.fixture(scope="session")
def tiles():
    """Make segments from (start, stop) or (start, stop, reason), with models if given samples."""

    def make(spans, samples=None, rate=1.0, order=1):
        return [
            Segment(
                start=start,
                stop=stop,
                reason=reason[0] if reason else "break",
                model=None
                if samples is None
                else LinearModel.fit(samples[start:stop], rate, order),
                start_time=start / rate,
                stop_time=stop / rate,
            )
            for start, stop, *reason in spans
        ]

    return make


@pytest.fixture
def make_log(tmp_path):
    """Segment {name: samples} with the analytic test into a log in the test's folder."""

    def make(file, recordings, rate=50.0, channels=None, markers=(), times=None, **options):
        with Pipeline(tmp_path / file, **{"test": "analytic", **options}) as pipeline:
            pipeline.process(
                Recording(
                    name=name,
                    rate=rate,
                    channels=tuple(channels or (f"c{i}" for i in range(np.shape(samples)[1]))),
                    n_samples=len(samples),
                    chunks=lambda samples=samples: iter([Chunk(samples, times)]),
                    markers=tuple(markers),
                    notes=("A note from the reader.",),
                )
                for name, samples in recordings.items()
            )
        return tmp_path / file

    return make
