"""What differs on Windows. Most of it is simulated, so that it is tested on every system."""

import errno
import io
import os
import sqlite3
import subprocess
import sys
import uuid
from pathlib import Path, PureWindowsPath

import numpy as np
import psutil
import pytest

from streamlls import InputError, read_log
from streamlls._base import system
from streamlls.adapters import open_sink
from streamlls.cli import main
from tests import consoles
from tests.conftest import ROOT
from tests.harness import PATIENCE, endpoint
from tests.recordings import processed, recording
from tests.signals import steady

posix = pytest.mark.skipif(sys.platform == "win32", reason="it is simulated with POSIX's means")
ANALYTIC = ["--rate", "100", "--test", "analytic"]
# Runs before a command. SIGUSR2 stands for Ctrl-Break, and SIGUSR1 for a closing
# console: Windows calls the handlers in a new thread, and ends the process when they return.
CONSOLE = """
import ctypes, os, signal, threading, types
from streamlls._base import system
system.is_windows, signal.SIGBREAK, handlers = lambda: True, signal.SIGUSR2, []
ctypes.WINFUNCTYPE = ctypes.CFUNCTYPE
kernel = types.SimpleNamespace(SetConsoleCtrlHandler=lambda call, add: handlers.append(call))
ctypes.windll = types.SimpleNamespace(kernel32=kernel)
close = lambda: os._exit(0 if any(handler(2) for handler in handlers) else 9)
signal.signal(signal.SIGUSR1, lambda *_: threading.Thread(target=close).start())
"""
# There, loading a library waits for whichever thread is reading standard input.
DEADLOCK = """
import os, runpy, sys, time
reading, read = [], os.read
os.read = lambda fd, n: reading.append(fd) or read(fd, n)
class Loader:
    def find_spec(self, name, *_):
        if name == "numpy" and (time.sleep(0.3) or reading):
            os._exit(7)
sys.meta_path.insert(0, Loader())
runpy.run_module("streamlls.adapters._monitor", run_name="__main__")
"""


@pytest.fixture
def windows(monkeypatch, tmp_path):
    monkeypatch.setattr(system, "is_windows", lambda: True)
    monkeypatch.chdir(tmp_path)
    for name in ("a b.csv", "c.csv"):
        np.savetxt(
            name, steady(300, 2), delimiter=",", header="脳波,Δ", comments="", encoding="utf-8"
        )


@pytest.mark.slow
def test_the_monitor_loads_numpy_before_it_reads_its_input(tmp_path):
    pytest.importorskip("bokeh")
    words = [sys.executable, "-c", DEADLOCK, tmp_path / "a.db"]
    assert subprocess.run(words, input=b"", timeout=PATIENCE).returncode == 0


def test_a_stream_of_int64_is_read(stage, monkeypatch):
    pylsl = pytest.importorskip("pylsl", exc_type=(ImportError, RuntimeError))

    def absent(*_):
        raise NotImplementedError("int64 support isn't enabled on your platform")

    for table in ("fmt2pull_chunk", "fmt2pull_sample"):
        pulls = list(getattr(pylsl.inlet, table))
        pulls[pylsl.cf_int64] = absent
        monkeypatch.setattr(pylsl.inlet, table, pulls)
    name = uuid.uuid4().hex
    reader = stage.reader(f"lsl:{name}")
    stage.peer()(f"outlet({name!r}, form='int64'), push([[2**40, -3]])")
    assert reader.samples(1).tolist() == [[2**40, -3]]


@posix
@pytest.mark.parametrize("event", ["SIGUSR1", "SIGUSR2"], ids=["console closed", "Ctrl-Break"])
def test_a_run_is_stopped_in_order(stage, event):
    (stage.folder / "sitecustomize.py").write_text(CONSOLE)
    where, path = endpoint(), [str(stage.folder), os.environ.get("PYTHONPATH", "")]
    env = {**os.environ, "PYTHONPATH": os.pathsep.join(path)}
    run = stage.run(f"zmq:{where}", "--test", "analytic", env=env)
    stage.peer()(f"publish({where!r}), flow()")
    run.expect("segment")
    run.stop(event)
    assert read_log(stage.folder / "log.db")[0].complete


@pytest.mark.skipif(not consoles.WINE, reason="only under Wine can a test close a console")
def test_a_run_completes_its_log_when_its_console_closes(stage):
    run = stage.run(f"zmq:{(where := endpoint())}", "--test", "analytic")
    stage.peer()(f"publish({where!r}), flow()")
    run.expect("segment")
    consoles.send(run.process, consoles.CLOSE)
    run.process.wait()
    assert read_log(stage.folder / "log.db")[0].complete


