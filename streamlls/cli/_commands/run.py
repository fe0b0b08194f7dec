"""``streamlls run``: run the pipeline on a live stream."""

from __future__ import annotations

import argparse
import gc
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

from streamlls._base.errors import InputError, number
from streamlls.cli._config import apply_config
from streamlls.cli._lsl_local import add_local_option, apply_local_option
from streamlls.cli._options import add_pipeline_options, make_pipeline, printed_kinds
from streamlls.cli._reading import FLAGS
from streamlls.cli._signals import Signals

if TYPE_CHECKING:
    from rich.console import Console

    from streamlls import Pipeline, Source


def configure(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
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
    stream.add_argument(
        "--emit",
        action="append",
        default=[],
        metavar="SINK",
        help="send events to an address like SOURCE, serial:PORT or jsonl:PATH; add "
        "?kinds=change to choose among them, and refractory, cap, period, total, sham or seed "
        "to guard it, joined by &. May be repeated",
    )
    stream.add_argument("--markers", metavar="lsl:NAME", help="log an LSL marker stream as well")
    stream.add_argument("--duration", type=float, metavar="S", help="stop after this many seconds")
    stream.add_argument(
        "--once", action="store_true", help="stop when the sender finishes or goes away"
    )
    stream.add_argument(
        "--monitor", action="store_true", help="serve a live page for the browser (needs -o)"
    )
    add_local_option(stream)
    add_pipeline_options(parser, live=True)


def execute(arguments: argparse.Namespace) -> int:
    """Follow the stream until it is time to stop, and print a summary."""
    with ExitStack() as stack, Signals() as signals:
        apply_config(arguments)
        if arguments.duration is not None:
            number("--duration", arguments.duration, above=0)
        if arguments.monitor and arguments.output is None:
            raise InputError("the monitor follows the log; add -o LOG")
        _check_files(arguments)
        with _few_collections():
            source, make, console = signals.during(lambda: _open(arguments, stack))
            pipeline = signals.during(lambda: make(arguments.channels, ()))
        if arguments.auto:
            from streamlls.cli._advice.auto import for_stream

            source, left_out = for_stream(arguments, source, signals)
            pipeline = make(None, left_out)
        from streamlls.cli._follow import follow

        # A line that is redrawn would garble JSON on the same terminal.
        redraw = not (sys.stdout.isatty() and (arguments.json or "jsonl:-" in arguments.emit))
        follow(pipeline, source, arguments.duration, arguments.output, console, signals, redraw)
    return signals.status


@contextmanager
def _few_collections() -> Iterator[None]:
    """Imports make many objects and little garbage, so collecting it only slows the start."""
    usual = gc.get_threshold()
    gc.set_threshold(500_000)
    try:
        yield
    finally:
        gc.set_threshold(*usual)


def _check_files(arguments: argparse.Namespace) -> None:
    from streamlls.adapters._open import file_of

    paths = [
        os.path.normcase(os.path.realpath(path))
        for path in (arguments.output, *map(file_of, arguments.emit))
        if path
    ]
    for path in paths:
        if paths.count(path) > 1:
            raise InputError(f"two outputs would both be written to {path}; give each its own file")


def _open(
    arguments: argparse.Namespace, stack: ExitStack
) -> tuple[Source, Callable[[str | None, Sequence[str]], Pipeline], Console]:
    """Open the source and the sinks. Return with them what makes a pipeline of the arguments."""
    from streamlls.adapters import open_sink, open_source
    from streamlls.cli._console import Notices, Printer, terminal

    apply_local_option(arguments)
    source = open_source(
        arguments.source, rate=arguments.rate, markers=arguments.markers, once=arguments.once
    )
    console, printer = terminal(), Printer(kinds=printed_kinds(arguments))
    sinks = [open_sink(address, overwrite=arguments.overwrite) for address in arguments.emit]
    sinks += [*[printer] * arguments.json, Notices(console)]
    monitors = [arguments.output] * arguments.monitor

    def make(channels: str | None, left_out: Sequence[str]) -> Pipeline:
        pipeline = make_pipeline(arguments, sinks, channels, left_out)
        if arguments.output is None and not arguments.emit:
            printer.on_closed = pipeline.stop  # Nobody else would ever see a result.
        while monitors:
            from streamlls.cli._commands.monitor import start_monitor

            stack.enter_context(start_monitor(monitors.pop()))
        pipeline.prepare()
        return pipeline

    return source, make, console
