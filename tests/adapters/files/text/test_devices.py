"""Tables as devices, trackers and spreadsheets write them."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from streamlls.adapters import read_recordings


@pytest.fixture
def write(tmp_path):
    def write(lines, name="table.csv"):
        (path := tmp_path / name).write_text(lines if isinstance(lines, str) else "\n".join(lines))
        return path

    return write


def cells(values, separator=","):
    return separator.join(map(str, values))


def test_mind_monitors_events_and_band_powers(write, read, jumps, signal):
    values, lines = (
        signal(1024, 4),
        ["TimeStamp,Alpha_TP9,RAW_TP9,RAW_AF7,Gyro_X,HSI_TP9,Battery,Elements"],
    )
    for n, row in enumerate(values):
        at = pd.Timestamp("2025-07-01") + pd.Timedelta(seconds=n / 256)
        stamp = at.isoformat(" ", "milliseconds")
        lines += [f"{stamp},{cells(row)},1,80"] + [f"{stamp},,,,,,,/muse/blink"] * 2 * (
            n % 600 == 99
        )
    recording = read(path := write(lines))
    assert (recording.channels, recording.rate, jumps(recording)) == (
        ("RAW_TP9", "RAW_AF7"),
        256,
        [],
    )
    assert_array_equal(recording.samples, values[:, 1:3])
    assert [(m.label, m.index) for m in recording.markers] == [
        ("/muse/blink", n) for n in (100, 100, 700, 700)
    ]
    # Columns that are newly set aside keep their index.
    assert read(path, channels="0-1").channels == ("Alpha_TP9", "RAW_TP9")


def test_openbcis_row_of_zeros(write, read, signal):
    lines = [
        "%OpenBCI Raw EEG Data",
        "%Number of channels = 4",
        "%Sample Rate = 250 Hz",
        cells([0.0] * 10),
    ]
    for n, row in enumerate(signal(300, 7)):
        lines.append(f"{n % 256}, {cells(row)}, {1557936053000 + 4 * n}, 12:00:{n * 0.004:06.3f}")
    recording = read(write(lines))
    assert_array_equal(recording.samples, signal(300, 7)[:, :4])
    assert recording.units == ("uV",) * 4 and "only zeros" in recording.notes[0]


@pytest.mark.parametrize("subframes", [1, 10])
def test_vicon(write, read, jumps, signal, subframes):
    lines = [
        "Trajectories,,,,,,,",
        "100,,,,,,,",
        ",,s:LASI,,,s:RASI,,",
        "Frame,Sub Frame,X,Y,Z,X,Y,Z",
    ]
    lines += [",,mm,mm,mm,mm,mm,mm"]
    lines += [
        f"{n // subframes + 1},{n % subframes},{cells(row)}" for n, row in enumerate(signal(300, 6))
    ]
    recording = read(write(lines))
    assert (recording.rate, recording.channels[2:4]) == (100, ("s:LASI_z", "s:RASI_x"))
    assert (recording.units, jumps(recording)) == (("mm",) * 6, [])
    assert_array_equal(recording.samples, signal(300, 6))


def test_a_trc_file_of_two_markers(write, read, signal):
    lines = [
        "PathFileType\t4\t(X/Y/Z)\tx.trc",
        "DataRate\tCameraRate\tNumFrames\tNumMarkers\tUnits\ta\tb\tc",
    ]
    lines += [
        "60\t60\t90\t2\tmm\t60\t1\t90",
        "Frame#\tTime\tknee\t\t\ttoe\t\t",
        "\t\tX1\tY1\tZ1\tX2\tY2\tZ2",
        "",
    ]
    lines += [cells([n + 1, round(n / 60, 5), *row], "\t") for n, row in enumerate(signal(90, 6))]
    recording = read(write(lines, "x.trc"))
    assert (recording.rate, recording.channels[2:4]) == (60, ("knee_z", "toe_x"))
    assert_array_equal(recording.samples, signal(90, 6))


@pytest.mark.parametrize(
    ("key", "by"), [("track", "frame_idx"), ("track", "track"), ("id", "frame_idx")]
)
def test_a_row_for_each_animal_in_each_frame(write, read, jumps, signal, key, by):
    names, values = ("female", "male") if key == "track" else (1, 2), signal(1200, 2)
    frame = pd.DataFrame(values, columns=["x", "y"])
    frame.insert(0, "frame_idx", np.arange(1200) // 2)
    frame.insert(0, key, np.tile(names, 600))
    path = write(frame.sort_values(by, kind="stable").to_csv(index=False))
    first, second = read_recordings(path, rate=30)
    assert (first.name, second.name, jumps(second)) == (
        f"{key}={names[0]}",
        f"{key}={names[1]}",
        [],
    )
    assert_array_equal([first.samples, second.samples], [values[::2], values[1::2]])
    both = read(path, rate=30, join=True)
    assert both.channels[1:3] == (f"{names[0]}_y", f"{names[1]}_x")
    assert_array_equal(both.samples, values.reshape(600, 4))


def test_trials_in_a_row_stay_one_recording(write, read, jumps, signal):
    frame = pd.DataFrame(signal(200, 2), columns=["a", "b"])
    frame = frame.assign(time=np.arange(200) % 100 / 50, trial=np.arange(200) // 100)
    assert jumps(read(write(frame.to_csv(index=False)))) == [100]


@pytest.mark.parametrize("digits", [16, 8])
def test_a_whole_last_row_is_kept_though_its_number_is_shorter(write, read, digits):
    lines = ["a,b", *(f"{n}.5,0.{'9' * (digits - 1)}{1 + n % 9}" for n in range(59))]
    assert read(write([*lines, f"1.5,0.{'9' * (digits - 1)}"]), rate=1).n_samples == 60


@pytest.mark.parametrize("rate", [0.95, 0.8, 0.47])
def test_stamps_in_whole_seconds_make_no_gaps(write, read, jumps, signal, rate):
    seconds = np.arange(2000) / rate
    seconds[1500:] += 60
    moments = pd.Timestamp("2020-02-08") + pd.to_timedelta(seconds.astype(int), "s")
    recording = read(
        write(pd.DataFrame({"datetime": moments, "a": signal(2000)[:, 0]}).to_csv(index=False))
    )
    assert (recording.rate, jumps(recording)) == (pytest.approx(rate, rel=1e-3), [1500])


def test_a_bids_sidecar_is_inherited_and_the_nearest_wins(tmp_path, read, signal):
    (folder := tmp_path / "sub-01" / "func").mkdir(parents=True)
    np.savetxt(
        path := folder / "sub-01_task-rest_run-1_physio.tsv.gz", signal(99, 2), delimiter="\t"
    )
    for place, stated in {
        tmp_path / "task-rest_physio.json": {"SamplingFrequency": 10, "Columns": ["ecg", "belt"]},
        tmp_path / "task-other_physio.json": {"Columns": ["no", "no"]},
        folder / "sub-01_task-rest_physio.json": {"SamplingFrequency": 50, "ecg": {"Units": "mV"}},
    }.items():
        place.write_text(json.dumps(stated))
    recording = read(path)
    assert (recording.rate, recording.channels, recording.units) == (
        50,
        ("ecg", "belt"),
        ("mV", ""),
    )


def test_lenient_reading_keeps_every_row_in_its_place(write, read, refusal):
    path = write(["a,b", *["1.5,2"] * 20, "1.5,ERR", "1.5", *["0.5,3"] * 20])
    assert (
        "lenient=True" in refusal(path, rate=1)
        and "end" not in refusal(path, rate=1).split(": ")[-1]
    )
    recording = read(path, rate=1, lenient=True)
    assert_array_equal(recording.samples[19:23], [[1.5, 2], [1.5, np.nan], [np.nan] * 2, [0.5, 3]])
    assert {"line 22", "line 23"} == {note[-8:-1] for note in recording.notes}


def test_a_binary_file_with_a_header_of_text_is_called_binary(tmp_path, refusal):
    header = "".join(f"-Setting{n} {n}\n" for n in range(500)).encode()
    (tmp_path / "x.xyz").write_bytes(header + np.random.default_rng(0).bytes(50_000))
    assert "binary" in refusal(tmp_path / "x.xyz", rate=1).split(": ")[-1]


def test_very_long_lines(write, read, refusal, monkeypatch):
    values = np.random.default_rng(0).integers(0, 9, (3, 60_000))
    path = write([f"c{at},{cells(row)}" for at, row in enumerate(values)])
    assert read(path, rate=1).channels == ("c0", "c1", "c2")
    assert_array_equal(read(path, rate=1).samples, values.T)
    monkeypatch.setattr("streamlls.adapters._files.formats.delimited.MAX_TRANSPOSED", 100_000)
    monkeypatch.setattr("streamlls.adapters._files.formats.delimited.find_header", None)
    assert "limited to" in refusal(path, rate=1)  # Before any cell is looked at.


@pytest.fixture
def frame(signal):
    frame = pd.DataFrame(signal(40_000, 2), columns=["C3 (uV)", "C4 (uV)"])
    return frame.assign(
        time=np.arange(40_000) / 250, event=np.where(frame.index == 30_000, "go", "")
    )


@pytest.mark.parametrize("index", [None, "time"])
def test_parquet(tmp_path, read, frame, index):
    pytest.importorskip("pyarrow")
    (frame.set_index(index) if index else frame).to_parquet(path := tmp_path / "x.parquet")
    recording = read(path)
    assert (recording.rate, recording.units) == (250, ("uV", "uV"))
    assert [(m.label, m.index) for m in recording.markers] == [("go", 30_000)]
    assert_array_equal(recording.samples, frame.iloc[:, :2])
    assert max(len(chunk.samples) for chunk in recording.chunks()) < 20_000


def test_a_workbook_with_a_title_and_a_sheet_of_remarks(tmp_path, read, frame):
    pytest.importorskip("openpyxl")
    frame = frame[:300].assign(time=pd.date_range("2024-03-31", periods=300, freq="20ms"))
    with pd.ExcelWriter(path := tmp_path / "x.xlsx") as book:
        pd.DataFrame({"remarks": ["slept well"]}).to_excel(book, sheet_name="notes", index=False)
        frame.to_excel(book, sheet_name="EEG", index=False, startrow=2)
        book.sheets["EEG"]["A1"] = "Rat 7"
    recording = read(path)
    assert (recording.name, recording.rate, recording.channels) == (
        "EEG",
        50,
        ("C3 (uV)", "C4 (uV)"),
    )
    assert_allclose(recording.samples, frame.iloc[:, :2])
