"""Every real recording goes through inspect, the command that it advises, and analyze."""

import shlex

import pytest

from streamlls import read_log
from streamlls.cli import main
from tests.signals import assert_tiled

# A glob for each file, with the flags that only its owner can know.
USABLE = {
    "beedance/*-1.mat": "--rate 30",
    "beedance/*-2.mat": "--rate 30",
    "beedance/*-3.mat": "--rate 30",
    "brainvision/*.vhdr": "",
    "costa2019/Sample_tseries.h5": "--key */*/tseries --rate 20",
    "costa2019/worm_tseries.h5": "--key */tseries",
    "deeplabcut/*.csv": "--rate 60",
    "deeplabcut/*.h5": "--rate 30",
    "edf_bdf/MB0400FU.EDF": "",
    "edf_bdf/*.bdf": "",
    "edf_bdf/test_*.edf": "",
    "eeg_eye_state/*.csv": "--rate 128",
    "kato2015/*.npz": "--rate 2.9",
    "matlab/*.mat": "",
    "muse/*.csv": "",
    "nwb/datatypes.nwb": "--key */*/spatial_series_2D",
    "nwb/m3v1*.nwb": "",
    "openbci/*2016*.txt": "",
    "openbci/*v6*.txt": "",
    "propofol_eeg/*.mat": "",
    "seizure_eeg/*.npy": "--rate 100",
    "sleap/*.h5": "--rate 30",
    "worm_schafer/*.mat": "--key *eigenProjection",
    "xdf/clock_resets.xdf": "",
    "zebrafish_tectum/*.mat": "--rate 2.2",
}


@pytest.mark.parametrize("pattern", USABLE)
def test_usable_recordings(pattern, data, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (file,) = data.glob(pattern)
    assert main(["inspect", str(file), *USABLE[pattern].split()]) == 0
    words = shlex.split(capsys.readouterr().out.strip().splitlines()[-1])[1:]
    assert main([*words, "--test", "analytic"]) == 0
    for record in read_log(words[-1]):
        assert_tiled(record.events, record.n_samples)
        assert any(part.model for part in record.segments)
    assert main(["analyze", words[-1], "-o", "report.html"]) == 0
    assert (tmp_path / "report.html").stat().st_size > 50_000


@pytest.mark.parametrize(
    "pattern", ["edf_bdf/*Hypnogram.edf", "nwb/A8604*.nwb", "*/reference.json"]
)
@pytest.mark.parametrize("name", ["inspect", "segment"])
def test_files_without_a_series_say_so(name, pattern, data, capsys):
    (file,) = data.glob(pattern)
    assert main([name, str(file)]) == 2
    assert file.name in capsys.readouterr().err
