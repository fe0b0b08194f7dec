"""Runs the walk-throughs as their pages give them, away from the checkout."""

import re
import shlex
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest
from matplotlib.image import imread

from tests.harness import PATIENCE

ROOT = Path(__file__).parents[2]


class Walk:
    """A page, and a folder that holds nothing of the project but a copy of its script."""

    def __init__(self, page, script, folder):
        self.text = (ROOT / "docs" / f"{page}.md").read_text(encoding="utf-8")
        self.script, self.folder = f"examples/{script}.py", folder
        code = "".join(re.findall(r"^```sh\n(.*?)^```", self.text, re.MULTILINE | re.DOTALL))
        self.commands = [shlex.split(line) for line in code.replace("\\\n", " ").splitlines()]
        (folder / "examples").mkdir()
        shutil.copy(ROOT / self.script, folder / self.script)

    def run(self, *words, picture=None):
        """Return what the script prints, once it has drawn its picture."""
        result = self._call(words)
        assert result.returncode == 0 and "Warning" not in result.stderr, result.stderr
        assert imread(self.folder / (picture or f"{Path(self.script).stem}.png")).std() > 0.05
        return result.stdout

    def follow(self, command, picture=None):
        """Run the script as one of the page's commands does."""
        assert command[:2] == ["python", self.script]
        return self.run(*command[2:], picture=picture)

    def refusal(self, *words):
        """Return the script's last words on a mistake."""
        result = self._call(words)
        assert result.returncode == 2 and "Traceback" not in result.stderr, result.stderr
        return result.stderr

    def _call(self, words):
        command = [sys.executable, self.script, *map(str, words)]
        return subprocess.run(command, cwd=self.folder, capture_output=True, text=True)


@pytest.fixture
def walk(request, tmp_path):
    """The walk-through that the test's module names as WALK."""
    return Walk(*request.module.WALK, tmp_path)


@contextmanager
def listening(scheme, name):
    import pylsl

    assert scheme == "lsl"
    inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", name, timeout=PATIENCE)[0])
    inlet.open_stream(PATIENCE)
    try:
        yield
    finally:
        inlet.close_stream()


@pytest.fixture
def go_live(stage):
    """Replay a file as the LSL stream of a page's `streamlls run`, and run that to its end.

    Somebody listens to its sink, since a trigger that nobody gets has failed.
    """

    def run(command, *replayed):
        assert command[:2] == ["streamlls", "run"]
        # The replay is faster than real time, so nothing may count as late.
        live = stage.command(*command[1:], "--once", "--max-lag", 600)
        sink = command[command.index("--emit") + 1].partition("?")[0]
        with listening(*sink.split(":", 1)):
            stage.command("replay", *replayed, "--to", command[2], "--speed", 20).wait()
            live.wait()

    return run
