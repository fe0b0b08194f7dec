"""A new alarm, as a folder and one line in a copy of the package, works through the commands."""

import json
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from tests.conftest import ROOT
from tests.signals import steady

MONITOR = """
import json, pathlib
from streamlls.adapters._monitor import frames, page
frame = frames.Frames(pathlib.Path("out.db")).make(None, 0)
print(json.dumps([frame["tiles"], frame["events"], frame["columns"]["changes"]]))
print(page.files()["/"][1].decode())
"""


@pytest.fixture(scope="module")
def extended(tmp_path_factory):
    copy = tmp_path_factory.mktemp("extended")
    for folder in ("streamlls", "adapters", "offline"):
        shutil.copytree(ROOT / folder, copy / folder)
    shutil.copy(ROOT / "pyproject.toml", copy)
    detectors = copy / "streamlls" / "_detectors"
    shutil.copytree(Path(__file__).with_name("level"), detectors / "level")
    registry = (detectors / "registry.py").read_text()
    line = '    _plugin("instability"),\n'
    (detectors / "registry.py").write_text(registry.replace(line, line + '    _plugin("level"),\n'))
    return copy


def test_a_new_alarm_goes_everywhere(extended, command, tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(extended))
    command = partial(command, apart=True)
    samples = steady(1500, 2)
    samples[1200, 1] = 500.0
    np.save(tmp_path / "in.npy", samples)
    (tmp_path / "lab.toml").write_text("level = 100\ntest = 'analytic'")
    assert "fire above this value" in command("run", "--help-all").stdout

    words = "segment", "in.npy", "--rate", 100, "--json"
    result = command(*words, "--config", "lab.toml", "-o", "out.db")
    (event,) = [e for e in map(json.loads, result.stdout.splitlines()) if e["kind"] == "crossing"]
    assert (event["index"], event["channel"]) == (1200, "ch1")
    assert "crossing: from sample 1200 (12.000 s), found at 1200; ch1 passed" in result.stderr
    assert "events: 1 crossing" in result.stderr
    assert "crossing" not in command(*words, "--test", "analytic").stdout

    command("analyze", "out.db", "--align", "crossing", "-o", "report.html")
    assert "began at 12.000 s; ch1 passed its level" in (tmp_path / "report.html").read_text(
        "utf-8"
    )
    command("export", "out.db", "-o", "events.tsv")
    assert "12.0\t0.0\tcrossing\t1200" in (tmp_path / "events.tsv").read_text()

    shown = subprocess.check_output([sys.executable, "-c", MONITOR], cwd=tmp_path, text=True)
    tiles, listed, drawn = json.loads(shown.splitlines()[0])
    assert tiles["level"] == ["warn", "Crossing", "at 0:12"]
    assert "ch1 passed its level" in [row["text"] for row in listed]
    assert drawn == {"onset": [12.0], "x": [12.0]}
    assert '<section id="tile-level"><h2>Level alarm</h2>' in shown
