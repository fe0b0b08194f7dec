"""Columns and rows that are not what they seem."""

import numpy as np
import pandas as pd
import pytest

from streamlls.adapters import read_recordings

ROWS = np.arange(2000)


@pytest.fixture
def table(tmp_path, signal):
    """Write two channels at 100 Hz with further columns, and return the path."""

    def table(**more):
        frame = pd.DataFrame({"time": ROWS / 100} | dict(zip("ab", signal(2000).T, strict=False)))
        frame.assign(**more).to_csv(tmp_path / "x.csv", index=False)
        return tmp_path / "x.csv"

    return table


def test_a_crank_a_maze_and_a_stimulus_that_starts_late_are_signals(table, read, jumps):
    late = np.where(ROWS < 600, 0, np.sin(ROWS))
    recording = read(table(crank=4 * ROWS % 360, track=ROWS // 500, Stimulus=late))
    assert recording.channels == ("a", "b", "crank", "track", "Stimulus")
    assert not jumps(recording) and not recording.markers


def test_a_trigger_that_went_through_a_converter_gives_one_marker_a_pulse(table, read, signal):
    pulses = 5 * (ROWS % 200 < 20) + (0.004 * signal(2000)[:, 2]).round(2)
    markers = read(table(Trigger=pulses)).markers
    assert [(m.label, m.index) for m in markers] == [("5", row) for row in ROWS[::200]]


@pytest.mark.parametrize("name", ["Comment", "Message", "Label"])
def test_a_row_of_text_is_a_marker(table, read, name):
    path = table(**{name: ""})
    lines = path.read_text().splitlines()
    path.write_text("\n".join([*lines[:101], "0.996,,,drug on", *lines[101:], ""]))
    recording = read(path)
    assert (recording.rate, recording.n_samples) == (100, 2000)
    assert [(marker.label, marker.index) for marker in recording.markers] == [("drug on", 100)]


@pytest.mark.parametrize("name", ["eye_id", "LedState"])
def test_rows_that_take_turns_are_parted(table, signal, name):
    first, second = read_recordings(table(**{name: 1 + ROWS % 2}))
    assert (first.rate, second.name) == (50, f"{name}=2")
    np.testing.assert_array_equal(second.samples, signal(2000)[1::2, :2])


@pytest.mark.parametrize("rate", [30, 50, 60])
def test_stamps_from_the_clock_of_windows(table, read, jumps, rate):
    recording = read(table(time=np.floor(ROWS / rate * 64) / 64))
    assert recording.rate == pytest.approx(rate, rel=1e-3) and not jumps(recording)


@pytest.mark.parametrize("units", ["s,N,N.mm", "s,mmHg,degC", "s,kPa,furlongs"])
def test_a_row_of_units_gives_no_names(table, read, units):
    names, rest = (path := table()).read_text().split("\n", 1)
    path.write_text(f"{names}\n{units}\n{rest}")
    recording = read(path)
    assert (recording.channels, recording.units) == (("a", "b"), tuple(units.split(",")[1:]))