def test_a_com_port_has_one_name_and_is_not_opened_to_find_it(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(system, "is_windows", lambda: True)
        patch.delattr(os, "stat")
        names = {system.port_name(name) for name in ("COM12", "com12", r"\\.\COM12", "//./com12")}
    assert names == {"COM12"}


@pytest.mark.skipif(not consoles.WINDOWS, reason="only Windows has COM ports")
def test_a_com_port_that_a_run_waits_for_is_refused_until_that_run_dies(stage):
    run = stage.run(f"zmq:{endpoint()}", "--test", "analytic", "--emit", "serial:COM249")
    run.expect("waiting")
    for name in ("com249", r"\\.\COM249"):
        with pytest.raises(InputError, match="another run is sending to COM249"):
            open_sink(f"serial:{name}")
    run.close()
    open_sink("serial:COM249").close()


def test_two_who_ask_about_a_claim_do_not_take_each_other_for_a_run(tmp_path):
    (lock := tmp_path / "lock").touch()
    with open(lock) as first, open(lock) as second, open(lock) as run:
        assert system.try_lock(first.fileno(), shared=True)
        assert system.try_lock(second.fileno(), shared=True)
        assert not system.try_lock(run.fileno())


@pytest.mark.skipif(not consoles.WINDOWS, reason="elsewhere a container may allow less")
def test_the_memory_is_the_machines():
    assert system.memory() == psutil.virtual_memory().total


def test_output_in_cp1252_escapes_other_letters(windows, monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True))
    assert main(["inspect", "c.csv", "--rate", "100"]) == 0
    assert rb"\u8133\u6ce2" in sys.stdout.buffer.getvalue()


def test_a_closed_pipe_is_no_mistake_of_the_users(windows, monkeypatch, capsys):
    class Closed(io.FileIO):
        def write(self, data):
            raise OSError(errno.EINVAL, "Invalid argument")

    closed = io.TextIOWrapper(Closed("out", "w"), write_through=True)
    monkeypatch.setattr(sys, "stdout", closed)
    assert main(["inspect", "c.csv", "--rate", "100"]) == 1
    assert main(["segment", "c.csv", *ANALYTIC, "--json"]) == 1
    assert "Invalid" not in capsys.readouterr().err


def test_wildcards_are_expanded_and_single_quotes_taken_off(windows):
    assert main(["segment", "*.csv", *ANALYTIC, "--channels", "'!Δ'", "-o", "'a.db'"]) == 0
    assert [record.channels for record in read_log("a.db")] == [("脳波",)] * 2


def test_suggested_commands_have_quotes_that_cmd_knows(windows, capsys):
    assert main(["inspect", "a b.csv", "--rate", "100"]) == 0
    assert 'segment "a b.csv"' in capsys.readouterr().out
    words = ["lsl:a?b=1&c=2", "C:\\my data\\", "!x,y", "plain"]
    assert system.typed(words) == r'"lsl:a?b=1&c=2" "C:\my data\\" "!x,y" plain'


def test_a_forbidden_folder_is_not_called_a_full_disk(windows, monkeypatch, tmp_path):
    def refuse(*_, **__):
        raise PermissionError(errno.EACCES, "Access is denied")

    monkeypatch.setattr(os, "access", lambda *_: True)
    monkeypatch.setattr(Path, "touch", refuse)
    with pytest.raises(InputError, match="read-only"):
        processed(recording(steady(50)), tmp_path / "a.db")


def test_a_file_that_another_program_holds_is_waited_for_or_named(windows, monkeypatch, capsys):
    processed(recording(steady(200)), "a.db")
    replace, refusals = Path.replace, [3]

    def held(path, target):
        refusals[0] -= 1
        if refusals[0] >= 0:
            raise PermissionError(errno.EACCES, "Access is denied")
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", held)
    assert main(["export", "a.db", "-o", "out.csv"]) == 0
    refusals[0] = 10**9
    assert main(["export", "a.db", "-o", "out.csv", "--overwrite"]) == 2
    assert "another program has it open" in capsys.readouterr().err


@posix
def test_a_log_on_a_network_share_has_an_address_that_sqlite_takes(tmp_path):
    processed(recording(steady(50)), tmp_path / "a.db")
    share = PureWindowsPath(f"/{tmp_path}/a.db")  # To POSIX, //tmp/x is /tmp/x.
    with pytest.raises(sqlite3.OperationalError, match="authority"):
        sqlite3.connect(share.as_uri(), uri=True)
    connection = sqlite3.connect(f"{system.sqlite_uri(share)}?mode=ro", uri=True)
    assert connection.execute("SELECT count(*) FROM recordings").fetchone() == (1,)
    connection.close()


@posix
@pytest.mark.slow
def test_the_tests_are_collected_without_the_modules_of_unix():
    absent = "sys.modules.update(dict.fromkeys(['pty', 'resource', 'fcntl', 'termios']))"
    # These libraries choose by the platform's name, which cannot be pretended.
    code = f"import locket, psutil, pytest, sys; {absent}; sys.exit(pytest.main(['--co', '-q']))"
    done = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-2000:]
