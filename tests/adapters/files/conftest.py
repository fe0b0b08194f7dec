import pickle

import numpy as np
import pytest

from streamlls import InputError
from streamlls.adapters import read_recordings


@pytest.fixture
def signal():
    """Seeded noise with few enough decimals to survive any text format."""
    return lambda rows, channels=3: np.random.default_rng(0).normal(size=(rows, channels)).round(4)


@pytest.fixture
def read(capsys):
    """Read a file's one recording, by way of a pickle as a worker would, and in silence."""

    def read(*arguments, **options):
        capsys.readouterr()
        [recording] = pickle.loads(pickle.dumps(read_recordings(*arguments, **options)))
        assert recording.samples.shape == (recording.n_samples, len(recording.channels))
        assert capsys.readouterr() == ("", "")
        return recording

    return read


@pytest.fixture
def refusal():
    """Return the message with which a file is refused, on opening or while it is read."""

    def refusal(*arguments, **options):
        with pytest.raises(InputError) as caught:
            for recording in read_recordings(*arguments, **options):
                list(recording.chunks())
        return str(caught.value)

    return refusal


@pytest.fixture
def jumps():
    """Return the rows at which a recording's chunks report a discontinuity."""

    def jumps(recording):
        rows, start = [], 0
        for chunk in recording.chunks():
            if chunk.gap is not None:
                assert (chunk.gap, chunk.cause) == (0, "discontinuity")
                rows.append(start)
            start += len(chunk.samples)
        return rows

    return jumps
