"""``streamlls rehearse``: check a rig before an experiment."""

import argparse
from contextlib import ExitStack, closing

from streamlls._base.errors import number, whole_number
from streamlls._base.words import counted, printable
from streamlls._pipeline.settings import DEFAULTS
from streamlls.cli._config import apply_config
from streamlls.cli._lsl_local import add_local_option, apply_local_option
from streamlls.cli._reading import add_reading_options
from streamlls.cli._signals import Signals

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
    from streamlls._rehearsal.rehearse import rehearse
    from streamlls.adapters import open_source
    from streamlls.cli._console import print_waiting

    apply_config(arguments)
    number("--listen", arguments.listen, above=0)
    whole_number("--triggers", arguments.triggers, 0, 1000)
    apply_local_option(arguments)
    wrong = 0
    with Signals() as signals, ExitStack() as stack:
        signals.status = _INTERRUPTED  # A signal waits until no stimulus is on.
        findings = rehearse(
            open_source(arguments.source, rate=arguments.rate, markers=arguments.markers),
            arguments.emit,
            channels=arguments.channels,
            listen=arguments.listen,
            count=arguments.triggers,
            echo=arguments.echo,
            max_lag=getattr(arguments, "max_lag", DEFAULTS["max_lag"]),
            overwrite=getattr(arguments, "overwrite", False),
            report=print_waiting,
            stopped=lambda: signals.caught,
        )
        for finding in stack.enter_context(closing(findings)):
            if signals.caught:
                return _INTERRUPTED
            verdict = "WRONG" if finding.wrong else "ok"
            print(f"{verdict:<7}{finding.topic:<15}{printable(finding.text)}", flush=True)
            wrong += finding.wrong
    print(f"\n{counted(wrong, 'fault')} found" if wrong else "\nNo fault found")
    return int(bool(wrong))
