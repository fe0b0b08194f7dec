"""The flags of ``segment`` and ``run``, which are also the keys of a ``--config`` file."""

import argparse
from collections.abc import Callable
from typing import Any

from streamlls._base.options import Option
from streamlls._pipeline.settings import GROUPS, LIVE
from streamlls.cli._lsl_local import add_local_option
from streamlls.cli._reading import FLAGS, add_reading_options


def declare_segment(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments of ``segment``."""
    parser.add_argument("files", nargs="+", metavar="FILE", help="recordings, or earlier logs")
    parser.add_argument(
        "--scheduler", metavar="ADDRESS", help="spread recordings over a Dask cluster, not cores"
    )
    _add_emit(parser, "try a protocol: send events to jsonl:PATH, or print them with jsonl:-")
    add_reading_options(parser)
    _add_pipeline_options(parser, live=False)


def declare_run(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments of ``run``."""
    parser.add_argument(
        "source",
        metavar="SOURCE",
        help="lsl:NAME, or zmq:, openephys: or falcon: and tcp://HOST:PORT",
    )
    stream = parser.add_argument_group("stream")
    stream.add_argument(
        "--rate", type=float, metavar="HZ", help="samples per second (default: the stream's)"
    )
    stream.add_argument("--channels", **FLAGS["channels"])
    _add_emit(
        stream, "send events to an address like SOURCE, serial:PORT, udp:HOST:PORT or jsonl:PATH"
    )
    stream.add_argument("--markers", metavar="lsl:NAME", help="log an LSL marker stream as well")
    stream.add_argument("--duration", type=float, metavar="S", help="stop after this many seconds")
    stream.add_argument(
        "--once", action="store_true", help="stop when the sender finishes or goes away"
    )
    stream.add_argument(
        "--monitor", action="store_true", help="serve a live page for the browser (needs -o)"
    )
    stream.add_argument(
        "--paused", action="store_true", help="send no trigger until 'streamlls control LOG arm'"
    )
    stream.add_argument(
        "--resume",
        action="store_true",
        help="go on in the log of a crashed run, with its flags, totals and calibration",
    )
    add_local_option(stream)
    _add_pipeline_options(parser, live=True)


def _add_emit(parser: argparse._ActionsContainer, where: str) -> None:
    parser.add_argument(
        "--emit",
        action="append",
        default=[],
        metavar="SINK",
        help=f"{where}; add ?kinds=change to choose among them, and refractory, cap, period, "
        "total, sham, sham_block, seed, delay or while to guard it, joined by &. May be repeated",
    )


def _numbers(text: str) -> list[float]:
    return [float(part) for part in text.split(",")]


def _number_or_path(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


_numbers.__name__ = "list of numbers"  # argparse names the type in its message.
_PARSERS: dict[str, Callable[[str], Any]] = {
    **dict.fromkeys(("X", "S", "K"), float),
    **dict.fromkeys(("X,...", "HZ,...", "LOW,HIGH"), _numbers),
    "N": int,
    "S|FILE": _number_or_path,
}


def _add_pipeline_options(parser: argparse.ArgumentParser, *, live: bool) -> None:
    """Add the output flags, and those of the detectors."""
    output = parser.add_argument_group("output")
    output.add_argument(
        "-o", "--output", metavar="LOG", help="write samples and events to this log"
    )
    output.add_argument("--overwrite", action="store_true", help="replace the log if it exists")
    output.add_argument("--json", action="store_true", help="print each event as a line of JSON")
    parser.add_argument("--config", metavar="TOML", help="read options from a file; flags win")
    parser.add_argument(
        "--auto",
        action=argparse.BooleanOptionalAction,
        help="try settings on a sample, as inspect does, and use the advice; given ones stay",
    )
    add_detector_options(parser, live=live)


def add_detector_options(parser: argparse.ArgumentParser, *, live: bool) -> None:
    """Add one flag for each of a pipeline's options, and those of its states."""
    for group in GROUPS:
        if live or group is not LIVE:
            flags = parser.add_argument_group(group.title)
            for option in group.options:
                flags.add_argument(f"--{option.name.replace('_', '-')}", **_flag(option))
    states = parser.add_argument_group("states")
    states.add_argument(
        "--states", metavar="FILE", help="track a saved state model, or label segments from a tree"
    )
    states.add_argument(
        "--clusters", type=int, metavar="K", help="how many states to cut a tree into"
    )


def _flag(option: Option) -> dict[str, Any]:
    _, default, value, text = option
    if not value:
        return {"help": text, "action": argparse.BooleanOptionalAction}
    if default is not None:
        text += f" (default: {default if isinstance(default, str) else format(default, 'g')})"
    return {"help": text, "type": _PARSERS.get(value, str), "metavar": value}
