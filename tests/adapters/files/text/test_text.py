import gzip
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from streamlls.adapters import read_recordings

VALUES = (2000 * np.random.default_rng(1).normal(size=(60, 2))).round(2)
NAMES = ("Fp1 µV", "Cz")
ROWS = [f"{n / 50:.2f},{a:.2f},{b:.2f}\n" for n, (a, b) in enumerate(VALUES)]
HEAD = "time,Fp1 µV,Cz\n"
CLEAN = HEAD + "".join(ROWS)
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def quoted(text, separator):
    return re.sub(rf"[^{separator}\n]+", r'"\g<0>"', text)


def grouped(text, mark):
    return re.sub(r"(\d)(\d{3}[.,])", rf"\1{mark}\2", text)


def amid(extra):
    return HEAD + "".join(ROWS[:30]) + extra + "".join(ROWS[30:])


SPELLINGS = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "old mac": CLEAN.replace("\n", "\r"),
    "gzip": gzip.compress(CLEAN.encode()),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "blanks": quoted(HEAD, ",").replace(",", " ") + "".join(ROWS).replace(",", "   "),
    "decimal commas": GERMAN,
    "quoted decimal commas": quoted(GERMAN, ";").replace(";", ","),
    "thousands points": grouped(GERMAN, "."),
    "thousands spaces": grouped(GERMAN, "\u202f"),
    "thousands commas": grouped(quoted(CLEAN, ","), ","),
    "minus sign": CLEAN.replace("-", "\u2212"),
    "sep line": "sep=;\n" + GERMAN,
    "titles": "Rat 7, day 2\nGain,1000\n,,\n" + CLEAN,
    "units": HEAD + "s,µV,mV\n" + "".join(ROWS),
    "ruling": HEAD + "-,-,-\n" + "".join(ROWS),
    "comments": "# rig 2, 5 V\n" + amid("# lights off, 1, 2\n"),
    "names in a comment": "# " + CLEAN,
    "blank lines": "\n" + amid("\n  \n,,\n") + "\n\n",
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "footer": CLEAN + "Mean,1.0,2.0\n",
    "no last line end": CLEAN.rstrip(),
    "cut line": CLEAN + "1.20,17.5",
    "cut after a separator": CLEAN + "1.20,17.50,",
    "cut number": CLEAN + "1.20,17.50,13.1",
    "zeros after a crash": CLEAN + "\0" * 300,
}


@pytest.fixture
def write(tmp_path):
    def write(content):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_reads_as_the_clean_file(write, read, jumps, spelling):
    recording = read(write(SPELLINGS[spelling]))
    assert (recording.rate, recording.channels, jumps(recording)) == (50, NAMES, [])
    assert_array_equal(recording.samples, VALUES)
    assert_allclose(recording.times, np.arange(60) / 50)


@pytest.mark.parametrize(
    ("spelling", "said"),
    [
        ("windows", "--encoding"),
        ("titles", "Rat 7"),
        ("footer", "Mean"),
        ("cut line", "line 62"),
        ("comments", "1 comment"),
        ("clean", "time (time)"),
    ],
)
def test_nothing_is_left_out_silently(write, read, spelling, said):
    assert said in " ".join(read(write(SPELLINGS[spelling])).notes)


@given(
    rows=st.integers(12, 40),
    width=st.integers(1, 6),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", "|."]),
    named=st.booleans(),
    header=st.booleans(),
    index=st.booleans(),
    holes=st.booleans(),
)
def test_what_pandas_writes(tmp_path_factory, rows, width, marks, named, header, index, holes):
    values = np.random.default_rng(rows).normal(size=(rows, width))
    if holes:
        values[[3, 7], 0] = np.nan
    frame = pd.DataFrame(values, columns=[f"v{n}" for n in range(width)] if named else None)
    path = tmp_path_factory.mktemp("text") / "x.txt"
    # A lone 0 above a single column cannot be told from a sample.
    header = header and (named or width > 1)
    missing = "NA" if marks[0] == " " else ""
    frame.to_csv(path, sep=marks[0], decimal=marks[1], header=header, index=index, na_rep=missing)
    stated = {"decimal": ","} if (width, marks[1], header, index) == (1, ",", False, False) else {}
    [recording] = read_recordings(path, rate=1, **stated)
    assert_array_equal(recording.samples, values)


