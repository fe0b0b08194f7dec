"""A log with commands, standings, a failed channel and a resumed run, and two river pickles.

Their signals are simulated.
"""

import json
import shutil
from pathlib import Path

import pytest

from streamlls import Guard, offline, read_log
from streamlls._log.follow import Follower
from tests.pipeline.test_commands_and_resume import INFO, Steps, fates, flips, loop
from tests.released.test_second import later_events

FOLDER = Path(__file__).with_name("third")
THEN = json.loads((FOLDER / "resumed.json").read_text())
PICKLES = json.loads((FOLDER / "pickles.json").read_text())


@pytest.mark.filterwarnings("ignore::streamlls.adapters.river.StatusWarning")
@pytest.mark.parametrize("name", PICKLES)
def test_a_pickle_goes_on_to_the_event_that_it_would_have_given(name):
    then = PICKLES[name]
    found = later_events(FOLDER / f"{name}.pickle.gz", then)
    assert found[0].detected_index == then["next"]["detected_index"]


@pytest.fixture
def log(tmp_path):
    return Path(shutil.copy(FOLDER / "resumed.db", tmp_path))


def test_it_opens_whole(log):
    records = read_log(log)
    assert [[event.kind for event in one.events] for one in records] == THEN["kinds"]
    assert [[c.action, c.text, c.index] for one in records for c in one.commands] == THEN[
        "commands"
    ]
    assert [[*fate] for fate in fates(log)] == THEN["fates"]
    assert [one.resumed_after is None for one in records] == [True, False]
    assert [offline.recheck(one).segments[-1].stop for one in records] == THEN["n_samples"]
    with Follower(log).look() as news:
        standings = [event for event in news.events.values() if event.kind == "standing"]
    assert standings[-1].channels == {"a": "flat"}


def test_it_can_be_resumed_with_its_total(log):
    with loop(log, guard=Guard(total=2), resume=True, reference="d") as pipeline:
        pipeline.run(Steps(INFO, *flips(1)))
    assert fates(log)[-1][1] == "total"
