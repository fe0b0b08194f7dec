"""``--config`` takes every flag, from a file as editors save it."""

import numpy as np
import pytest

from streamlls import read_log
from streamlls.cli import _parser, main
from streamlls.cli._config import apply_config

TEXT = """# Réglages
[input]
time-unit = "ms"
lenient = true
channels = ["b", "é"]
[analysis]
test = "analytic"
output = "x.db"
emit = "jsonl:-"
"""


@pytest.fixture(autouse=True)
def table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = np.c_[4 * np.arange(300), np.random.default_rng(0).normal(size=(300, 2))]
    np.savetxt("x.csv", rows, delimiter=",", header="time,é,b", comments="", encoding="utf-8")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
def test_options_of_reading_and_of_the_other_command(tmp_path, encoding):
    (tmp_path / "lab.toml").write_bytes(TEXT.replace("\n", "\r\n").encode(encoding))
    assert main(["segment", "x.csv", "--config", "lab.toml"]) == 0
    [record] = read_log("x.db")
    assert (record.rate, record.channels, record.settings["test"]) == (250, ("b", "é"), "analytic")


def test_flags_win(tmp_path):
    (tmp_path / "lab.toml").write_text(TEXT + "once = true\nauto = true", "utf-8")
    words = ["run", "lsl:x", "--config", "lab.toml", "-o", "y.db", "--no-auto"]
    apply_config(arguments := _parser("run").parse_args(words))
    assert (arguments.output, arguments.auto, arguments.emit, arguments.once) == (
        "y.db",
        False,
        ["jsonl:-"],
        True,
    )


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (b"time_units = 'ms'", "did you mean 'time_unit'"),
        (b"rate = '250'", "rate in lab.toml must be a number"),
        (b"once = 'no'", "true or false"),
        (b"alpha = 0,05", "decimal point"),
        (b'baseline = "C:\\data\\rest.edf"', "single quotes"),
        (b"rate = 1\n[more]\nrate = 2", "rate twice"),
        (TEXT.encode("cp1252"), "save it as UTF-8"),
    ],
)
def test_mistakes(tmp_path, capsys, content, said):
    (tmp_path / "lab.toml").write_bytes(content)
    assert main(["segment", "x.csv", "--config", "lab.toml"]) == 2
    assert said in capsys.readouterr().err