def test_a_long_file_with_blemishes_far_in(write, read, jumps, signal):
    values = signal(60_000)
    lines = [f"{n},{a},{b},{c},\n" for n, (a, b, c) in enumerate(values)]
    lines[40_000] = '40000,,NaN,#N/A,"go,\nleft"\n'
    values[40_000] = np.nan
    recording = read(
        write("frame,a,b,c,event\n" + "".join(lines[:50_000] + lines[50_003:])), rate=4
    )
    assert_array_equal(recording.samples, np.delete(values, [50_000, 50_001, 50_002], axis=0))
    assert jumps(recording) == [50_000]
    assert [(m.label, m.index, m.time) for m in recording.markers] == [("go, left", 40_000, 10_000)]


def test_an_empty_row_is_a_missing_sample_where_rows_have_no_clock(write, read):
    recording = read(write("a,b\n1.5,2\n,\n0.5,4\n,\n"), rate=1)
    assert_array_equal(recording.samples, [[1.5, 2], [np.nan, np.nan], [0.5, 4]])


def test_a_long_stretch_of_missing_samples_at_the_start(write, read):
    recording = read(write("a,b\n" + ",\n" * 3000 + "1.5,2\n0.5,4\n"), rate=1)
    assert_array_equal(recording.samples[2999:], [[np.nan, np.nan], [1.5, 2], [0.5, 4]])


def test_channels_stacked_in_one_column_are_refused(write, refusal):
    wide = pd.DataFrame(VALUES, columns=NAMES).assign(time=np.arange(60) / 50)
    stacked = wide.melt("time").sort_values("time", kind="stable")
    assert "Pivot" in refusal(write(stacked.to_csv(index=False)))


def test_joined_files_do_not_run_together(write, read, jumps):
    part = "a,b\n" + "".join(f"{a},{b}\n" for a, b in VALUES)
    recording = read(write(part + part), rate=1)
    assert (recording.n_samples, jumps(recording)) == (120, [60])


def test_columns_that_are_not_channels(write, read, refusal, signal):
    frame = pd.DataFrame(signal(40), columns=["T", "target", "z_score"])
    frame = frame.assign(Sample=range(40), Trigger=0, rat="R1", blank=np.nan)
    frame["class"] = np.arange(40) // 30
    frame.loc[[5, 6, 20], "Trigger"] = 7
    path = write(frame.to_csv(index=False))
    recording = read(path, rate=10)
    assert recording.channels == ("T", "target", "z_score")
    found = [(marker.label, marker.index) for marker in recording.markers]
    assert found == [("class=0", 0), ("7", 5), ("7", 20), ("class=1", 30)]
    assert_array_equal(read(path, rate=10, channels="0,Trigger").samples, frame[["T", "Trigger"]])
    assert "holds text" in refusal(path, rate=10, channels="rat")


@pytest.mark.parametrize(
    ("name", "scale", "start", "options"),
    [
        ("Time (ms)", 1e3, 0, {}),
        ("timestamp", 1e3, 1.7e9, {}),
        ("timestamp", 1e6, 1.7e9, {}),
        ("time", 1e3, 0, {"rate": 200}),
        ("time", 1e3, 0, {"time_unit": "ms"}),
        ("aika", 1, 0, {}),
        ("", 1, 0, {}),
        ("tick", 1e3, 0, {"time_column": "tick", "time_unit": "ms"}),
    ],
)
def test_units_of_time(write, read, name, scale, start, options):
    times = start + np.arange(60) / 200
    frame = pd.DataFrame({name: times * scale, "a": VALUES[:, 0]})
    recording = read(write(frame.to_csv(index=False, header=bool(name))), **options)
    assert (recording.rate, len(recording.channels)) == (200, 1)
    assert_allclose(recording.times, times, rtol=0, atol=1e-6)


@pytest.mark.parametrize("stamps", [4 * np.arange(60), 45_355.5 + np.arange(60) / 86_400])
def test_an_unknown_unit_is_not_guessed(write, refusal, stamps):
    frame = pd.DataFrame({"time": stamps, "a": VALUES[:, 0]})
    assert "time_unit=" in refusal(write(frame.to_csv(index=False)))


