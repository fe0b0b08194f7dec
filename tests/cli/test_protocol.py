"""``segment --emit``: a whole protocol, tried on a file."""

import json

import numpy as np
import pytest

from streamlls import read_log
from streamlls.cli import main
from tests.pipeline.test_loop import flips

FLAGS = ["x.npy", "--rate", 250, "--test", "analytic", "--false-alarms-per-hour", 1]


@pytest.fixture(autouse=True)
def recording(tmp_path):
    np.save(tmp_path / "x.npy", flips(4))


def test_it_says_how_many_stimuli_each_sink_would_have_given(command, tmp_path):
    sinks = [
        "jsonl:-?kinds=change&cap=3",
        "jsonl:a.jsonl?sham=0.5&seed=1",
        "jsonl:b?kinds=regime&cap=1",
    ]
    emit = [word for sink in sinks for word in ("--emit", sink)]
    result = command("segment", *FLAGS, "--blank", 0.6, *emit, "-o", "x.db")
    (record,) = read_log(tmp_path / "x.db")
    changes = [event.to_dict() for event in record.events if event.kind == "change"]
    assert [*map(json.loads, result.stdout.splitlines())] == changes[:3]
    lines = (tmp_path / "a.jsonl").read_text().splitlines()
    assert [*map(json.loads, lines)] == [changes[at] for at in (1, 2, 6)]
    assert [blank.start - 1 for blank in record.blanks] == [c["detected_index"] for c in changes]
    assert (tmp_path / "b").read_text() == ""
    for said in (
        "3 stimuli through standard output",
        "0 stimuli through jsonl:b",
        "NEVER get regime",
    ):
        assert said in result.stderr


@pytest.mark.parametrize(
    "sink", ["serial:COM3", "lsl:out", "zmq:tcp://127.0.0.1:1", "openephys:tcp://127.0.0.1:1"]
)
def test_a_sink_that_can_drive_hardware_is_refused_before_anything_is_opened(
    capsys, tmp_path, sink
):
    assert main(["segment", str(tmp_path / "x.npy"), "--emit", sink]) == 2
    assert "streamlls replay" in capsys.readouterr().err


def test_the_experiments_own_sinks_in_a_config_file_are_left_alone(command, tmp_path):
    (tmp_path / "lab.toml").write_text('emit = ["serial:COM3", "jsonl:today.jsonl"]')
    assert "left to 'streamlls run'" in command("segment", *FLAGS, "--config", "lab.toml").stderr
    assert not (tmp_path / "today.jsonl").exists()


@pytest.mark.parametrize(("target", "word"), [("x.npy", "its own input"), ("x.db", "two outputs")])
def test_events_never_replace_the_input_or_the_log(command, target, word):
    flags = ["--emit", f"jsonl:{target}", "-o", "x.db", "--overwrite"]
    assert word in command("segment", *FLAGS, *flags, status=2).stderr
