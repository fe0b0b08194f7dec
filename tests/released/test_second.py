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

from streamlls import Pipeline, StateModel, offline, read_log
from streamlls.adapters import CallbackSink, read_recordings
from tests.released.test_3ba51ca import assert_same, comparison, fed

pytestmark = pytest.mark.filterwarnings("ignore::streamlls.adapters.river.StatusWarning")

FOLDER = Path(__file__).with_name("second")
PICKLES = json.loads((FOLDER / "pickles.json").read_text())
GUARDED = json.loads((FOLDER / "guarded.json").read_text())
SAMPLES = np.load(FOLDER / "samples.npy")


def later_events(path, then):
    """Load a pickle, feed it the rest of the samples, and return its events of the awaited kind."""
    estimator = pickle.loads(gzip.decompress(path.read_bytes()))
    assert type(estimator).__name__ == then["class"]
    rows = [dict(zip("ab", row, strict=True)) for row in SAMPLES[then["n_samples"] :].tolist()]
    return [event for event in fed(estimator, rows) if event.kind == then["next"]["kind"]]


@pytest.mark.parametrize("name", PICKLES)
def test_a_pickle_goes_on_to_the_event_that_it_would_have_given(name):
    then = PICKLES[name]
    found = later_events(FOLDER / f"{name}.pickle.gz", then)
    comparison(name)(found[:1], [then["next"]])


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


def test_a_guarded_log_with_gaps_and_markers_opens_whole(tmp_path):
    (record,) = read_log(shutil.copy(FOLDER / "guarded.db", tmp_path))
    assert [event.kind for event in record.events] == GUARDED["kinds"]
    assert [[one.outcome, one.reason] for one in record.deliveries] == GUARDED["deliveries"]
    assert {"gap", "filled", "marker", "blank"} <= set(GUARDED["kinds"]) and record.basis


@pytest.mark.parametrize("name", ["states", "tree"])
def test_what_was_learnt_from_that_log_gives_the_states_that_it_gave(tmp_path, name):
    options, found = {"states": StateModel.load(FOLDER / "states.npz")}, []
    if name == "tree":
        options["states"] = offline.Tree.load(FOLDER / "tree.npz").states(2)
        options["pca_from"] = shutil.copy(FOLDER / "guarded.db", tmp_path)
    sinks = [CallbackSink(found.append, kinds="state")]
    with Pipeline(sinks=sinks, test="analytic", decimate=2, **options) as pipeline:
        pipeline.process(read_recordings(SAMPLES[:1900], rate=250.0))
    assert [[event.state, event.detected_index] for event in found] == GUARDED[name]
