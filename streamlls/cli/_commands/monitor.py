"""``streamlls monitor``: serve a page that follows a log."""

import argparse
import os
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from streamlls._base.errors import InputError, whole_number
from streamlls._base.system import has_display
from streamlls.cli._help import Guide

_PARTING_SECONDS = 0.6

GUIDE = Guide(
    "Show a log as a page in the browser. The page follows a run while the log is being written.",
    examples=(("Watch the run that writes today.db", "today.db"),),
)


def configure(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument("log", metavar="LOG", help="a log, finished or still being written")
    parser.add_argument(
        "--port",
        type=int,
        metavar="N",
        help="the page's port (default: 8750, or a free port if that is taken)",
    )
    parser.add_argument(
        "--host",
        default="127.0.0.1",
        metavar="ADDRESS",
        help="the address to serve the page on (default: 127.0.0.1, which only this machine "
        "can reach)",
    )
    parser.add_argument("--wait", action="store_true", help="wait for LOG if it does not exist yet")
    parser.add_argument(
        "--no-browser",
        action="store_true",
        help="print the page's address without opening a browser",
    )


def execute(arguments: argparse.Namespace) -> None:
    """Serve the page until interrupted."""
    import webbrowser

    from streamlls._log.reader import opened
    from streamlls.adapters._monitor.server import Server

    path = Path(arguments.log)
    if not arguments.wait:
        if not path.exists():
            raise InputError(f"there is no log at {path}; pass --wait if a run is yet to write it")
        with opened(path):  # Refuses what is not a log.
            pass
    port = None if arguments.port is None else whole_number("--port", arguments.port, 0, 65535)
    with Server(arguments.host, port) as server:
        print(f"Monitor: {server.url} (Ctrl-C stops it)", file=sys.stderr)
        if not server.private:
            print("Anyone who can reach this address can see the signals.", file=sys.stderr)
        if not arguments.no_browser and has_display() and sys.stderr.isatty():
            threading.Thread(target=webbrowser.open, args=(server.url,), daemon=True).start()
        server.load(path)
        server.show(threading.Event())


@contextmanager
def start_monitor(log_path: str) -> Iterator[None]:
    """Serve the monitor from a low-priority child process. The log need not exist yet."""
    # The child exits when its stdin closes, which happens even if this process is killed.
    with subprocess.Popen(
        [sys.executable, "-P", "-m", "streamlls.adapters._monitor", os.path.abspath(log_path)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        env={**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)},
    ) as child:
        assert child.stdin and child.stdout
        try:
            if not (url := child.stdout.readline().strip()):
                raise InputError("the monitor could not start; leave out --monitor")
            print(f"Monitor: {url}", file=sys.stderr)
            yield
        finally:
            child.stdin.close()
            try:
                child.wait(_PARTING_SECONDS)
            except subprocess.TimeoutExpired:
                child.kill()
