"""What earlier releases promised still holds. Never write a file in this folder again."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from streamlls import LinearModel, StateModel, StateTracker, offline, read_log, simulate
from streamlls._log import format
from streamlls._model import state_file
from streamlls.offline._clustering import tree_file as _tree_file
from tests import paper
from tests.released.surface import released, surface
from tests.signals import assert_tiled

RELEASED = Path(__file__).parent


def test_no_public_name_default_or_flag_has_gone_or_moved():
    assert len(released()) > 700
    assert sorted(released() - surface()) == []


@pytest.mark.parametrize("version", range(1, format.VERSION + 1))
def test_logs_of_every_released_format_open_whole(version, tmp_path):
    """Each fixture is a log and what its release made of it."""
    records = read_log(shutil.copy(RELEASED / f"format-{version}.db", tmp_path))
    expected = json.loads((RELEASED / f"format-{version}.json").read_text())
    assert [record.name for record in records] == list(expected)
    for record, then in zip(records, expected.values(), strict=True):
        assert (record.rate, list(record.channels)) == (then["rate"], then["channels"])
        assert np.nansum(record.samples) == pytest.approx(then["sum"])
        assert_tiled(record.events, then["n_samples"])
        for event, fields in zip(record.events, then["events"], strict=True):
            now, eigenvalues = event.to_dict(), fields.pop("eigenvalues", None)
            assert {name: now[name] for name in fields} == fields
            if eigenvalues is not None:
                np.testing.assert_allclose(now["model"]["eigenvalues"], eigenvalues, atol=1e-6)
    part = records[0].segments[0]
    coupling = paper.fit(records[0].samples[part.start : part.stop])[0][1:].T
    np.testing.assert_allclose(part.model.coupling, coupling, atol=1e-8)


@pytest.mark.parametrize("version", range(1, _tree_file.VERSION + 1))
def test_trees_of_every_released_format_label_new_segments(version):
    """Each was made from ten windows of one rotation and then ten of the reverse, at 50 Hz."""
    tree = offline.Tree.load(RELEASED / f"tree-{version}.npz")
    first, second = tree.cut()[[0, -1]]
    assert tree.cut().tolist() == [first] * 10 + [second] * 10 and first != second
    turn = simulate.rotation(0.9, 0.5)
    new = np.split(simulate.switching_var([turn.T, turn], [100, 100], seed=1).samples, 2)
    assert tree.assign([LinearModel.fit(x, 50.0) for x in new]).tolist() == [second, first]
    np.testing.assert_allclose(tree.models()[first].coupling, turn, atol=0.05)


def test_each_format_of_state_model_has_a_file():
    assert len([*RELEASED.glob("states-*.npz")]) == state_file.VERSION


def test_a_state_model_of_format_3_knows_its_subjects_and_new_ones():
    """It was fitted to a rotation, named left, and its reverse, with the gains 1 and 50."""
    model, turn = StateModel.load(RELEASED / "states-3.npz"), simulate.rotation(0.9, 0.5)
    new = simulate.switching_var([turn.T, turn], [400, 400], seed=7).samples
    assert [event.name for event in StateTracker(model).update(50 * new)] == ["right", "left"]
    labels = model.label(9 + 0.01 * new)[[*range(390), *range(410, 800)]]
    assert labels.tolist() == [1] * 390 + [0] * 390


def test_a_state_model_of_format_2_fires_as_it_did():
    """It was learnt from the bursts of `tests.marked.subject` with the seeds 1 and 2."""
    model = StateModel.load(RELEASED / "states-2.npz")
    time = np.arange(3000) / 100
    noise = simulate.switching_var([[0.9]], [3000]).samples
    bursts = 3 * np.sin(2 * np.pi * 13 * time) * (time % 10 > 8.5)
    events = StateTracker(model).update(noise + bursts[:, None])
    assert [event.detected_index for event in events if event.name == "burst"] == [881, 1871, 2879]
    assert "On subjects that were held out, it found" in model.describe()


def test_a_state_model_of_format_1_labels_new_samples():
    """It was fitted to a rotation, named left, and its reverse, at 50 Hz."""
    model, turn = StateModel.load(RELEASED / "states-1.npz"), simulate.rotation(0.9, 0.5)
    assert (model.names, model.rate, model.channels) == (("left", "right"), 50.0, ("x", "y"))
    new = simulate.switching_var([turn.T, turn], [100, 100], seed=1).samples
    assert model.label(new)[[*range(95), *range(105, 200)]].tolist() == [1] * 95 + [0] * 95
    assert [event.name for event in StateTracker(model).update(new)] == ["right", "left"]
    np.testing.assert_allclose(model.models[0].coupling, turn, atol=0.05)
