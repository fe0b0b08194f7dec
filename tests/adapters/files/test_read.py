"""What holds for every format: clear refusals, no unpickling, and bounded memory."""

import argparse
import doctest
import os
import pickle
import sys
import tracemalloc

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
from numpy.testing import assert_array_equal

from streamlls import InputError, read_log
from streamlls.adapters import read_recordings
from streamlls.adapters._files import read as read_module
from streamlls.adapters._files.formats import matlab
from streamlls.cli._reading import add_reading_options, open_recordings

SUFFIXES = "npy npz h5 nwb mat xdf edf bdf fif vhdr eeg csv".split()  # noqa: SIM905


def write_hdf5(path, values):
    with h5py.File(path, "w") as file:
        file.create_dataset("x", data=values, chunks=(100, values.shape[1]), compression=1)


WRITERS = {
    "x.npy": np.save,
    "x.npz": lambda path, values: np.savez_compressed(path, values.T.copy()),
    "x.h5": write_hdf5,
    "x.csv": lambda path, values: pd.DataFrame(values).add_prefix("v").to_csv(path),
    "x.mat": lambda path, values: scipy.io.savemat(path, {"x": values}, do_compression=True),
}


def test_example():
    assert doctest.testmod(read_module) == (0, 4)


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize(
    "content", [b"", b"not data\n" * 40, np.random.default_rng(0).bytes(3000)], ids=len
)
def test_wrong_contents(tmp_path, refusal, capsys, suffix, content):
    (path := tmp_path / f"x.{suffix}").write_bytes(content)
    message = refusal(path, rate=1)
    assert message.startswith(str(path))
    assert message.count("\n") <= 1
    assert capsys.readouterr().out == ""


def test_what_is_no_file(tmp_path, refusal):
    with pytest.raises(FileNotFoundError) as system:  # Each system has its own words.
        (tmp_path / "absent.csv").stat()
    assert refusal(tmp_path / "absent.csv").endswith(f"absent.csv: {system.value.strerror}")
    assert "folder" in refusal(tmp_path)
    assert "one path" in refusal(["a.csv", "b.csv"])
    assert "one path" in refusal(None)


@pytest.mark.parametrize(
    "options",
    [
        {"rate": 0},
        {"rate": float("nan")},
        {"layout": "wide"},
        {"min_likelihood": 60},
        {"time_unit": "weeks"},
        {"encoding": "rot13"},
        {"separator": ";;"},
        {"decimal": ";"},
        {"key": 3},
    ],
)
def test_bad_options_are_named(refusal, signal, options):
    assert next(iter(options)) in refusal(signal(20), **{"rate": 1, **options})


@pytest.mark.parametrize("name", ["x.npz", "x.h5", "x.mat"])
@pytest.mark.parametrize("share", [0.01, 0.5, 0.98])
def test_cut_files(tmp_path, refusal, signal, name, share):
    WRITERS[name](path := tmp_path / name, signal(500))
    os.truncate(path, int(path.stat().st_size * share))
    assert "cut short" in refusal(path, rate=1)


def test_the_whole_rows_of_a_cut_array_are_read(tmp_path, read, refusal, signal):
    for name, values in (
        ("x.npy", signal(500)),
        ("y.npy", signal(500).T),
        ("z.npy", signal(500).T.copy()),
    ):
        np.save(tmp_path / name, values)
        os.truncate(tmp_path / name, 128 + 24 * 300 + 5)
    for name in "x.npy", "y.npy":
        recording = read(tmp_path / name, rate=1)
        assert_array_equal(recording.samples, signal(500)[:300])
        assert "missing: 200 of 500" in recording.notes[0]
    assert "no sample is whole" in refusal(tmp_path / "z.npy", rate=1)  # A channel is lost.


