"""What the second release stored still opens. Never write a file in its folder again.

It made them all from ``samples.npy``: a simulated rotation that speeds up at sample 1,300, and
grows from 1,900 to 2,050.
"""

import gzip
import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest

from streamlls import read_log
from tests.released.test_3ba51ca import assert_same, fed

pytestmark = pytest.mark.filterwarnings("ignore::streamlls.adapters.river.StatusWarning")

FOLDER = Path(__file__).with_name("second")
PICKLES = json.loads((FOLDER / "pickles.json").read_text())
SAMPLES = np.load(FOLDER / "samples.npy")


@pytest.mark.parametrize("name", PICKLES)
def test_a_pickle_goes_on_to_the_event_that_it_would_have_given(name):
    then = PICKLES[name]
    estimator = pickle.loads(gzip.decompress((FOLDER / f"{name}.pickle.gz").read_bytes()))
    assert type(estimator).__name__ == then["class"]
    rows = [dict(zip("ab", row, strict=True)) for row in SAMPLES[then["n_samples"] :].tolist()]
    found = [event for event in fed(estimator, rows) if event.kind == then["next"]["kind"]]
    assert_same(found[:1], [then["next"]])


def test_a_log_of_every_detector_opens_whole(tmp_path):
    (record,) = read_log(shutil.copy(FOLDER / "log.db", tmp_path))
    then = json.loads((FOLDER / "log.json").read_text())
    np.testing.assert_array_equal(record.samples, SAMPLES)
    assert record.settings == then["settings"]
    assert_same(record.events, then["events"])
    kinds = {"change", "unstable", "regime", "state", "blank"}
    assert kinds <= {event.kind for event in record.events}
    assert [(one.trigger, one.outcome) for one in record.deliveries] == [("unstable", "sent")]
    assert [one.detected_index for one in record.stability] == [999, 1999]
