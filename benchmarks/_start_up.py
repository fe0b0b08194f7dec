"""How long the command takes to start."""

import json
import os
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator

from benchmarks._measure import seconds

COMMAND = [sys.executable, "-m", "streamlls"]
ALARMS = ["--false-alarms-per-hour", "1", "--growth-rate", "0"]


def until_ready(flags: list[str], cache: str) -> float:
    """Return the seconds until ``run`` says that it is waiting for its stream."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    words = [*COMMAND, "run", f"zmq:tcp://127.0.0.1:{port}?bind", "--json", *flags]
    started = time.perf_counter()
    with subprocess.Popen(
        words,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | {"NUMBA_CACHE_DIR": cache},
    ) as process:
        assert process.stdout is not None
        next(line for line in process.stdout if json.loads(line).get("state") == "waiting")
        taken = time.perf_counter() - started
        process.terminate()
    return taken


def times() -> Iterator[tuple[str, str]]:
    """Yield (what, how long); a first run has an empty kernel cache."""
    taken = seconds(lambda: subprocess.run([*COMMAND, "--help"], capture_output=True, check=True))
    yield "`streamlls --help`", f"{taken:.2f} s"
    for name, flags in (("defaults", []), ("with both alarms", ALARMS)):
        with tempfile.TemporaryDirectory() as cache:
            yield f"first run until ready to stream, {name}", f"{until_ready(flags, cache):.1f} s"
            later = sorted(until_ready(flags, cache) for _ in range(5))[2]
            yield f"later runs, {name}", f"{later:.2f} s"
