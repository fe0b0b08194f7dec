"""The README's three jobs run as it gives them, on the files that the demo leaves."""

import re
import shlex
import shutil
import subprocess
import sys
from http.client import HTTPConnection
from urllib.parse import urlsplit

import pandas as pd
import pytest

from streamlls import offline, read_log
from tests.conftest import ROOT
from tests.harness import PATIENCE, endpoint, until

pytestmark = pytest.mark.slow

README = (ROOT / "README.md").read_text(encoding="utf-8")


def commands(job):
    """Return the arguments of each `streamlls` command in the section on a job."""
    section = README.partition(f"\n### {job}\n")[2].partition("\n##")[0].replace("\\\n", " ")
    return [shlex.split(line) for line in re.findall(r"^streamlls (.*)", section, re.MULTILINE)]


@pytest.fixture(scope="module")
def demo_folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("readme")
    subprocess.run([sys.executable, "-m", "streamlls", "demo"], cwd=folder, check=True)
    return folder / re.search(r"`cd (\S+)`", README)[1]


@pytest.fixture
def seizures(demo_folder, tmp_path):
    """Copy the demo's files to the test's folder; return the fifth rat's seizures, in seconds."""
    shutil.copytree(demo_folder, tmp_path, dirs_exist_ok=True)
    marks = pd.read_csv(tmp_path / "rat5.tsv", sep="\t")
    return list(zip(marks.onset, marks.onset + marks.duration, strict=True))


def test_watch(seizures, stage):
    free = f"zmq:{endpoint()}"  # Another program may have the README's port.
    given = commands("Watch")
    assert len({word for words in given for word in words if word.startswith("zmq:")}) == 1
    replay, run = ([re.sub(r"^zmq:.*", free, word) for word in words] for words in given)
    live = stage.command(*run, "--once", "--json")
    page = urlsplit(until(lambda: re.search(r"http://\S+", live.said), lambda: live.said)[0])

    def page_is_served():
        connection = HTTPConnection(page.netloc, timeout=PATIENCE)
        try:
            connection.request("GET", page.path)
            return connection.getresponse().status == 200
        except ConnectionRefusedError:
            return False
        finally:
            connection.close()

    until(page_is_served, lambda: live.said)
    stage.command(*replay, "--speed", 50).wait()
    live.wait()
    (record,) = read_log(stage.folder / "watch.db")
    entries = [one for one in record.events if one.kind == "state" and one.name == "seizure"]
    start, end = seizures[0]
    assert start == pytest.approx(30, abs=3)
    assert any(start < one.detected_index / record.rate < end for one in entries)


def test_trigger(seizures, command, tmp_path):
    learn, protocol = commands("Trigger")
    command(*learn)
    said = command(*protocol).stdout
    assert len(seizures) == 6 and "6 of 6 episodes found" in said and "2 false alarms" in said
    assert "streamlls run" in said.splitlines()[-1] and protocol[-1] in said.splitlines()[-1]
    assert (tmp_path / "trigger.html").exists()


def test_analyse(seizures, command, tmp_path):
    for words in commands("Analyse"):
        command(*words)
    assert (tmp_path / "rat5.html").exists()
    # The report draws state 1 in light orange.
    bouts = offline.analyze(tmp_path / "rat5.db").bouts().query("state == 1")
    marked = [
        ((bouts.start_time < end) & (bouts.stop_time > start)).any() for start, end in seizures
    ]
    assert sum(marked) == 5
