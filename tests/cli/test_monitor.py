import json
import socket
import subprocess
import sys
import threading
import webbrowser
from contextlib import closing
from http.client import HTTPConnection
from subprocess import PIPE
from urllib.parse import urlsplit

import psutil
import pytest

from streamlls.adapters._monitor import server
from streamlls.cli import main
from streamlls.cli._commands.monitor import start_monitor
from tests.consoles import OWN_GROUP, WINDOWS
from tests.harness import send_signal
from tests.logged import Script, until

pytest.importorskip("bokeh")


@pytest.fixture
def log(tmp_path):
    with Script(tmp_path / "run.db") as script:
        script.start().end()
    return script.path


def get(url, path="/frame", **headers):
    with closing(HTTPConnection(urlsplit(url).netloc, timeout=120)) as connection:
        connection.request("GET", path, headers=headers)
        answer = connection.getresponse()
        return answer.status, answer.read()


def headline(url):
    return json.loads(get(url)[1])["tiles"]["stream"][1]


def gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["SIGINT", "SIGTERM"])
def test_the_command_serves_this_machine_only_and_leaves_the_log_as_it_was(log, ending):
    before = log.read_bytes()
    words = [sys.executable, "-m", "streamlls", "monitor", log, "--port", "0"]
    with subprocess.Popen(
        words, stdout=PIPE, stderr=PIPE, text=True, creationflags=OWN_GROUP
    ) as process:
        try:
            url = process.stderr.readline().split()[1]
            assert headline(url) == "Ended"
            sockets = psutil.Process(process.pid).net_connections()
            if WINDOWS:  # Wine hides a socket's owner, and in a venv the owner is a child process.
                port = urlsplit(url).port
                sockets = [each for each in psutil.net_connections() if port in each.laddr]
            assert {each.laddr.ip for each in sockets} == {"127.0.0.1"}
            assert get(url, Host="localhost:9000")[0] == 200  # As through a tunnel.
            assert get(url, Host="elsewhere.invalid")[0] == 403
            assert get(url, "/run.db")[0] == 404 and get(url, "/frame?span=x")[0] == 400
        finally:
            send_signal(process, ending)
        assert process.communicate() == ("", "") and process.returncode == 0
    assert log.read_bytes() == before and list(log.parent.iterdir()) == [log]


def test_mistakes_get_a_remedy(command, log, tmp_path):
    assert "--wait" in command("monitor", "absent.db", status=2).stderr
    (tmp_path / "table.csv").write_text("a,b\n1,2\n" * 50)
    assert "not a streamlls log" in command("monitor", "table.csv", status=2).stderr
    assert "0 to 65,535" in command("monitor", log, "--port", 70_000, status=2).stderr
    with socket.create_server(("127.0.0.1", 0)) as taken:
        result = command("monitor", log, "--port", taken.getsockname()[1], status=2)
    assert "choose another --host or --port" in result.stderr


def test_the_default_port_gives_way_if_it_is_taken(monkeypatch):
    with server.Server("127.0.0.1", 0) as first:
        monkeypatch.setattr(server, "PORT", urlsplit(first.url).port)
        with server.Server("127.0.0.1", None) as second:
            assert second.url != first.url
    with server.Server("127.0.0.1", None) as third:
        assert third.url == first.url


@pytest.mark.parametrize(
    ("terminal", "flags", "opens"), [(True, [], 1), (True, ["--no-browser"], 0), (False, [], 0)]
)
def test_a_browser_opens_only_from_a_terminal(log, monkeypatch, terminal, flags, opens):
    opened, threads = [], set(threading.enumerate())
    monkeypatch.setenv("DISPLAY", "none")
    monkeypatch.setattr(webbrowser, "open", opened.append)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    monkeypatch.setattr(server.Server, "show", lambda *_: None)
    assert main(["monitor", str(log), "--port", "0", *flags]) == 0
    until(lambda: set(threading.enumerate()) <= threads)
    assert len(opened) == opens


@pytest.mark.slow
def test_start_monitor_waits_for_the_log_at_low_priority_and_then_ends(tmp_path, capfd):
    me = psutil.Process()
    others = set(me.children())
    with start_monitor(str(tmp_path / "later.db")):
        (child,) = set(me.children()) - others
        printed = capfd.readouterr()
        url = printed.err.split()[1]
        assert printed.out == "" and headline(url) == "Waiting"
        low = psutil.BELOW_NORMAL_PRIORITY_CLASS if WINDOWS else min(19, me.nice() + 10)
        assert child.nice() == low
        with Script(tmp_path / "later.db") as log:
            log.start().end()
        assert headline(url) == "Ended"
    assert gone(child) and capfd.readouterr() == ("", "")


@pytest.mark.slow
def test_the_monitor_ends_when_its_parent_is_killed(log):
    program = (
        "import sys; from streamlls.cli._commands.monitor import start_monitor\n"
        "with start_monitor(sys.argv[1]): input()"
    )
    words = [sys.executable, "-c", program, log]
    with subprocess.Popen(words, stdin=PIPE, stderr=PIPE, text=True) as parent:
        try:
            assert headline(parent.stderr.readline().split()[1]) == "Ended"
            (child,) = psutil.Process(parent.pid).children()
        finally:
            parent.kill()
    until(lambda: gone(child), 20)
