"""``streamlls rehearse``: check a rig before an experiment."""

import argparse
import itertools
from collections.abc import Iterator
from contextlib import ExitStack, closing

from streamlls._base.errors import number, whole_number
from streamlls._base.words import counted, printable
from streamlls._pipeline.settings import DEFAULTS
from streamlls._rehearsal.finding import Finding
from streamlls.cli._commands.compile import compile_with_notice
from streamlls.cli._config import apply_config
from streamlls.cli._help import Guide
from streamlls.cli._lsl_local import add_local_option, apply_local_option
from streamlls.cli._reading import add_reading_options
from streamlls.cli._signals import INTERRUPTED, Signals

GUIDE = Guide(
    "Check a rig before an experiment: measure the stream's rate, losses and channels, send "
    "test triggers to each sink, and compile the numerical code as 'streamlls compile' does. A "
    "stimulator acts on a test trigger as it does on a real one. The exit status is 1 if a "
    "fault was found.",
    examples=(("Check a stream, and send three test triggers", "lsl:EEG --emit lsl:Stim"),),
)


def configure(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument(
        "source", metavar="SOURCE", help="the stream's address, as for 'streamlls run'"
    )
    parser.add_argument(
        "--emit",
        action="append",
        default=[],
        metavar="SINK",
        help="send test triggers to this sink; may be repeated",
    )
    parser.add_argument(
        "--markers", metavar="lsl:NAME", help="also listen to this LSL marker stream"
    )
    parser.add_argument(
        "--echo",
        metavar="LABEL",
        help="measure the round trip: each trigger must come back as a marker with this "
        "label or glob",
    )
    parser.add_argument(
        "--triggers",
        type=int,
        default=3,
        metavar="N",
        help="how many test triggers to send to each sink (default: 3)",
    )
    parser.add_argument(
        "--listen",
        type=float,
        default=5.0,
        metavar="S",
        help="seconds to listen to the stream before the first trigger (default: 5)",
    )
    parser.add_argument(
        "--config",
        metavar="TOML",
        help="take these options from the file that you give to 'streamlls run'; flags override it",
    )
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
        signals.status = INTERRUPTED  # After Ctrl-C, any stimulus is switched off first.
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
        checks = stack.enter_context(closing(findings))
        for finding in itertools.chain(checks, _compiled(signals)):
            if signals.caught:
                return INTERRUPTED
            verdict = "WRONG" if finding.wrong else "ok"
            print(f"{verdict:<7}{finding.topic:<15}{printable(finding.text)}", flush=True)
            wrong += finding.wrong
    print(f"\n{counted(wrong, 'fault')} found" if wrong else "\nNo fault found")
    return int(bool(wrong))


def _compiled(signals: Signals) -> Iterator[Finding]:
    """Compile the kernels. This comes last, so that the rig's faults are shown without a wait."""
    compiled = signals.during(compile_with_notice)
    yield Finding("compilation", compiled.text, not compiled.cached)
