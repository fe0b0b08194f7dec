import re
import shlex

import pandas as pd
import pytest

from streamlls import read_log

pytestmark = pytest.mark.slow

WALK = "walk-episodes", "marked_rats"


def test_from_marked_files_to_a_guarded_live_run(walk, command, go_live):
    simulate, learn, tried, live = walk.commands
    walk.follow(simulate)
    assert "exists already" in walk.refusal()
    said = command(*learn[1:]).stdout
    # The page's table has a column for the model, and one for the trivial rule.
    rows = re.findall(r"^\| .+ \| (\d.*) \| (\d.*) \|$", walk.text, re.MULTILINE)
    for found, delay, false, f1 in zip(*rows, strict=True):
        printed = re.search(rf"{found} .*{delay} .*?(\d+) false alarms? .*F1 (\S+)", said)
        assert printed and abs(int(printed[1]) - int(false)) <= 1, said  # As the page allows.
        assert float(printed[2]) == pytest.approx(float(f1), abs=0.025)
    assert len(rows) == 4
    assert "It beats chance" in said and (walk.folder / "scores.html").stat().st_size > 50_000

    said = command(*tried[1:]).stdout
    assert "6 of 6 episodes found" in said and "TOO FEW EPISODES" in said
    assert "2 false alarms" in said
    assert {*shlex.split(said.rpartition("To run it live: ")[2])} - {*live} == {"lsl:STREAM"}

    go_live(live, "rat5.csv")
    (record,) = read_log(walk.folder / "today.db")
    sent = [one.detected_index / 100 for one in record.deliveries if one.outcome == "sent"]
    marks = pd.read_csv(walk.folder / "rat5.tsv", sep="\t")
    found = [
        any(a <= t <= a + n for t in sent) for a, n in zip(marks.onset, marks.duration, strict=True)
    ]
    # A blank lasts until after its trigger was sent, so a fast replay can hide a seizure.
    assert sum(found) >= 5 and len(sent) == len(record.blanks) <= 10
