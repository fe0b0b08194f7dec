"""``streamlls control``: arm or pause a live run, or add a note to its log."""

import argparse
from pathlib import Path

from streamlls._base.words import printable
from streamlls._pipeline.live.control import ACTIONS, send_command


def configure(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument("log", metavar="LOG", help="the log that the run is writing")
    parser.add_argument(
        "action",
        choices=ACTIONS,
        help="send triggers from now on; withhold them, and end any stimulus; or log TEXT",
    )
    parser.add_argument("text", nargs="*", metavar="TEXT", help="the words of a note")


def execute(arguments: argparse.Namespace) -> None:
    """Give the command, and print the run's answer once it is in force."""
    answer = send_command(Path(arguments.log), arguments.action, " ".join(arguments.text))
    print(printable(answer))
