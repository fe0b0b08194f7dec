"""``streamlls control``: arm or pause a live run, or add a note to its log."""

import argparse
from pathlib import Path

from streamlls._base.words import printable
from streamlls._pipeline.live.control import ACTIONS, send_command
from streamlls.cli._help import Guide

GUIDE = Guide(
    "Arm or pause a live run from another terminal, or add a note to its log. The run is found "
    "through the log that it is writing.",
    examples=(
        ("Stop sending triggers", "today.db pause"),
        ("Log a remark", "today.db note lights off"),
    ),
)


def configure(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument("log", metavar="LOG", help="the log that the run is writing")
    parser.add_argument(
        "action",
        choices=ACTIONS,
        help="arm: send triggers. pause: withhold triggers, and end any stimulus that is on. "
        "note: add TEXT to the log",
    )
    parser.add_argument("text", nargs="*", metavar="TEXT", help="the words of a note")


def execute(arguments: argparse.Namespace) -> None:
    """Send the action to the run, and print its answer once the action has taken effect."""
    answer = send_command(Path(arguments.log), arguments.action, " ".join(arguments.text))
    print(printable(answer))
