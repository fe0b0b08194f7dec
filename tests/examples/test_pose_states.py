import re
import runpy

import h5py
import numpy as np
import pandas as pd
import pytest

from streamlls import StateModel, StateTracker, read_log

pytestmark = pytest.mark.slow

WALK = "walk-pose", "pose_states"


def shares(said):
    return [int(share) for share in re.findall(r"state \d+: (\d+)% of the time", said)]


def agreement(said):
    return int(re.search(r"agrees in (\d+)%", said)[1])


@pytest.fixture
def script(walk):
    return runpy.run_path(str(walk.folder / walk.script))


@pytest.fixture
def mouse(walk, script):
    """The simulated mouse as DeepLabCut would write it, with a doubtful snout in ten frames."""
    pose, truth = script["simulated"]()
    columns = {}
    for name, values in zip(pose.channels, pose.samples.T, strict=True):
        point, axis = name.rsplit("_", 1)
        columns["net", point, axis] = values
        if axis == "y":
            columns["net", point, "likelihood"] = np.ones(len(values))
    columns["net", "snout", "likelihood"][1000:1010] = 0.1
    table = pd.DataFrame(columns).rename_axis(columns=["scorer", "bodyparts", "coords"])
    table.to_csv(walk.folder / "mouse.csv")
    return pose, truth


def test_the_simulated_behaviours_are_found(walk):
    simulated, _own, _live = walk.commands
    said = walk.follow(simulated)
    found = re.findall(r"(\d+)% of it is truly (\w+)", said)
    assert sorted(name for _, name in found) == ["groom", "rest", "walk"]
    assert min(int(purity) for purity, _ in found) >= 90
    assert agreement(said) >= 90 and f"in {agreement(said)}% of the frames" in walk.text
    assert re.search(r"```text\n(.*?)```", walk.text, re.DOTALL)[1] in said


def test_states_from_a_deeplabcut_file_serve_the_live_command(walk, mouse, go_live):
    pose, truth = mouse
    said = walk.follow(walk.commands[1], "mine.png")
    assert "10 of 7,200 frames" in said
    assert sorted(shares(said)) == pytest.approx(sorted(100 * np.bincount(truth) / 7200), abs=2)

    go_live(walk.commands[2], "mouse.csv", "--rate", 30)
    (record,) = read_log(walk.folder / "mouse.db")
    live = [(one.state, one.detected_index) for one in record.events if one.kind == "state"]
    tracker = StateTracker(StateModel.load(walk.folder / "mouse.states"))
    events = tracker.update(record.samples)
    assert live == [(one.state, one.detected_index) for one in events if one.kind == "state"]
    rewarded = [one.detected_index for one in record.deliveries if one.outcome == "sent"]
    assert len(rewarded) > 5 and np.bincount(truth[rewarded]).max() >= 0.9 * len(rewarded)
    assert record.channels == pose.channels


def test_one_animal_of_a_sleap_file(walk, mouse):
    pose, truth = mouse
    track = pose.samples.reshape(-1, 4, 2).T
    with h5py.File(walk.folder / "pair.h5", "w") as file:
        file["tracks"] = np.stack([track, track[..., ::-1]])
        file["track_names"] = [b"female", b"male"]
        file["node_names"] = [name[:-2].encode() for name in pose.channels[::2]]
    assert "female, male; choose one with --key" in walk.refusal("pair.h5", "--rate", 30)
    said = walk.run("pair.h5", "--rate", 30, "--key", "male")
    assert sorted(shares(said)) == pytest.approx(sorted(100 * np.bincount(truth) / 7200), abs=2)


def test_a_real_mouse(walk, data):
    (file,) = (data / "deeplabcut").glob("*.h5")
    said = walk.run(file, "--rate", 30, "--body-axis", "snout,tailbase")
    assert len(shares(said)) > 1 and sum(shares(said)) > 90 and agreement(said) >= 85


def test_mistakes(walk, mouse):
    assert "absent.csv" in walk.refusal("absent.csv")
    assert "rate is not stated" in walk.refusal("mouse.csv")
    assert "snout, left_paw" in walk.refusal("mouse.csv", "--rate", 30, "--body-axis", "nose,tail")
    assert "n_states" in walk.refusal("--n-states", 0)
    assert "exists already" in walk.refusal("--save", "mouse.csv")
    (walk.folder / "pose_states.png").write_text("mine")
    assert "exists already" in walk.refusal()
    assert (walk.folder / "pose_states.png").read_text() == "mine"
