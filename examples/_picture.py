"""Let the paper's examples choose where to save a picture, without overwriting one by accident."""

import argparse
from pathlib import Path


def parse(parser: argparse.ArgumentParser, default: str) -> argparse.Namespace:
    """Add an optional last argument, ``picture``, and parse the command line."""
    parser.add_argument("picture", nargs="?", type=Path, help=f"default: {default}")
    arguments = parser.parse_intermixed_args()
    if arguments.picture is None:
        arguments.picture = Path(default)
        if arguments.picture.exists():
            parser.error(f"{default} exists already; name it to replace it, or name another file")
    return arguments
