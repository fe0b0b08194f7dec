"""``streamlls control`` and the monitor's commands reach a real run, and only from its owner."""

import json
import os
import re
import socket
import time
from contextlib import closing
from http.client import HTTPConnection
from urllib.parse import urlsplit

import pytest

from streamlls import read_log
from streamlls._base.system import typed
from streamlls.adapters import Sender
from tests.consoles import WINDOWS
from tests.harness import PATIENCE, endpoint, until
from tests.signals import steady


@pytest.fixture
def started(stage):
    """Start a run with these flags, and return it once it has logged some samples."""
    with Sender(source := f"zmq:{endpoint()}", rate=100.0) as sender:

        def start(*words):
            run = stage.run(source, "--test", "analytic", *words)
            run.expect("waiting")
            until(lambda: sender.send(steady(50)) or time.sleep(0.1) or run.of("connected"))
            return run

        yield start


def commands(stage):
    return [one.text or one.action for r in read_log(stage.folder / "log.db") for one in r.commands]


def test_a_command_is_in_the_log_when_it_is_answered(started, stage, command):
    run = started("--paused")
    assert "ARMED" in command("control", "log.db", "arm").stdout
    command("control", "log.db", "note", "lights", "off ☾")
    assert "a note needs its text" in command("control", "log.db", "note", status=2).stderr
    assert "at most 2,000" in command("control", "log.db", "note", "x" * 2001, status=2).stderr
    assert "PAUSED" in command("control", "log.db", "pause").stdout
    run.close()
    assert commands(stage) == ["pause", "arm", "lights off ☾", "pause"]
    assert "no live run" in command("control", "log.db", "arm", status=2).stderr
    assert "add -o LOG" in command("run", "zmq:ipc://x", "--paused", status=2).stderr
    command("export", "log.db", "-o", "a.tsv")
    assert re.search("\tcommand\t.*\tlights off ☾", (stage.folder / "a.tsv").read_text("utf-8"))


def test_only_the_owner_can_give_one_and_a_late_arming_is_void(started, stage, command):
    run = started("--paused")
    place = stage.folder / "log.db-control"
    _, port, secret = json.loads(place.read_text())
    assert WINDOWS or place.stat().st_mode & 0o777 == 0o600

    def ask(message):
        with socket.create_connection(("127.0.0.1", port), PATIENCE) as run:
            run.sendall(json.dumps(message).encode() + b"\n")
            return run.recv(999)

    assert ask(["0" * 32, "arm", "", time.time()]) == ask({"a": 1}) == ask([1, 2, 3, 4]) == b""
    assert b"too slow" in ask([secret, "arm", "", time.time() - 60])
    if not WINDOWS and os.geteuid() == 0:
        os.chown(place, 12345, -1)
        assert "another user's" in command("control", "log.db", "arm", status=2).stderr
    command("control", "absent.db", "arm", status=2)
    run.close()  # Only an answered command is sure to be in the log while the run lasts.
    assert commands(stage) == ["pause"]


def test_the_monitor_takes_commands_only_with_its_secret_and_from_its_own_page(started, stage):
    pytest.importorskip("bokeh")
    run = started("--monitor")
    url = urlsplit(until(lambda: re.search(r"Monitor: (\S+)", run.said))[1])

    def ask(path, body=None, **headers):
        with closing(HTTPConnection(url.netloc, timeout=PATIENCE)) as connection:
            connection.request("GET" if body is None else "POST", path, body, headers)
            answer = connection.getresponse()
            return answer.status, json.loads(answer.read())

    pause, right, wrong = '{"action": "pause"}', f"{url.path}command", f"/{'0' * 32}/"
    assert [ask(f"{at}frame")[1]["controls"] for at in (url.path, "/", wrong)] == [1, 0, 0]
    refused = [
        ask("/command", pause),
        ask(f"{wrong}command", pause),
        ask(right, pause, Origin="http://127.0.0.1:1"),
        ask(right, pause, Origin="null"),
        ask(right, pause, **{"Sec-Fetch-Site": "cross-site"}),
        ask(right, pause, Host="elsewhere.invalid", Origin="http://elsewhere.invalid"),
    ]
    assert [status for status, _ in refused] == [403] * 6
    assert [ask(right, body)[0] for body in ("[", "[]", '{"action": "stop"}')] == [400, 400, 409]
    assert ask(right, pause, Origin=f"http://{url.netloc}")[1]["done"]
    assert commands(stage) == ["pause"]


def test_resume_takes_the_flags_from_the_log_and_adds_to_its_files(started, stage, command):
    sink = "jsonl:a.jsonl?kinds=status"
    started("--notch", 20, "--channels", "0,1", "--emit", sink).stop()
    run = started("--resume", "--notch", 30)
    run.stop()
    assert f"from the log: {typed(['--channels', '0,1', '--emit', sink])}" in run.said
    assert "DIFFER from the log's: notch" in run.expect("resuming")["message"]
    assert [len(one.channels) for one in read_log(stage.folder / "log.db")] == [2, 2]
    assert (stage.folder / "a.jsonl").read_text().count('"state": "connected"') == 2
    for words, flags in (("no log at", ("-o", "b.db")), ("name it with -o", ())):
        assert words in command("run", "zmq:ipc://x", "--resume", *flags, status=2).stderr
