"""The flags of ``segment`` and ``run``, which are also the keys of a ``--config`` file."""

import argparse
from collections.abc import Callable
from typing import Any

from streamlls._base.options import Option
from streamlls._detectors.registry import TRACKER
from streamlls._pipeline.settings import GROUPS, LIVE
from streamlls.cli._lsl_local import add_local_option
from streamlls.cli._reading import FLAGS, add_reading_options


def declare_segment(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments of ``segment``."""
    parser.add_argument(
        "files", nargs="+", metavar="FILE", help="recordings, or the logs of earlier runs"
    )
    parser.add_argument(
        "--scheduler",
        metavar="ADDRESS",
        help="spread the recordings over the Dask cluster at this address, instead of this "
        "machine's cores",
    )
    _add_emit(
        parser,
        "try out a protocol: write a sink's events to jsonl:PATH, or print them with jsonl:-",
    )
    add_reading_options(parser)
    _add_pipeline_options(parser, live=False)


def declare_run(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments of ``run``."""
    parser.add_argument(
        "source",
        metavar="SOURCE",
        help="where the samples come from: lsl:NAME, zmq:tcp://HOST:PORT, "
        "openephys:tcp://HOST:PORT or falcon:tcp://HOST:PORT",
    )
    stream = parser.add_argument_group("stream")
    stream.add_argument(
        "--rate",
        type=float,
        metavar="HZ",
        help="samples per second (default: the rate that the stream states)",
    )
    stream.add_argument("--channels", **FLAGS["channels"])
    _add_emit(
        stream,
        "send events to a sink: lsl:NAME, zmq:tcp://HOST:PORT, "
        "openephys:tcp://HOST:PORT, serial:PORT, udp:HOST:PORT or jsonl:PATH",
    )
    stream.add_argument(
        "--markers", metavar="lsl:NAME", help="also log the markers of this LSL marker stream"
    )
    stream.add_argument("--duration", type=float, metavar="S", help="stop after this many seconds")
    stream.add_argument(
        "--once",
        action="store_true",
        help="stop when the sender finishes or disconnects, instead of waiting for it to return",
    )
    stream.add_argument(
        "--monitor",
        action="store_true",
        help="serve the monitor, a live page for the browser (needs -o)",
    )
    stream.add_argument(
        "--paused",
        action="store_true",
        help="start paused: send no trigger until you run 'streamlls control LOG arm'",
    )
    stream.add_argument(
        "--resume",
        action="store_true",
        help="continue a crashed run in its log, with the same flags, trigger totals and "
        "calibration",
    )
    add_local_option(stream)
    _add_pipeline_options(parser, live=True)


def _add_emit(parser: argparse._ActionsContainer, where: str) -> None:
    parser.add_argument(
        "--emit",
        action="append",
        default=[],
        metavar="SINK",
        help=f"{where}. After a ?, choose the events and add guards, as in "
        "?kinds=change&refractory=5. The guards are refractory, cap (with period), total, sham "
        "(with sham_block and seed), while and delay. May be repeated",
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
    """Add the output flags, and the flags of preprocessing and the detectors."""
    output = parser.add_argument_group("output")
    output.add_argument(
        "-o", "--output", metavar="LOG", help="write samples and events to this log"
    )
    output.add_argument("--overwrite", action="store_true", help="replace the log if it exists")
    output.add_argument("--json", action="store_true", help="print each event as a line of JSON")
    parser.add_argument(
        "--config", metavar="TOML", help="read options from this TOML file; flags override it"
    )
    parser.add_argument(
        "--auto",
        action=argparse.BooleanOptionalAction,
        help="choose settings from an excerpt of the signal, as 'streamlls inspect' does; "
        "options that you give are kept",
    )
    add_detector_options(parser, live=live)


def add_detector_options(parser: argparse.ArgumentParser, *, live: bool) -> None:
    """Add a flag for each of a pipeline's options, and the flags that load its states."""
    for group in GROUPS:
        if live or group is not LIVE:
            flags = parser.add_argument_group(group.title)
            for option in group.options:
                flags.add_argument(f"--{option.name.replace('_', '-')}", **_flag(option))
            if group is TRACKER.options:
                _add_states(flags)


def _add_states(states: argparse._ActionsContainer) -> None:
    states.add_argument(
        "--states",
        metavar="FILE",
        help="track the states of a saved state model, or label each segment from a saved "
        "cluster tree",
    )
    states.add_argument(
        "--clusters",
        type=int,
        metavar="K",
        help="with a cluster tree as --states, how many clusters to cut it into",
    )


def _flag(option: Option) -> dict[str, Any]:
    _, default, value, text = option
    if not value:
        return {"help": text, "action": argparse.BooleanOptionalAction}
    if default is not None:
        text += f" (default: {default if isinstance(default, str) else format(default, 'g')})"
    return {"help": text, "type": _PARSERS.get(value, str), "metavar": value}
