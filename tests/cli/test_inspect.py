import shlex
import socket
import subprocess
import sys

import numpy as np
import pytest

from streamlls import read_log
from streamlls._detectors.segmenter.tuning import condition_numbers, minimum_window
from tests import paper
from tests.signals import steady


def parsed(output):
    """The report's lines by heading, and the recommended command's arguments."""
    lines = output.strip().splitlines()
    return {line[:16].strip(): line[16:] for line in lines}, shlex.split(lines[-1])[1:]


def test_it_describes_a_file_and_its_advice_runs(command, tmp_path):
    x = steady(2000, 3)
    table = np.column_stack(
        [np.arange(2000) / 50, x, x[:, 0] - x[:, 2], np.ones(2000), x[:, 1] ** 2]
    )
    table[100:110, 1] = table[500, 2] = np.nan
    table[900:, 6] = np.nan
    np.savetxt(
        tmp_path / "my rat.csv", table, delimiter=",", header="time,a,b,c,a-c,off,lost", comments=""
    )
    said, words = parsed(command("inspect", "my rat.csv").stdout)
    assert (said["samples"], said["rate"], said["gaps"]) == (
        "2,000 (40.0 s)",
        "50 Hz",
        "3, of 1,111 samples in all",
    )
    assert (said["flat"], said["dependent"], said["mostly missing"], said["rank"]) == (
        "off",
        "a-c",
        "lost",
        "3",
    )
    assert "keeps up" in said["analytic"]
    command(*words)
    assert read_log(tmp_path / "my rat.db")[0].channels == ("a", "b", "c", "a-c")


def test_wild_samples_are_pointed_out_with_a_limit_that_removes_them(command, tmp_path):
    x = steady(3000) + 4000
    np.save(tmp_path / "clean.npy", x)
    x[[700, 2000], 1] = 700_000
    np.save(tmp_path / "x.npy", x)
    assert "wild" not in command("inspect", "clean.npy", "--rate", 128).stdout
    count, _, *flag = parsed(command("inspect", "x.npy", "--rate", 128).stdout)[0][
        "wild samples"
    ].split()
    assert count == "2"
    assert (
        "2 gaps; samples: 2 artefact"
        in command("segment", "x.npy", "--rate", 128, *flag[:2]).stderr
    )


def test_many_channels_and_no_rate(command, tmp_path):
    np.save(tmp_path / "x.npy", np.random.default_rng(0).normal(size=(900, 150)))
    said, words = parsed(command("inspect", "x.npy").stdout)
    assert "--rate" in said["rate"]
    assert words[2:5] == ["--rate", "HZ", "--pca"]


@pytest.mark.parametrize("samples", [np.ones((100, 2)), steady(8), np.full((100, 2), np.nan)])
def test_nothing_is_recommended_for_what_cannot_be_segmented(samples, command, tmp_path):
    np.save(tmp_path / "x.npy", samples)
    output = command("inspect", "x.npy", "--rate", 10).stdout
    assert "advice" in output
    assert "Recommended" not in output


def test_it_listens_to_a_stream_that_is_too_fast(command, tmp_path):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"zmq:tcp://127.0.0.1:{probe.getsockname()[1]}"
    np.save(tmp_path / "x.npy", steady(30_000, 6))
    replay = ["replay", tmp_path / "x.npy", "--rate", "3e7", "--speed", "0.001", "--to", address]
    with subprocess.Popen([sys.executable, "-m", "streamlls", *replay]) as sender:
        try:
            said, words = parsed(command("inspect", address, "--duration", 0.5).stdout)
        finally:
            sender.kill()
    assert (said["rank"], words[:2]) == ("6", ["run", address])
    assert "would not keep up" in said["monte-carlo"]
    assert {"analytic", "--decimate"} <= set(words)


def test_condition_numbers_are_those_of_the_scaled_matrices():
    x = steady(14, 6) * [1e6, 1, 1, 1, 1e-6, 1] + 1e3
    ((size, regressors, errors),) = condition_numbers(x, 14, 1)
    noise = paper.fit((x - x[0]) / x.std(axis=0))[1]
    assert regressors == pytest.approx(np.linalg.cond(np.corrcoef(x[:-1].T)), rel=1e-4)
    scale = np.sqrt(np.diag(noise))
    assert (size, errors) == (
        14,
        pytest.approx(np.linalg.cond(noise / scale / scale[:, None]), rel=1e-4),
    )


def test_minimum_windows_are_near_the_papers(worms):
    series = np.vstack([np.vstack([worm, np.full(4, np.nan)]) for worm in worms])
    assert minimum_window(condition_numbers(series, 10, 1)) in (10, 11)
    assert minimum_window([(82, 1e3, 1e9), (83, 1e3, 9e4), (200, 1e2, 10.0)]) == 83
