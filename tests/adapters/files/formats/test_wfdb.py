import os

import numpy as np
import pytest

from streamlls import InputError
from streamlls.adapters import read_recordings

wfdb = pytest.importorskip("wfdb")
COUNTS = np.random.default_rng(0).integers(-2000, 2000, (40_001, 2))


def write(folder, length=" 40001"):
    """A record in format 16, written from the format's description."""
    COUNTS.astype("<i2").tofile(folder / "a.dat")
    signals = "a.dat 16 200/mV 16 0 0 0 0 ECG\na.dat 16 10(5)/uV 16 0 0 0 0 EEG\n"
    (folder / "a.hea").write_text(f"a 2 250{length}\n{signals}")


def annotate(folder, *marks, suffix="atr"):
    samples, symbols, notes = zip(*marks, strict=True)
    wfdb.wrann(
        "a", suffix, np.array(samples), list(symbols), aux_note=list(notes), write_dir=str(folder)
    )


@pytest.mark.parametrize(("name", "length"), [("a.hea", " 40001"), ("a.dat", "")])
def test_samples_have_their_gain_baseline_names_and_units(tmp_path, name, length):
    write(tmp_path, length)
    [found] = read_recordings(tmp_path / name)
    assert (found.rate, found.channels, found.units) == (250, ("ECG", "EEG"), ("mV", "uV"))
    np.testing.assert_allclose(found.samples, (COUNTS - [0, 5]) / [200, 10])


def test_rhythms_last_until_the_next_and_beats_are_instants(tmp_path):
    write(tmp_path)
    marks = (0, "+", "(N"), (250, "V", ""), (500, "+", "(VT"), (750, "[", ""), (1000, "]", "")
    annotate(tmp_path, *marks)
    [found] = read_recordings(tmp_path / "a.hea")
    assert [(m.label, m.index, m.duration) for m in found.markers] == [
        ("N", 0, 2),
        ("V", 250, 0),
        ("VT", 500, pytest.approx(158.004)),
        ("bracketed", 750, 1),
    ]


def test_a_cut_record_is_read_as_far_as_it_goes(tmp_path):
    write(tmp_path)
    os.truncate(tmp_path / "a.dat", 4 * 1000 + 2)
    [found] = read_recordings(tmp_path / "a.hea")
    assert len(found.samples) == 1000 and any("cut short" in note for note in found.notes)


def test_faults_are_named(tmp_path):
    write(tmp_path)
    annotate(tmp_path, (0, '"', "## my own heading"), (10, "N", ""))
    [found] = read_recordings(tmp_path / "a.hea")
    assert any("Took no markers from a.atr" in note for note in found.notes)
    os.remove(tmp_path / "a.dat")
    with pytest.raises(InputError, match=r"a\.dat"):
        read_recordings(tmp_path / "a.hea")


def test_a_real_record_in_the_packed_format(data):
    [found] = read_recordings(data / "vfdb" / "419.dat")
    packed = np.fromfile(data / "vfdb" / "419.dat", np.uint8).astype(int).reshape(-1, 3)
    first = packed[:, 0] + 256 * (packed[:, 1] % 16)
    np.testing.assert_allclose(found.samples[:, 0], ((first + 2048) % 4096 - 2048) / 200)
    assert {"N", "VFL"} <= {marker.label for marker in found.markers}
