"""EDF, BDF, BrainVision and FIF files, and MNE's objects."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

mne = pytest.importorskip("mne")


def events(recording):
    return [(m.label, m.index, round(m.time, 6)) for m in recording.markers]


@pytest.fixture
def raw(signal):
    samples = np.c_[1e-5 * signal(20_000), np.zeros(20_000)]
    samples[[300, 301, 17_000], 3] = 5
    info = mne.create_info(["C3", "Cz", "C4", "STI"], 100, ["eeg"] * 3 + ["stim"])
    raw = mne.io.RawArray(samples.T, info, first_samp=700, verbose="error")
    return raw.set_annotations(mne.Annotations([1.5, 10], [0.5, 2], ["blink", "BAD_ACQ_SKIP"]))


@pytest.mark.parametrize("name", [None, "x_raw.fif", "odd name.fif.gz"])
def test_raw_objects_and_fif(tmp_path, read, raw, name):
    truth = raw.get_data()[[0, 2]].T.copy()
    truth[1000:1200] = np.nan
    raw.info["bads"] = ["Cz"]
    if name:
        raw.save(tmp_path / name, fmt="double", verbose="error")
    recording = read(tmp_path / name if name else raw)
    assert (recording.rate, recording.channels) == (100, ("C3", "C4"))
    assert_array_equal(recording.samples, truth)
    expected = [("blink", 150, 1.5), ("5", 300, 3), ("BAD_ACQ_SKIP", 1000, 10), ("5", 17_000, 170)]
    assert events(recording) == expected
    assert np.isfinite(raw.get_data()).all()


def test_joined_raws_and_another_rate(read, jumps, raw):
    recording = read(mne.concatenate_raws([raw.copy(), raw], verbose="error"), rate=200)
    assert jumps(recording) == [20_000]
    assert events(recording)[:2] == [("blink", 150, 0.75), ("5", 300, 1.5)]


def test_a_cut_fif(tmp_path, refusal, raw):
    raw.save(path := tmp_path / "x_raw.fif", verbose="error")
    path.write_bytes(path.read_bytes()[:100_000])
    assert "cut short" in refusal(path)


def test_brainvision(tmp_path, read, refusal, jumps, signal):
    pytest.importorskip("pybv").write_brainvision(
        data=1e-5 * signal(900).T,
        sfreq=500,
        ch_names=["a", "b", "c"],
        fname_base="x",
        folder_out=tmp_path,
        events=np.array([[100, 3]]),
    )
    with open(tmp_path / "x.vmrk", "a") as file:
        file.write("Mk9=New Segment,,401,1,0,20240101120000000000\n")
    recording = read(tmp_path / "x.eeg")
    assert (recording.rate, jumps(recording)) == (500, [400])
    assert events(recording)[0] == ("Stimulus/S  3", 100, 0.2)
    assert_allclose(recording.samples, 1e-5 * signal(900), rtol=1e-6)
    (tmp_path / "x.eeg").write_bytes((tmp_path / "x.eeg").read_bytes()[:-5])
    assert "x.eeg is cut short" in refusal(tmp_path / "x.vhdr")
    (tmp_path / "x.eeg").unlink()
    assert "x.eeg" in refusal(tmp_path / "x.vhdr")


@pytest.fixture(params=["Edf", "Bdf"])
def polysomnogram(request, tmp_path, signal):
    """Ten seconds: two signals at 100 Hz, one at 10 Hz, and annotations."""
    edfio = pytest.importorskip("edfio")
    make = getattr(edfio, f"{request.param}Signal")
    signals = [
        make(values, len(values) // 10, label=label, physical_dimension="uV")
        for label, values in zip(
            ["Fz", "Resp", "Oz"],
            [signal(1000)[:, 0], signal(100)[:, 2], signal(1000)[:, 1]],
            strict=True,
        )
    ]
    notes = [edfio.EdfAnnotation(1.25, 2, "Schlaf ü"), edfio.EdfAnnotation(8.5, None, "+5")]
    path = tmp_path / f"night.{request.param.upper()}"
    getattr(edfio, request.param)(signals, annotations=notes).write(path)
    return path


def test_each_rate_is_a_series_of_its_own(polysomnogram, read, refusal, signal):
    fast, slow = read(polysomnogram), read(polysomnogram, "10Hz")
    assert (fast.rate, fast.channels, slow.rate, slow.channels) == (
        100,
        ("Fz", "Oz"),
        10,
        ("Resp",),
    )
    assert_allclose(1e6 * fast.samples, signal(1000)[:, :2], atol=1e-3)
    assert_allclose(1e6 * slow.samples, signal(100)[:, 2:], atol=1e-3)
    assert events(fast) == [("Schlaf ü", 125, 1.25), ("+5", 850, 8.5)]
    assert "--key 10Hz" in refusal(polysomnogram, channels="Resp")


def test_a_discontinuous_file(polysomnogram, read, jumps):
    content = polysomnogram.read_bytes().replace(b"DF+C", b"DF+D", 1)
    # Taking out the third and fourth records leaves a pause of two seconds.
    start = int(content[184:192])
    size = (len(content) - start) // 10
    kept = content[start : start + 2 * size] + content[start + 4 * size :]
    whole = read(polysomnogram).samples
    polysomnogram.write_bytes(content[:236] + b"8".ljust(8) + content[244:start] + kept)
    recording = read(polysomnogram)
    assert jumps(recording) == [200]
    assert_array_equal(recording.samples, np.delete(whole, range(200, 400), axis=0))
    assert_allclose(recording.times, np.delete(np.arange(1000), range(200, 400)) / 100)
    assert events(recording)[1] == ("+5", 650, 8.5)


def test_cut_and_unfinished_files(polysomnogram, read, refusal):
    content = polysomnogram.read_bytes()
    polysomnogram.write_bytes(content[:-50])
    assert "cut short" in refusal(polysomnogram)
    polysomnogram.write_bytes(content[:236] + b"-1".ljust(8) + content[244:-50])
    assert read(polysomnogram).n_samples == 900
