import json
import subprocess
import sys

import numpy as np
import pytest

from streamlls import offline, read_log
from tests.signals import changing, of_kind, steady


def strict(line):
    return json.loads(line, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


def test_the_worms(command, data, worms, tmp_path):
    file = data / "costa2019" / "worm_tseries.h5"
    result = command("segment", file, "--key", "*/tseries", "--rate", 10, "-o", "worms.db")
    assert result.stdout == ""
    assert "12 recordings, 2,400 samples" in result.stderr
    assert "median window 13 samples (1.3 s)" in result.stderr
    for record, worm in zip(read_log(tmp_path / "worms.db"), worms, strict=True):
        assert record.segments == offline.segment(worm, 10.0, recheck=False)


def test_json_has_every_event_and_nothing_else(command, tmp_path):
    x = changing(1500, 400, modulus=(1.02, 0.9))
    x[50] = np.inf
    np.save(tmp_path / "x.npy", x)
    flags = ["--rate", 250, "--baseline", 4, "--growth-rate", -0.5, "--json", "-o", "x.db"]
    result = command("segment", "x.npy", *flags)
    lines = [strict(line) for line in result.stdout.splitlines()]
    assert lines == [event.to_dict() for event in read_log(tmp_path / "x.db")[0].events]
    assert {line["kind"] for line in lines} >= {"break", "segment", "gap", "change", "unstable"}
    model = next(line["model"] for line in lines if line["kind"] == "segment")
    assert np.shape(model["coupling"]) == (4, 4)
    assert "baseline too short" in result.stderr


def test_it_says_that_no_regime_is_sought_between_files(command, tmp_path):
    for name in "ab":
        np.save(tmp_path / f"{name}.npy", steady(300))
    flags = ["--rate", 250, "--test", "analytic", "--regimes", "--json"]
    assert "from one to the next" in command("segment", "a.npy", "b.npy", *flags).stderr
    assert "from one to the next" not in command("segment", "a.npy", *flags).stderr


def test_a_config_file_has_the_flags_names_and_flags_win(command, tmp_path):
    np.save(tmp_path / "x.npy", steady(300))
    (tmp_path / "lab.toml").write_text(
        'rate = 250\ntest = "analytic"\nmin-window = 20\nalpha = 0.1\nbandpass = [1, 40]\n'
        'channels = "0-2"\nearly_stop = false\n'
    )
    command("segment", "x.npy", "--config", "lab.toml", "--alpha", 0.2, "-o", "x.db")
    (record,) = read_log(tmp_path / "x.db")
    wanted = {"test": "analytic", "min_window": 20, "alpha": 0.2, "bandpass": [1, 40]}
    assert record.settings | wanted | {"early_stop": False} == record.settings
    assert (record.rate, len(record.channels)) == (250, 3)


def test_a_baseline_comes_from_a_file_or_a_log(command, tmp_path):
    np.save(tmp_path / "before.npy", np.random.default_rng(0).standard_t(4, (3000, 4)))
    np.save(tmp_path / "x.npy", changing(600, 200))
    flags = ["--rate", 100, "--test", "analytic", "--channels", "1-3"]
    command("segment", "before.npy", *flags, "-o", "before.db")
    thresholds = set()
    for baseline in ("before.npy", "before.db"):
        command("segment", "x.npy", *flags, "--baseline", baseline, "-o", "x.db", "--overwrite")
        (change,) = of_kind(read_log(tmp_path / "x.db")[0].events, "change")
        thresholds.add(change.threshold)
    assert len(thresholds) == 1
    assert thresholds.pop() > 6


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["absent.npy", "--rate", 1], "absent.npy"),
        (["x.npy"], "--rate"),
        (["x.npy", "--rate", 1, "-o", "kept.db"], "--overwrite"),
        (["x.npy", "--rate", 1, "-o", "x.npy", "--overwrite"], "its own input"),
        (["x.npy", "--rate", 1, "-o", "no/such/folder.db"], "absent or read-only"),
        (["x.npy", "--rate", 1, "--min-window", 6, "-o", "new.db"], "use 10 or more"),
        (["x.npy", "--rate", 1, "--alpha", 1e-6], "cannot resolve"),
        (["x.npy", "--rate", 1, "--alpha", "small"], "invalid float"),
        (["x.npy", "--rate", 1, "--notch", "50;60"], "list of numbers"),
        (["x.npy", "--rate", 1, "--config", "typo.toml"], "did you mean 'alpha'"),
        (["x.npy", "--rate", 1, "--config", "types.toml"], "min_window must be"),
        (["x.npy", "--rate", 1, "--config", "x.npy"], "not a TOML file"),
    ],
)
def test_a_mistake_gets_two_lines_and_harms_nothing(words, cause, command, tmp_path):
    np.save(tmp_path / "x.npy", steady(100))
    (tmp_path / "kept.db").write_text("precious")
    (tmp_path / "typo.toml").write_text("alfa = 0.1")
    (tmp_path / "types.toml").write_text('min_window = "ten"')
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    result = command("segment", *words, status=2)
    assert cause in result.stderr
    assert len(result.stderr.splitlines()) <= 2
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.slow
@pytest.mark.parametrize("name", ["", "segment", "run", "inspect", "analyze", "export", "demo"])
def test_help_imports_nothing_heavy(name):
    words = [sys.executable, "-X", "importtime", "-m", "streamlls", *name.split(), "--help"]
    result = subprocess.run(words, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in result.stderr.splitlines()}
    assert "usage: streamlls" in result.stdout
    assert "argparse" in imported
    assert not imported & {"numpy", "numba", "scipy", "pandas", "matplotlib", "river"}
