"""``streamlls demo``: learn a simulated episode, score it, and run a guarded loop on it."""

import argparse
import importlib
from pathlib import Path

from streamlls.cli._demo.files import free_files
from streamlls.cli._help import Guide
from streamlls.cli._signals import INTERRUPTED, Signals

GUIDE = Guide(
    "See streamlls at work, with no hardware and no data of your own. The demo simulates rats "
    "with marked seizures, learns what a seizure looks like, scores that on held-out rats, runs "
    "a guarded closed loop on a new rat, and writes a report.",
)


def configure(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument(
        "-o",
        "--output",
        metavar="FOLDER",
        default="streamlls-demo",
        help="where to write the demo's files. Nothing there is replaced: a second run writes to "
        "FOLDER/run-2 (default: %(default)s)",
    )


def execute(arguments: argparse.Namespace) -> None:
    """Run the demo, and explain each step on stdout."""
    with Signals() as signals:
        signals.status = INTERRUPTED
        files = free_files(Path(arguments.output))
        print("This demo takes about a minute, and longer the first time. Ctrl-C stops it.")
        steps = signals.during(lambda: importlib.import_module("streamlls.cli._demo.steps"))
        steps.run_demo(files, signals)
        signals.status = 0
