"""``streamlls rehearse``: check a rig before an experiment."""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from contextlib import ExitStack
from typing import TYPE_CHECKING

from streamlls._base.errors import number, whole_number
from streamlls._base.words import counted, printable
from streamlls._pipeline.settings import DEFAULTS
from streamlls.cli._config import apply_config
from streamlls.cli._lsl_local import add_local_option, apply_local_option
from streamlls.cli._reading import add_reading_options
from streamlls.cli._signals import Signals

if TYPE_CHECKING:
    from streamlls.cli._rehearsal.finding import Finding

_WAIT_SECONDS = 10.0
_INTERRUPTED = 130


def configure(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.epilog = "A stimulator acts on test triggers as on real ones. Exit status 1: a fault."
    parser.add_argument("source", metavar="SOURCE", help="the stream's address, as for run")
    parser.add_argument(
        "--emit", action="append", default=[], metavar="SINK", help="test this sink; repeatable"
    )
    parser.add_argument("--markers", metavar="lsl:NAME", help="a marker stream, as for run")
    parser.add_argument(
        "--echo", metavar="LABEL", help="the marker, or a glob, that each trigger must come back as"
    )
    parser.add_argument(
        "--triggers", type=int, default=3, metavar="N", help="for each sink (default: 3)"
    )
    parser.add_argument(
        "--listen", type=float, default=5.0, metavar="S", help="seconds before them (default: 5)"
    )
    parser.add_argument("--config", metavar="TOML", help="take these from run's file; flags win")
    add_local_option(parser)
    add_reading_options(parser, ("rate", "channels"), "stream")


def execute(arguments: argparse.Namespace) -> int:
    """Print a line for each check, and return 1 if any failed."""
    apply_config(arguments)
    number("--listen", arguments.listen, above=0)
    whole_number("--triggers", arguments.triggers, 0, 1000)
    apply_local_option(arguments)
    wrong = 0
    with Signals() as signals, ExitStack() as stack:
        signals.status = _INTERRUPTED  # A signal waits until no stimulus is on.
        for finding in _findings(arguments, stack, signals):
            if signals.caught:
                return _INTERRUPTED
            verdict = "WRONG" if finding.wrong else "ok"
            print(f"{verdict:<7}{finding.topic:<15}{printable(finding.text)}", flush=True)
            wrong += finding.wrong
    print(f"\n{counted(wrong, 'fault')} found" if wrong else "\nNo fault found")
    return int(bool(wrong))


def _findings(
    arguments: argparse.Namespace, stack: ExitStack, signals: Signals
) -> Iterator[Finding]:
    from streamlls import Status
    from streamlls._pipeline.live.intake import Intake
    from streamlls.adapters import open_sink, open_source
    from streamlls.adapters._open import file_of
    from streamlls.cli._advice.listening import Listener
    from streamlls.cli._rehearsal import source, triggers
    from streamlls.cli._rehearsal.finding import Finding

    stream = open_source(arguments.source, rate=arguments.rate, markers=arguments.markers)
    listener = stack.enter_context(Listener(Intake(stream, arguments.channels), quiet=True))
    sinks = []
    for address in arguments.emit:  # They open first, so that their receivers have time to join.
        sink = open_sink(address, overwrite=getattr(arguments, "overwrite", False))
        stack.callback(sink.close)
        if file_of(address) is None:
            sinks.append(sink)
        else:  # The experiment could not then write to it.
            yield Finding("sink", f"{sink} can be written, and was left alone")
    sample = listener.sample(
        lambda _, rate, past: signals.caught or past > (arguments.listen if rate else _WAIT_SECONDS)
    )
    if sample is None:
        said = [item.message for item in listener.items if isinstance(item, Status)]
        yield Finding("source", f"no samples came in {_WAIT_SECONDS:g} s: {said[-1]}", True)
    else:
        max_lag = getattr(arguments, "max_lag", DEFAULTS["max_lag"])
        yield from source.check(sample, listener.items, max_lag)
    trial = triggers.Trial(listener, arguments.triggers, arguments.echo, signals)
    for sink in sinks:
        yield from trial.findings(sink)
    yield from source.statuses(trial.statuses)
    if arguments.echo is not None and not trial.timed:
        yield Finding("round trip", "no trigger was sent, so no echo could be checked", True)
