"""From marked files to scores, through the real command."""

import json

import numpy as np
import pytest

from tests.marked import RATE, onsets, subject
from tests.offline.report.test_report import words

FILES = ["rat1_a.edf", "rat1_b.edf", "rat2_a.edf"]


@pytest.fixture
def marked(tmp_path):
    """EDF+ files that hold their own marks, and the same marks as BIDS events."""
    edfio = pytest.importorskip("edfio")
    for seed, name in enumerate(FILES):
        x, labels = subject(seed, gain=3.0**seed, seconds=120)
        starts = (onsets(labels) / RATE).tolist()
        marks = [edfio.EdfAnnotation(start, 1.5, "burst") for start in starts]
        edfio.Edf([edfio.EdfSignal(x[:, 0], RATE, label="C3")], annotations=marks).write(
            tmp_path / name
        )
        rows = "".join(f"{start}\t1.5\tburst\n" for start in starts)
        (tmp_path / name).with_suffix(".tsv").write_text("onset\tduration\ttrial_type\n" + rows)


def test_a_protocol_is_scored_as_segment_would_send_it(command, marked, tmp_path):
    learn = "--learn", "--subjects", r"rat(\d)", "--save-states", "s", "--results", "a.json"
    said = command("evaluate", *FILES[::2], *learn).stdout
    assert "2 subjects were held out" in said and "at 11.3 to 16 Hz in C3" in said
    suggested = "streamlls run lsl:STREAM --states s --emit 'lsl:Triggers?kinds=state:burst'"
    assert suggested in said.replace('"', "'")  # Windows' shells need double quotes.
    results = json.loads((tmp_path / "a.json").read_text())
    for name in ("episodes", "found", "false_alarms", "hours"):
        assert results[name] == pytest.approx(sum(one[name] for one in results["recordings"]))
    assert results["f1"] > 0.9 and results["median_delay"] < 0.6 and len(results["curve"]) > 5

    limits, flags = "?kinds=state:burst&refractory=15", ("--states", "s", "--blank", 0.3)
    own = "--labels", "rat1_b.tsv", "--results", "b.json", "-o", "b.html"
    command("evaluate", FILES[1], *flags, *own, "--emit", f"serial:NO-SUCH-PORT{limits}")
    sent = command("segment", FILES[1], *flags, "--test", "analytic", "--emit", f"jsonl:-{limits}")
    [events] = json.loads((tmp_path / "b.json").read_text())["events"]
    times = [a + b for a, b in zip(events["onsets"], events["delays"], strict=True) if b]
    theirs = [json.loads(line)["detected_time"] for line in sent.stdout.splitlines()]
    assert times == pytest.approx(theirs) and 2 < len(times) < len(events["onsets"])
    assert "serial:NO-SUCH-PORT" in words((tmp_path / "b.html").read_text("utf-8"))


def test_the_report_shows_held_out_labels_for_a_model_that_learnt_from_them(command, tmp_path):
    """The labels mean nothing, so only a model that had seen them could agree with them."""
    np.save(tmp_path / "x.npy", np.random.default_rng(0).normal(size=(6000, 8)).cumsum(axis=0))
    np.save(tmp_path / "l.npy", np.arange(6000) // 500 % 2)
    command("segment", "x.npy", "--rate", 100, "--test", "analytic", "-o", "a.db")
    said = command("analyze", "a.db", "--labels", "l.npy", "--learn-states").stderr
    page = words((tmp_path / "report.html").read_text("utf-8"))
    assert "blocks of time that were held out" in said and "States against your labels" not in page
    shown = page.partition("States against labels that were held out")[2]
    assert float(shown.partition("purity ")[2][:4]) < 0.7


@pytest.mark.parametrize(
    ("flags", "word"),
    [
        (["--labels", "rat1_a.tsv", "--learn"], "once for each"),
        (
            [*(f"--labels=rat{n}.tsv" for n in ("1_b", "1_a", "2_a")), "--learn"],
            "named like another",
        ),
        (["--save-states", "s", "--regimes"], "give both"),
        (["--regimes", "--results", "rat1_a.edf", "--overwrite"], "is an input"),
        (["--regimes", "--emit", "lsl:a", "--emit", "lsl:b"], "one sink"),
        (["--regimes", "--target", "fit"], "--target fit; there are burst"),
    ],
)
def test_mistakes_are_named(command, marked, flags, word):
    assert word in command("evaluate", *FILES, *flags, status=2).stderr
