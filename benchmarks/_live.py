"""What the benchmarks of live streams share: free addresses, and ``streamlls run`` as a process."""

import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager


def free_endpoint() -> str:
    """Return a loopback endpoint that nothing listens on."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


@contextmanager
def python(*words: str) -> Iterator[subprocess.Popen[bytes]]:
    """Keep another Python running, and show what it said only if it failed."""
    with tempfile.TemporaryFile() as said:
        process = subprocess.Popen([sys.executable, *words], stderr=said)
        try:
            yield process
        finally:
            process.terminate()
            if process.wait() > 0:
                said.seek(0)
                print(said.read().decode(errors="replace"), file=sys.stderr)
