import re

import numpy as np
import pandas as pd
import pytest

from streamlls import read_log, simulate

pytestmark = pytest.mark.slow

WALK = "walk-loop", "closed_loop"
# After a minute's baseline: a pair too close together, then more than the cap of 6 a minute.
ONSETS = [64, 67, 72, 78, 84, 90, 96, 102]
FATES = ["sent", "withheld refractory", *["sent"] * 5, "withheld cap"]


def triggers(said):
    found = re.findall(r"([\d.]+) s: unstable at ([\d.]+) Hz, (.*)", said)
    return [(float(time), float(hertz), fate) for time, hertz, fate in found]


@pytest.fixture
def yesterday(walk):
    """A 10 Hz rhythm at 250 Hz, which grows for 0.8 s from each onset."""
    calm, growing = (simulate.rotation(size, 2 * np.pi * 10 / 250) for size in (0.95, 1.025))
    edges = [0, *(250 * onset + after for onset in ONSETS for after in (0, 200)), 250 * 106]
    samples = simulate.switching_var([calm, growing] * 8 + [calm], np.diff(edges).tolist()).samples
    table = pd.DataFrame({"time (s)": np.arange(len(samples)) / 250})
    table[["O1", "O2"]] = samples
    table.to_csv(walk.folder / "yesterday.csv", index=False)


def test_the_loop_damps_the_bouts_that_its_guards_let_through(walk):
    simulated, _own, _rehearsal, _live = walk.commands
    said = walk.follow(simulated)
    bouts = np.array(
        re.findall(r"bout at (\S+) s: peak (\d+) without the loop, (\d+)", said), float
    )
    times, hertz, fates = zip(*triggers(said), strict=True)
    assert fates == ("sent", "sent", "withheld refractory", "sent", "sham", "sent", "withheld cap")
    assert np.all((times > bouts[:, 0]) & (times < bouts[:, 0] + 0.9))
    assert hertz == pytest.approx([10] * 7, abs=2)
    left, sent = bouts[:, 2] / bouts[:, 1], np.array(fates) == "sent"
    assert np.median(left[sent]) < 0.5 and left[~sent].min() > 0.9

    flags = re.findall(r"^\| `--(\w+) (\S+)`", walk.text, re.MULTILINE)
    source = (walk.folder / walk.script).read_text()
    used = re.findall(r'^    "(\w+)": \(([\d.]+),', source, re.MULTILINE)
    assert {name: float(value) for name, value in flags} == {n: float(v) for n, v in used} != {}


def test_a_dry_run_shows_when_it_would_have_stimulated(walk, yesterday):
    times, _, fates = zip(*triggers(walk.follow(walk.commands[1], "mine.png")), strict=True)
    assert list(fates) == FATES
    assert all(0 < time - onset < 0.8 for time, onset in zip(times, ONSETS, strict=True))


def test_the_live_command_stimulates_and_blanks(walk, yesterday, go_live):
    go_live(walk.commands[3], "yesterday.csv")
    (record,) = read_log(walk.folder / "loop.db")
    # A blank lasts until after its trigger was sent, so a fast replay can hide a later bout.
    sent = [one.detected_index / 250 for one in record.deliveries if one.outcome == "sent"]
    assert 0 < sent[0] - ONSETS[0] < 0.8 and len(record.blanks) == len(sent) <= 6


def test_the_rehearsal_sends_its_test_triggers(walk, yesterday, stage):
    command = walk.commands[2]
    assert command[:2] == ["streamlls", "rehearse"]
    stage.command("replay", "yesterday.csv", "--to", command[2])
    pylsl = pytest.importorskip("pylsl")
    rehearsal = stage.command(*command[1:], read=False)
    (stream,) = pylsl.resolve_byprop("name", command[-1].removeprefix("lsl:"), timeout=90)
    inlet = pylsl.StreamInlet(stream)
    inlet.open_stream(90)
    assert all("rehearsal" in inlet.pull_sample(90)[0][0] for _ in range(3))
    rehearsal.process.wait(90)


def test_a_real_bifurcation(walk, data):
    said = walk.run(data / "rijke_tube" / "ramp15.txt", "--baseline", 2)
    time, _, fate = triggers(said)[0]
    assert 3 < time < 4.3 and fate == "sent"  # The pressure swells from near 3.7 s to 4.5 s.


def test_the_picture_can_be_named_alone(walk):
    # It is taken for the picture, not for a recording, so it is the guard that is refused.
    assert "streamlls: cap in" in walk.refusal("mine.png", "--cap", 0)


def test_mistakes(walk, yesterday):
    assert "absent.edf" in walk.refusal("absent.edf")
    assert "ends within the --baseline" in walk.refusal("yesterday.csv", "--baseline", 200)
    assert "sham is a share" in walk.refusal("yesterday.csv", "--sham", 2)
    assert "cannot write" in walk.refusal("-o", "absent/mine.png")
    (walk.folder / "closed_loop.png").write_text("mine")
    assert "exists already" in walk.refusal()
    assert (walk.folder / "closed_loop.png").read_text() == "mine"