@pytest.mark.parametrize(
    ("spelling", "dated"),
    [
        ("%Y-%m-%d %H:%M:%S.%f", True),
        ("%Y-%m-%dT%H:%M:%S.%fZ", True),
        ("%Y/%m/%d %H:%M:%S.%f+00:00", True),
        ("%d/%m/%Y %H:%M:%S.%f", True),
        ("%m/%d/%y %I:%M:%S.%f %p", True),
        ("%d.%m.%Y %H:%M:%S,%f", True),
        ("%d %b %Y %H:%M:%S.%f", True),
        ("%B %d, %Y %H:%M:%S.%f", True),
        ("%H:%M:%S.%f", False),
        ("%M:%S.%f", False),
    ],
)
def test_dates_across_midnight(write, read, jumps, spelling, dated):
    moments = pd.date_range("2024-03-31 23:59:59", periods=60, freq="50ms")
    frame = pd.DataFrame({"when": moments.strftime(spelling), "a": VALUES[:, 0]})
    recording = read(write(frame.to_csv(index=False)))
    assert (recording.rate, recording.channels, jumps(recording)) == (20, ("a",), [])
    assert (recording.times[0] == moments[0].timestamp()) == dated


def test_an_ambiguous_date_asks_for_its_order(write, read, refusal):
    path = write("time,a\n" + "".join(f"01/02/2024 10:00:{n:02},{n % 7}.5\n" for n in range(30)))
    assert "date_order='day-first'" in refusal(path)
    for order, day in ("day-first", "2024-02-01"), ("month-first", "2024-01-02"):
        assert read(path, date_order=order).times[0] == pd.Timestamp(f"{day} 10:00").timestamp()
    assert read(path, time_column="none", rate=1).channels == ("a",)


def test_an_ambiguous_comma_asks_for_the_decimal_mark(write, read, refusal):
    path = write("a\tb\n1,234\t987\n456\t2,500\n12,000\t3\n")
    assert "decimal=','" in refusal(path, rate=1)
    assert read(path, rate=1, decimal=".").samples[0, 0] == 1234
    assert read(path, rate=1, decimal=",").samples[0, 0] == 1.234


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (amid("0.59,oops,2\n"), "line 32 has 'oops' in column 'Fp1 µV'"),
        (amid("paused,1,2\n"), "line 32 has 'paused'"),
        (amid("0.59,1\n"), "line 32 has 2 cells"),
        (amid("0.59,1,2,3\n"), "line 32 has 4 cells"),
        (HEAD + "about 0,1.5,2.5\n" + "".join(ROWS), "line 2 has 'about 0'"),
        (HEAD, "no rows of numbers"),
        ("Dear diary,\nnothing happened.\n", "no rows of numbers"),
        (CLEAN.encode("utf-16")[:-1], "encoding="),
    ],
    ids=range(8),
)
def test_faults_name_their_line(write, refusal, content, said):
    assert said in refusal(write(content))


def test_a_bad_column_can_be_left_out(write, read):
    assert read(write(amid("0.59,oops,2\n")), channels="Cz").n_samples == 61


def test_a_named_encoding(write, read):
    content = CLEAN.replace("Fp1 µV", "Лоб").encode("cp1251")
    assert read(write(content), encoding="cp1251").channels == ("Лоб", "Cz")


@pytest.mark.parametrize(
    ("line", "rate"),
    [
        ("# Sampling rate: 1.5 kHz", 1500),
        ("fs,256", 256),
        ("% heart rate = 60; FPS = 29,97", 29.97),
    ],
)
def test_a_rate_above_the_table(write, read, line, rate):
    assert read(write(f"{line}\na,b,c\n1.5,2,3\n0.5,1,7\n")).rate == rate


def test_a_channel_on_each_line(write, read):
    lines = [",".join(map(str, channel)) for channel in VALUES.T]
    bare = read(write("\n".join(lines) + "\n"), rate=1)
    assert_array_equal(bare.samples, VALUES)
    assert "--layout" in bare.notes[0]
    named = read(write(f"Fp1,{lines[0]}\nCz,{lines[1]}\n"), rate=1)
    assert named.channels == ("Fp1", "Cz")
    assert_array_equal(named.samples, VALUES)


def test_openbci_version_4_with_a_daisy_board(write, read, jumps, signal):
    values = signal(600, 16)
    head = "%OpenBCI Raw EEG Data\n%Number of channels = 16\n%Sample Rate = 125.0 Hz\n"
    lines = [
        f"{2 * n % 256}, {', '.join(map(str, row))}, 0.1, 0.2, 0.3, "
        f"12:00:{n // 5 * 0.04:06.3f}, {1_557_936_000_000 + n // 5 * 40}\n"
        for n, row in enumerate(values)
    ]
    recording = read(write(head + "".join(lines[:300] + lines[301:])))
    assert (recording.rate, jumps(recording)) == (125, [300])
    assert_array_equal(recording.samples, np.delete(values, 300, axis=0))
