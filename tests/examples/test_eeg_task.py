import re

import numpy as np
import pytest

from streamlls import read_log, simulate

pytestmark = pytest.mark.slow

WALK = "walk-eeg", "eeg_task"


def regimes(said):
    found = re.findall(r"regime from (\S+) s, detected at (\S+) s: (.*)", said)
    return [(float(onset), float(known), what) for onset, known, what in found]


def rhythms(*hertz):
    """Four channels at 125 Hz, with a minute for each frequency of the first two."""
    turns = [simulate.rotation(0.95, 2 * np.pi * np.array([one, 20]) / 125) for one in hertz]
    return simulate.switching_var(turns, [7500] * len(hertz)).samples


def test_the_simulated_task_is_found_and_blinks_are_not(walk):
    simulated, _own, _live = walk.commands
    said = walk.follow(simulated)
    found = regimes(said)
    assert [onset for onset, _, _ in found] == pytest.approx([40, 80], abs=1)
    assert all(onset < known < onset + 10 and " in Oz" in what for onset, known, what in found)
    assert re.search(r"```text\n(.*?)```", walk.text, re.DOTALL)[1] in said


def test_two_edf_files_are_joined(walk):
    edfio = pytest.importorskip("edfio")
    pytest.importorskip("mne")
    names = ["EEG O1", "EEG O2", "EEG Fz", "ECG"]
    for file, part in zip(("rest", "task"), np.split(rhythms(10, 5), 2), strict=True):
        signals = [edfio.EdfSignal(x, 125, label=n) for x, n in zip(part.T, names, strict=True)]
        edfio.Edf(signals).write(walk.folder / f"{file}.edf")
    said = walk.follow(walk.commands[1], "mine.png")
    ((onset, _, what),) = regimes(said)
    assert onset == pytest.approx(60, abs=2) and "EEG O" in what and "ECG" not in what
    assert "marker at 60.0 s: task" in said


def test_a_steady_recording_with_a_gap_has_no_regime(walk):
    samples = rhythms(10)
    samples[3000:3100] = np.nan
    np.save(walk.folder / "steady.npy", samples)
    assert "changes of regime: 0" in walk.run("steady.npy", "--rate", 125)


def test_the_live_command_sends_the_change(walk, go_live):
    np.save(walk.folder / "a.npy", rhythms(10, 5))
    go_live(walk.commands[2], "a.npy", "--rate", 125)
    (record,) = read_log(walk.folder / "task.db")
    (regime,) = [event for event in record.events if event.kind == "regime"]
    assert regime.index / 125 == pytest.approx(60, abs=2)
    assert [(one.trigger, one.outcome) for one in record.deliveries] == [("regime", "sent")]


def test_mental_arithmetic_in_real_eeg(walk, data):
    pytest.importorskip("mne")
    files = [data / "eegmat" / f"Subject00_{part}.edf" for part in (1, 2)]
    ((onset, known, _),) = regimes(walk.run(*files, "--channels", "EEG*", "--timescale", 10))
    assert onset == pytest.approx(182, abs=5) and 182 < known < 202  # The second file's start.


def test_mistakes(walk):
    np.save(walk.folder / "a.npy", rhythms(10))
    np.save(walk.folder / "b.npy", rhythms(10)[:, :2])
    assert "absent.edf" in walk.refusal("absent.edf")
    assert "rate is not stated" in walk.refusal("a.npy")
    assert "other channels" in walk.refusal("a.npy", "b.npy", "--rate", 125)
    assert "timescale" in walk.refusal("--timescale", -1)
    assert "need a file" in walk.refusal("--rate", 125)
    (walk.folder / "eeg_task.png").write_text("mine")
    assert "exists already" in walk.refusal()
    assert (walk.folder / "eeg_task.png").read_text() == "mine"
