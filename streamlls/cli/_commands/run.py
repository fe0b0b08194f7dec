"""``streamlls run``: run the pipeline on a live stream."""

from __future__ import annotations

import argparse
import gc
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

from streamlls._base.errors import InputError, number
from streamlls.cli._config import apply_config
from streamlls.cli._flags import declare_run
from streamlls.cli._help import Guide
from streamlls.cli._lsl_local import apply_local_option
from streamlls.cli._options import check_outputs, make_pipeline, printed_kinds
from streamlls.cli._resume import apply_logged_flags, flags_to_keep
from streamlls.cli._signals import Signals

if TYPE_CHECKING:
    from rich.console import Console

    from streamlls import Pipeline, Source

GUIDE = Guide(
    "Run the detectors on a live stream. The segmenter always runs; the options below add "
    "alarms or a state tracker, write a log, and send triggers. Ctrl-C ends the run.",
    examples=(
        (
            "Watch for lasting changes in the browser, and keep a log",
            "lsl:EEG --regimes --monitor -o today.db",
        ),
        (
            "Trigger on a learnt episode, at most once in 5 s",
            "lsl:EEG --states seizure.states --blank 0.5 -o loop.db --emit "
            "'lsl:Stim?kinds=state:seizure&refractory=5'",
        ),
    ),
    essential="--channels --emit --duration --monitor --output --auto --false-alarms-per-hour "
    "--baseline --growth-rate --regimes --states --blank",
)

configure = declare_run


def execute(arguments: argparse.Namespace) -> int:
    """Follow the stream until it is time to stop, and print a summary."""
    with ExitStack() as stack, Signals() as signals:
        apply_config(arguments)
        if arguments.resume:
            signals.during(lambda: apply_logged_flags(arguments))
        if arguments.paused and arguments.output is None:
            raise InputError("--paused needs a log, through which the run is armed; add -o LOG")
        if arguments.duration is not None:
            number("--duration", arguments.duration, above=0)
        if arguments.monitor and arguments.output is None:
            raise InputError("--monitor shows the run's log; add -o LOG")
        check_outputs(arguments)
        with _few_collections():
            source, make, console = signals.during(lambda: _open(arguments, stack))
            pipeline = signals.during(lambda: make(arguments.channels, ()))
        if arguments.auto:
            from streamlls.cli._auto import for_stream

            source, left_out = for_stream(arguments, source, signals)
            pipeline = make(None, left_out)
        from streamlls.cli._follow import follow

        # A line that is redrawn would garble JSON on the same terminal.
        redraw = not (sys.stdout.isatty() and (arguments.json or "jsonl:-" in arguments.emit))
        follow(pipeline, source, arguments.duration, arguments.output, console, signals, redraw)
    return signals.status


@contextmanager
def _few_collections() -> Iterator[None]:
    """Pause most garbage collection. Imports make many objects but little garbage."""
    usual = gc.get_threshold()
    gc.set_threshold(500_000)
    try:
        yield
    finally:
        gc.set_threshold(*usual)


def _open(
    arguments: argparse.Namespace, stack: ExitStack
) -> tuple[Source, Callable[[str | None, Sequence[str]], Pipeline], Console]:
    """Open the source and the sinks.

    Return the source, the console, and a function that makes a prepared pipeline from the channels
    to use and those to leave out. ``--auto`` calls that function again after its advice.
    """
    from streamlls._advice.flags import without
    from streamlls._pipeline.pipeline import keep_flags
    from streamlls.adapters import open_sink, open_source
    from streamlls.cli._console import Notices, Printer, terminal

    apply_local_option(arguments)
    source = open_source(
        arguments.source, rate=arguments.rate, markers=arguments.markers, once=arguments.once
    )
    console, printer = terminal(), Printer(kinds=printed_kinds(arguments))
    files = {"overwrite": arguments.overwrite, "append": arguments.resume}
    sinks = [open_sink(address, **files) for address in arguments.emit]
    sinks += [*[printer] * arguments.json, Notices(console)]
    monitors = [arguments.output] * arguments.monitor

    def make(channels: str | None, left_out: Sequence[str]) -> Pipeline:
        pipeline = make_pipeline(arguments, sinks, channels, left_out)
        chosen = without(arguments.channels, left_out) if left_out else {}
        keep_flags(pipeline, flags_to_keep(arguments) | chosen)
        if arguments.output is None and not arguments.emit:
            printer.on_closed = pipeline.stop  # With no other output, going on would be useless.
        while monitors:
            from streamlls.cli._commands.monitor import start_monitor

            stack.enter_context(start_monitor(monitors.pop()))
        pipeline.prepare()
        return pipeline

    return source, make, console
