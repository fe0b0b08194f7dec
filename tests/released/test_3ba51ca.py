"""What commit 3ba51ca stored still opens. Never write a file in its folder again.

It made them all from ``samples.npy``: a simulated rotation that grows from sample 500 to 700.
"""

import gzip
import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest

from streamlls import offline, read_log

pytestmark = pytest.mark.filterwarnings("ignore::streamlls.adapters.river.StatusWarning")

FOLDER = Path(__file__).with_name("3ba51ca")
PICKLES = json.loads((FOLDER / "pickles.json").read_text())
SAMPLES = [dict(zip("ab", row, strict=True)) for row in np.load(FOLDER / "samples.npy").tolist()]


def stored(name):
    return gzip.decompress((FOLDER / f"{name}.pickle.gz").read_bytes())


def fed(estimator, samples):
    events = []
    for sample in samples:
        estimator.learn_one(sample)
        events += estimator.events
    return events


def assert_same(events, expected):
    assert [event.kind for event in events] == [fields["kind"] for fields in expected]
    for event, fields in zip(events, expected, strict=True):
        now = event.to_dict()
        for name, value in fields.items():
            assert now[name] == pytest.approx(value), name


def assert_alike(events, expected):
    """Allow for a threshold or a test of growth that is today's, and not that release's."""
    assert [event.kind for event in events] == [fields["kind"] for fields in expected]
    for event, fields in zip(events, expected, strict=True):
        now = event.to_dict()
        if "channels" in fields:
            assert set(now["channels"]) == set(fields["channels"])
        for name, slack in (("state", 0), ("detected_index", 5), ("frequency", 0.2)):
            if name in fields:
                assert now[name] == pytest.approx(fields[name], abs=slack), name


def comparison(name):
    return assert_alike if "in-baseline" in name or name.startswith("instability") else assert_same


@pytest.mark.parametrize("name", PICKLES)
def test_a_pickle_keeps_its_settings_and_its_last_events(name):
    estimator, then = pickle.loads(stored(name)), PICKLES[name]
    assert type(estimator).__name__ == then["class"]
    assert then["params"].items() <= estimator._get_params().items()
    assert_same(estimator.events, then["last"])
    if "features" in then:
        assert estimator.transform_one({}) == pytest.approx(then["features"])


@pytest.mark.parametrize("name", PICKLES)
def test_a_pickle_keeps_its_count_of_samples(name):
    events = fed(pickle.loads(stored(name)), [SAMPLES[0], {"a": None, "b": None}, SAMPLES[1]])
    gaps = [event for event in events if event.kind == "gap"]
    assert gaps[-1].start == PICKLES[name]["n_samples"] + 1


@pytest.mark.parametrize("name", [name for name in PICKLES if PICKLES[name]["threshold"]])
def test_a_pickle_keeps_its_threshold(name):
    events = fed(pickle.loads(stored(name)), SAMPLES[PICKLES[name]["n_samples"] :])
    thresholds = {event.threshold for event in events if event.kind == "change"}
    assert thresholds == {PICKLES[name]["threshold"]}


def test_the_log_opens_whole_and_the_tree_labels_it_as_before(tmp_path):
    (record,) = read_log(shutil.copy(FOLDER / "log.db", tmp_path))
    then, tree = (
        json.loads((FOLDER / "log.json").read_text()),
        offline.Tree.load(FOLDER / "tree.npz"),
    )
    np.testing.assert_array_equal(record.samples, np.load(FOLDER / "samples.npy"))
    assert record.settings == then["settings"]
    assert_same(record.events, then["events"])
    assert tree.cut().tolist() == then["cut"]
    labelled = [part for part in record.segments if part.state is not None]
    assert list(map(tree.states(3).label, labelled)) == [part.state for part in labelled] != []
