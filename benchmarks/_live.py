"""What the benchmarks of live streams share: free addresses, and ``streamlls run`` as a process."""

import socket
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path


def free_endpoint() -> str:
    """Return a loopback endpoint that nothing listens on."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


@contextmanager
def python(*words: str) -> Iterator[tuple[subprocess.Popen[bytes], Callable[[], str]]]:
    """Keep another Python running. Yield it, and a function that returns its stderr so far.

    That text is shown only if the process failed.
    """
    with tempfile.TemporaryDirectory() as folder, (path := Path(folder, "said")).open("wb") as said:
        process = subprocess.Popen([sys.executable, *words], stderr=said)
        try:
            yield process, lambda: path.read_text(errors="replace")
        finally:
            process.terminate()
            if process.wait() > 0:
                print(path.read_text(errors="replace"), file=sys.stderr)
