"""``streamlls replay``: send a file as a live stream."""

import argparse
import sys

from streamlls._base.words import counted
from streamlls.cli._help import Guide
from streamlls.cli._lsl_local import add_local_option, apply_local_option
from streamlls.cli._reading import add_reading_options, open_recordings

GUIDE = Guide(
    "Send a recording as a live stream, to try 'streamlls run' without hardware.",
    examples=(
        ("Send it over LSL; 'streamlls run lsl:EEG' then receives it", "rest.edf --to lsl:EEG"),
    ),
    essential="--speed --no-wait --lsl-local --key --rate --channels",
)


def configure(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument("file", metavar="FILE", help="a recording, or a log")
    parser.add_argument(
        "--to",
        required=True,
        metavar="ADDRESS",
        help="where to send the stream: lsl:NAME or zmq:tcp://HOST:PORT",
    )
    parser.add_argument(
        "--speed",
        type=float,
        default=1.0,
        metavar="X",
        help="the speed as a multiple of real time, or inf for as fast as possible (default: 1)",
    )
    parser.add_argument(
        "--no-wait", action="store_true", help="start at once, without waiting for a receiver"
    )
    add_local_option(parser)
    add_reading_options(parser)


def execute(arguments: argparse.Namespace) -> None:
    """Send the file's recordings, one after another."""
    from streamlls.adapters._replay import replay

    def report(text: str) -> None:
        print(text, file=sys.stderr, flush=True)

    apply_local_option(arguments)
    recordings = open_recordings([arguments.file], arguments)
    replay(recordings, arguments.to, arguments.speed, not arguments.no_wait, report)
    markers = sum(len(recording.markers) for recording in recordings)
    sent = f"sent {sum(recording.n_samples for recording in recordings):,} samples"
    report(sent + f" and {counted(markers, 'marker')}" * bool(markers))
