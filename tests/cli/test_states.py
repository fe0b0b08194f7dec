"""Label yesterday and trigger today, through the real commands."""

import numpy as np

from benchmarks._state_sets import couplings, switches
from streamlls import StateModel
from tests.harness import endpoint
from tests.offline.report.test_report import figures, words

NAMES = np.array(["rest", "<b>walk", "run"])


def recording(folder, name, seed):
    """Four latent channels in six, each sample held twice."""
    made = switches(couplings(3, 4, 0), 5000, 250, seed)
    mixed = made.samples @ np.random.default_rng(0).normal(size=(4, 6))
    np.save(folder / name, np.repeat(mixed, 2, axis=0))
    return np.repeat(made.labels, 2)


def test_states_learnt_from_a_log_trigger_on_a_stream(command, stage, tmp_path):
    np.save(tmp_path / "labels.npy", NAMES[recording(tmp_path, "old.npy", 1)])
    truth, flags = recording(tmp_path, "new.npy", 2), ("--test", "analytic", "--decimate", 2)
    command("segment", "old.npy", "--rate", 200, "--pca", 4, *flags, "-o", "old.db")
    command("analyze", "old.db", "--labels", "labels.npy", "--learn-states", "--save-states", "s")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "3 states of a switching linear model" in words(page) and "<b>walk" not in page
    assert any("from state" in text and "<b>walk" in text for text in figures(page))
    refused = command("segment", "new.npy", "--rate", 200, "--states", "s", status=2)
    assert "give --decimate 2" in refused.stderr

    where = f"zmq:{endpoint()}"
    emit = "jsonl:runs.jsonl?kinds=state:run"
    run = stage.run(
        where, "--once", "--states", "s", "--state-confidence", 0.99, "--emit", emit, *flags
    )
    command("replay", "new.npy", "--rate", 200, "--to", where, "--speed", "inf")
    run.wait()
    events = run.of("state")
    right = [event["name"] == NAMES[truth[event["detected_index"]]] for event in events]
    assert sum(right) >= np.count_nonzero(np.diff(truth)) and np.mean(right) > 0.85
    lines = (tmp_path / "runs.jsonl").read_text().splitlines()
    assert len(lines) == sum(event["name"] == "run" for event in events) > 2


def test_analyze_finds_and_saves_states_beside_the_tree(command, tmp_path):
    made = switches(couplings(3, 4, 0), 5000, 250, 1)
    np.save(tmp_path / "x.npy", made.samples)
    np.save(tmp_path / "labels.npy", made.labels)
    command("segment", "x.npy", "--rate", 100, "--test", "analytic", "-o", "a.db")
    command("analyze", "a.db", "--labels", "labels.npy", "--save-states", "s", "--save-tree", "t")
    page = words((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert (
        "Dendrogram" in page
        and "States against your labels Normalised mutual information is 0.9" in page
    )
    assert StateModel.load(tmp_path / "s").n_states == 3
    command("analyze", "a.db", "--n-states", 2, "--save-states", "s", "--overwrite")
    assert StateModel.load(tmp_path / "s").channels == ("ch0", "ch1", "ch2", "ch3")
    assert StateModel.load(tmp_path / "s").n_states == 2
    for file in "st":
        assert (
            '"kind": "state"'
            in command("segment", "x.npy", "--rate", 100, "--states", file, "--json").stdout
        )
