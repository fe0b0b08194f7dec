"""Series that are stored in several pieces, or as pieces of something larger."""

import h5py
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_array_equal

from streamlls._signal.layouts import LAYOUTS, STACKS
from streamlls.adapters import read_recordings
from streamlls.cli import _parser


def test_time_in_the_middle_axis_gives_a_recording_for_each_slice(signal, read):
    animals = signal(1200, 2).reshape(4, 300, 2)
    assert_array_equal([r.samples for r in read_recordings(animals, rate=1)], animals)
    trials, layout = animals.transpose(0, 2, 1), "recordings-by-channels-by-samples"
    assert_array_equal([r.samples for r in read_recordings(trials, rate=1, layout=layout)], animals)
    assert_array_equal(read(animals, rate=1, join=True).samples, np.hstack(animals))


def test_numbered_vectors_can_be_joined(tmp_path, read, refusal, signal):
    np.savez(
        path := tmp_path / "x.npz", fs=5, **{f"ch{n}": x for n, x in enumerate(signal(50).T, 9)}
    )
    assert "key='ch*', and add join=True" in refusal(path)
    recording = read(path, "ch*", join=True, channels="ch11,ch9")
    assert_array_equal(recording.samples, signal(50)[:, [2, 0]])
    np.savez(path, fs=5, ch1=np.ones(50), ch2=np.ones(60))
    assert "differ in length" in refusal(path, "ch*", join=True)


def test_neuralynx_records_in_a_mat_file(tmp_path, read, jumps, signal):
    samples, starts = signal(512, 6), 1.7e15 + 256_000 * np.array([0, 1, 2, 9, 10, 11])
    valid = np.array([512, 512, 100, 512, 512, 512])
    stored = {
        "Timestamps": starts,
        "SampleFrequencies": np.full(6, 2e3),
        "NumberOfValidSamples": valid,
    }
    scipy.io.savemat(tmp_path / "x.mat", {"Samples": samples, **stored})
    recording = read(tmp_path / "x.mat")
    assert (recording.rate, jumps(recording)) == (2000, [1124])
    assert_array_equal(recording.samples[:, 0], np.delete(samples.T, range(1124, 1536)))


def nwb(path, names, starts, data):
    with h5py.File(path, "w") as file:
        file.attrs["nwb_version"] = "2.0b"
        for name, start, values in zip(names, starts, data, strict=True):
            group = file.create_group(f"acquisition/{name}")
            group["data"], group["starting_time"] = values, float(start)
            group["data"].attrs["unit"], group["starting_time"].attrs["rate"] = "volts", 10.0
    return path


def test_a_series_for_each_neuron_is_one_recording(tmp_path, read, signal):
    path = nwb(tmp_path / "x.nwb", [f"Cell_{n}" for n in range(3)], [0] * 3, signal(200).T)
    assert (read(path).channels, read(path).units) == (("Cell_0", "Cell_1", "Cell_2"), ("V",) * 3)
    assert_array_equal(read(path).samples, signal(200))
    assert len(read_recordings(path, "*/Cell_*")) == len(read_recordings(path, join=False)) == 3


def test_sweeps_can_be_analysed_together(tmp_path, command, refusal, signal):
    path = nwb(tmp_path / "x.nwb", [f"Sweep_{n}" for n in range(3)], [0, 60, 120], signal(300).T)
    assert "key='acquisition/Sweep_*'" in refusal(path)
    command("segment", path, "--key", "acquisition/Sweep_*", "--test", "analytic", "-o", "x.db")
    command("analyze", "x.db")


def test_invalid_times_and_the_electrodes_of_an_early_nwb_file(tmp_path, read, signal):
    with h5py.File(nwb(tmp_path / "x.nwb", ["ECoG"], [5], [signal(200)]), "a") as file:
        table = file.create_dataset("general/electrodes", data=np.arange(3))
        file["acquisition/ECoG"].create_dataset(
            "electrodes", data=table.regionref[:], dtype=h5py.regionref_dtype
        )
        invalid = file.create_group("intervals/invalid_times")
        invalid.attrs["neurodata_type"] = "TimeIntervals"
        invalid["start_time"], invalid["stop_time"] = [1.0, 10.0], [5.25, 12.0]
    truth = signal(200)
    truth[[0, 1, 2, *range(50, 70)]] = np.nan
    assert_array_equal(read(tmp_path / "x.nwb").samples, truth)


@pytest.mark.parametrize("suffix", ["mat", "set"])
def test_a_long_list_of_events_is_not_gone_through(tmp_path, read, signal, monkeypatch, suffix):
    hdf5storage = pytest.importorskip("hdf5storage")
    events = np.array([(float(n), "stim") for n in range(400)], [("latency", "O"), ("type", "O")])
    stored = {"EEG": {"data": signal(5000).T, "srate": 250.0, "event": events}}
    hdf5storage.savemat(str(path := tmp_path / f"x.{suffix}"), stored, appendmat=False)
    monkeypatch.setattr("streamlls.adapters._files.stored.MAX_ENTRIES", 100)
    assert_array_equal(read(path, "EEG.data").samples, signal(5000))


def test_names_show_that_trials_lie_along_the_last_axis(tmp_path):
    data = np.random.default_rng(0).normal(size=(3, 200, 5))
    np.savez(tmp_path / "a.npz", data=data, fs=250, labels=["Fz", "Cz", "Pz"])
    told = read_recordings(data, rate=250, layout="channels-by-samples-by-recordings")
    for found in (read_recordings(tmp_path / "a.npz"), told):
        np.testing.assert_array_equal([recording.samples for recording in found], data.T)


def test_the_flag_takes_each_layout_that_python_does():
    for layout in (*LAYOUTS, *STACKS):
        assert _parser("segment").parse_args(["segment", "x", "--layout", layout]).layout == layout
