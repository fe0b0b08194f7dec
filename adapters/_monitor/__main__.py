"""Runs the monitor as a child process. It prints its URL, and exits when its stdin closes."""

import os
import secrets
import signal
import sys
import threading
from pathlib import Path

from streamlls._base import system
from streamlls.adapters._monitor.server import Server


def main() -> None:
    """Serve the log that the first argument names."""
    for number in set(system.stop_signals()) - {signal.SIGTERM}:
        signal.signal(number, signal.SIG_IGN)  # The parent decides what Ctrl-C means.
    stop, parent = threading.Event(), system.own_input()

    def watch_parent() -> None:
        os.read(parent, 1)
        stop.set()

    with Server("127.0.0.1", None, secrets.token_hex(16)) as server:
        system.lower_priority()
        print(f"{server.url}{server.secret}/", flush=True)
        # Load before starting the thread: on Windows, NumPy cannot be imported while another thread
        # is reading stdin.
        server.load(Path(sys.argv[1]))
        threading.Thread(target=watch_parent, daemon=True).start()
        server.show(stop)
    os._exit(0)  # The parent is waiting, and unloading the libraries takes a while.


if __name__ == "__main__":
    main()
