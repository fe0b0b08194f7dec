"""Every real recording goes through inspect, the command that it advises, and analyze."""

import shlex

import numpy as np
import pytest

from benchmarks._recordings import RECORDINGS
from benchmarks.advice import at_minimum
from streamlls import offline, read_log
from streamlls.cli import main
from tests.signals import assert_tiled

# Too short for any test; and sets of many like files, which the benchmark goes through.
UNUSED = (
    "eeglab/*.set",
    "xdf/*.xdf",
    "tssb/[A-Z]*.txt",
    "utsa/[A-Z]*.txt",
    "rijke_tube/steady.npz",
)
USABLE = {name: flags for name, flags in RECORDINGS.items() if name not in UNUSED}
USABLE |= {"eeglab/*2021.set": "", "xdf/clock_resets.xdf": ""}


@pytest.mark.parametrize("pattern", USABLE)
def test_usable_recordings(pattern, data, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["inspect", str(min(data.glob(pattern))), *USABLE[pattern].split()]) == 0
    words = shlex.split(capsys.readouterr().out.strip().splitlines()[-1])[1:]
    assert main([*words, "--test", "analytic"]) == 0
    assert at_minimum(words[-1])[1] < 0.5
    for record in read_log(words[-1]):
        assert_tiled(record.events, record.n_samples)
        assert any(part.model for part in record.segments)
    if sum(record.n_samples for record in read_log(words[-1])) < 60_000:
        assert main(["analyze", words[-1], "-o", "report.html"]) == 0
        assert (tmp_path / "report.html").stat().st_size > 50_000


def test_the_roaming_worm_has_four_real_clusters(data, tmp_path):
    file, log = next(data.glob("worm_fnn/*.gz")), str(tmp_path / "x.db")
    assert main(["segment", str(file), "--rate", "16", "--auto", "-o", log]) == 0
    labels = offline.analyze(log, clusters=4).tree.cut(4)
    assert np.bincount(labels[labels >= 0]).max() < 0.8 * len(labels)


@pytest.mark.parametrize("pattern", ["edf_bdf/*Hypnogram.edf", "*/reference.json"])
@pytest.mark.parametrize("name", ["inspect", "segment"])
def test_files_without_a_series_say_so(name, pattern, data, capsys):
    (file,) = data.glob(pattern)
    assert main([name, str(file)]) == 2
    assert file.name in capsys.readouterr().err
