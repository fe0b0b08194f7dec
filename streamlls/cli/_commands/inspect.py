"""``streamlls inspect``: describe a file or a stream, and recommend a command for it."""

from __future__ import annotations

import argparse
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from streamlls._advice.flags import as_flags, without
from streamlls._base.errors import InputError, number, whole_number
from streamlls._base.system import typed
from streamlls.cli._help import Guide
from streamlls.cli._lsl_local import add_local_option, apply_local_option
from streamlls.cli._reading import add_reading_options, open_recordings, reading_options

if TYPE_CHECKING:
    from streamlls import Recording

_WAIT_SECONDS = 10.0

GUIDE = Guide(
    "Describe a recording or a live stream, try settings on a sample of it, and print the "
    "recommended command.",
    examples=(
        ("A recording", "rest.edf"),
        ("A live stream", "lsl:EEG"),
    ),
    essential="--duration --key --rate --channels",
)


def configure(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument("input", metavar="FILE|SOURCE", help="a recording, or a stream's address")
    parser.add_argument(
        "--order",
        type=int,
        metavar="N",
        help="how many past samples predict the next (default: 1, or the order that the "
        "trials recommend)",
    )
    stream = parser.add_argument_group("stream")
    stream.add_argument(
        "--duration",
        type=float,
        default=5.0,
        metavar="S",
        help="seconds to listen to a live stream (default: 5)",
    )
    add_local_option(stream)
    add_reading_options(parser)


def execute(arguments: argparse.Namespace) -> None:
    """Print the description on stdout; its last line is the recommended command."""
    from streamlls._advice.advise import run_trials
    from streamlls._advice.description import facts, findings
    from streamlls._model.linear import MAX_ORDER
    from streamlls._signal.survey import Survey
    from streamlls.adapters._open import is_source
    from streamlls.cli._console import print_status

    given = {}
    if arguments.order is not None:
        given["order"] = whole_number("--order", arguments.order, 1, MAX_ORDER)
    live = is_source(arguments.input)
    recordings, timed = ([_listen(arguments)], True) if live else _open(arguments)
    alike: dict[object, list[Recording]] = {}
    for recording in recordings:
        alike.setdefault((recording.channels, recording.rate), []).append(recording)

    for group in alike.values():
        survey, rate = Survey.of(group), group[0].rate if timed else None
        _show(facts(group, survey, rate))
        advice = run_trials(group, survey, given, print_status, live=live, timed=timed)
        _show(findings(advice, rate))
        if advice.best is not None:
            flags = reading_options(arguments) | ({} if timed else {"rate": "HZ"})
            if len(alike) > 1 and len(group) == 1:
                flags["key"] = group[0].name
            flags |= without(arguments.channels, advice.left_out) | given | advice.options
            print(f"\nRecommended:\n{_command(arguments, live, flags)}")
        print(end="\n" * (len(alike) > 1))


def _show(lines: Iterable[tuple[str, str]]) -> None:
    for heading, text in lines:
        print(f"{heading:<16}{text}", flush=True)


def _open(arguments: argparse.Namespace) -> tuple[list[Recording], bool]:
    """Return the file's recordings, and whether their rate is known.

    A file that states no rate is opened at 1 Hz, so that it can still be described.
    """
    from streamlls.adapters._files.series import no_rate

    try:
        return open_recordings([arguments.input], arguments), True
    except InputError as error:
        if no_rate() not in str(error):
            raise
    untimed = argparse.Namespace(**vars(arguments) | {"rate": 1.0})
    return open_recordings([arguments.input], untimed), False


def _listen(arguments: argparse.Namespace) -> Recording:
    from streamlls._advice.listening import Listener
    from streamlls._signal.intake import Intake
    from streamlls.adapters import open_source
    from streamlls.cli._console import print_status

    duration = number("--duration", arguments.duration, above=0)
    apply_local_option(arguments)
    source = open_source(arguments.input, rate=arguments.rate, once=True)
    with Listener(Intake(source, arguments.channels), print_status) as listener:
        recording = listener.sample(
            lambda _, rate, past: past > (duration if rate else _WAIT_SECONDS)
        )
    if recording is None:
        raise InputError(f"no samples came from {arguments.input}; is its sender running?")
    return recording


def _command(arguments: argparse.Namespace, live: bool, flags: dict[str, Any]) -> str:
    words = ["streamlls", "run" if live else "segment", arguments.input, *as_flags(flags)]
    words += ["--lsl-local"] * (live and arguments.lsl_local)
    name = "live" if live else Path(arguments.input).stem
    words += ["-o", f"{name}-2.db" if Path(arguments.input).suffix == ".db" else f"{name}.db"]
    return typed(words)