def test_the_whole_lines_of_cut_packed_text_are_read(tmp_path, read, signal):
    np.savetxt(path := tmp_path / "x.csv.gz", signal(5000), delimiter=",", fmt="%.4f")
    os.truncate(path, path.stat().st_size // 2)
    recording = read(path, rate=1)
    assert 2300 < recording.n_samples < 2700 and "cut short" in recording.notes[0]
    assert_array_equal(recording.samples, signal(5000)[: recording.n_samples])


@pytest.mark.parametrize("name", ["x.npy", "x.npz", "x.h5", "x.csv"])
def test_a_fault_that_shows_midway(tmp_path, signal, name):
    WRITERS[name](path := tmp_path / name, signal(40_000))
    [recording] = read_recordings(path, rate=1)
    os.truncate(path, path.stat().st_size // 2)
    with pytest.raises(InputError, match=name):
        list(recording.chunks())


@pytest.mark.slow
@pytest.mark.parametrize("name", ["x.npy", "x.npz", "x.h5", "x.csv"])
def test_memory_does_not_grow_with_length(tmp_path, signal, name):
    peaks = []
    for rows in 40_000, 40_000, 160_000:
        WRITERS[name](tmp_path / name, signal(rows, 4))
        tracemalloc.start()
        [recording] = read_recordings(tmp_path / name, rate=1)
        assert sum(len(chunk.samples) for chunk in recording.chunks()) == rows
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.3 * peaks[1]


def test_a_mat_file_past_the_limit(tmp_path, refusal, monkeypatch):
    WRITERS["x.mat"](tmp_path / "x.mat", np.zeros((5000, 2)))
    for limit in 100, 20_000:
        monkeypatch.setattr(matlab, "MAX_BYTES", limit)
        assert "-v7.3" in refusal(tmp_path / "x.mat", rate=1)


class Witness:
    """Makes a folder if it is ever unpickled."""

    def __init__(self, path):
        self.path = str(path)

    def __reduce__(self):
        return os.mkdir, (self.path,)


def test_nothing_is_unpickled(tmp_path, read, refusal, signal):
    pytest.importorskip("tables")
    witness = Witness(tmp_path / "unpickled")
    np.save(tmp_path / "x.npy", np.array([witness, witness]))
    np.savez(tmp_path / "x.npz", x=signal(20), extra=np.array([witness]))
    (tmp_path / "x.pkl").write_bytes(pickle.dumps(witness))
    pd.DataFrame(signal(20)).to_hdf(tmp_path / "x.h5", key="frame", format="table")
    with h5py.File(tmp_path / "x.h5", "a") as file:
        file["frame"].attrs["non_index_axes"] = np.bytes_(pickle.dumps(witness, 0))
    for name in "x.npy", "x.pkl", "x.h5":
        assert "pickle" in refusal(tmp_path / name, rate=1).removeprefix(str(tmp_path))
    assert read(tmp_path / "x.npz", rate=1).name == "x"
    assert not os.path.exists(witness.path)


def test_a_missing_extra_says_what_to_install(tmp_path, refusal, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyxdf", None)
    (tmp_path / "x.xdf").write_bytes(b"XDF:")
    assert "[formats]" in refusal(tmp_path / "x.xdf")


def test_a_log_is_read_like_a_file(tmp_path, command, read, refusal, signal):
    np.save(tmp_path / "x.npy", signal(200))
    command("segment", "x.npy", "--rate", 10, "--test", "analytic", "-o", "x.db")
    recording = read(tmp_path / "x.db", channels="ch2")
    assert (recording.name, recording.rate) == (read_log(tmp_path / "x.db")[0].name, 10)
    assert_array_equal(recording.samples, signal(200)[:, 2:])
    assert "The log holds: x" in refusal(tmp_path / "x.db", "y")


def test_commands_print_each_note_once_and_keep_names_apart(tmp_path, capsys, signal):
    for name in "ab":
        np.savez(tmp_path / name, x1=signal(30).T, x2=signal(30), fs=5)
    add_reading_options(parser := argparse.ArgumentParser())
    assert set(vars(parser.parse_args([])).values()) == {None}
    paths = [str(tmp_path / "a.npz"), str(tmp_path / "b.npz")]
    recordings = open_recordings(paths, parser.parse_args(["--key", "x*"]))
    assert [r.name for r in recordings] == ["a.npz:x1", "a.npz:x2", "b.npz:x1", "b.npz:x2"]
    out, err = capsys.readouterr()
    assert (out, err.count("a.npz: The rate is 5 Hz"), err.count("a.npz (x1): Read as")) == (
        "",
        1,
        1,
    )
