"""Second processes for the tests of live streams, and ways to wait for what they cause."""

import json
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import psutil
import pytest

from streamlls import Chunk, Status, StreamInfo
from streamlls.adapters import open_source
from tests import consoles

PATIENCE = 90  # A cold cache on a busy machine.


def endpoint():
    """A free loopback endpoint whose next port is free too."""
    while True:
        # Below the range of outgoing connections, which could otherwise take the port meanwhile.
        port = 20000 + int.from_bytes(os.urandom(2)) % 10000
        try:
            with (
                socket.create_server(("127.0.0.1", port)),
                socket.create_server(("127.0.0.1", port + 1)),
            ):
                return f"tcp://127.0.0.1:{port}"
        except OSError:
            continue


def until(condition, explain=lambda: "waited in vain"):
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline, explain()
        time.sleep(0.01)
    return value


def send_signal(process, name):
    """Send a POSIX signal by its name, or on Windows do the nearest thing."""
    if not consoles.WINDOWS:
        process.send_signal(getattr(signal, name))
    elif name == "SIGKILL":
        process.kill()
    elif name in ("SIGSTOP", "SIGCONT"):
        child = psutil.Process(process.pid)
        for one in (child, *child.children()):  # A venv's python.exe starts the real one.
            (one.suspend if name == "SIGSTOP" else one.resume)()
    else:
        consoles.send(process, {"SIGINT": consoles.CTRL_C, "SIGTERM": consoles.CTRL_BREAK}[name])


class Process:
    def signal(self, name):
        send_signal(self.process, name)

    def close(self):
        self.process.kill()
        self.process.wait()


class Peer(Process):
    """Runs expressions in peer.py."""

    def __init__(self):
        self.process = subprocess.Popen(
            [sys.executable, Path(__file__).with_name("peer.py")],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            encoding="utf-8",
            env={**os.environ, "PYTHONUTF8": "1"},
        )

    def __call__(self, expression):
        print(expression, file=self.process.stdin, flush=True)
        return json.loads(self.process.stdout.readline())


class Command(Process):
    """The real command. `events` has the lines of --json so far, and `said` its stderr."""

    def __init__(self, folder, *words, read=True, **options):
        self.events, self._said = [], []
        self.process = subprocess.Popen(
            [sys.executable, "-m", "streamlls", *map(str, words)],
            cwd=folder,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            encoding="utf-8",
            creationflags=consoles.OWN_GROUP,
            **options,
        )
        lines = {self.process.stderr: self._said.append}
        if read:
            lines[self.process.stdout] = lambda line: self.events.append(json.loads(line))
        self._readers = [
            threading.Thread(target=lambda s=stream, k=keep: [*map(k, s)], daemon=True)
            for stream, keep in lines.items()
        ]
        for reader in self._readers:
            reader.start()

    @property
    def said(self):
        return "".join(self._said)

    def of(self, what):
        """The events of a kind, or the statuses of a state."""
        return [event for event in list(self.events) if what in (event["kind"], event.get("state"))]

    def expect(self, what, count=1):
        until(
            lambda: len(self.of(what)) >= count or self.process.poll() is not None,
            lambda: self.said,
        )
        if len(self.of(what)) < count:
            self.wait()
        assert len(self.of(what)) >= count, self.said
        return self.of(what)[count - 1]

    def wait(self, status=0):
        self.process.wait(PATIENCE)
        for reader in self._readers:
            reader.join()
        assert "Traceback" not in self.said and self.process.returncode == status, self.said

    def stop(self, name="SIGINT", status=0):
        """Send a signal, and return the seconds that the command took to exit."""
        started = time.monotonic()
        self.signal(name)
        self.process.wait(PATIENCE)
        taken = time.monotonic() - started
        self.wait(status)
        return taken


class Reader:
    """Reads a source in a thread of this process."""

    def __init__(self, address, **options):
        self.source, self.items, self.error = open_source(address, **options), [], None
        self._over = threading.Event()
        self._thread = threading.Thread(target=self._read, daemon=True)
        self._thread.start()

    def _read(self):
        with self.source:
            try:
                while not self._over.is_set():
                    self.items += self.source.read(0.05)
            except Exception as error:
                self.error = error
            self.items += self.source.finish()

    def of(self, kind):
        return [item for item in list(self.items) if isinstance(item, kind)]

    def said(self, state):
        return [status.message for status in self.of(Status) if status.state == state]

    def expect(self, state, count=1):
        until(lambda: len(self.said(state)) >= count, lambda: (self.of(Status), self.error))
        return self.said(state)[count - 1]

    def samples(self, count):
        until(
            lambda: sum(len(c.samples) for c in self.of(Chunk)) >= count,
            lambda: (self.of(Status), self.error),
        )
        return np.vstack([chunk.samples for chunk in self.of(Chunk)])

    def gaps(self):
        return [(chunk.gap, chunk.cause) for chunk in self.of(Chunk) if chunk.gap is not None]

    def layouts(self):
        return [(info.rate, info.channels) for info in self.of(StreamInfo)]

    def close(self):
        self._over.set()
        self._thread.join()


class Stage:
    """Starts things, and ends them all when the test is over."""

    def __init__(self, folder):
        self.folder, self._started = folder, []

    def peer(self):
        return self._keep(Peer())

    def reader(self, address, **options):
        return self._keep(Reader(address, **options))

    def command(self, *words, **options):
        return self._keep(Command(self.folder, *words, **options))

    def run(self, source, *words, **options):
        return self.command("run", source, "--json", "-o", "log.db", *words, **options)

    def _keep(self, thing):
        self._started.append(thing)
        return thing


@pytest.fixture
def stage(tmp_path):
    made = Stage(tmp_path)
    yield made
    for thing in made._started:
        thing.close()
