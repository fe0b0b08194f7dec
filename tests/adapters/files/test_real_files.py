"""Real recordings, against what the field's own libraries read from them."""

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

from streamlls.adapters import read_recordings


@pytest.fixture
def find(data):
    def find(pattern):
        [path] = data.glob(pattern)
        return path

    return find


def test_the_papers_files(find, worms, refusal):
    recordings = read_recordings(find("*/worm_tseries.h5"), "*/tseries")
    assert [(r.name, r.rate) for r in recordings] == [(f"{n}/tseries", 10) for n in range(12)]
    assert_array_equal([r.samples for r in recordings], worms)
    assert "key='*/tseries'" in refusal(find("*/worm_tseries.h5"))
    recordings = read_recordings(find("*/Sample_tseries.h5"), "*/tseries")
    assert [(r.samples.shape, r.rate) for r in recordings] == [((40, 2), 20)] * 100


@pytest.mark.parametrize("pattern", ["kato2015/*.npz", "kato2015/*.npy", "seizure_eeg/*.npy"])
def test_numpy(find, read, refusal, pattern):
    truth = np.load(find(pattern))
    truth = truth["arr_0"] if pattern.endswith("z") else truth.reshape(len(truth), -1)
    assert_array_equal(read(find(pattern), rate=3).samples, truth)
    assert "rate=" in refusal(find(pattern))


@pytest.mark.parametrize(
    ("pattern", "name", "given", "rate"),
    [
        *[(f"beedance/*-{n}.mat", "Y", 30, 30) for n in (1, 2, 3)],
        ("propofol_eeg/*.mat", "y", None, 250),
        ("zebrafish_tectum/*.mat", "activity_matrix", 2.2, 2.2),
    ],
)
def test_matlab(find, read, pattern, name, given, rate):
    truth = scipy.io.loadmat(find(pattern))[name]
    recording = read(find(pattern), rate=given)
    assert (recording.name, recording.rate) == (name, rate)
    assert_array_equal(recording.samples, truth.T if name == "activity_matrix" else truth)


def test_matlab_structs(find, read, refusal):
    read_mat = pytest.importorskip("pymatreader").read_mat
    path, key = find("worm_schafer/*.mat"), "worm.posture.eigenProjection"
    assert f"{key} (6 x 706)" in refusal(path)
    worm = read(path, key)
    assert worm.rate == pytest.approx(30.03, abs=1e-3)
    assert_array_equal(worm.samples, read_mat(path)["worm"]["posture"]["eigenProjection"].T)
    truth, trial = read_mat(find("matlab/*.mat"))["data"], read(find("matlab/*.mat"))
    assert (trial.rate, list(trial.channels)) == (400, truth["label"])
    assert_array_equal(trial.samples, np.squeeze(truth["trial"]).T)


@pytest.mark.parametrize(
    ("pattern", "width"),
    [("*/test_edf*", 64), ("*/MB0400FU.EDF", 25), ("*/*.bdf", 3), ("*/*.vhdr", 67)],
)
def test_eeg(find, read, jumps, pattern, width):
    mne = pytest.importorskip("mne")
    raw, recording = mne.io.read_raw(find(pattern), verbose="error"), read(find(pattern))
    assert (recording.rate, list(recording.channels)) == (raw.info["sfreq"], raw.ch_names[:width])
    assert_array_equal(recording.samples, raw.get_data()[:width].T)
    assert jumps(recording) == []
    if width == 3:
        rows = mne.find_events(raw, shortest_event=1, verbose="error")[:, 0]
        assert [marker.index for marker in recording.markers] == rows.tolist()
    elif width != 25:
        assert [m.label for m in recording.markers] == list(raw.annotations.description)
        assert_allclose([m.time for m in recording.markers], raw.annotations.onset)


@pytest.mark.parametrize(
    ("name", "shape", "rate", "breaks"),
    [
        ("minimal", (9, 3), 10, []),
        ("empty_streams", (10, 1), 1, []),
        ("clock_resets", (27815, 8), 100, [12876]),
    ],
)
def test_xdf(find, read, jumps, name, shape, rate, breaks):
    streams, _ = pytest.importorskip("pyxdf").load_xdf(find(f"xdf/{name}.xdf"))
    recording = read(find(f"xdf/{name}.xdf"))
    [truth] = [s for s in streams if s["info"]["name"] == [recording.name]]
    assert (recording.samples.shape, recording.rate, jumps(recording)) == (shape, rate, breaks)
    assert_array_equal(recording.samples, truth["time_series"])
    assert len(recording.markers) == sum(len(s["time_stamps"]) for s in streams if s is not truth)
    assert any("timestamps run at 92.9 Hz" in note for note in recording.notes) == bool(breaks)


