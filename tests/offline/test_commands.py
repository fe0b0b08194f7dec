import json

import numpy as np
import pytest

from streamlls import InputError, Marker, Pipeline, offline, read_log
from streamlls.adapters import CallbackSink, read_recordings
from streamlls.cli import main
from streamlls.offline._logs.gather import entries_of
from streamlls.offline._logs.label_files import read_labels
from streamlls.offline._report.options import _KINDS, ReportOptions


@pytest.fixture
def log(make_log, switching, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    markers = [Marker(label="on", time=1.0, duration=0.5), Marker(label="off", time=20.0)]
    return make_log("a.sqlite", {"one": switching()[0]}, channels=["ch0", "ch1"], markers=markers)


def test_a_saved_tree_labels_new_recordings(log, switching, command, tmp_path):
    assert main(["analyze", "a.sqlite", "--clusters", "2", "--save-tree", "a.tree"]) == 0
    samples, truth = switching(seed=1)
    np.save("new.npy", samples)
    common = ["segment", "new.npy", "--test", "analytic", "--states", "a.tree", "--rate"]
    result = command(*common, 50, "--json", "-o", "new.sqlite")
    segments = read_log("new.sqlite")[0].segments
    labels = [-1 if segment.state is None else segment.state for segment in segments]
    tree = offline.Tree.load("a.tree")
    assert labels == tree.assign(segments).tolist()
    assert offline.StateSequence(segments, labels).overlap(truth).purity > 0.9
    states = [e for e in map(json.loads, result.stdout.splitlines()) if e["kind"] == "state"]
    assert [e["previous"] for e in states] == [None, *(e["state"] for e in states[:-1])]
    assert all(e["state"] != e["previous"] and e["detected_index"] > e["index"] for e in states)

    fired = []
    sink = CallbackSink(fired.append, kinds=["state:1"])
    with Pipeline(sinks=[sink], states=tree.states(), test="analytic") as pipeline:
        pipeline.process(read_recordings(samples, rate=50.0))
    assert [event.index for event in fired] == [e["index"] for e in states if e["state"] == 1] != []
    assert "25 Hz" in command(*common, 25, status=2).stderr


def test_states_refuse_other_channels_and_components(make_log, switching):
    samples = np.c_[switching()[0], switching(1)[0]]
    logs = [make_log(name, {"a": x}, pca=2) for name, x in (("a", samples), ("b", samples[::-1]))]
    states = offline.analyze(logs[0]).tree.states()
    make_log("same", {"a": samples[::-1]}, pca_from=logs[0], states=states)
    with pytest.raises(InputError, match="other principal components"):
        make_log("other", {"a": samples}, pca_from=logs[1], states=states)
    states = offline.analyze(make_log("plain", {"a": samples})).tree.states()
    with pytest.raises(InputError, match="choose the same"):
        make_log("swapped", {"a": samples}, channels=["c1", "c0", "c2", "c3"], states=states)


def test_a_report_is_replaced_only_if_asked(log, tmp_path, capsys):
    (tmp_path / "report.html").write_text("mine")
    assert main(["analyze", "a.sqlite"]) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert (tmp_path / "report.html").read_text() == "mine"
    assert main(["analyze", "a.sqlite", "--overwrite", "--clusters", "1"]) == 0
    assert (tmp_path / "report.html").read_text("utf-8").startswith("<!DOCTYPE html>")


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("analyze absent.sqlite", "no log at"),
        ("analyze a.sqlite ./a.sqlite", "given twice"),
        ("analyze a.sqlite -o a.sqlite --overwrite", "is a log"),
        ("analyze a.sqlite -o nowhere/r.html", "no folder"),
        ("analyze a.sqlite -o .", "is a folder"),
        ("analyze a.sqlite --save-tree report.html", "different files"),
        ("analyze a.sqlite --clusters 0", "at least 1"),
        ("analyze a.sqlite --clusters 999", "ask for fewer"),
        ("analyze a.sqlite --recordings two", "there are one"),
        ("analyze a.sqlite --condition control", "NAME=GLOB"),
        ("analyze a.sqlite --align change", "there are marker, break, state:N, off, on"),
        ("analyze a.sqlite --align state:9", "no recording enters state 9"),
        ("analyze a.sqlite --align label:x", "needs labels"),
        ("analyze a.sqlite --before 2", "give align too"),
        ("analyze a.sqlite --n-changes 500", "room for 79"),
        ("analyze a.sqlite --labels a.sqlite", "cannot read labels"),
        ("export a.sqlite -o a.xlsx", ".csv, .h5 or .mat"),
        ("export a.sqlite -o a.tsv --clusters 2", "write a .csv"),
    ],
)
def test_mistakes_get_one_line_and_leave_nothing(log, tmp_path, capsys, words, cause):
    assert main(words.split()) == 2
    assert cause in capsys.readouterr().err.splitlines()[-1]
    assert [path.name for path in tmp_path.iterdir()] == ["a.sqlite"]


def test_labels_in_every_form_are_the_same_labels(log, tmp_path):
    expected = [None] * 50 + ["on"] * 25 + [None] * 925 + ["off"] * 200
    lines = "".join(f"{label or 'n/a'}\n" for label in expected)
    (tmp_path / "plain.txt").write_text(lines)
    (tmp_path / "headed.csv").write_text("state\n" + lines, "utf-16")
    (tmp_path / "bids.tsv").write_text("onset\tduration\ttrial_type\n20\tn/a\toff\n1\t0.5\ton\n")
    entries = entries_of(log, None)

    def labels(name):
        given = read_labels([name], entries)
        return ReportOptions.of(entries, given, None, "label:o*", None, None, False)

    for name in ("plain.txt", "headed.csv", "bids.tsv", "markers"):
        options = labels(name)
        assert [x if isinstance(x, str) else None for x in options.labels[0]] == expected
        assert options.align == {"label:o*": [[50, 1000]]}
    np.save("short.npy", np.zeros(1199))
    np.save("pickled.npy", np.array(expected, object))
    for name, cause in (("short.npy", "1,199 labels"), ("pickled.npy", "cannot read")):
        with pytest.raises(InputError, match=cause):
            labels(name)


def test_the_help_names_each_kind_of_event_to_align_on(capsys):
    with pytest.raises(SystemExit):
        main(["analyze", "--help-all"])
    text = capsys.readouterr().out.rpartition("--align EVENT")[2].partition("--before")[0]
    assert {"regime", *_KINDS} <= set(text.replace(",", " ").split())
