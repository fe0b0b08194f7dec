"""The monitor as another command's child: it prints its address, and ends when its input does."""

import os
import signal
import sys
import threading
from pathlib import Path

from streamlls.adapters._monitor.server import Server

_WINDOWS_BELOW_NORMAL = 0x4000


def main() -> None:
    """Serve the log that the first argument names."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent decides what Ctrl-C means.
    stop = threading.Event()

    def watch_parent() -> None:
        os.read(sys.stdin.fileno(), 1)
        stop.set()

    with Server("127.0.0.1", None) as server:
        _lower_priority()
        print(server.url, flush=True)
        threading.Thread(target=watch_parent, daemon=True).start()
        server.show(Path(sys.argv[1]), stop)
    os._exit(0)  # The parent is waiting, and unloading the libraries takes a while.


def _lower_priority() -> None:
    if sys.platform == "win32":
        from ctypes import c_void_p, windll

        windll.kernel32.SetPriorityClass(c_void_p(-1), _WINDOWS_BELOW_NORMAL)
    else:
        os.nice(10)


if __name__ == "__main__":
    main()