@pytest.mark.filterwarnings("ignore")
def test_nwb(find):
    recordings = read_recordings(find("nwb/datatypes.nwb"), "*")
    assert len(recordings) == 7
    with pytest.importorskip("pynwb").NWBHDF5IO(find("nwb/datatypes.nwb")) as io:
        series = {item.name: item for item in io.read().objects.values()}
        for recording in recordings:
            truth = series[recording.name.rpartition("/")[2]]
            assert recording.rate == pytest.approx(1 / np.diff(truth.get_timestamps()).mean())
            assert_allclose(recording.samples, truth.get_data_in_units().reshape(2001, -1))
            assert_allclose(recording.times, truth.get_timestamps())


def test_poses(find, read):
    pytest.importorskip("tables")
    csv = pd.read_csv(find("deeplabcut/*.csv"), header=[0, 1, 2], index_col=0)
    h5 = pd.read_hdf(find("deeplabcut/*.h5"))
    for pattern, frame in ("deeplabcut/*.csv", csv), ("deeplabcut/*.h5", h5), ("nwb/m3*", h5):
        points = frame.to_numpy().reshape(len(frame), -1, 3)
        truth = np.where(points[..., 2:] < 0.6, np.nan, points[..., :2]).reshape(len(frame), -1)
        assert_allclose(read(find(pattern), rate=30).samples, truth, rtol=1e-12)
    with h5py.File(path := find("sleap/*.h5")) as file:
        tracks = file["tracks"][()].transpose(0, 3, 2, 1).reshape(2, 3000, 26)
    assert_array_equal([r.samples for r in read_recordings(path, rate=30)], tracks)


@pytest.mark.parametrize(
    ("pattern", "columns", "rows", "given", "rate"),
    [
        ("openbci/*2016*", slice(1, 9), 6319, None, 250),
        ("openbci/*v6*", slice(1, 9), 22490, None, 250),
        ("muse/*.csv", slice(1, 6), 30732, None, 256),
        ("eeg_eye_state/*.csv", slice(14), 14980, 128, 128),
    ],
)
def test_text(find, read, jumps, pattern, columns, rows, given, rate):
    header = None if "2016" in pattern else 0
    truth = pd.read_csv(find(pattern), comment="%", header=header).iloc[:rows, columns]
    recording = read(find(pattern), rate=given)
    assert (recording.rate, jumps(recording)) == (rate, [])
    assert_allclose(recording.samples, truth, rtol=1e-14)
    assert header is None or list(recording.channels) == [name.strip() for name in truth]


@pytest.mark.parametrize(
    ("pattern", "said"),
    [("*/*Hypnogram.edf", "no signals"), ("*/*.json", "JSON")],
)
def test_files_without_a_series(find, refusal, pattern, said):
    assert said in refusal(find(pattern))


@pytest.mark.filterwarnings("ignore")
def test_spike_times_are_counted_in_bins(find, read):
    recording = read(find("nwb/A8604*"), rate=20)
    with pytest.importorskip("pynwb").NWBHDF5IO(find("nwb/A8604*")) as io:
        trains = io.read().units["spike_times"][:]
    edges = np.append(recording.times, recording.times[-1] + 0.05)
    assert recording.units == ("spikes",) * 3
    assert recording.samples.sum(axis=0).tolist() == [len(train) for train in trains]
    # Some spikes lie on an edge, to within rounding.
    assert np.mean([np.histogram(t, edges)[0] for t in trains] != recording.samples.T) < 0.002


def test_a_sleap_project(find, read):
    labels = pytest.importorskip("sleap_io").load_slp(find("sleap/*.slp"), open_videos=False)
    female, male = read_recordings(find("sleap/*.slp"), rate=30)
    assert (female.name, male.name) == ("female", "male")
    assert male.channels == ("head_x", "head_y", "thorax_x", "thorax_y")
    for frame in labels.labeled_frames[::100]:
        for found in frame.instances:
            own = female if found.track.name == "female" else male
            assert_allclose(own.samples[frame.frame_idx], found.numpy().ravel())


def test_eeglab_sets(find, read, jumps):
    read_mat = pytest.importorskip("pymatreader").read_mat
    truth = np.fromfile(find("eeglab/*.fdt"), "<f4").reshape(-1, 61)
    assert_allclose(1e6 * read(find("eeglab/*chanloc.set")).samples, truth, rtol=1e-6)
    truth, epochs = read_mat(find("eeglab/*epochs*"))["EEG"]["data"], read(find("eeglab/*epochs*"))
    assert_allclose(1e6 * epochs.samples, truth.T.reshape(-1, 2), rtol=1e-6)
    assert jumps(epochs) == [8, 16, 24]


def test_tables_whose_description_lies_elsewhere(find, read):
    physio = read(find("bids/*/func/*.gz"))
    assert (physio.rate, physio.channels) == (50, ("cardiac", "respiratory"))
    board, truth = read(find("brainflow/*.csv")), np.loadtxt(find("brainflow/*.csv"))
    assert (board.rate, board.times[0]) == (250, truth[0, 30])
    assert_array_equal(board.samples, truth[:, 1:30])
    body = read(find("vicon/*.trc"))
    assert (body.rate, body.channels[2:4]) == (100, ("ASISl_z", "ASISr_x"))
    assert body.samples[0, :2].tolist() == [733.7041, 80.9832]
