"""EDF, BDF, BrainVision and FIF files, and MNE's objects."""

import numpy as np
import pytest
import scipy.io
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


def test_a_cut_fif(tmp_path, read, raw):
    raw.save(path := tmp_path / "x_raw.fif", verbose="error")
    whole = read(path).samples
    path.write_bytes(path.read_bytes()[:100_000])
    recording = read(path)
    assert 5500 < recording.n_samples < 6500 and "cut short" in recording.notes[0]
    assert_array_equal(recording.samples, whole[: recording.n_samples])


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
    assert_array_equal(read(tmp_path / "x.vhdr").samples, recording.samples[:899])
    assert "cut short: read the 899 samples" in read(tmp_path / "x.vhdr").notes[0]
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
    assert "key='10Hz'" in refusal(polysomnogram, channels="Resp")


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
    whole = read(polysomnogram).samples
    polysomnogram.write_bytes(content[:-50])
    assert_array_equal(read(polysomnogram).samples, whole[:900])
    assert "missing: 100 of 1,000" in " ".join(read(polysomnogram).notes)
    polysomnogram.write_bytes(content[:1400])
    assert "cut short" in refusal(polysomnogram)
    polysomnogram.write_bytes(content[:236] + b"-1".ljust(8) + content[244:-50])
    assert read(polysomnogram).n_samples == 900


def test_signals_of_two_rates_may_share_a_label(tmp_path, read, signal):
    edfio = pytest.importorskip("edfio")
    parts = [
        (signal(1000)[:, 0], 100, "uV"),
        (signal(100)[:, 1], 10, "%"),
        (signal(1000)[:, 2], 100, "mV"),
    ]
    signals = [edfio.EdfSignal(x, rate, label="EEG", physical_dimension=u) for x, rate, u in parts]
    edfio.Edf(signals).write(path := tmp_path / "x.edf")
    fast, slow = read(path), read(path, "10Hz")
    assert (fast.units, slow.units) == (("V", "V"), ("%",))
    assert_allclose(fast.samples * [1e6, 1e3], signal(1000)[:, [0, 2]], atol=1e-3)
    assert_allclose(slow.samples[:, 0], signal(100)[:, 1], atol=1e-3)


def write_bdf(path, signal, **more):
    edfio = pytest.importorskip("edfio")
    full = {"physical_range": (-(2**23), 2**23 - 1)}
    signals = [edfio.BdfSignal(signal(1000)[:, 0], 100, label="Cz")]
    signals += [
        edfio.BdfSignal(x.astype(float), 100, label=name, **full) for name, x in more.items()
    ]
    edfio.Bdf(signals, annotations=[edfio.EdfAnnotation(5, None, "stim")]).write(path)
    return path


def test_biosemis_pause_bit_is_a_discontinuity_and_no_marker(tmp_path, read, jumps, signal):
    status = np.full(1000, 1 << 20)
    status[:100] += 1 << 16
    status[600:700] += 1 << 16
    status[[250, 650]] += 3
    recording = read(write_bdf(tmp_path / "x.bdf", signal, Status=status))
    assert jumps(recording) == [600]
    assert events(recording) == [("3", 250, 2.5), ("stim", 500, 5), ("3", 650, 6.5)]


def test_an_analogue_trigger_gives_a_note_and_no_markers(tmp_path, read, signal):
    recording = read(write_bdf(tmp_path / "x.bdf", signal, Trigger=935 + 9 * signal(1000)[:, 1]))
    assert (recording.channels, events(recording)) == (("Cz",), [("stim", 500, 5)])
    assert "Trigger holds no codes" in " ".join(recording.notes)


def eeglab(samples, data=None, **more):
    count, width = samples.shape
    happened = [("stim", 101.0, 0.0), ("boundary", 500.5, 50.0)]
    return {
        "nbchan": width,
        "pnts": count,
        "trials": 1,
        "srate": 250.0,
        "xmin": 0.0,
        "xmax": (count - 1) / 250,
        "data": samples.T if data is None else data,
        "chanlocs": np.array([(f"E{at}",) for at in range(width)], [("labels", "O")]),
        "event": np.array(happened, [(name, "O") for name in ("type", "latency", "duration")]),
        "etc": {"longer": np.ones((8000, 3))},
        **more,
    }


@pytest.mark.parametrize("opened", ["one.set", "x.set", "x.fdt"])
def test_eeglab(tmp_path, read, jumps, signal, opened):
    samples = signal(1000).astype("<f4")
    samples.tofile(tmp_path / "x.fdt")
    for name, data in ("one.set", None), ("x.set", "x.fdt"):
        scipy.io.savemat(tmp_path / name, {"EEG": eeglab(samples, data)}, appendmat=False)
    recording = read(tmp_path / opened)
    assert (recording.channels, recording.units) == (("E0", "E1", "E2"), ("V",) * 3)
    assert_allclose(1e6 * recording.samples, samples, rtol=1e-6)
    assert (events(recording)[0], jumps(recording)) == (("stim", 100, 0.4), [500])


def test_an_eeglab_set_that_is_cut_or_asked_for_by_key(tmp_path, read, refusal, signal):
    samples = signal(1000).astype("<f4")
    (tmp_path / "x.fdt").write_bytes(samples.tobytes()[:-1205])
    assert "x.set is missing" in refusal(tmp_path / "x.fdt")
    scipy.io.savemat(tmp_path / "x.set", {"EEG": eeglab(samples, "x.fdt")}, appendmat=False)
    recording = read(tmp_path / "x.set")
    assert_allclose(1e6 * recording.samples, samples[:899], rtol=1e-6)
    assert "missing: 101 of 1,000" in recording.notes[0]
    assert read(tmp_path / "x.set", "EEG.etc.longer").n_samples == 8000
